"""One Zarr array of a store: its metadata, and the keys and bytes of its chunks.

Zarr's own reader takes a missing chunk for fill values, reads a chunk at the edge before it writes
it, and cannot sync. So chunks are encoded here, with the same libraries, and go through `Files`.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd

from sweeps.plan.grid import Chunks

Node = dict[str, Any]  # the content of a zarr.json

# Zarr's ways to name a chunk: c/0/1, c.0.1 and 0.1. An extension writes its chunks beside the old
# ones, named in the next way, and one atomic write of the root metadata then switches over.
KEY_ENCODINGS = (
    {"name": "default", "configuration": {"separator": "/"}},
    {"name": "default", "configuration": {"separator": "."}},
    {"name": "v2", "configuration": {"separator": "."}},
)
ANY_CHUNK = re.compile(r"c([./]\d+)*|\d+(\.\d+)*")

_ZSTD = Zstd(level=1)


def chunk_key(keys: int, position: tuple[int, ...]) -> str:
    if keys == 2:
        return ".".join(map(str, position)) or "0"
    return "/."[keys].join(["c", *map(str, position)])


def chunk_keys(keys: int, chunks: Chunks) -> Iterator[str]:
    """The keys of all chunks, in the order of their numbers."""
    return (chunk_key(keys, position) for position in product(*map(range, chunks.counts)))


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def is_intact(data: bytes) -> bool:
    return len(data) > 4 and _checksum(data[:-4]) == data[-4:]


def _essentials(node: Node) -> list[Any]:
    """What decides which cell a stored number belongs to, and how it reads."""
    names = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value")
    codecs = [codec.get("name") for codec in node.get("codecs", ())]
    if node.get("data_type") == "int8" and node.get("attributes", {}).get("dtype") == "bool":
        node = node | {"data_type": "bool"}  # as older xarray saves it, in the same bytes
    return [*map(node.get, names), codecs, node.get("dimension_names") or []]


@dataclass(frozen=True)
class Array:
    name: str
    dims: tuple[str, ...]
    chunks: Chunks
    keys: int  # which of KEY_ENCODINGS
    attrs: dict[str, Any]
    dtype: str = "float64"
    fill: Any = np.nan

    def node(self) -> Node:
        order = {"configuration": {"endian": "little"}} if self._stored.itemsize > 1 else {}
        fill = np.array(self.fill, self.dtype).item()
        return {
            "shape": list(self.chunks.shape),
            "data_type": self.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": list(self.chunks.block)},
            },
            "chunk_key_encoding": KEY_ENCODINGS[self.keys],
            "fill_value": "NaN" if math.isnan(fill) else fill,
            "codecs": [
                {"name": "bytes", **order},
                {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
                # The checksum is what turns a damaged chunk into an error, not into wrong numbers.
                {"name": "crc32c"},
            ],
            "attributes": self.attrs,
            **({"dimension_names": list(self.dims)} if self.dims else {}),
            "zarr_format": 3,
            "node_type": "array",
            "storage_transformers": [],
        }

    def agrees(self, node: Node) -> bool:
        return _essentials(node) == _essentials(self.node())

    @property
    def _stored(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    def key(self, chunk: int) -> str:
        return f"{self.name}/{chunk_key(self.keys, self.chunks.position(chunk))}"

    def extent(self, chunk: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.chunks.region(chunk))

    def is_blank(self, values: np.ndarray) -> bool:
        return bool(np.all(np.isnan(values) if math.isnan(self.fill) else values == self.fill))

    def encode(self, values: np.ndarray) -> bytes:
        block = np.full(self.chunks.block, self.fill, self._stored)
        block[tuple(map(slice, np.shape(values)))] = values
        packed = bytes(_ZSTD.encode(block.tobytes()))
        return packed + _checksum(packed)

    def decode(self, chunk: int, data: bytes | None) -> np.ndarray | None:
        """None unless the bytes are those of a whole chunk of this array."""
        if data is None or not is_intact(data):
            return None
        try:
            block = np.frombuffer(_ZSTD.decode(data[:-4]), self._stored).reshape(self.chunks.block)
        except (RuntimeError, ValueError):
            return None
        return np.array(block[tuple(map(slice, self.extent(chunk)))], self.dtype)

    def contents(self, values: np.ndarray) -> dict[str, bytes]:
        """The files that hold the whole array."""
        numbers = range(len(self.chunks))
        return {self.key(i): self.encode(values[self.chunks.region(i)]) for i in numbers}
