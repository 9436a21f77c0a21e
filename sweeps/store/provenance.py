"""Which code this is."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

_DISTRIBUTION = "capsule-sweeps"


def release() -> str:
    try:
        return metadata.version(_DISTRIBUTION)
    except metadata.PackageNotFoundError:
        return "unknown"


@cache
def build() -> str:
    """The release with a digest of the source, which can change under one version number."""
    digest = hashlib.sha256()
    for package in ("capsule", "cluster", "sweeps"):
        spec = find_spec(package)
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("[!.]*.py"), key=Path.as_posix):
            if not path.parent.name.startswith("."):  # an editor's checkpoints
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{release()}+{digest.hexdigest()[:10]}"


@cache
def versions() -> dict[str, str]:
    """Everything that has a part in the numbers or in how they are stored."""
    libraries = ("numpy", "scipy", "numba", "llvmlite", "dask", "zarr", "xarray")
    found = {name: metadata.version(name) for name in libraries}
    return {_DISTRIBUTION: build(), "python": platform.python_version(), **found}
