"""The layout of a store: which arrays and attributes it has, and how they are cut into chunks.

A `Layout` is kept as JSON in the store's attribute ``layout``, and the metadata of every array
follows from it. It holds the small parts of the sweep's definition. Long lists of numbers (the
values on the axes, a shear table and tracks or many specimens) are arrays of the store instead, and
the layout has only their fingerprint. So the metadata stays small, and is quick to read.
"""

import hashlib
import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from sweeps.measures import Measure, measure_of
from sweeps.measures.misfit import column_unit
from sweeps.plan.grid import Chunks
from sweeps.plan.measurements import Rows
from sweeps.plan.plan import Plan, Settings
from sweeps.store.format.arrays import Node, StoredArray
from sweeps.store.format.chunk_keys import KeyEncoding
from sweeps.store.format.provenance import versions
from sweeps.store.format.records import JOBS as JOBS
from sweeps.variables import COMPUTED_BY, Arrays, Variable

FORMAT_VERSION = 2
ROOT = "zarr.json"  # the name of Zarr's metadata files, and so the key of the root metadata
TABLE = "shear_table"
TABLE_COLUMNS = {f"{TABLE}/time": "s", f"{TABLE}/rate": "1/s"}  # with their units
TRACK = "track"  # the group for the frames of tracks, or the rows of many specimens' tables
FORMAT_1 = "@format1"  # follows the name of a build whose results came from a store of format 1
WITHOUT = "@without_"  # follows the name of a build, before each result that its grid cells lack

_COORDINATE_CHUNK = 2**16  # values. A task reads only the chunks of a long axis that it needs.

# Format 1 did not list its variables. It had those of the following that its measure declares.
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
    definition: str  # what the user wrote, as JSON
    versions: str = ""  # of the software that created the store, as JSON; by default, of this one

    def attrs(self) -> dict[str, str]:
        """Return the description as attributes of the store."""
        return vars(self) | {"versions": self.versions or json.dumps(versions())}


def fingerprint(columns: Iterable[np.ndarray]) -> str:
    """Return a digest of some arrays, which changes with any bit or length among them."""
    digest = hashlib.sha256()
    for values in columns:
        digest.update(np.ascontiguousarray(values, "<f8").data)
        digest.update(b"|%d|" % values.size)
    return digest.hexdigest()


def lacking_results(build: str) -> list[str]:
    """Return the results that were added to a store after this build had computed its cells."""
    return build.split(WITHOUT)[1:]


def track_of(settings: Settings) -> Rows | None:
    """Return those of a sweep's measurements that are kept as arrays, if any are."""
    return settings.measurements.rows if settings.measurements else None


def defining_arrays(plan: Plan) -> Arrays:
    """Return the arrays that are part of a sweep's definition, in the order of its fingerprint."""
    arrays = {k: v for columns in plan.grid.dims.values() for k, v in sorted(columns.items())}
    if plan.table:
        arrays |= zip(TABLE_COLUMNS, (plan.table.time, plan.table.rate), strict=True)
    if track := track_of(plan.settings):
        arrays |= {f"{TRACK}/{name}": track.columns[name] for name in track.names}
    return arrays


def plan_fingerprint(plan: Plan) -> str:
    """Return the fingerprint of a plan's `defining_arrays`."""
    return fingerprint(defining_arrays(plan).values())


def grid_coordinates(plan: Plan) -> Arrays:
    """Return the values that label the grid cells: the axes, and the fixed and linked values."""
    found = {name: np.array(value) for name, value in plan.grid.fixed.items()}
    for dim, size in zip(plan.grid.dims, plan.grid.shape, strict=True):
        found |= {dim: np.arange(size)} | plan.grid.columns(dim)
    return found


