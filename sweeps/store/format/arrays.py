"""One Zarr array of a store: its metadata, and the conversion of its chunks to and from bytes.

A chunk file holds the values in little-endian order, compressed with zstd and followed by a CRC-32C
checksum. Any Zarr reader can decode that. The Zarr library is not used for it here, because it
takes a missing file for a chunk of fill values, reads a chunk at the edge of the grid before it
writes it, and cannot sync to disk.
"""

import math
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd

from sweeps.plan.grid import Chunks
from sweeps.store.format.chunk_keys import KeyEncoding

Node = dict[str, Any]  # the metadata of a Zarr array or group: the content of its zarr.json

_ZSTD = Zstd(level=1)
_CHECKSUM_BYTES = 4


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(_CHECKSUM_BYTES, "little")


def is_intact(data: bytes) -> bool:
    """Whether the content of a chunk file ends in its own checksum."""
    content = data[:-_CHECKSUM_BYTES]
    return bool(content) and _checksum(content) == data[-_CHECKSUM_BYTES:]


def _essentials(node: Node) -> list[Any]:
    """Return the metadata that decides which grid cell a stored number belongs to, and its value.

    Attributes are left out, since users may edit them, and releases may reword them.
    """
    names = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value")
    codecs = [codec.get("name") for codec in node.get("codecs", ())]
    if node.get("data_type") == "int8" and node.get("attributes", {}).get("dtype") == "bool":
        node = node | {"data_type": "bool"}  # Older xarray saves it so, in the same bytes.
    return [*map(node.get, names), codecs, node.get("dimension_names") or []]


@dataclass(frozen=True)
class StoredArray:
    """The description of one array. It reads and writes no files itself."""

    name: str
    dims: tuple[str, ...]
    chunks: Chunks
    encoding: KeyEncoding
    attrs: dict[str, Any]
    dtype: str = "float64"
    fill: Any = np.nan  # what a grid cell reads until it is computed

    def node(self) -> Node:
        """Return the content of the array's zarr.json."""
        order = {"configuration": {"endian": "little"}} if self._stored_type.itemsize > 1 else {}
        fill = np.array(self.fill, self.dtype).item()
        return {
            "shape": list(self.chunks.shape),
            "data_type": self.dtype,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": list(self.chunks.block)},
            },
            "chunk_key_encoding": self.encoding.metadata,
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
        """Whether metadata that was found in a store describes this array, attributes aside."""
        return _essentials(node) == _essentials(self.node())

    @property
    def _stored_type(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    def key(self, chunk: int) -> str:
        """Return the path of a chunk's file within the store."""
        return f"{self.name}/{self.encoding.key(self.chunks.position(chunk))}"

    def extent(self, chunk: int) -> tuple[int, ...]:
        """Return the shape of a chunk, which is smaller at the edge of the grid."""
        return tuple(part.stop - part.start for part in self.chunks.region(chunk))

    def is_blank(self, values: np.ndarray) -> bool:
        """Whether all values are the fill value."""
        return bool(np.all(np.isnan(values) if math.isnan(self.fill) else values == self.fill))

    def encode(self, values: np.ndarray) -> bytes:
        """Return the content of a chunk file. A chunk at the edge is padded to the full size."""
        block = np.full(self.chunks.block, self.fill, self._stored_type)
        block[tuple(map(slice, np.shape(values)))] = values
        compressed = bytes(_ZSTD.encode(block.tobytes()))
        return compressed + _checksum(compressed)

    def decode(self, chunk: int, data: bytes | None) -> np.ndarray | None:
        """Return the values in a chunk file, or None if it is missing, damaged or of wrong size."""
        if data is None or not is_intact(data):
            return None
        try:
            flat = np.frombuffer(_ZSTD.decode(data[:-_CHECKSUM_BYTES]), self._stored_type)
            block = flat.reshape(self.chunks.block)
        except (RuntimeError, ValueError):
            return None
        return np.array(block[tuple(map(slice, self.extent(chunk)))], self.dtype)

    def contents(self, values: np.ndarray) -> dict[str, bytes]:
        """Return the key and content of every chunk file, given the values of the whole array."""
        numbers = range(len(self.chunks))
        return {self.key(i): self.encode(values[self.chunks.region(i)]) for i in numbers}
