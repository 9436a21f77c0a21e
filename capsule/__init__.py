"""The physics of an elastic capsule in shear flow, after Kessler, Finken and Seifert.

Describe one simulation, or an array of them, with a `ScaledRun` or a `PhysicalRun`. Pass that to
`mean_rates`, `observe` or `trajectory` to integrate it, to `long_time_rates` for the limit of
infinite time, or to `find_peak` or `find_boundaries` to search along a parameter. The analytic
theory is in `capsule.theory`, and the conversions of units are in `capsule.scaling`.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used.
"""

from pathlib import Path

import lazy_loader

# The size and date of each source file at the first import. With them, `sweeps` can tell that the
# package was upgraded while this process was running. Reloading the package keeps the first record.
_SOURCES = globals().get("_SOURCES") or {
    path: path.stat() for path in Path(__file__).parent.rglob("[!.]*.py")
}

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
