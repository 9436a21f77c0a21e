"""A spheroid of fixed shape whose symmetry axis is free to leave the shear plane.

The flow is along x, its gradient along y and its vorticity along −z. The state is two unit vectors:
n, the symmetry axis of the shape, and m, the pole of the membrane, which is the point that lies on
the axis at rest. Their azimuths about z are θ and θ + φ, and a tilt is an angle out of the shear
plane. In that plane the equations reduce to the paper's. docs/out-of-plane.md explains them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from capsule._types import Booleans, Floats
from capsule.integrator.general.state import MAGNIFICATION, RECOVERED, SMALLEST
from capsule.integrator.general.system import Components, Flow, dot
from capsule.models.base import Fields, Model, require
from capsule.parameters import Parameter, Result
from capsule.status import FAILURES, IN_PLANE_STATUSES, Regime, Status

_RIGHT_ANGLE = np.pi / 2 + 1e-5  # so that 1.5708 is still accepted as tilt0
# Two semi-axes count as equal within this relative difference, which allows for rounding in the
# conversion of units and is far below what can be measured.
_EQUAL_AXES = 1e-6
NEAR_Z = np.radians(85)  # a vector with a larger tilt is near the vorticity axis
# Between the ends of a step, a vector's distance from z changes by up to 14% more, or 0.7° there.
_TILT_BETWEEN_STEPS = np.radians(1)
# A frisbee must outlast this many flips of a rigid spheroid of its shape. A flat one flips slowly.
_SEVERAL_FLIPS = 3
# A difference in a tilt counts this many times less than an error in a rate, which is an average.
_TILT_OVER_RATE = 24.0
_TILT_RESOLUTION = 1e-6  # extremes are interpolated in single precision, at any tolerance
# A count of magnifications so high that they are never all undone. A distance that starts with it
# stays infinitesimal, however much it grows.
_FOR_EVER = 2.0**40
_INFINITESIMAL = 32 * SMALLEST


@dataclass(frozen=True)
class Tilted(Model):
    """The model of a run with `tilt0`.

    With `infinitesimal`, the tilt starts and stays so small that it obeys the equations linearised
    about the plane, and the error that counts is that of its growth.
    """

    infinitesimal: bool = False

    # fmt: off
    PARAMETERS = (
        Parameter("tilt0", r"\mathrm{tilt0}", "tilt out of the shear plane at the start", "both",
            "rad", low=0, high=_RIGHT_ANGLE, optional=True, meaning="Angle between the symmetry "
            "axis of a spheroid and the shear plane at the start, from 0 to π/2 radians. Giving it "
            "frees the axis. Without it the axis is held in the shear plane."),
    )
    RESULTS = (
        Result("tilt_min", "least tilt out of the shear plane", "rad", "Smallest angle between the "
            "symmetry axis and the shear plane, in radians; 0 without `tilt0`."),
        Result("tilt_max", "greatest tilt out of the shear plane", "rad",
            "Largest such angle, in radians; 0 without `tilt0`."),
    )
    # fmt: on
    REGIMES = tuple(Regime)
    STATUSES = (*IN_PLANE_STATUSES, Status.OUT_OF_PLANE)
    IN_PLANE = False
    WAY_BACK = "remove tilt0"

    VARIABLES = ("nx", "ny", "nz", "mx", "my", "mz")
    MEANS = ("mean_nx", "mean_mx")  # If two integrations ever part ways, these differ.
    EXTREMES = ("nz", "mz")
    INTERPOLATED = ("nz",)
    LAP = 2 * np.pi
    SHORT_RATES = True
    LINEAR_IN_FLOW = True

    def check(self, run: Any) -> None:
        """Refuse a shape without an axis of symmetry, and the tracer clock."""
        allowed = self.PARAMETERS[0].allows(run.tilt0)
        require(allowed, "tilt0 must lie between 0 and pi/2 radians, which is 90 degrees")
        require_free_axis(run, "tilt0")

    def constants(self, given: SimpleNamespace) -> dict[str, Any]:
        """The factors that depend on the shape and on the viscosities."""
        cos_alpha = np.cos(given.alpha)
        strain = given.lam * np.sin(given.alpha) + cos_alpha
        memory = {"memory_on_n": 2 * cos_alpha, "memory_on_m": 2 * (1 - cos_alpha)}
        return {"lam": given.lam, "strain": strain} | memory

    def rates(self, y: Components, c: Any, now: Flow, xp: Any) -> Components:
        """With W a = (a_y, −a_x, 0), S a = (a_y, a_x, 0) and k = m·n, the equations are

            dn/dt = λG W n + (λ sin α + cos α) G (S n − (n·S n) n) + 2E cos α k (m − k n)
            dm/dt = λG W m + (λ sin α + cos α − 1) G (k S n − (m·S n) n) + 2E (1 − cos α) k (n − k m)

        In each, the first term is the rotation of the flow, the second is the pull of its strain,
        and the third is the shape memory, which draws the two vectors together. The code collects
        the multiples of S n, m and n, which takes the fewest operations.
        """  # noqa: E501
        n, m = y[:3], y[3:]
        spin = c.lam * now.shear
        strain_on_n = c.strain * now.shear
        strain_on_m = strain_on_n - now.shear
        overlap = dot(m, n)
        memory_on_n = (c.memory_on_n * now.elastic) * overlap
        memory_on_m = (c.memory_on_m * now.elastic) * overlap

        # The factor n·n is 1. Without it, an error in the length of n would decay twice as fast as
        # anything physical does, and an explicit method would need shorter steps.
        along_m = memory_on_n * dot(n, n)
        along_n = (-2.0 * strain_on_n) * (n[0] * n[1]) - memory_on_n * overlap
        dn = [
            (strain_on_n + spin) * n[1] + along_m * m[0] + along_n * n[0],
            (strain_on_n - spin) * n[0] + along_m * m[1] + along_n * n[1],
            along_m * m[2] + along_n * n[2],
        ]
        along_sn = strain_on_m * overlap
        along_n = memory_on_m - strain_on_m * (m[0] * n[1] + m[1] * n[0])
        along_m = -memory_on_m * overlap
        dm = [
            spin * m[1] + along_sn * n[1] + along_n * n[0] + along_m * m[0],
            -spin * m[0] + along_sn * n[0] + along_n * n[1] + along_m * m[1],
            along_n * n[2] + along_m * m[2],
        ]
        return [*dn, *dm, n[0], m[0]]

    def angles(self, y: Components, near: Components, azimuth: Callable[..., Any]) -> Components:
        """The azimuths of the two vectors."""
        return azimuth(y[0], y[1], near[0]), azimuth(y[3], y[4], near[1])

    def restored(self, y: Components) -> Components:
        """Both vectors, brought back to unit length by one step of Newton's method."""
        factors = [1.5 - 0.5 * dot(vector, vector) for vector in (y[:3], y[3:])]
        return [factors[i // 3] * component for i, component in enumerate(y)]

    def minor(self, y: Components) -> dict[str, Any]:
        """By symmetry, if each vector lies in the plane or along z, it stays so."""
        minor = {}
        for vector, z in (("n", y[2]), ("m", y[5])):
            minor[f"{vector}z"] = near_plane = z * z < 0.5
            minor |= dict.fromkeys((f"{vector}x", f"{vector}y", f"mean_{vector}x"), ~near_plane)
        return minor

    def start(self, given: SimpleNamespace) -> Components:
        """The start in the plane, with both vectors raised by the tilt."""
        tilt = _INFINITESIMAL if self.infinitesimal else np.minimum(given.tilt0, np.pi / 2)
        radius = np.where(tilt < np.pi / 2, np.cos(tilt), _INFINITESIMAL)
        azimuths = given.theta0, given.theta0 + given.phi0
        return [x for a in azimuths for x in (radius * np.cos(a), radius * np.sin(a), np.sin(tilt))]

    def magnified(self, given: SimpleNamespace) -> Any:
        """A capsule that starts on the vorticity axis stays there."""
        return _FOR_EVER * (self.infinitesimal or given.tilt0 >= np.pi / 2)

    def outcomes(self, first: Fields, last: Fields) -> dict[str, Floats]:
        """The range of the tilt of each vector, and the growth of an infinitesimal tilt."""
        found = {"tilt_growth": log_height(last) - log_height(first)}
        for name, z in (("tilt", "y_nz"), ("pole_tilt", "y_mz")):
            low, high = _unmagnified(last[f"{z}_low"]), _unmagnified(last[f"{z}_high"])
            nearest = np.maximum(np.maximum(low, -high), 0.0)  # 0 if the vector crosses the plane
            found[f"{name}_min"] = np.arcsin(np.minimum(nearest, 1.0))
            found[f"{name}_max"] = np.arcsin(np.minimum(np.maximum(abs(low), abs(high)), 1.0))
        return found

    def errors(self, loose: Fields, tight: Fields, error: Floats) -> tuple[Floats, Floats]:
        """The range of the tilt may ask for a further pass, but is no part of the estimate."""
        if self.infinitesimal:
            # The exponent is a rate per τ, and τ is the rotation over λ.
            growth = np.abs(tight["tilt_growth"] - loose["tilt_growth"])
            error = growth * np.maximum(tight["lam"], 1) / tight["rotation"]
        of_tilt = np.maximum(*(np.abs(tight[k] - loose[k]) for k in ("tilt_min", "tilt_max")))
        of_tilt = np.where(of_tilt > _TILT_RESOLUTION, of_tilt / _TILT_OVER_RATE, 0.0)
        return error, np.maximum(error, of_tilt)

    def is_borderline(self, outcomes: Fields) -> Booleans:
        """Where the pole only just keeps away from z, or only just stays near it."""
        margins = NEAR_Z - outcomes["pole_tilt_max"], outcomes["pole_tilt_min"] - NEAR_Z
        return np.any([(margin >= 0) & (margin < _TILT_BETWEEN_STEPS) for margin in margins], 0)

    def amend(self, outcomes: Fields, results: dict[str, np.ndarray]) -> None:
        """Recognise rolling and the frisbee, and withhold what rests on a meaningless azimuth.

        A capsule rolls if its axis stays near z. It hovers like a frisbee if neither vector goes
        round z, although the flow would turn them.
        """
        computed = ~np.isin(results["status"], FAILURES)
        rolling = computed & (outcomes["tilt_min"] > NEAR_Z)
        # A frisbee's axis can sink into the plane, but then its pole stands on z.
        highest = np.maximum(outcomes["tilt_max"], outcomes["pole_tilt_max"])
        pole_goes_round = outcomes["psi_goes_round"] & (outcomes["pole_tilt_min"] <= NEAR_Z)
        hovers = ~outcomes["theta_goes_round"] & ~pole_goes_round & (highest > 0)
        # Jeffery's flip by 180° takes a strain of 2π/cos α, which is a rotation of π/cos α.
        lasts = outcomes["one_way_rotation"] * np.cos(outcomes["alpha"]) > _SEVERAL_FLIPS * np.pi
        frisbee = computed & hovers & lasts & ~rolling
        results["regime"][frisbee] = Regime.FRISBEE
        results["regime"][rolling] = Regime.ROLLING

        no_rate = frisbee | (highest > NEAR_Z)
        results["tumbling_rate"][no_rate] = np.nan
        # A frisbee at rest has no net rotation either, but its flow has.
        explained = (outcomes["status"] == Status.OK) & (outcomes["has_net_rotation"] != 0)
        results["status"][no_rate & explained] = Status.OUT_OF_PLANE
        # θ needs the axis to keep away from z, and φ needs both vectors to.
        for name in results.keys() & {"mean_inclination", "swing_amplitude", "tumbling_period"}:
            results[name][outcomes["tilt_max"] > NEAR_Z] = np.nan
        for name in results.keys() & {"swing_period", "tank_treading_frequency"}:
            results[name][highest > NEAR_Z] = np.nan

    def path(self, given: SimpleNamespace, y: Components) -> dict[str, Any]:
        """The true axis and pole, with their components on the second axis, and the tilt."""
        found = {}
        for name, vector in (("axis", y[:3]), ("pole", y[3:])):
            x, across, z = map(_unmagnified, vector)
            # The axis of an oblate spheroid is its short one, at a right angle to the inclination.
            x, across = np.where(_equals_a3(given, "a1"), [-across, x], [x, across])
            found[name] = np.stack([x, across, z], axis=1)
        x, across, z = found["axis"].swapaxes(0, 1)
        return found | {"tilt": np.arctan2(np.abs(z), np.hypot(x, across))}


def log_height(positions: Fields) -> Floats:
    """The logarithm of |(nz, mz)|, up to a constant, on an orbit with an infinitesimal tilt."""
    with np.errstate(divide="ignore"):
        size = np.log(np.hypot(positions["y_nz"], positions["y_mz"]))
    return size - (positions["magnified"] - _FOR_EVER) * np.log(MAGNIFICATION)


def _unmagnified(component: Floats) -> Floats:
    """A component of a unit vector, or 0 if it is so small that it may have been magnified."""
    # A magnified component can grow past RECOVERED for two steps before that is undone.
    return np.where(np.abs(component) < 16 * RECOVERED, 0.0, component)


def _equals_a3(run: Any, semi_axis: str) -> Any:
    """Where a semi-axis equals a3. A scaled run has none, and counts as prolate, with a2 = a3."""
    if not hasattr(run, "a3"):
        return semi_axis == "a2"
    return np.abs(run.a3 / getattr(run, semi_axis) - 1) <= _EQUAL_AXES


def is_spheroid(run: Any) -> Booleans:
    """Which grid cells of a run have an axis of symmetry."""
    return np.broadcast_to(_equals_a3(run, "a1") | _equals_a3(run, "a2"), run.shape)


def require_free_axis(run: Any, what: str) -> None:
    """Refuse a run whose axis cannot be freed. `what` names the feature that leaves the plane."""
    require(
        is_spheroid(run),
        f"{what} needs a spheroid, because the equations out of the shear plane assume an axis of "
        "symmetry; make a3 equal to a1 (oblate, like a red cell) or to a2 (prolate)",
    )
    require(
        getattr(run, "clock", "time") == "time",
        f"{what} cannot be used with the tracer clock, because that follows an angle in the "
        "shear plane; use clock = 'time'",
    )
