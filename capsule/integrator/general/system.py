"""What the general kernel must know of a system of equations."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats, Indices

Components = Sequence[Any]


def dot(a: Components, b: Components) -> Any:
    """The scalar product of two vectors with any number of components."""
    return sum((p * q for p, q in zip(a, b, strict=True)), 0.0)


def azimuth(x: Floats, y: Floats, near: Floats) -> Floats:
    """The angle of the point (x, y), on the branch that lies within π of `near`."""
    angle = np.arctan2(y, x)
    return angle + 2 * np.pi * np.rint((near - angle) / (2 * np.pi))


class Flow(NamedTuple):
    """The forcing at one moment. Times are in s, or are the scaled time τ."""

    time: Any
    shear_rate: Any  # γ̇, which is 2λ per unit of τ
    shear: Any  # G = γ̇/2λ, which is 1 in scaled units
    elastic: Any  # E = Gχ⁻¹, which is χ⁻¹ in scaled units


class Piecewise(NamedTuple):
    """Some functions of x that have no formula, as polynomials on equal pieces from 0 to 1.

    Given as a constant named f, they are evaluated in `System.rates` as ``c.f(x)``, which returns
    the list of their values, or NaN outside that range. Their number must be a multiple of four.
    The argument of a polynomial runs from −½ to ½ across its piece.
    """

    coefficients: Floats  # its axes are the set of functions, the piece, the power and the function
    chosen: Indices  # which set each grid cell has


class System:
    """A system of ordinary differential equations, written as plain arithmetic.

    The methods are called while a loop is compiled, with SIMD vectors in place of numbers. So they
    must not branch on a value. `xp` has the mathematical functions, under the names that NumPy
    gives them, and NumPy itself may stand in for it.

    Attributes
    ----------
    VARIABLES : tuple of str
        The names of the state variables. Those named "theta" and "phi" must come first.
    MEANS : tuple of str
        The names of quantities whose means over time are wanted.
    EXTREMES : tuple of str
        The variables whose least and greatest values are wanted. They are taken over the ends of
        the steps, unless the pass is detailed or the variable is also among the `INTERPOLATED`.
    RELATIVE : tuple of str
        The variables that may have any size, so that their errors count relative to that size.
    LAP : float
        The advance of θ + φ after which an orbit in steady flow can repeat. The equations must
        have this period in "theta" and in "phi". With 0, no repetition is looked for.
    SHORT_RATES : bool
        Whether the rates take only some dozen operations on numbers near 1. They are then compiled
        into each stage, and the first, rough integration computes them in single precision.
    LINEAR_IN_FLOW : bool
        Whether the rates of the variables double when G, E and γ̇ do. The kernel then multiplies
        these by the size of the step, which takes fewer operations than multiplying the rates.
    MOST_STEPS_PER_TURN : float
        A grid cell that keeps needing more steps than this for a turn of the flow is too stiff.
    """

    VARIABLES: tuple[str, ...] = ("theta", "phi")
    MEANS: tuple[str, ...] = ()
    EXTREMES: tuple[str, ...] = ()
    INTERPOLATED: tuple[str, ...] = ()
    RELATIVE: tuple[str, ...] = ()
    LAP = 0.0
    SHORT_RATES = False
    LINEAR_IN_FLOW = False
    MOST_STEPS_PER_TURN = np.inf

    key = ""  # a text that tells these equations from all others, under which their code is cached

    def rates(self, y: Components, c: Any, now: Flow, xp: Any) -> Components:
        """The rate of each of the VARIABLES `y`, followed by the value of each of the MEANS.

        The constants of the grid cell are the attributes of `c`.
        """
        raise NotImplementedError

    def angles(self, y: Components, near: Components, azimuth: Callable[..., Any]) -> Components:
        """θ and θ + φ, not wrapped. `near` are their values a moment ago."""
        return y[0], y[0] + y[1]

    def restored(self, y: Components) -> Components:
        """The variables after a step, with any constraint that the step has violated restored."""
        return y

    def minor(self, y: Components) -> dict[str, Any]:
        """Say, for those VARIABLES and MEANS that can be minor, whether they are so at present.

        The minor variables measure the distance from a set of states that the motion cannot leave,
        such as a plane of symmetry. An orbit can approach such a set for so long that the distance
        underflows, and can leave it again later. The kernel therefore controls the errors of these
        variables relative to their joint size, and magnifies them while they are tiny.
        """
        return {}
