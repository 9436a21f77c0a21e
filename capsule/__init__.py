"""The physics of an elastic capsule in shear flow, after Kessler, Finken and Seifert.

Describe the cells with a `ScaledRun` or a `PhysicalRun`, and pass that to one of the functions.
The closed forms are in `capsule.theory`, and the conversions of units in `capsule.scaling`.
"""

from pathlib import Path

import lazy_loader

# The files as they were before any was loaded, to tell an upgrade since. A reload keeps them.
_SOURCES = globals().get("_SOURCES") or {
    path: path.stat() for path in Path(__file__).parent.rglob("[!.]*.py")
}

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
