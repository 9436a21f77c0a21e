"""Which code this is.

Modules are loaded on first use, so after an upgrade a process can hold old and new ones. No name
fits such a mixture, and it is refused. Each package notes the state of its files as it is imported,
and a module whose file is still in that state after its loading was loaded from that file.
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

_DISTRIBUTION = "capsule-sweeps"
_PACKAGES = [import_module(name) for name in ("capsule", "cluster", "sweeps")]
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "dask", "zarr", "xarray")

Stamp = tuple[int, int]


def release() -> str:
    try:
        return metadata.version(_DISTRIBUTION)
    except metadata.PackageNotFoundError:
        return "unknown"


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_mtime_ns, status.st_size


def _stamp_now(path: Path) -> Stamp | None:
    with suppress(FileNotFoundError):
        return _stamp(path.stat())
    return None


def _on_disk() -> dict[Path, Stamp | None]:
    return {
        path: _stamp_now(path)
        for package in _PACKAGES
        for path in sorted(Path(package.__path__[0]).rglob("[!.]*.py"), key=Path.as_posix)
        if not path.parent.name.startswith(".")  # an editor's checkpoints
    }


def _loaded() -> dict[str, object]:
    """The file of each loaded module, with its spec, which a reload replaces."""
    roots = tuple(package.__name__ for package in _PACKAGES)
    ours = (module for name, module in sys.modules.copy().items() if name.startswith(roots))
    specs = filter(None, (getattr(module, "__spec__", None) for module in ours))
    return {s.origin: s for s in specs if s.origin and s.name.partition(".")[0] in roots}


def _changed() -> SweepError:
    return SweepError(
        f"{_DISTRIBUTION} has changed on disk since this process imported it, so old and new code "
        "could mix; restart Python, the notebook's kernel or the worker"
    )


class _Code:
    """The files that this process stands for, their name, and the modules known to match them."""

    def __init__(self) -> None:
        noted = (vars(package)["_SOURCES"].items() for package in _PACKAGES)
        self.stamps: dict[Path, Stamp | None] = {p: _stamp(s) for items in noted for p, s in items}
        self.name = ""
        self.matching: dict[str, object] = {}
        self.lock = threading.RLock()

    def refresh(self) -> None:
        with self.lock:
            stamps = _on_disk()
            if self.name and stamps == self.stamps:
                return
            digest = hashlib.sha256()
            for path in stamps:
                with suppress(FileNotFoundError):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            name, loaded = f"{release()}+{digest.hexdigest()[:10]}", _loaded()
            stale = any(stamps.get(p) != self.stamps.get(p) for p in map(Path, loaded))
            if stale or stamps != _on_disk():
                raise _changed()
            self.stamps, self.name, self.matching = stamps, name, loaded

    def confirmed_name(self) -> str:
        with self.lock:
            if not self.name:
                self.refresh()
            for file, spec in _loaded().items():
                if self.matching.get(file) is not spec:
                    if _stamp_now(Path(file)) != self.stamps.get(Path(file)):
                        raise _changed()
                    self.matching[file] = spec
            return self.name


_CODE = _Code()


def build() -> str:
    """The release with a digest of the source, which can change under one version number.

    It holds for every module loaded so far, or this raises; so ask after computing. Only new
    modules are looked up on disk, and a process that has all it needs works on through an upgrade.
    """
    return _CODE.confirmed_name()


def refresh() -> None:
    """Before new work: stand for the code now on disk, or raise if other code is loaded."""
    _CODE.refresh()


def versions() -> dict[str, str]:
    """Everything that has a part in the numbers of new work, or in how they are stored."""
    refresh()
    found = {
        name: getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
        for name in _LIBRARIES
    }
    return {_DISTRIBUTION: build(), "python": platform.python_version(), **found}
