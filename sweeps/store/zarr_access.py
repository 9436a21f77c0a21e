"""Let the Zarr library read through `Files`, and so with this package's retries and time limits.

Only Zarr's public interfaces are used: the abstract store and buffer of `zarr.abc`, and the array
classes.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

import zarr
from zarr.abc import store as zarr_store
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore as MemoryStore, StorePath

from sweeps.store.access.files import Files
from sweeps.store.format.arrays import Node


class ReadOnlyFiles(zarr_store.Store):
    """The files of a store, with the interface that Zarr asks of a storage back end."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, files: Files) -> None:
        super().__init__(read_only=True)
        self._files = files

    def __eq__(self, other: object) -> bool:
        return self is other

    def __str__(self) -> str:
        return self._files.url

    def _read(self, key: str) -> bytes | None:
        return self._files.read(key)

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
        return await asyncio.to_thread(self._files.exists, key)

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
        for key in await asyncio.to_thread(self._files.keys):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Yield the names directly in a folder."""
        for name in await asyncio.to_thread(self._files.entries, prefix):
            yield name


def open_array(node: Node, storage: zarr_store.Store, path: str) -> Any:
    """Return a Zarr array with the given metadata, whatever metadata the storage itself holds."""
    # `additions.copy_array` encodes chunks in a `MemoryStore`, and needs those of only NaN too.
    config = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(node, StorePath(storage, path), config=config))  # type: ignore[call-overload]
