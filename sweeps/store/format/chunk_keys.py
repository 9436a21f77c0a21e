"""The names of chunk files, and how they change from one generation of a store to the next.

Zarr has three ways to name the file of a chunk, which it calls chunk key encodings. An array's
metadata says which one it uses.

========  ================  =====================
Encoding  The chunk (0, 1)  The chunk of a scalar
========  ================  =====================
SLASHES   c/0/1             c
DOTS      c.0.1             c
ZARR_V2   0.1               0
========  ================  =====================

A store is extended without a moment at which a kill could harm it. The new chunks are written into
the same folders as the old ones, but in the next encoding, so that no old file is overwritten.
One atomic write of the root metadata then switches over, and only then are the old files removed.
"""

import math
import re
from collections.abc import Iterator
from enum import IntEnum
from itertools import product
from typing import Any

from sweeps.plan.grid import Chunks

# Matches the name of a chunk file in any of the encodings.
ANY_CHUNK_KEY = re.compile(r"c([./]\d+)*|\d+(\.\d+)*")


class KeyEncoding(IntEnum):
    """A way to name chunk files. Stores hold these numbers, so they must never change."""

    SLASHES = 0
    DOTS = 1
    ZARR_V2 = 2

    @property
    def metadata(self) -> dict[str, Any]:
        """The entry `chunk_key_encoding` of an array's zarr.json."""
        name = "v2" if self is KeyEncoding.ZARR_V2 else "default"
        separator = "/" if self is KeyEncoding.SLASHES else "."
        return {"name": name, "configuration": {"separator": separator}}

    def key(self, position: tuple[int, ...]) -> str:
        """Return the name of the chunk at a position in the grid of chunks."""
        if self is KeyEncoding.ZARR_V2:
            return ".".join(map(str, position)) or "0"
        separator = "/" if self is KeyEncoding.SLASHES else "."
        return separator.join(["c", *map(str, position)])

    def all_keys(self, chunks: Chunks) -> Iterator[str]:
        """Yield the names of all chunks of an array, in the order of their numbers."""
        return map(self.key, product(*map(range, chunks.counts)))


def next_encoding(
    present: KeyEncoding, *, was_scalar: bool, stays_scalar: bool = False
) -> KeyEncoding:
    """Choose the encoding of the next generation, so that none of its files replaces a present one.

    The encodings take turns. Scalars need care, since two encodings both call their file ``c``.
    """
    if stays_scalar:  # Its file must alternate between the names c and 0.
        return KeyEncoding.DOTS if present is KeyEncoding.ZARR_V2 else KeyEncoding.ZARR_V2
    following = KeyEncoding((present + 1) % len(KeyEncoding))
    if was_scalar and following is KeyEncoding.SLASHES:
        return KeyEncoding.DOTS  # SLASHES needs a folder c, where the scalar may have its file c.
    return following


def format_entry(encoding: KeyEncoding, chunks: Chunks) -> list[int]:
    """Return what a store remembers of a past generation: its encoding and its chunks' size."""
    return [int(encoding), math.prod(chunks.block)]


def with_unused_size(chunks: Chunks, encoding: KeyEncoding, retired: list[list[int]]) -> Chunks:
    """Enlarge chunks until no past generation has had their size together with this encoding.

    `retired` holds the `format_entry` of each past generation. As there are only three encodings,
    file names are used again. A program that opened the store three extensions ago would find
    files under the names that it expects, and read the values of other grid cells from them. If
    their size is different, it gets an error instead.
    """
    while chunks.block and format_entry(encoding, chunks) in retired:
        chunks = Chunks(chunks.shape, (*chunks.block[:-1], chunks.block[-1] + 1))
    return chunks
