"""Count the grid cells of a store by status and by build, and warn when a run would mix builds.

The counts of most chunks are taken from the names of their commit markers. A chunk is read only if
its marker is missing or in doubt, or if the caller asks for a thorough check.

Two builds may give slightly different numbers, so `computed_by` records the build of each cell.
"""

import json
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto

from capsule import Status
from sweeps.measures.evaluation import UNFINISHED
from sweeps.output.wording import plural
from sweeps.store.format import records
from sweeps.store.format.commit_markers import count_values, parse_counts
from sweeps.store.format.layout import FORMAT_1, lacking_results
from sweeps.store.format.provenance import DISTRIBUTION
from sweeps.store.store import Damaged, Store
from sweeps.variables import COMPUTED_BY, STATUS

# The largest store that is read whole in a second or two.
_READ_CELLS = 2 * 10**6
_READ_CHUNKS_ON_DISK = 200
_READ_CHUNKS_REMOTELY = 8
# The most files that are listed in that time. One request to S3 lists 1,000.
_LISTED_FILES_ON_DISK = 30_000
_LISTED_FILES_REMOTELY = 3_000

RECOMPUTE_ADVICE = "Run with --recompute (recompute=True) to compute them again."


class Thoroughness(Enum):
    """How closely a store is checked for damage. Each level includes those before it."""

    MARKERS = auto()  # The folder of `status` is listed, which holds the commit markers.
    COORDINATES = auto()  # The coordinates are read.
    FILES = auto()  # Every chunk file must exist, and not be empty.
    CONTENTS = auto()  # Every chunk file is read.

    @classmethod
    def affordable(cls, store: Store) -> "Thoroughness":
        """Choose the highest level that takes only a second or two for this store."""
        local = store.files.local
        readable = _READ_CHUNKS_ON_DISK if local else _READ_CHUNKS_REMOTELY
        listable = _LISTED_FILES_ON_DISK if local else _LISTED_FILES_REMOTELY
        if store.size <= _READ_CELLS and len(store.chunks) <= readable:
            return cls.CONTENTS
        files = len(store.chunks) * len(store.layout.stored)
        return cls.FILES if files <= listable else cls.COORDINATES


@dataclass
class StatusCounts:
    """Numbers of grid cells. Those of damaged chunks are counted under no status and no build."""

    statuses: Counter[int] = field(default_factory=Counter)
    builds: Counter[str] = field(default_factory=Counter)
    damaged_chunks: int = 0
    damaged_cells: int = 0

    @property
    def done(self) -> int:
        """The number of grid cells that are neither pending nor failed."""
        return sum(n for status, n in self.statuses.items() if status not in UNFINISHED)


def _chunks_lacking_a_file(store: Store) -> set[int]:
    """Find the chunks of which a file is missing or empty."""
    keys = list(store.layout.keys.all_keys(store.chunks))
    names = [v.name for v in store.layout.stored if v.name != STATUS.name]
    found = set()
    for sizes in store.files.each(store.files.sizes, names):
        found |= {chunk for chunk, key in enumerate(keys) if not sizes.get(key)}
    return found


def _read_counts(
    store: Store, chunk: int, all_variables: bool
) -> tuple[dict[int, int], dict[int, int]] | None:
    """Read a chunk, and count its grid cells by status and by build. None means damaged."""
    counted = (STATUS.name, COMPUTED_BY.name)
    wanted = [v for v in store.layout.stored if all_variables or v.name in counted]
    try:
        arrays = store.load(chunk, wanted)
    except Damaged:
        return None
    if arrays is None:
        return {}, {}
    statuses = count_values(arrays[STATUS.name])
    if COMPUTED_BY.name in arrays:
        return statuses, count_values(arrays[COMPUTED_BY.name])
    return statuses, {0: StatusCounts(Counter(statuses)).done}  # Format 1 has a single build.


def count(store: Store, thoroughness: Thoroughness = Thoroughness.MARKERS) -> StatusCounts:
    """Count the grid cells of a store."""
    if thoroughness is not Thoroughness.MARKERS:
        store.check()
    reads_all = thoroughness is Thoroughness.CONTENTS
    sizes, markers = store.listing()
    doubtful = _chunks_lacking_a_file(store) if thoroughness is Thoroughness.FILES else set()

    # Most markers of a large store are alike, so each distinct one is parsed only once.
    alike: Counter[tuple[str, str]] = Counter()
    to_read = []
    for chunk in sizes.keys() | markers.keys():
        own = markers.get(chunk, [])
        is_marked = len(own) == 1 and own[0].status_bytes == sizes.get(chunk)
        if is_marked and chunk not in doubtful and not reads_all:
            alike[own[0].status_counts, own[0].build_counts] += 1
        else:
            to_read.append(chunk)

    counts = StatusCounts()
    build_numbers = Counter[int]()
    for (statuses, builds), chunks in alike.items():
        counts.statuses.update({k: n * chunks for k, n in parse_counts(statuses).items()})
        build_numbers.update({k: n * chunks for k, n in parse_counts(builds).items()})
    outcomes = store.files.each(
        lambda chunk: _read_counts(store, chunk, reads_all or chunk in doubtful), to_read
    )
    for chunk, outcome in zip(to_read, outcomes, strict=True):
        if outcome is None:
            counts.damaged_chunks += 1
            counts.damaged_cells += math.prod(store.layout.arrays[STATUS.name].extent(chunk))
        else:
            counts.statuses.update(outcome[0])
            build_numbers.update(outcome[1])
    store.confirm()

    counts.statuses[Status.PENDING] += store.size - counts.statuses.total() - counts.damaged_cells
    names = dict(enumerate(names_of_builds(store)))
    for number, cells in sorted(build_numbers.items()):
        if cells:
            counts.builds[names.get(number, "unknown")] += cells
    return counts


def names_of_builds(store: Store) -> list[str]:
    """Return the builds for which the values 0, 1, ... of `computed_by` stand."""
    if store.layout.format > 1:
        return store.layout.builds
    # Format 1 recorded only the build of each job, so all of its results get one name.
    found = {record.versions.get(DISTRIBUTION) for record, _ in records.history(store.files)}
    with suppress(KeyError, TypeError, ValueError):
        found.add(json.loads(store.description.versions)[DISTRIBUTION])
    return [f"{found.pop() if len(found) == 1 else 'several'}{FORMAT_1}"]


def warning_about_builds(store: Store, counts: StatusCounts, build: str) -> str | None:
    """Return the warning, if any, that is due when `build` starts to work on a store."""
    others = {name: count for name, count in counts.builds.items() if name != build}
    notes = []
    from_format_1 = sum(count for name, count in others.items() if FORMAT_1 in name)
    if from_format_1 and store.has("peak_width"):
        notes.append(
            f"{plural(from_format_1, 'peak width')} in {store.url} came from the old rule, which "
            "tested the rate of a finite run and can miss a plateau or cut it short."
        )
    elif others and (counts.done < store.size or len(counts.builds) > 1):
        listed = " and ".join(f"{plural(n, 'grid cell')} by {name}" for name, n in others.items())
        notes.append(
            f"{store.url} mixes builds (versions of the code): this is {build}, and the store has "
            f"{listed}. The variable computed_by tells them apart."
        )
    for name, cells in others.items():
        if lacking := ", ".join(lacking_results(name)):
            notes.append(f"{store.url} has no {lacking} in {plural(cells, 'older grid cell')}.")
    return " ".join([*notes, RECOMPUTE_ADVICE]) if notes else None
