"""An existing store: which sweep it holds, and its results chunk by chunk.

A chunk has one file for each variable. `write_chunk` writes the file of `status` after the others,
and a commit marker last. So if `status` is there the chunk is complete, and if a marker is there
but a file is not, that file has been lost. Readers rely on this order.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from capsule import ShearTable
from sweeps.errors import RunError, SweepError
from sweeps.plan.grid import Grid, Region
from sweeps.plan.plan import SPECIMEN, Plan, Settings
from sweeps.store.access.files import Files, Location as Location
from sweeps.store.format import commit_markers, metadata
from sweeps.store.format.commit_markers import CommitMarker
from sweeps.store.format.layout import JOBS, ROOT, TABLE_COLUMNS, TRACK, Layout, fingerprint
from sweeps.store.format.metadata import Rewritten
from sweeps.variables import Arrays, Variable

# For how long a confirmation of the generation is relied on. A late write does harm only after
# three extensions, when file names are used again, and these times are too short for three.
_CONFIRMED_SECONDS_ON_DISK = 0.25
_CONFIRMED_SECONDS_REMOTELY = 10
_CACHED_COORDINATE_CHUNKS = 32


class Damaged(RunError):
    """A chunk that was once written is missing, or cannot be decoded."""


class Superseded(RunError):
    """The store has been extended or replaced since it was opened."""


class LostCoordinate(SweepError):
    """A coordinate is missing, or cannot be decoded."""


class Store:
    """The generation of a store that was current when it was opened.

    With `trusted`, the coordinates are not checked against their fingerprint. That is for the tasks
    of a job, which has checked them once. The attributes `settings` and `measure` lack the frames
    of a tracked inclination, which are read only by `plan`.
    """

    def __init__(self, location: Location | Files, *, trusted: bool = False) -> None:
        self.files = location if isinstance(location, Files) else Files(location)
        self.url = self.files.url
        shown_as = self.url if isinstance(location, Files) else location
        self.metadata = metadata.read(self.files, shown_as)
        self.layout = self.metadata.layout
        self.description = self.metadata.description
        self.settings = self.layout.settings
        self.measure = self.layout.measure
        self.chunks = self.layout.chunks
        self.generation = self.layout.generation
        self._is_checked = trusted
        self._confirmed_root = self.metadata.root
        self._confirmed_at = 0.0
        self._markers: dict[int, list[CommitMarker]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the caches. A Dataset that reads from here may be sent to Dask's workers."""
        state = {name: value for name, value in vars(self).items() if name != "_coordinate_chunk"}
        return state | {"_markers": None}

    @cached_property
    def _coordinate_chunk(self) -> Callable[[str, int], np.ndarray]:
        return lru_cache(_CACHED_COORDINATE_CHUNKS)(self._read_coordinate_chunk)

    @property
    def size(self) -> int:
        """The number of grid cells."""
        return int(np.prod(self.chunks.shape))

    @property
    def is_copy(self) -> bool:
        """Whether this is a copy that xarray has saved. Such a copy lacks the store's groups."""
        return JOBS not in self.metadata.nodes and not self.files.exists(f"{JOBS}/{ROOT}")

    def has(self, name: str) -> bool:
        """Whether the store has a variable. One that an earlier version wrote may lack some."""
        return name in self.layout.variables

    def confirm(self) -> None:
        """Raise `Superseded` unless this is still the current generation of the store.

        If it returns, all that has been read so far belongs to this generation.
        """
        now = time.time()
        root = self.files.read(ROOT)
        if root is None or root != self._confirmed_root:
            try:
                is_current = metadata.read(self.files, self.url).layout.id == self.layout.id
            except (metadata.NoStore, Rewritten):
                is_current = False
            if not is_current:
                raise Superseded(
                    f"{self.url} has been extended, replaced or removed since it was opened; "
                    "open it again, or call load() on results that you want to keep"
                )
            self._confirmed_root = root
        self._confirmed_at = now

    def confirm_unless_recent(self) -> None:
        """Call `confirm`, unless that has just been done. Tasks do this before each write.

        A worker may freeze while it writes a chunk, and wake long after its job has ended. The wall
        clock is used, because the monotonic one stands still while a machine sleeps.
        """
        limit = _CONFIRMED_SECONDS_ON_DISK if self.files.local else _CONFIRMED_SECONDS_REMOTELY
        if not 0 <= time.time() - self._confirmed_at < limit:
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
        """Read a coordinate, or only those of its chunks that a slice of it needs."""
        chunks = self.layout.coordinates[name].chunks
        if not chunks.shape:
            return self._coordinate_chunk(name, 0)
        start, stop, _ = part.indices(*chunks.shape)
        (length,) = chunks.block
        numbers = range(start // length, (stop - 1) // length + 1)
        values = np.concatenate([self._coordinate_chunk(name, i) for i in numbers])
        offset = numbers.start * length
        return values[start - offset : stop - offset]

    def check(self) -> None:
        """Raise an error unless the coordinates are intact, and are those that the layout names."""
        if self._is_checked:
            return
        layout = self.layout

        def values_or_error(name: str) -> np.ndarray | LostCoordinate:
            try:
                return self._coordinate(name)
            except LostCoordinate as error:
                return error

        outcomes = self.files.each(values_or_error, layout.coordinates)
        found = dict(zip(layout.coordinates, outcomes, strict=True))
        intact = {name: values for name, values in found.items() if isinstance(values, np.ndarray)}
        # A change is reported before a loss, since a lost coordinate would simply be written again.
        for name, value in layout.fixed.items():
            if name in intact and intact[name] != value:
                raise Rewritten(self.url, f"{name} has changed")
        defining = [intact[name] for name in layout.defining_names if name in intact]
        is_complete = len(defining) == len(layout.defining_names)
        if is_complete and fingerprint(defining) != layout.fingerprint:
            self.confirm()
            raise Rewritten(self.url, "its coordinates have been sorted or changed")
        for outcome in outcomes:
            if isinstance(outcome, LostCoordinate):
                raise outcome
        self._is_checked = True

    @cached_property
    def table(self) -> ShearTable | None:
        """The table of shear rate against time, if the sweep has one."""
        if self.layout.periodic_table is None:
            return None
        times, rates = map(self._coordinate, TABLE_COLUMNS)
        return ShearTable(times, rates, self.layout.periodic_table)

    def _settings_with_rows(self, specimens: slice) -> Settings:
        data = self.settings.measurements
        if data is None or data.rows is None:
            return self.settings
        data = data.with_rows(lambda k, part: self._coordinate(f"{TRACK}/{k}", part), specimens)
        return replace(self.settings, measurements=data)

    @cached_property
    def _whole_settings(self) -> Settings:
        return self._settings_with_rows(slice(None))

    def plan(self, region: Region | None = None) -> Plan:
        """Return the stored sweep, or the part of it within a region of the grid."""
        self.check()
        names = self.layout.dims
        dims = {
            dim: {name: self._coordinate(name, part) for name in names[dim]}
            for dim, part in zip(names, region or [slice(None)] * len(names), strict=True)
        }
        if region and SPECIMEN in names:  # which is then the first dimension
            settings = self._settings_with_rows(region[0])
        else:
            settings = self._whole_settings
        return Plan(settings, Grid(self.layout.fixed, dims), self.table)

    def listing(self) -> tuple[dict[int, int], dict[int, list[CommitMarker]]]:
        """Return, by chunk, the size of each file of `status` and the commit markers."""
        sizes = self.files.sizes("status")
        keys = enumerate(self.layout.keys.all_keys(self.chunks))
        self._markers = commit_markers.find(self.layout, sizes)
        return {chunk: sizes[key] for chunk, key in keys if key in sizes}, self._markers

    def written(self) -> Iterator[int]:
        """Yield the chunks that have been written, whether or not they are still intact."""
        sizes, markers = self.listing()
        yield from sorted(sizes.keys() | markers.keys())
        self.confirm()

    def markers_of(self, chunk: int) -> list[CommitMarker]:
        """Return the commit markers that a chunk had when the store was last listed."""
        return (self.listing()[1] if self._markers is None else self._markers).get(chunk, [])

    def is_blank(self, chunk: int, name: str) -> bool:
        """Whether a variable of a chunk was written with nothing but fill values.

        Such a file may be missing without any loss, since xarray removes it when it saves.
        """
        markers = self.markers_of(chunk) if self.layout.format > 1 else []
        bit = 1 << self.layout.variables.index(name)
        return bool(markers) and all(marker.blank_bits & bit for marker in markers)

    def intact(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """Return those of a chunk's variables that are undamaged, or None if it has no `status`."""
        arrays = self.layout.arrays

        def fetch(name: str) -> bytes | None:
            return self.files.read(arrays[name].key(chunk))

        # `status` is read first, so a chunk that is being written is never taken for finished.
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
        """Return some variables of a chunk, or None if any of them is missing or damaged."""
        variables = list(variables)
        found = self.intact(chunk, variables)
        return found if found is not None and all(v.name in found for v in variables) else None

    def load(self, chunk: int, variables: Iterable[Variable]) -> Arrays | None:
        """Return some variables of a chunk, or None if it is still to be computed.

        Unlike `read`, this raises `Damaged` for a chunk that was finished and has been harmed.
        """
        variables = list(variables)
        was_finished = bool(self.markers_of(chunk))
        found = self.intact(chunk, variables)
        if found is None and not was_finished:
            return None
        for variable in variables:
            if found is None or variable.name not in found:
                name = "status" if found is None else variable.name
                raise self.damage_error(self.layout.arrays[name].key(chunk))
        return found

    def damage_error(self, key: str) -> Damaged:
        """Return the error for an unreadable file, unless it only belongs to a past generation."""
        self.confirm()
        return Damaged(
            f"the chunk {key} of {self.url} is damaged; run the sweep again to repair it"
        )


def write_chunk(files: Files, layout: Layout, chunk: int, arrays: Arrays) -> list[str]:
    """Write all variables of a chunk and then its commit marker, and return the keys written."""
    contents = {layout.arrays[k].key(chunk): layout.arrays[k].encode(v) for k, v in arrays.items()}
    status_key = layout.arrays["status"].key(chunk)
    status = contents.pop(status_key)
    files.write_all(contents)
    files.write(status_key, status)
    if (marker := commit_markers.key(layout, chunk, len(status), arrays)) is None:
        return [*contents, status_key]
    files.write(marker, b"")
    return [*contents, status_key, marker]
