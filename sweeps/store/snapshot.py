"""A read-only view of a store for xarray, which gives the right values or raises an error.

Zarr takes a missing chunk file for one that holds only NaN. So it would silently read NaN from a
chunk that has been lost, and from every chunk once the store has been extended. This view tells
those cases from a chunk that is simply not computed yet. It reads through `Files`, and so with this
package's retries and time limits, and uses only Zarr's public interfaces.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterable
from typing import Any

import numpy as np
import zarr
from zarr.abc import store as zarr_store
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore as MemoryStore, StorePath

from sweeps.store.format.arrays import Node, is_intact
from sweeps.store.format.layout import ROOT
from sweeps.store.format.metadata import root_file
from sweeps.store.store import Store


class Snapshot(zarr_store.Store):
    """One generation of a store. Grid cells that are computed after it is opened appear in it."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, store: Store) -> None:
        super().__init__(read_only=True)
        self._store = store
        self._token = uuid.uuid4().hex  # by which Dask recognises this view, also in a worker
        self._root = root_file(store.metadata.attrs, store.layout.nodes() | store.metadata.nodes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and other._token == self._token

    def __str__(self) -> str:
        return self._store.url

    def __dask_tokenize__(self) -> str:
        return self._token

    def _read_chunk(self, name: str, key: str) -> bytes | None:
        """Read a chunk file of the variable `name`. None means that it holds only fill values."""
        store = self._store
        parts = key[len(name) :].replace("/", ".").split(".")
        position = [int(part) for part in parts if part.isdecimal()]
        chunk = int(np.ravel_multi_index(position, store.chunks.counts)) if store.layout.dims else 0
        if (data := store.files.read(key)) is None:
            status_key = store.layout.arrays["status"].key(chunk)
            if not (store.markers_of(chunk) or store.files.exists(status_key)):
                return None  # not computed yet
            # The chunk is finished, but perhaps only since the first attempt to read it.
            if (data := store.files.read(key)) is None and store.is_blank(chunk, name):
                return None
        if data is None or not is_intact(data):
            raise store.damage_error(key)
        return data

    def _read(self, key: str) -> bytes | None:
        if key == ROOT:
            return self._root
        store = self._store
        name, _, rest = key.partition("/")
        is_chunk = rest != ROOT and not rest.startswith(".")  # Zarr also looks for .zarray.
        is_result = is_chunk and store.has(name)
        data = self._read_chunk(name, key) if is_result else store.files.read(key)
        if data is None and is_chunk and name in store.layout.coordinates:
            raise store.damage_error(key)
        store.confirm()
        return data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        """Return a file or a part of it, or None if it does not exist."""
        if (data := await asyncio.to_thread(self._read, key)) is None:
            return None
        if isinstance(byte_range, zarr_store.RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif isinstance(byte_range, zarr_store.OffsetByteRequest):
            data = data[byte_range.offset :]
        elif isinstance(byte_range, zarr_store.SuffixByteRequest):
            data = data[max(len(data) - byte_range.suffix, 0) :]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        """Return parts of several files."""
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        """Whether a file exists."""
        return await asyncio.to_thread(self._store.files.exists, key)

    async def set(self, key: str, value: Buffer) -> None:
        """Refuse to write."""
        raise ValueError(f"{self} was opened read-only; pass its path to write to it")

    async def delete(self, key: str) -> None:
        """Refuse to delete."""
        raise ValueError(f"{self} was opened read-only; pass its path to write to it")

    def list(self) -> AsyncIterator[str]:
        """Yield the keys of all files."""
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """Yield the keys that begin with a prefix."""
        for key in await asyncio.to_thread(self._store.files.keys):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Yield the names directly in a folder."""
        for name in await asyncio.to_thread(self._store.files.entries, prefix):
            yield name


def open_array(node: Node, storage: zarr_store.Store, path: str) -> Any:
    """Return a Zarr array with the given metadata, whatever metadata the storage itself holds."""
    # `additions.copy_array` encodes chunks in a `MemoryStore`, and needs those of only NaN too.
    config = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(node, StorePath(storage, path), config=config))  # type: ignore[call-overload]
