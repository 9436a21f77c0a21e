"""Adaptive Gauss–Lobatto quadrature of many integrals at once.

Each integral starts on a few equal panels. A panel is halved until its two halves agree with the
whole. SciPy's `quad_vec` would refine one mesh for all integrals, but a tabulated forcing has its
kinks at different places in every integral, so here each has a mesh of its own. The theory uses
this to average a forcing `rho` over the junctions, at which a capsule tumbles or swings.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats

Integrand = Callable[[NDArray[np.intp], Floats], Floats]

# The seven-point Lobatto rule on [0, 1]. Unlike Gauss's it samples the ends, so that a jump
# cannot hide next to the edge of a panel.
_INNER, _OUTER = np.sqrt(5 / 11 + np.array([-2, 2]) / 11 * np.sqrt(5 / 3))
_NODES = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1])) / 2
_WEIGHTS = 1 / (42 * np.polynomial.Legendre.basis(6)(2 * _NODES - 1) ** 2)

_FIRST_PANELS = 16
_TOLERANCE = 1e-13  # of one panel, relative to the integral of the magnitude
_INTEGRALS_AT_A_TIME = 64
_MAX_PANELS = 2**20  # bounds the memory; only an integrand like noise needs more


def integrate(integrand: Integrand, count: int) -> Floats:
    """Return ∫₀¹ integrand(i, t) dt for i = 0 … count − 1. The integrand gets arrays i and t."""
    total = np.zeros(count)
    for start in range(0, count, _INTEGRALS_AT_A_TIME):
        size = min(_INTEGRALS_AT_A_TIME, count - start)
        # `owner` is the integral that each panel belongs to, and `left` is the panel's left end.
        owner, position = np.divmod(np.arange(size * _FIRST_PANELS), _FIRST_PANELS)
        width = 1 / _FIRST_PANELS
        left = position * width
        coarse = _panel_integrals(integrand, start + owner, left, width)
        tolerance = _TOLERANCE * np.bincount(owner, np.abs(coarse))
        while owner.size:
            if owner.size > _MAX_PANELS:
                raise ValueError("rho varies too fast to integrate over a junction; smooth it")
            width /= 2
            owner = np.repeat(owner, 2)
            left = np.column_stack([left, left + width]).ravel()
            fine = _panel_integrals(integrand, start + owner, left, width)
            with np.errstate(invalid="ignore"):
                error = np.repeat(np.abs(fine[::2] + fine[1::2] - coarse), 2)
            # NaN compares false, so it is accepted and shows in the result.
            unresolved = (error > tolerance[owner]) & (width > np.finfo(float).eps)
            total[start : start + size] += np.bincount(owner[~unresolved], fine[~unresolved], size)
            owner, left, coarse = owner[unresolved], left[unresolved], fine[unresolved]
    return total


def _panel_integrals(
    integrand: Integrand, index: NDArray[np.intp], left: Floats, width: float
) -> Floats:
    """Apply the Lobatto rule to panels of one width. `index` says which integrand each one has."""
    values = integrand(index[:, None], left[:, None] + width * _NODES)
    return width * (values * _WEIGHTS).sum(axis=1)
