"""A store as Zarr's readers see it through this package: its own values, or an error."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterable
from typing import Any

import numpy as np
from zarr.abc import store as zarr_store
from zarr.core.buffer import Buffer, BufferPrototype

from sweeps.store.arrays import is_intact
from sweeps.store.layout import ROOT
from sweeps.store.metadata import root_file
from sweeps.store.store import Store


class Snapshot(zarr_store.Store):
    """One generation of a store. Cells that are computed meanwhile appear in it."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, store: Store) -> None:
        super().__init__(read_only=True)
        self._store, self._token = store, uuid.uuid4().hex
        own, found = store.layout.nodes(), store.metadata.nodes
        self._root = root_file(store.metadata.attrs, own | found)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and other._token == self._token

    def __dask_tokenize__(self) -> str:
        return self._token

    def __str__(self) -> str:
        return self._store.url

    def _chunk(self, name: str, key: str) -> bytes | None:
        store = self._store
        parts = key[len(name) :].replace("/", ".").split(".")
        position = [int(part) for part in parts if part.isdecimal()]
        chunk = int(np.ravel_multi_index(position, store.chunks.counts)) if store.layout.dims else 0
        if (data := store.files.read(key)) is None:
            # Each file vouches for those written before it, so they are looked at in reverse.
            status = store.layout.arrays["status"].key(chunk)
            if not (store.receipts_of(chunk) or store.files.exists(status)):
                return None
            if (data := store.files.read(key)) is None and store.is_blank(chunk, name):
                return None
        if data is None or not is_intact(data):
            raise store.damage(key)
        return data

    def _read(self, key: str) -> bytes | None:
        if key == ROOT:
            return self._root
        name, _, rest = key.partition("/")
        is_chunk = self._store.has(name) and rest != ROOT and not rest.startswith(".")
        data = self._chunk(name, key) if is_chunk else self._store.files.read(key)
        if data is None and name in self._store.layout.coordinates and rest[:1] not in ".z":
            raise self._store.damage(key)
        self._store.confirm()
        return data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        if (data := await asyncio.to_thread(self._read, key)) is None:
            return None
        if isinstance(byte_range, zarr_store.RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif isinstance(byte_range, zarr_store.OffsetByteRequest):
            data = data[byte_range.offset :]
        elif isinstance(byte_range, zarr_store.SuffixByteRequest):
            data = data[-byte_range.suffix :]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._store.files.exists, key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self._store.files.keys):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._store.files.entries, prefix):
            yield name
