"""The analytic theory of a quasi-spherical capsule, for small λ. See docs/theory.md.

Every function broadcasts its numeric arguments.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
