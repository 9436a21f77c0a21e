"""An existing store: what sweep it holds, and its results chunk by chunk."""

import time
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from capsule import ShearTable
from sweeps.errors import RunError, SweepError
from sweeps.plan.grid import Grid, Region
from sweeps.plan.plan import Plan
from sweeps.store import commit_markers, metadata
from sweeps.store.addresses import Location as Location
from sweeps.store.arrays import chunk_keys
from sweeps.store.files import Files
from sweeps.store.layout import JOBS, ROOT, TABLE_COLUMNS, Layout, fingerprint
from sweeps.store.metadata import Rewritten
from sweeps.variables import Arrays, Variable

_PAUSE_SECONDS = {True: 0.25, False: 10}  # on disk and remotely: too short for three extensions


class Damaged(RunError):
    """A chunk that was written is missing or does not decode."""


class Superseded(RunError):
    """The store has been extended or replaced since it was opened."""


class LostCoordinate(SweepError):
    """A coordinate is missing or does not decode."""


class Store:
    """One generation of a store, through which its chunks are read and written.

    `trusted` leaves out the check of the coordinates, for the tasks of a job that has made it.
    """

    def __init__(self, location: Location | Files, *, trusted: bool = False) -> None:
        self.files = location if isinstance(location, Files) else Files(location)
        self.url = self.files.url
        self.metadata = metadata.read(self.files, self.url if location is self.files else location)  # type: ignore[arg-type]
        self.layout, self.description = self.metadata.layout, self.metadata.description
        self.settings, self.measure = self.layout.settings, self.layout.measure
        self.chunks, self.generation = self.layout.chunks, self.layout.generation
        self._checked, self._root, self._confirmed = trusted, self.metadata.root, 0.0
        self._receipts: dict[int, list[commit_markers.Receipt]] | None = None
        self._coordinate_chunk = lru_cache(maxsize=32)(self._read_coordinate_chunk)

    def __getstate__(self) -> dict[str, Any]:
        """A Dataset that reads through it may be sent to Dask's workers."""
        return vars(self) | {"files": self.url, "_coordinate_chunk": None, "_receipts": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, files=Files(state["files"]))
        self._coordinate_chunk = lru_cache(maxsize=32)(self._read_coordinate_chunk)

    @property
    def size(self) -> int:
        return int(np.prod(self.chunks.shape))

    @property
    def is_copy(self) -> bool:
        """Whether xarray has written it anew, which leaves the groups behind."""
        return JOBS not in self.metadata.nodes and not self.files.exists(f"{JOBS}/{ROOT}")

    def has(self, name: str) -> bool:
        """Whether the store has a variable. One that an earlier version wrote may lack some."""
        return name in self.layout.variables

    def confirm(self) -> None:
        """Raise unless this is still the store's generation, to which all reads so far belong."""
        now, root = time.time(), self.files.read(ROOT)
        if root is None or root != self._root:
            try:
                same = metadata.read(self.files, self.url).layout.id == self.layout.id
            except (metadata.NoStore, Rewritten):
                same = False
            if not same:
                raise Superseded(
                    f"{self.url} has been extended, replaced or removed since it was opened; "
                    "open it again, or load() results that are to outlast a change"
                )
            self._root = root
        self._confirmed = now

    def confirm_after_a_pause(self) -> None:
        """A guard for writes. A worker may thaw long after its job, amid writing a chunk."""
        if not 0 <= time.time() - self._confirmed < _PAUSE_SECONDS[self.files.local]:
            self.confirm()

    def _read_coordinate_chunk(self, name: str, chunk: int) -> np.ndarray:
        array = self.layout.coordinates[name]
        values = array.decode(chunk, self.files.read(array.key(chunk)))
        if values is None:
            self.confirm()
            raise LostCoordinate(
                f"the coordinate {name} of {self.url} is damaged; "
                "run the unchanged sweep again to restore it"
            )
        return values

    def _coordinate(self, name: str, part: slice = slice(None)) -> np.ndarray:
        chunks = self.layout.coordinates[name].chunks
        if not chunks.shape:
            return self._coordinate_chunk(name, 0)
        (start, stop, _), (block,) = part.indices(*chunks.shape), chunks.block
        first, last = start // block, (stop - 1) // block
        values = np.concatenate([self._coordinate_chunk(name, i) for i in range(first, last + 1)])
        return values[start - first * block : stop - first * block]

    def check(self) -> None:
        """Raise unless the coordinates are whole, and those that the layout was made for."""
        if self._checked:
            return
        layout = self.layout

        def whole(name: str) -> np.ndarray | LostCoordinate:
            try:
                return self._coordinate(name)
            except LostCoordinate as error:
                return error

        found = dict(
            zip(layout.coordinates, self.files.each(whole, layout.coordinates), strict=True)
        )
        intact = {name: values for name, values in found.items() if isinstance(values, np.ndarray)}
        for name, value in layout.fixed.items():
            if name in intact and intact[name] != value:
                raise Rewritten(self.url, f"{name} has changed")
        complete = intact.keys() >= set(layout.free)
        if complete and fingerprint(intact[name] for name in layout.free) != layout.fingerprint:
            self.confirm()
            raise Rewritten(self.url, "its coordinates have been sorted or changed")
        for error in found.values():
            if isinstance(error, LostCoordinate):
                raise error
        self._checked = True

    @cached_property
    def table(self) -> ShearTable | None:
        if self.layout.periodic_table is None:
            return None
        times, rates = map(self._coordinate, TABLE_COLUMNS)
        return ShearTable(times, rates, self.layout.periodic_table)

    def plan(self, region: Region | None = None) -> Plan:
        """The stored sweep, or a part of it."""
        self.check()
        names = self.layout.dims
        dims = {
            dim: {name: self._coordinate(name, part) for name in names[dim]}
            for dim, part in zip(names, region or [slice(None)] * len(names), strict=True)
        }
        return Plan(self.settings, Grid(self.layout.fixed, dims), self.table)

    def listing(self) -> tuple[dict[int, int], dict[int, list[commit_markers.Receipt]]]:
        """The size of each chunk of `status` that is there, and the receipts of each chunk."""
        sizes = self.files.sizes("status")
        keys = enumerate(chunk_keys(self.layout.keys, self.chunks))
        self._receipts = commit_markers.among(self.layout, sizes)
        return {chunk: sizes[key] for chunk, key in keys if key in sizes}, self._receipts

    def written(self) -> Iterator[int]:
        """The chunks that have been written, whether or not they are still whole."""
        sizes, receipted = self.listing()
        yield from sorted(sizes.keys() | receipted.keys())
        self.confirm()

    def receipts_of(self, chunk: int) -> list[commit_markers.Receipt]:
        """A chunk's receipts when the store was last listed. With one, it had been finished."""
        return (self.listing()[1] if self._receipts is None else self._receipts).get(chunk, [])

    def is_blank(self, chunk: int, name: str) -> bool:
        """Whether a chunk was written with only fill values. xarray drops those as it saves."""
        found = self.receipts_of(chunk) if self.layout.format > 1 else []
        bit = 1 << self.layout.variables.index(name)
        return bool(found) and all(receipt.blank & bit for receipt in found)

    def intact(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """Those variables of a chunk that are there and undamaged, or None if it has no status."""
        arrays = self.layout.arrays

        def fetch(name: str) -> bytes | None:
            return self.files.read(arrays[name].key(chunk))

        # `status` is read first, so a chunk that is written meanwhile is never taken for done.
        if (status := fetch("status")) is None:
            return None
        wanted = {v.name: v for v in variables if self.has(v.name)}
        others = [name for name in wanted if name != "status"]
        data = dict(zip(others, self.files.each(fetch, others), strict=True)) | {"status": status}
        found = {}
        for name, variable in wanted.items():
            if data[name] is None and self.is_blank(chunk, name):
                found[name] = variable.blank(arrays[name].extent(chunk))
            elif (values := arrays[name].decode(chunk, data[name])) is not None:
                found[name] = values
        return found

    def read(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """Some variables of a chunk, or None unless all of them are there and undamaged."""
        variables = list(variables)
        found = self.intact(chunk, variables)
        return found if found is not None and all(v.name in found for v in variables) else None

    def load(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """`read`, but None only for a chunk that is still to be computed. Damage raises."""
        variables, finished = list(variables), self.receipts_of(chunk)
        found = self.intact(chunk, variables)
        if found is None and not finished:
            return None
        for variable in variables:
            if found is None or variable.name not in found:
                raise self.damage(
                    self.layout.arrays["status" if found is None else variable.name].key(chunk)
                )
        return found

    def damage(self, key: str) -> Damaged:
        self.confirm()
        return Damaged(f"the chunk {key} of {self.url} is damaged; run the sweep again to mend it")


def write_chunk(files: Files, layout: Layout, chunk: int, arrays: Arrays) -> list[str]:
    """Write all variables of a chunk, and name the files.

    `status` follows the others and vouches for them, and the receipt vouches for `status`.
    """
    contents = {layout.arrays[k].key(chunk): layout.arrays[k].encode(v) for k, v in arrays.items()}
    last = layout.arrays["status"].key(chunk)
    status = contents.pop(last)
    files.write_all(contents)
    files.write(last, status)
    if (receipt := commit_markers.key(layout, chunk, len(status), arrays)) is None:
        return [*contents, last]
    files.write(receipt, b"")
    return [*contents, last, receipt]
