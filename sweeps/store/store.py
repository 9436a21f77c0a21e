"""An existing store: what sweep it holds, and its results chunk by chunk."""

import json
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore

from capsule import ShearTable
from sweeps.errors import SweepError
from sweeps.measures import measure_of
from sweeps.plan.grid import Chunks, Grid, Region
from sweeps.plan.plan import Plan, Settings
from sweeps.store.files import Files
from sweeps.store.layout import FORMAT_VERSION, ROOT, TABLE, Description
from sweeps.variables import Arrays, Variable

Location = str | os.PathLike[str]


class Store:
    """A snapshot of a store's metadata, through which its chunks are read and written.

    `root` stands in for the stored root metadata, so that a new generation of chunks can be written
    before readers are switched to it.
    """

    def __init__(self, location: Location, root: dict[str, Any] | None = None) -> None:
        self.files = Files(location)
        self.url = self.files.url
        self._root = root or self.files.read_json(ROOT) or {}
        attrs = self._root.get("attributes")
        if not isinstance(attrs, dict) or not {"format_version", "layout"} <= attrs.keys():
            cause = "is not a sweep store" if self.files.exists() else "does not exist"
            raise SweepError(f"{location} {cause}; give a path that `sweeps run --store` wrote")
        if attrs["format_version"] != FORMAT_VERSION:
            raise SweepError(
                f"{location} has store format {attrs['format_version']}, and this version reads "
                f"format {FORMAT_VERSION}; upgrade capsule-sweeps"
            )
        try:
            self.layout = json.loads(attrs["layout"])
            self.description = Description(attrs["name"], attrs["definition"], attrs["versions"])
            self.settings = Settings.from_json(self.layout["settings"])
            self.measure = measure_of(self.settings)
            self.chunks = Chunks(tuple(self.layout["shape"]), tuple(self.layout["chunks"]))
            self.generation: int = self.layout["generation"]
        except (KeyError, TypeError, ValueError):
            raise SweepError(f"the attributes of {location} are damaged; use a new store") from None
        self._arrays: dict[str, Any] = {}

    @property
    def size(self) -> int:
        return int(np.prod(self.chunks.shape))

    @cached_property
    def _zarr_store(self) -> Any:
        return LocalStore(self.url) if self.files.local else FsspecStore.from_url(self.url)

    def _metadata(self, name: str) -> dict[str, Any] | None:
        listed = (self._root.get("consolidated_metadata") or {}).get("metadata", {})
        return listed.get(name) or self.files.read_json(f"{name}/{ROOT}")

    def has(self, name: str) -> bool:
        return self.files.exists(f"{name}/{ROOT}")

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            metadata = self._metadata(name)
            path = zarr.storage.StorePath(self._zarr_store, name)
            # Every chunk is written, so that a missing one can be told from one of fill values.
            array = zarr.AsyncArray(metadata, path, config={"write_empty_chunks": True})  # type: ignore[call-overload]
            self._arrays[name] = zarr.Array(array)
        return self._arrays[name]

    def _coordinate(self, name: str, part: slice = slice(None)) -> np.ndarray:
        try:
            values = self._array(name)[part]
        except (RuntimeError, TypeError, ValueError):
            values = np.array([np.nan])
        if np.isnan(values).any():
            raise SweepError(
                f"the coordinate {name} of {self.url} is damaged; "
                "run the unchanged sweep again to restore it"
            )
        return values

    @cached_property
    def table(self) -> ShearTable | None:
        periodic = self.layout["periodic_table"]
        if periodic is None:
            return None
        time, rate = (self._coordinate(f"{TABLE}/{name}") for name in ("time", "rate"))
        return ShearTable(time, rate, periodic)

    def plan(self, region: Region | None = None) -> Plan:
        """The stored sweep, or a part of it."""
        names = self.layout["dims"]
        dims = {
            dim: {name: self._coordinate(name, part) for name in names[dim]}
            for dim, part in zip(names, region or [slice(None)] * len(names), strict=True)
        }
        return Plan(self.settings, Grid(self.layout["fixed"], dims), self.table)

    def _key(self, name: str, chunk: int) -> str:
        return self._array(name).metadata.encode_chunk_key(self.chunks.position(chunk))

    def written(self) -> Iterator[int]:
        """The chunks that have been written. Their `status` is the last of their files."""
        keys = set(self.files.keys("status"))
        return (chunk for chunk in range(len(self.chunks)) if self._key("status", chunk) in keys)

    def read(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """Some variables of a chunk, or None unless all of them are there and undamaged."""
        arrays = {}
        try:
            # `status` is read first, so a chunk that is written meanwhile is never taken for done.
            for name in sorted((v.name for v in variables), key=lambda name: name != "status"):
                if not self.files.exists(f"{name}/{self._key(name, chunk)}"):
                    return None
                arrays[name] = np.array(self._array(name)[self.chunks.region(chunk)])
        except (RuntimeError, TypeError, ValueError):
            return None
        return arrays

    def write(self, chunk: int, arrays: Arrays) -> None:
        """Write variables of a chunk. `status` goes last: it vouches for the others."""
        for name in sorted(arrays, key=lambda name: name == "status"):
            self._array(name)[self.chunks.region(chunk)] = arrays[name]
