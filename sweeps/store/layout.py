"""What a store holds, and where: from a `Layout` follow all of its arrays and attributes."""

import hashlib
import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from sweeps.measures import Measure, measure_of
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import Plan, Settings
from sweeps.store.arrays import KEY_ENCODINGS, Array, Node
from sweeps.store.provenance import versions
from sweeps.variables import COMPUTED_BY, Arrays, Variable

FORMAT_VERSION = 2
ROOT = "zarr.json"
JOBS = "jobs"
TABLE = "shear_table"
TABLE_COLUMNS = {f"{TABLE}/time": "s", f"{TABLE}/rate": "1/s"}
FORMAT_1 = "@format1"  # ends the name of the build behind the cells of a store of format 1

_COORDINATE_CHUNK = 2**16

# Format 1 did not list its variables. It had those of these that its measure called for.
_FORMAT_1_VARIABLES = """
    status theory_applies integrations alpha lam chi_inv omega
    tumbling_rate predicted_tumbling_rate tumbling_rate_residual predicted_background
    mean_theta_rate mean_phi_rate regime mean_inclination swing_amplitude swing_period
    tank_treading_frequency tumbling_period lyapunov_exponent
    peak_width predicted_peak_width peak_width_residual peak_centre peak_height
    swinging_boundary predicted_swinging_boundary swinging_boundary_residual
    tumbling_boundary predicted_tumbling_boundary tumbling_boundary_residual
""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Description:
    """The attributes that say where a store came from. They have no effect on its numbers."""

    name: str
    definition: str
    versions: str = ""

    def attrs(self) -> dict[str, str]:
        return vars(self) | {"versions": self.versions or json.dumps(versions())}


def fingerprint(columns: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for values in columns:
        digest.update(np.ascontiguousarray(values, "<f8").data)
        digest.update(b"|%d|" % values.size)
    return digest.hexdigest()


def free_columns(plan: Plan) -> Arrays:
    """The numbers that define a plan and are kept as arrays, in the order of its fingerprint."""
    columns = {k: v for columns in plan.grid.dims.values() for k, v in sorted(columns.items())}
    table = (
        zip(TABLE_COLUMNS, (plan.table.time, plan.table.rate), strict=True) if plan.table else ()
    )
    return columns | dict(table)


def coordinate_values(plan: Plan) -> Arrays:
    """The content of every array but the variables."""
    found = {name: np.array(value) for name, value in plan.grid.fixed.items()}
    for dim, size in zip(plan.grid.dims, plan.grid.shape, strict=True):
        found |= {dim: np.arange(size)} | plan.grid.columns(dim)
    return found | free_columns(plan)


@dataclass(frozen=True)
class Layout:
    """One generation of a store. The fields are those of the attribute `layout`."""

    settings: Settings
    fixed: dict[str, float]
    dims: dict[str, list[str]]  # the free parameters along each dimension
    chunks: Chunks
    periodic_table: bool | None
    fingerprint: str
    table_rows: int
    variables: list[str]
    builds: list[str]  # what the values of `computed_by` stand for; it only ever grows
    given: str = ""  # the fingerprint of the last definition, which may differ by rounding
    generation: int = 0
    keys: int = 0  # which of KEY_ENCODINGS
    retired: list[list[int]] = field(default_factory=list)  # earlier keys and cells a chunk
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:8])
    format: int = FORMAT_VERSION

    @classmethod
    def of(cls, plan: Plan, chunks: Chunks, **others: Any) -> "Layout":
        return cls(
            plan.settings,
            plan.grid.fixed,
            {dim: list(columns) for dim, columns in plan.grid.dims.items()},
            chunks,
            plan.table.periodic if plan.table else None,
            fingerprint(free_columns(plan).values()),
            plan.table.time.size if plan.table else 0,
            [v.name for v in (*measure_of(plan.settings).variables(), COMPUTED_BY)],
            **others,
        )

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any], nodes: Mapping[str, Node]) -> "Layout":
        data = json.loads(attrs["layout"])
        data["settings"] = settings = Settings.from_json(data["settings"])
        data["chunks"] = Chunks(tuple(data.pop("shape")), tuple(data["chunks"]))
        if attrs["format_version"] == 1:
            names = (v.name for v in measure_of(settings).variables())
            data |= {
                "table_rows": nodes.get(f"{TABLE}/time", {"shape": [1]})["shape"][0],
                "variables": [name for name in names if name in _FORMAT_1_VARIABLES],
                "builds": [],
                "keys": data["generation"] % len(KEY_ENCODINGS),
                "id": hashlib.sha256(attrs["layout"].encode()).hexdigest()[:8],
            }
        return cls(**data, format=attrs["format_version"])

    def attrs(self, description: Description) -> dict[str, Any]:
        data = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "format"}
        settings = data["settings"] = self.settings.to_json()
        data |= {"shape": self.chunks.shape, "chunks": self.chunks.block}
        shown = {key: settings[key] for key in ("model", "clock", "measure", "tolerance")}
        own = {"format_version": self.format, "layout": json.dumps(data)}
        return description.attrs() | shown | own

    @cached_property
    def measure(self) -> Measure:
        return measure_of(self.settings)

    @cached_property
    def stored(self) -> list[Variable]:
        """The variables that the store has and this version knows."""
        return [v for v in (*self.measure.variables(), COMPUTED_BY) if v.name in self.variables]

    @property
    def free(self) -> list[str]:
        """The names of `free_columns`."""
        table = TABLE_COLUMNS if self.periodic_table is not None else ()
        return [*(name for names in self.dims.values() for name in sorted(names)), *table]

    def _column(self, name: str, dim: str, size: int, attrs: dict[str, str], *kind: Any) -> Array:
        # Chunks are longer in each generation, so no reader can take them for those of its own.
        block = min(size, _COORDINATE_CHUNK) + (self.generation if self.format > 1 else 0)
        return Array(name, (dim,), Chunks((size,), (block,)), self.keys, attrs, *kind)

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        """Every array but the variables. A fixed parameter is a scalar coordinate."""
        found, parameter = [], self.settings.parameter
        for (dim, names), size in zip(self.dims.items(), self.chunks.shape, strict=True):
            linked = [link.name for link in self.settings.links if link.dims == (dim,)]
            found += [self._column(k, dim, size, parameter(k).attrs) for k in (*names, *linked)]
            if dim not in names:
                attrs = {"long_name": f"{dim} number", "units": "1"}
                found.append(self._column(dim, dim, size, attrs, "int64", -1))
        found += [Array(name, (), Chunks((), ()), 0, parameter(name).attrs) for name in self.fixed]
        if self.periodic_table is not None:
            for name, unit in TABLE_COLUMNS.items():
                found.append(self._column(name, "time", self.table_rows, {"units": unit}))
        return {array.name: array for array in found}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        labels = [k for k in self.coordinates if k not in self.dims and k not in TABLE_COLUMNS]
        labels += [v.name for v in self.stored if v.coordinate]
        builds = {
            "flag_values": list(range(len(self.builds))),
            "flag_meanings": " ".join(self.builds),
        }
        found = dict(self.coordinates)
        for v in self.stored:
            attrs = v.attrs | (builds if v is COMPUTED_BY else {})
            attrs |= {} if v.coordinate else {"coordinates": " ".join(labels)}
            found[v.name] = Array(
                v.name, tuple(self.dims), self.chunks, self.keys, attrs, v.dtype, v.fill
            )
        return found

    def nodes(self) -> dict[str, Node]:
        """The metadata of each array and group."""
        groups: dict[str, dict[str, Any]] = {JOBS: {}}
        if self.periodic_table is not None:
            groups[TABLE] = {"periodic": self.periodic_table}
        found = {name: group(attrs) for name, attrs in groups.items()}
        return found | {name: array.node() for name, array in self.arrays.items()}

    def disagreement(self, nodes: Mapping[str, Node]) -> str | None:
        """The name of an array that is not as laid out here."""
        arrays = self.arrays.items()
        return next((k for k, a in arrays if k in nodes and not a.agrees(nodes[k])), None)


def group(attrs: Mapping[str, Any]) -> Node:
    return {"attributes": dict(attrs), "zarr_format": 3, "node_type": "group"}
