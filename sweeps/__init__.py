"""Parameter sweeps of elastic capsules in shear flow: define, run, compare and plot.

The public names are listed in `__init__.pyi`. They are imported on first use, so that
`sweeps --help` need not load numba, Dask and xarray.
"""

import lazy_loader

_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from sweeps.store.provenance import release

        return release()
    return _listed(name)
