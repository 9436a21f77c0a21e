"""Parameter sweeps of elastic capsules in shear flow: define, run, compare and plot.

The public names are listed in `__init__.pyi`. They are imported on first use, so that
`sweeps --help` need not load numba, Dask and xarray.
"""

from pathlib import Path

import lazy_loader

# The state of the source files at import, by which a later upgrade on disk is noticed. A reload of
# this module keeps the first state.
_SOURCES = globals().get("_SOURCES") or {
    path: path.stat() for path in Path(__file__).parent.rglob("[!.]*.py")
}

_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from sweeps.store.format.provenance import release

        return release()
    try:
        return _listed(name)
    except ImportError:
        from sweeps.store.format.provenance import refresh

        refresh()  # names the cause, if it is that new modules do not fit the loaded ones
        raise
