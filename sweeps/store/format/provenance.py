"""Name the code that this process runs, so that each result can record what computed it.

The name is the *build*: the release number and a digest of the source, such as 0.4.0+2a7f0ee70f.

Modules are loaded on first use. If the package is upgraded while a notebook or a worker is running,
that process may come to hold old and new modules. No build describes such a mixture, so it is
refused. To detect it, each of our three packages notes the size and modification time of its files
when it is first imported. A module whose file is still in that state after the module has been
loaded must have been loaded from that file.
"""

import hashlib
import os
import platform
import sys
import threading
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import Path

from sweeps.errors import SweepError

DISTRIBUTION = "capsule-sweeps"
_PACKAGES = [import_module(name) for name in ("capsule", "cluster", "sweeps")]
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "dask", "zarr", "xarray")

_MIXED_CODE = (
    f"{DISTRIBUTION} has changed on disk since this process imported it, so old and new code "
    "could mix; restart Python, the notebook's kernel or the worker"
)

FileStamp = tuple[int, int]  # the modification time in ns, and the size


def release() -> str:
    """Return the version number of the installed package."""
    try:
        return metadata.version(DISTRIBUTION)
    except metadata.PackageNotFoundError:
        return "unknown"


def _stamp(status: os.stat_result) -> FileStamp:
    return status.st_mtime_ns, status.st_size


def _present_stamp(path: Path) -> FileStamp | None:
    with suppress(FileNotFoundError):
        return _stamp(path.stat())
    return None


def _stamps_on_disk() -> dict[Path, FileStamp | None]:
    """Return the present state of every source file, in an order that is the same everywhere."""
    return {
        path: _present_stamp(path)
        for package in _PACKAGES
        for path in sorted(Path(package.__path__[0]).rglob("[!.]*.py"), key=Path.as_posix)
        if not path.parent.name.startswith(".")  # an editor's checkpoints
    }


def _loaded_modules() -> dict[str, object]:
    """Return the file of each loaded module of ours with its spec, which a reload replaces."""
    roots = tuple(package.__name__ for package in _PACKAGES)
    ours = (module for name, module in sys.modules.copy().items() if name.startswith(roots))
    specs = filter(None, (getattr(module, "__spec__", None) for module in ours))
    return {s.origin: s for s in specs if s.origin and s.name.partition(".")[0] in roots}


class _RunningCode:
    """The state of the source files that this process's modules are known to come from."""

    def __init__(self) -> None:
        self._stamps: dict[Path, FileStamp | None] = {
            path: _stamp(status)
            for package in _PACKAGES
            for path, status in vars(package)["_SOURCES"].items()
        }
        self._build = ""
        self._checked_modules: dict[str, object] = {}
        self._lock = threading.RLock()

    def refresh(self) -> None:
        """Adopt the files that are now on disk, unless a loaded module came from other ones."""
        with self._lock:
            stamps = _stamps_on_disk()
            if self._build and stamps == self._stamps:
                return
            digest = hashlib.sha256()
            for path in stamps:
                with suppress(FileNotFoundError):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            loaded = _loaded_modules()
            is_stale = any(stamps.get(p) != self._stamps.get(p) for p in map(Path, loaded))
            if is_stale or stamps != _stamps_on_disk():
                raise SweepError(_MIXED_CODE)
            self._stamps = stamps
            self._build = f"{release()}+{digest.hexdigest()[:10]}"
            self._checked_modules = loaded

    def build(self) -> str:
        """Return the build, after checking the modules loaded since the last call."""
        with self._lock:
            if not self._build:
                self.refresh()
            for file, spec in _loaded_modules().items():
                if self._checked_modules.get(file) is not spec:
                    if _present_stamp(Path(file)) != self._stamps.get(Path(file)):
                        raise SweepError(_MIXED_CODE)
                    self._checked_modules[file] = spec
            return self._build


_CODE = _RunningCode()


def build() -> str:
    """Return the build of every module loaded so far, or raise `SweepError` if they are mixed.

    Call this after computing, when all modules that took part have been loaded. Only newly loaded
    modules are looked up on disk, so a process that has all it needs works on through an upgrade.
    """
    return _CODE.build()


def refresh() -> None:
    """Take the name of the code now on disk, or raise `SweepError` if other code is loaded.

    Call this before starting new work.
    """
    _CODE.refresh()


def versions() -> dict[str, str]:
    """Return the versions of all software that affects new results or how they are stored."""
    libraries = {
        name: getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
        for name in _LIBRARIES
    }
    return {DISTRIBUTION: build(), "python": platform.python_version(), **libraries}
