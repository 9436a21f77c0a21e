"""An empty file for each finished chunk, whose name says what the chunk holds.

One listing then counts the cells of a whole store, and tells a chunk that has been lost from one
that is still to come. A chunk without a receipt, or with several, is simply read.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweeps.store.layout import Layout
from sweeps.variables import COMPUTED_BY, Arrays

FOLDER = "receipts"  # within the folder of `status`, where no Zarr reader looks
_COUNTS = r"((?:\d+x\d+\.?)*)"
_NAME = re.compile(rf"{FOLDER}/(\w+)-(\d+)-(\d+)-([0-9a-f]+)-{_COUNTS}-{_COUNTS}")
_LONGEST = 200  # a file system allows 255 characters, and a partial file needs 41 of them


class Receipt(NamedTuple):
    key: str
    size: int  # of the chunk of `status`
    blank: int  # a bit for each of the layout's variables that holds only fill values
    statuses: str
    builds: str


def tally(values: np.ndarray) -> dict[int, int]:
    counts = np.bincount(values[values >= 0].ravel())
    return {int(value): int(counts[value]) for value in np.flatnonzero(counts)}


def parse_tally(text: str) -> dict[int, int]:
    return {int(value): int(count) for value, count in re.findall(r"(\d+)x(\d+)", text)}


def key(layout: Layout, chunk: int, size: int, arrays: Arrays) -> str | None:
    names = enumerate(layout.variables)
    blank = sum(1 << i for i, name in names if layout.arrays[name].is_blank(arrays[name]))
    counts = (tally(arrays[name]).items() for name in ("status", COMPUTED_BY.name))
    texts = (".".join(f"{value}x{count}" for value, count in pairs) for pairs in counts)
    name = "-".join([layout.id, str(chunk), str(size), f"{blank:x}", *texts])
    return f"status/{FOLDER}/{name}" if len(name) <= _LONGEST else None


def among(layout: Layout, keys: Iterable[str]) -> dict[int, list[Receipt]]:
    """The receipts of each chunk, from a listing of the folder of `status`."""
    found: dict[int, list[Receipt]] = {}
    for match in filter(None, map(_NAME.fullmatch, keys)):
        if match[1] == layout.id:
            size, blank = int(match[3]), int(match[4], 16)
            receipt = Receipt(f"status/{match[0]}", size, blank, match[5], match[6])
            found.setdefault(int(match[2]), []).append(receipt)
    return found
