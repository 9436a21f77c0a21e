"""What a store holds besides results: its metadata and its coordinates."""

import hashlib
import json
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweeps.measures import measure_of
from sweeps.plan.grid import Chunks
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.store.provenance import versions

FORMAT_VERSION = 1
ROOT = "zarr.json"
JOBS = "jobs"
TABLE = "shear_table"

_COORDINATE_CHUNK = 2**16

# Extending a sweep moves its cells. The new chunks are written beside the old ones, under the next
# of these ways to name them, and one atomic write of the root metadata then switches over.
_KEY_ENCODINGS = (
    ({"name": "default", "configuration": {"separator": "/"}}, re.compile(r"c(/\d+)*")),
    ({"name": "default", "configuration": {"separator": "."}}, re.compile(r"c(\.\d+)*")),
    ({"name": "v2", "configuration": {"separator": "."}}, re.compile(r"\d+(\.\d+)*|c")),
)


def is_chunk_key(key: str, generation: int) -> bool:
    return bool(_KEY_ENCODINGS[generation % len(_KEY_ENCODINGS)][1].fullmatch(key))


@dataclass(frozen=True)
class Description:
    """The attributes that say where a store came from. They have no effect on its numbers."""

    name: str
    definition: str
    versions: str = ""

    def attrs(self) -> dict[str, str]:
        return vars(self) | {"versions": self.versions or json.dumps(versions())}


Coordinates = dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]]


def coordinates(plan: Plan) -> Coordinates:
    """Dimensions, values and attributes of each coordinate. A fixed parameter is a scalar one."""
    found: Coordinates = {}
    for dim, columns in plan.grid.dims.items():
        found |= {name: ((dim,), v, PARAMETERS[name].attrs) for name, v in columns.items()}
        if dim not in columns:
            rows = np.arange(len(next(iter(columns.values()))))
            found[dim] = ((dim,), rows, {"long_name": f"{dim} number", "units": "1"})
    return found | {k: ((), np.array(v), PARAMETERS[k].attrs) for k, v in plan.grid.fixed.items()}


def fingerprint(plan: Plan) -> str:
    """A digest of the numbers of a plan that are kept as arrays."""
    digest = hashlib.sha256()
    columns = [v for columns in plan.grid.dims.values() for _, v in sorted(columns.items())]
    for values in columns + ([plan.table.time, plan.table.rate] if plan.table else []):
        digest.update(np.ascontiguousarray(values, "<f8").data)
        digest.update(b"|%d|" % values.size)
    return digest.hexdigest()


def attributes(plan: Plan, description: Description) -> dict[str, Any]:
    settings = plan.settings.to_json()
    shown = {key: settings[key] for key in ("model", "clock", "measure", "tolerance")}
    return {"Conventions": "CF-1.11", **description.attrs(), **shown}


def template(
    plan: Plan, chunks: Chunks, generation: int, description: Description
) -> dict[str, bytes]:
    """Every file of a store in which nothing is computed yet, by key."""
    layout = {
        "settings": plan.settings.to_json(),
        "fixed": plan.grid.fixed,
        "dims": {dim: list(columns) for dim, columns in plan.grid.dims.items()},
        "shape": chunks.shape,
        "chunks": chunks.block,
        "periodic_table": plan.table and plan.table.periodic,
        "fingerprint": fingerprint(plan),
        "generation": generation,
    }
    attrs = attributes(plan, description)
    attrs |= {"format_version": FORMAT_VERSION, "layout": json.dumps(layout)}
    memory: dict[str, Any] = {}
    root = zarr.create_group(zarr.storage.MemoryStore(memory), zarr_format=3, attributes=attrs)

    def create(name: str, dims: tuple[str, ...], attrs: dict[str, Any], **options: Any) -> Any:
        return root.create_array(
            name,
            dimension_names=dims,
            attributes=attrs,
            # The checksum is what turns a damaged chunk into an error and not into wrong numbers.
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding=_KEY_ENCODINGS[generation % len(_KEY_ENCODINGS) if dims else 0][0],  # type: ignore[arg-type]
            config={"write_empty_chunks": True},
            **options,
        )

    arrays = coordinates(plan)
    auxiliary = " ".join(name for name in arrays if name not in plan.grid.dims)
    root.create_group(JOBS)
    if plan.table is not None:
        root.create_group(TABLE, attributes={"periodic": plan.table.periodic})
        for name, values, unit in (
            ("time", plan.table.time, "s"),
            ("rate", plan.table.rate, "1/s"),
        ):
            arrays[f"{TABLE}/{name}"] = (("time",), values, {"units": unit})
    for name, (dims, values, meta) in arrays.items():
        block = tuple(min(size, _COORDINATE_CHUNK) for size in values.shape)
        fill = np.nan if values.dtype.kind == "f" else -1
        array = create(
            name, dims, meta, shape=values.shape, dtype=values.dtype, chunks=block, fill_value=fill
        )
        array[...] = values
    for v in measure_of(plan.settings).variables():
        meta = v.attrs | {"coordinates": auxiliary}
        create(
            v.name,
            tuple(plan.grid.dims),
            meta,
            shape=chunks.shape,
            dtype=v.dtype,
            chunks=chunks.block,
            fill_value=v.fill,
        )
    with warnings.catch_warnings():
        # Format 3 has yet to specify consolidated metadata. Readers that lack it ignore it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(root.store)
    return {key: buffer.to_bytes() for key, buffer in memory.items()}
