"""The result of Keller and Skalak (1982) for a capsule without elasticity, in scaled variables."""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats


def critical_lam(alpha: ArrayLike) -> Floats:
    """Return the λ below which a capsule without elasticity tank-treads, and above it tumbles.

    It is cos α / (1 − sin α), which is also the aspect ratio a₁/a₂ of the shape.
    """
    return np.cos(alpha) / (1 - np.sin(alpha))
