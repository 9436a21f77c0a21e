"""The compiled part of the refined theory. docs/refined-theory.md derives its formulas.

Throughout, s is the clock ∫λG dt, κ is χ⁻¹ and m = (κ − 1)/(κ + 1). Importing this imports numba.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

from capsule.integrator.common.cache import cached, source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])

_DIGEST = source_digest(Path(__file__).parent.glob("*.py"))
# Nothing here allocates, so the counting of references can go; it would cost more than the map.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_PART: dict[str, Any] = _OPTIONS | {"error_model": "numpy", "no_cpython_wrapper": True}


def part(function: _Function) -> _Function:
    """Compile a function that only compiled code calls."""
    return njit(**_PART)(function)


def inlined(function: _Function) -> _Function:
    """Compile a part that every junction passes through."""
    return njit(forceinline=True, **_PART)(function)


def entry(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk."""
    return cached(function, _DIGEST, **_OPTIONS)
