"""The files of a store, on disk or behind fsspec."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec
import locket

from sweeps.errors import SweepError

PARTIAL = ".partial"  # the ending of a file still being written, ours or Zarr's


class Files:
    """Small reads and atomic writes by key. `url` is absolute, so any process can use it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        url = os.fspath(location).removeprefix("file://")
        self.local = "://" not in url
        if self.local:
            self.url = self._root = str(Path(url).expanduser().resolve())
            self._fs = fsspec.filesystem("file")
            return
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise SweepError(
                "a store's address is recorded and must not hold credentials; "
                "put them in the environment"
            )
        try:
            self._fs, self._root = fsspec.url_to_fs(url, use_listings_cache=False)
        except (ImportError, ValueError):
            raise SweepError(
                f"{parts.scheme}:// stores need an fsspec driver; "
                'for s3://, pip install ".[s3]" in the project'
            ) from None
        self.url, self._root = url.rstrip("/"), self._root.rstrip("/")

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def exists(self, key: str = "") -> bool:
        return self._fs.exists(self._path(key))

    def is_full(self) -> bool:
        return self.local and shutil.disk_usage(self._root).free < 2**16

    def read(self, key: str) -> bytes | None:
        try:
            return self._fs.cat_file(self._path(key))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_json(self, key: str) -> dict[str, Any] | None:
        """None for a file that is missing or holds no JSON object."""
        try:
            data = json.loads(self.read(key) or b"")
        except ValueError:
            return None
        return data if isinstance(data, dict) else None

    def write(self, key: str, data: bytes) -> None:
        """Readers see the old content or the new, whenever the writer dies."""
        if not self.local:
            self._fs.pipe_file(self._path(key), data)
            return
        path = Path(self._path(key))
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def write_json(self, key: str, data: dict[str, Any]) -> None:
        self.write(key, json.dumps(data, indent=1).encode())

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(self._path(key))

    def keys(self, folder: str = "") -> list[str]:
        """The files anywhere below a folder, relative to it."""
        root = self._path(folder)
        if self.local:
            # fsspec would stat each file, which is slow and fails on one that is renamed meanwhile.
            found = (Path(top, name) for top, _, names in os.walk(root) for name in names)
            return [path.relative_to(root).as_posix() for path in found]
        return [path[len(root) + 1 :] for path in self._fs.find(root) if path != root]

    def entries(self) -> list[str]:
        """The names at the top. A plain file in the store's place is its own only entry."""
        try:
            return [path.rsplit("/", 1)[-1] for path in self._fs.ls(self._root, detail=False)]
        except FileNotFoundError:
            return []

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        """Keep out other processes that ask for the lock. An object store has none to offer."""
        if not self.local:
            yield
            return
        Path(self._path(key)).parent.mkdir(parents=True, exist_ok=True)
        with locket.lock_file(self._path(key)):
            yield
