"""What the integration of a finite run returns: `Motion`, `Observation` and `Trajectory`.

Each result is declared here, or in the file of its model. The classes get their fields and their
help from those declarations, and a sweep its stored variables. docs/results.md explains them.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.models import MODEL_RESULTS
from capsule.parameters import Result, with_fields

_MOTION = """
tumbling_rate : ndarray
    The body's share of the rotation, Δθ/(Δθ + Δφ): 0 for swinging and 1 for tumbling. It is NaN
    where `status` is NO_NET_ROTATION or OUT_OF_PLANE.
mean_theta_rate : ndarray
    Mean rate of the inclination θ, in rad/s, or in rad per τ in a scaled run.
mean_phi_rate : ndarray
    Mean rate of the membrane's phase φ, in the same unit.
regime : ndarray of int8
    The kind of motion, as a `Regime`.
status : ndarray of uint8
    Whether the values hold, as a `Status`.
steps : ndarray
    Number of steps that the integrator made, over all its passes.
error_estimate : ndarray
    Likely error of integration in the tumbling rate, and in the changes of the angles divided by
    the gross rotation ∫|γ̇| dt/2. It is no strict bound.
"""

# `summary.observables` computes these, except for the last.
# fmt: off
OBSERVABLES = (
    Result("mean_inclination", "mean inclination", "rad",
        "Mean of θ over whole swings, from −π/2 to π/2 radians, if the body does not go round."),
    Result("swing_amplitude", "half the range of the inclination", "rad",
        "Half the range of θ, in radians, if the body does not go round."),
    Result("swing_period", "period of the swinging", "s",
        "Time of one swing, in s. The membrane makes half a revolution in it."),
    Result("tank_treading_frequency", "full revolutions of the membrane in unit time", "Hz",
        "Full revolutions of the membrane in unit time, in Hz."),
    Result("tumbling_period", "time of one flip by 180 degrees", "s",
        "Time of one flip of the body by 180°, in s."),
    Result("lyapunov_exponent", "largest finite-time Lyapunov exponent", "1/s",
        "Largest Lyapunov exponent over the finite run, in 1/s."),
    Result("tilt_exponent", "growth rate of a small tilt", "1/s",
        "Mean growth rate of a small tilt out of the shear plane, in 1/s. Where it is positive "
        "over a long run, a free capsule does not keep the in-plane motion."),
)
# fmt: on
# The tilt exponent needs an integration of its own, so it is computed only when it is named.
USUAL_OBSERVABLES = tuple(o.name for o in OBSERVABLES if o.name != "tilt_exponent")


def _not_given() -> Floats:
    return np.array(np.nan)


@with_descriptions(_MOTION)
@dataclass(frozen=True)
@with_fields(MODEL_RESULTS, default_factory=_not_given)
class Motion:
    """The motion of a capsule after the transient, as `mean_rates` returns it.

    Each attribute has the shape of the run. In a grid cell that failed, the values are NaN,
    `regime` is −1, and `status` says why.

    Attributes
    ----------
    {tumbling_rate}
    {mean_theta_rate}
    {mean_phi_rate}
    {regime}
    {status}
    {steps}
    {error_estimate}
    {declared}
    """

    tumbling_rate: Floats
    mean_theta_rate: Floats
    mean_phi_rate: Floats
    regime: NDArray[np.int8]
    status: NDArray[np.uint8]
    steps: Floats
    error_estimate: Floats = field(default_factory=_not_given, kw_only=True)
    tilt_min: Floats = field(default_factory=_not_given, kw_only=True)
    tilt_max: Floats = field(default_factory=_not_given, kw_only=True)


@with_descriptions(_MOTION)
@dataclass(frozen=True)
@with_fields(MODEL_RESULTS + OBSERVABLES, default_factory=_not_given)
class Observation(Motion):
    """A `Motion` together with the quantities that experiments report, as `observe` returns it.

    A quantity is NaN if it was not asked for, or if the motion does not have it: a swinging
    capsule has no tumbling period. In a scaled run, τ takes the place of seconds.

    Attributes
    ----------
    {tumbling_rate}
    {mean_theta_rate}
    {mean_phi_rate}
    {regime}
    {status}
    {steps}
    {error_estimate}
    {declared}
    """

    mean_inclination: Floats
    swing_amplitude: Floats
    swing_period: Floats
    tank_treading_frequency: Floats
    tumbling_period: Floats
    lyapunov_exponent: Floats
    tilt_exponent: Floats = field(default_factory=_not_given, kw_only=True)


@dataclass(frozen=True)
class Trajectory:
    """The orientation of a capsule against time, as `trajectory` returns it.

    The angles are in radians and are not wrapped. They have the shape of the run, followed by one
    axis for time.

    Attributes
    ----------
    time : ndarray
        The times, in s, or as τ in a scaled run.
    theta : ndarray
        Inclination θ of the long axis against the flow. With `tilt0` it is an azimuth about z.
    phi : ndarray
        Phase φ of the membrane. With `tilt0` it is the azimuth of the pole less that of the axis.
    tilt : ndarray or None
        Angle between the symmetry axis and the shear plane. It is None without `tilt0`.
    axis : ndarray or None
        The symmetry axis as a unit vector, of shape ``(*run.shape, 3, times)``. The flow is along x
        and its gradient along y. The azimuth is θ for a prolate spheroid and in a scaled run, and
        θ + π/2 for an oblate one. It is None without `tilt0`.
    pole : ndarray or None
        The pole of the membrane, likewise. It is the point that lies on the axis at rest.
    semi_axes : ndarray or None
        The present a1, a2 and a3 of the deformable model, in m, in the same shape as `axis`.
    elongation : ndarray or None
        Its present (L − a3)/(L + a3), whose mean is the elongation index.
    variables : dict of str to ndarray, or None
        Any further state variables of the model by name, each with the shape of `theta`.
    """

    time: Floats
    theta: Floats
    phi: Floats
    tilt: Floats | None = field(default=None, kw_only=True)
    axis: Floats | None = field(default=None, kw_only=True)
    pole: Floats | None = field(default=None, kw_only=True)
    semi_axes: Floats | None = field(default=None, kw_only=True)
    elongation: Floats | None = field(default=None, kw_only=True)
    variables: dict[str, Floats] | None = field(default=None, kw_only=True)

    @property
    def sigma(self) -> Floats:
        """The paper's angle Σ = −(φ + θ + π/4), which advances steadily with the flow."""
        return -(self.phi + self.theta + np.pi / 4)

    @property
    def delta(self) -> Floats:
        """The paper's angle Δ = φ − θ + π/4, which grows in a tumble and falls in a swing."""
        return self.phi - self.theta + np.pi / 4
