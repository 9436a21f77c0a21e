"""Commit markers: an empty file for each finished chunk, whose name says what the chunk holds.

A task writes the marker after all files of its chunk. With markers, one listing of a folder counts
the grid cells of a whole store, and a chunk that has been lost can be told from one that is still
to be computed. A chunk that has no marker, or several, is simply read.

The name ``3f2a9c1e-7-31-0-0x60.2x4-0x64`` stands for the generation 3f2a9c1e and its chunk 7, whose
file of `status` has 31 bytes, and in which no variable is blank. Of its grid cells, 60 have status
0 and 4 have status 2, and all 64 were computed by the store's build number 0.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweeps.store.format.layout import Layout
from sweeps.variables import COMPUTED_BY, Arrays

FOLDER = "receipts"  # It lies within the folder of `status`, where no Zarr reader looks.
_COUNTS = r"((?:\d+x\d+\.?)*)"
_NAME = re.compile(rf"{FOLDER}/(\w+)-(\d+)-(\d+)-([0-9a-f]+)-{_COUNTS}-{_COUNTS}")
_LONGEST_NAME = 200  # File systems allow 255 characters, and a temporary file needs 41 more.


class CommitMarker(NamedTuple):
    """The parts of a marker's name."""

    key: str
    status_bytes: int  # the size of the chunk's file of `status`
    blank_bits: int  # Bit i is set if the layout's variable i holds only fill values.
    status_counts: str  # for `parse_counts`
    build_counts: str


def count_values(values: np.ndarray) -> dict[int, int]:
    """Count how often each value occurs in an array of integers, leaving out negative ones."""
    counts = np.bincount(values[values >= 0].ravel())
    return {int(value): int(counts[value]) for value in np.flatnonzero(counts)}


def parse_counts(text: str) -> dict[int, int]:
    """Turn a part of a marker's name, such as "0x60.2x4", into the counts {0: 60, 2: 4}."""
    return {int(value): int(count) for value, count in re.findall(r"(\d+)x(\d+)", text)}


def key(layout: Layout, chunk: int, status_bytes: int, arrays: Arrays) -> str | None:
    """Return the key of the marker of a chunk with these values, or None if it is too long."""
    names = enumerate(layout.variables)
    blank_bits = sum(1 << i for i, name in names if layout.arrays[name].is_blank(arrays[name]))
    counts = (count_values(arrays[name]).items() for name in ("status", COMPUTED_BY.name))
    texts = (".".join(f"{value}x{count}" for value, count in pairs) for pairs in counts)
    name = "-".join([layout.id, str(chunk), str(status_bytes), f"{blank_bits:x}", *texts])
    return f"status/{FOLDER}/{name}" if len(name) <= _LONGEST_NAME else None


def find(layout: Layout, listing: Iterable[str]) -> dict[int, list[CommitMarker]]:
    """Return the markers of each chunk of this generation, given a listing of `status`."""
    found: dict[int, list[CommitMarker]] = {}
    for match in filter(None, map(_NAME.fullmatch, listing)):
        generation, chunk, size, blank_bits, statuses, builds = match.groups()
        if generation == layout.id:
            path = f"status/{match[0]}"
            marker = CommitMarker(path, int(size), int(blank_bits, 16), statuses, builds)
            found.setdefault(int(chunk), []).append(marker)
    return found