@dataclass(frozen=True)
class Layout:
    """One generation of a store. The names of the fields are part of the store's format."""

    settings: Settings
    fixed: dict[str, float]  # the parameters that have one value
    dims: dict[str, list[str]]  # for each dimension, the parameters that are given along it
    chunks: Chunks
    periodic_table: bool | None  # whether the shear table repeats, or None without a table
    fingerprint: str  # of the defining arrays, as they are stored
    table_rows: int
    variables: list[str]
    builds: list[str]  # what the values of `computed_by` stand for; the list only ever grows
    given: str = ""  # the fingerprint as the user last gave it, which may differ by rounding
    generation: int = 0
    keys: KeyEncoding = KeyEncoding.SLASHES
    retired: list[list[int]] = field(default_factory=list)  # see `chunk_keys.with_unused_size`
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:8])  # unique to this generation
    format: int = FORMAT_VERSION

    @classmethod
    def of(cls, plan: Plan, chunks: Chunks, **others: Any) -> "Layout":
        """Lay out a store for a plan. `others` are the fields that do not follow from the plan."""
        return cls(
            settings=plan.settings,
            fixed=plan.grid.fixed,
            dims={dim: list(columns) for dim, columns in plan.grid.dims.items()},
            chunks=chunks,
            periodic_table=plan.table.periodic if plan.table else None,
            fingerprint=plan_fingerprint(plan),
            table_rows=plan.table.time.size if plan.table else 0,
            variables=[v.name for v in (*measure_of(plan.settings).variables(), COMPUTED_BY)],
            **others,
        )

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any], nodes: Mapping[str, Node]) -> "Layout":
        """Read the layout from a store's attributes. Format 1 needs the arrays' metadata too."""
        data = json.loads(attrs["layout"])
        data["settings"] = settings = Settings.from_json(data["settings"])
        data["chunks"] = Chunks(tuple(data.pop("shape")), tuple(data["chunks"]))
        if attrs["format_version"] == 1:
            names = (v.name for v in measure_of(settings).variables())
            data |= {
                "table_rows": nodes.get(f"{TABLE}/time", {"shape": [1]})["shape"][0],
                "variables": [name for name in names if name in _FORMAT_1_VARIABLES],
                "builds": [],
                "keys": data["generation"] % len(KeyEncoding),
                "id": hashlib.sha256(attrs["layout"].encode()).hexdigest()[:8],
            }
        data["keys"] = KeyEncoding(data["keys"])
        return cls(**data, format=attrs["format_version"])

    def attrs(self, description: Description) -> dict[str, Any]:
        """Return the attributes of the store's root group."""
        data = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "format"}
        settings = data["settings"] = self.settings.to_json()
        data |= {"shape": self.chunks.shape, "chunks": self.chunks.block}
        shown = {key: settings[key] for key in ("model", "clock", "measure", "tolerance")}
        own = {"format_version": self.format, "layout": json.dumps(data)}
        return description.attrs() | shown | own

    @cached_property
    def measure(self) -> Measure:
        """What the sweep computes for each grid cell."""
        return measure_of(self.settings)

    @cached_property
    def stored(self) -> list[Variable]:
        """The variables that the store has and that this version of the package knows."""
        return [v for v in (*self.measure.variables(), COMPUTED_BY) if v.name in self.variables]

    @property
    def defining_names(self) -> list[str]:
        """The names of the `defining_arrays`, in the same order."""
        axes = (name for names in self.dims.values() for name in sorted(names))
        table = TABLE_COLUMNS if self.periodic_table is not None else ()
        track = rows.names if (rows := track_of(self.settings)) else ()
        return [*axes, *table, *(f"{TRACK}/{name}" for name in track)]

    @property
    def axes(self) -> list[str]:
        """The names of the coordinates that have a dimension."""
        return [name for name, array in self.coordinates.items() if array.dims]

    def _column(
        self, name: str, dim: str, size: int, attrs: dict[str, str], **kind: Any
    ) -> StoredArray:
        # Each generation has longer chunks, so a reader with old metadata cannot decode them.
        block = min(size, _COORDINATE_CHUNK) + (self.generation if self.format > 1 else 0)
        return StoredArray(name, (dim,), Chunks((size,), (block,)), self.keys, attrs, **kind)

    @cached_property
    def coordinates(self) -> dict[str, StoredArray]:
        """The arrays that are known before anything is computed. A fixed value is a scalar."""
        parameter = self.settings.parameter
        found = []
        for (dim, names), size in zip(self.dims.items(), self.chunks.shape, strict=True):
            linked = [link.name for link in self.settings.links if link.dims == (dim,)]
            found += [self._column(k, dim, size, parameter(k).attrs) for k in (*names, *linked)]
            if dim not in names:  # Cases and samples are labelled by their numbers.
                attrs = {"long_name": f"{dim} number", "units": "1"}
                found.append(self._column(dim, dim, size, attrs, dtype="int64", fill=-1))
        for name in self.fixed:
            attrs = parameter(name).attrs
            found.append(StoredArray(name, (), Chunks((), ()), KeyEncoding.SLASHES, attrs))
        if self.periodic_table is not None:
            for name, unit in TABLE_COLUMNS.items():
                found.append(self._column(name, "time", self.table_rows, {"units": unit}))
        if track := track_of(self.settings):
            for name in track.names:
                attrs = {"units": column_unit(name, self.settings.physical)}
                found.append(self._column(f"{TRACK}/{name}", "frame", track.frames, attrs))
        return {array.name: array for array in found}

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """All arrays of the store: the coordinates and the variables."""
        labels = [name for name in self.coordinates if name not in self.dims and "/" not in name]
        labels += [v.name for v in self.stored if v.coordinate]
        builds = {
            "flag_values": list(range(len(self.builds))),
            "flag_meanings": " ".join(self.builds),
        }
        found = dict(self.coordinates)
        for v in self.stored:
            attrs = v.attrs | (builds if v is COMPUTED_BY else {})
            if any(v.name in lacking_results(build) for build in self.builds):
                attrs["comment"] = f"not computed where computed_by names a build without_{v.name}"
            attrs |= {} if v.coordinate else {"coordinates": " ".join(labels)}
            found[v.name] = StoredArray(
                v.name, tuple(self.dims), self.chunks, self.keys, attrs, v.dtype, v.fill
            )
        return found

    def nodes(self) -> dict[str, Node]:
        """Return the metadata of each array and group."""
        groups: dict[str, dict[str, Any]] = {JOBS: {}}
        if self.periodic_table is not None:
            groups[TABLE] = {"periodic": self.periodic_table}
        if track_of(self.settings):
            groups[TRACK] = {}
        found = {name: group_node(attrs) for name, attrs in groups.items()}
        return found | {name: array.node() for name, array in self.arrays.items()}

    def first_mismatch(self, nodes: Mapping[str, Node]) -> str | None:
        """Return the name of an array whose metadata in `nodes` does not fit this layout."""
        arrays = self.arrays.items()
        return next((k for k, array in arrays if k in nodes and not array.agrees(nodes[k])), None)

    def coordinate_files(self, plan: Plan) -> dict[str, bytes]:
        """Return the key and content of every chunk file of the coordinates."""
        contents: dict[str, bytes] = {}
        for name, values in (grid_coordinates(plan) | defining_arrays(plan)).items():
            contents |= self.coordinates[name].contents(values)
        return contents


def group_node(attrs: Mapping[str, Any]) -> Node:
    """Return the metadata of a Zarr group with these attributes."""
    return {"attributes": dict(attrs), "zarr_format": 3, "node_type": "group"}
