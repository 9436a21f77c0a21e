"""Count the cells of a store by status and by build, reading as few chunks as will do."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, auto

from capsule import Status
from sweeps.measures.evaluation import UNFINISHED
from sweeps.store import commit_markers
from sweeps.store.arrays import chunk_keys
from sweeps.store.builds import names_of_builds
from sweeps.store.store import Damaged, Store
from sweeps.variables import COMPUTED_BY, STATUS

_READ_CELLS, _READ_CHUNKS = 2 * 10**6, 200  # a store this small is read in a second or two
_LISTED_FILES = {True: 30_000, False: 3_000}  # on disk, and where a request lists 1,000


class Depth(Enum):
    RECEIPTS = auto()  # one listing of `status`
    COORDINATES = auto()  # and the coordinates are read
    FILES = auto()  # and every file is seen to be there, and not empty
    CONTENTS = auto()  # and everything is read

    @classmethod
    def affordable(cls, store: Store) -> "Depth":
        files = len(store.chunks) * len(store.layout.stored)
        local = store.files.local
        if store.size <= _READ_CELLS and len(store.chunks) <= (_READ_CHUNKS if local else 8):
            return cls.CONTENTS
        return cls.FILES if files <= _LISTED_FILES[local] else cls.COORDINATES


@dataclass
class Census:
    """The cells of damaged chunks have no status."""

    statuses: Counter[int] = field(default_factory=Counter)
    builds: Counter[str] = field(default_factory=Counter)
    damaged_chunks: int = 0
    damaged_cells: int = 0

    @property
    def done(self) -> int:
        return sum(n for status, n in self.statuses.items() if status not in UNFINISHED)


def _incomplete(store: Store) -> set[int]:
    """The chunks of which a file is missing or empty."""
    keys, found = list(chunk_keys(store.layout.keys, store.chunks)), set()
    names = [v.name for v in store.layout.stored if v is not STATUS]
    for sizes in store.files.each(store.files.sizes, names):
        found |= {chunk for chunk, key in enumerate(keys) if not sizes.get(key)}
    return found


def count(store: Store, depth: Depth = Depth.RECEIPTS) -> Census:
    if depth is not Depth.RECEIPTS:
        store.check()
    sizes, receipted = store.listing()
    doubtful = _incomplete(store) if depth is Depth.FILES else set()
    alike: Counter[tuple[str, str]] = Counter()
    unread = []
    for chunk in sizes.keys() | receipted.keys():
        found = receipted.get(chunk, [])
        sound = len(found) == 1 and found[0].size == sizes.get(chunk) and chunk not in doubtful
        if sound and depth is not Depth.CONTENTS:
            alike[found[0].statuses, found[0].builds] += 1
        else:
            unread.append(chunk)

    def read(chunk: int) -> tuple[dict[int, int], dict[int, int]] | None:
        whole = depth is Depth.CONTENTS or chunk in doubtful
        wanted = [v for v in store.layout.stored if whole or v is STATUS or v is COMPUTED_BY]
        try:
            arrays = store.load(chunk, wanted)
        except Damaged:
            return None
        if arrays is None:
            return {}, {}
        statuses = commit_markers.tally(arrays["status"])
        if COMPUTED_BY.name in arrays:
            return statuses, commit_markers.tally(arrays[COMPUTED_BY.name])
        return statuses, {0: Census(Counter(statuses)).done}

    census, builds = Census(), Counter[int]()
    for texts, chunks in alike.items():
        for total, text in zip((census.statuses, builds), texts, strict=True):
            total.update(
                {value: n * chunks for value, n in commit_markers.parse_tally(text).items()}
            )
    for chunk, tallies in zip(unread, store.files.each(read, unread), strict=True):
        if tallies is None:
            census.damaged_chunks += 1
            census.damaged_cells += math.prod(store.layout.arrays["status"].extent(chunk))
        else:
            census.statuses.update(tallies[0])
            builds.update(tallies[1])
    store.confirm()
    census.statuses[Status.PENDING] += store.size - census.statuses.total() - census.damaged_cells
    names = dict(enumerate(names_of_builds(store)))
    for index, cells in sorted((+builds).items()):
        census.builds[names.get(index, "unknown")] += cells
    return census
