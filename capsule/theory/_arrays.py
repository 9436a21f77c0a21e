"""What the closed forms share: the descriptions of their parameters, and array helpers."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import PHYSICS, entries
from capsule._types import Floats

THEORY = f"""
sigma : array_like
    The angle Σ = −(θ + φ + π/4), in radians. Junctions lie at the multiples of π.
sigma_start : array_like, default −π/2
    The angle Σ at the start, in radians.
rho : array_like
    The constant slope ρ, which is defined by χ⁻¹ = 1 + (ρ − 1)λ/2.
k : array_like of int
    Number of the junction, which lies at Σ = kπ.
{entries(PHYSICS)["omega"].replace("array_like", "array_like, default 0")}
"""

# For the functions that describe a modulation, and so have no default for these two.
MODULATION = "\n".join(
    entries(PHYSICS)[name].replace(", default 0", "") for name in ("rho1", "omega")
)

SLOPE_FUNCTION = """
rho : callable
    The slope ρ as a function of Σ. It must accept arrays, and may have kinks and jumps.
"""


def floats(*values: ArrayLike) -> list[Floats]:
    """Convert each value to an array of floats, keeping its own shape."""
    return [np.asarray(value, dtype=float) for value in values]


def flattened(*values: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """Broadcast the values together. Return their common shape, and each one as a flat array."""
    arrays = np.broadcast_arrays(*floats(*values))
    return arrays[0].shape, [array.ravel() for array in arrays]


def times_exp(factor: Floats, exponent: Floats) -> Floats:
    """Return factor·exp(exponent). It overflows quietly to ±inf, and is 0 if the factor is 0."""
    with np.errstate(over="ignore"):
        return factor * np.exp(np.where(factor == 0, 0.0, exponent))
