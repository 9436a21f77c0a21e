"""What experiments report, gathered step by step. Runs only on request."""

from math import log, nan, pi
from typing import Any

from capsule.integrator import rodas
from capsule.integrator.equations import Slopes
from capsule.integrator.simd import Mask, Pack, compiled, inlined, load, sqrt, store, where
from capsule.integrator.state import LANES


@compiled
def reset(s: Any, i: int) -> None:
    """Forget all that was gathered, but for the direction of the tangent vector."""
    s.log_stretch[i] = s.area[i] = s.theta_turns[i] = s.phi_turns[i] = 0.0


@inlined
def watch(s: Any, f: Slopes, h: Pack, accepted: Mask, step: rodas.Step) -> None:
    """Take in the step that the lanes have just made."""
    cos_alpha = load(s.cos_alpha)
    store(s.theta_rate0, f.u - cos_alpha * f.phi)
    store(s.theta_rate1, step.end.u - cos_alpha * step.end.phi)
    store(s.phi_rate0, f.phi)
    store(s.phi_rate1, step.end.phi)
    u, phi = rodas.transport(h, f, step.end, load(s.tangent_u), load(s.tangent_phi))
    stretch = sqrt(u * u + phi * phi)
    store(s.stretch, stretch)
    store(s.tangent_u, where(accepted, u / stretch, load(s.tangent_u)))
    store(s.tangent_phi, where(accepted, phi / stretch, load(s.tangent_phi)))
    for i in range(LANES):
        if s.last_h[i] > 0:
            _watch_lane(s, i)


Cubic = tuple[float, float, float, float]


@compiled
def _hermite(end: float, change: float, slope0: float, slope1: float) -> Cubic:
    """The cubic through a step, in the fraction of the step."""
    return end - change, slope0, 3 * change - 2 * slope0 - slope1, slope0 + slope1 - 2 * change


@compiled
def _value(c: Cubic, z: float) -> float:
    return c[0] + z * (c[1] + z * (c[2] + z * c[3]))


@compiled
def _integral(c: Cubic, z: float) -> float:
    return z * (c[0] + z * (c[1] / 2 + z * (c[2] / 3 + z * c[3] / 4)))


@compiled
def _crossing(c: Cubic, turns: float) -> float:
    """Where in the step the cubic reaches ±turns, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if abs(_value(c, middle)) < turns else (low, middle)
    return high


@compiled
def _watch_lane(s: Any, i: int) -> None:
    h, rate0, rate1 = s.last_h[i], s.theta_rate0[i], s.theta_rate1[i]
    theta_now = s.theta_whole[i] + s.theta[i] - s.theta_start[i]
    phi_now = s.phi_whole[i] + s.phi[i] - s.phi_start[i]
    theta = _hermite(theta_now, s.last_theta[i], h * rate0, h * rate1)
    if rate0 * rate1 < 0:
        extreme = s.theta_start[i] + _value(theta, rate0 / (rate0 - rate1))
        s.theta_low[i], s.theta_high[i] = (
            min(s.theta_low[i], extreme),
            max(s.theta_high[i], extreme),
        )
    # Periods and the mean inclination are taken over whole turns, so the run's length has no part.
    if abs(theta_now) >= s.theta_turns[i] + 1:
        s.theta_turns[i] += 1
        s.theta_turn_time[i] = s.t[i] - h * (1 - _crossing(theta, s.theta_turns[i]))
    if abs(phi_now) >= s.phi_turns[i] + 1:
        s.phi_turns[i] += 1
        phi = _hermite(phi_now, s.last_phi[i], h * s.phi_rate0[i], h * s.phi_rate1[i])
        z = _crossing(phi, s.phi_turns[i])
        s.phi_turn_time[i] = s.t[i] - h * (1 - z)
        s.whole_area[i] = s.area[i] + h * _integral(theta, z)
    s.area[i] += h * _integral(theta, 1.0)
    s.log_stretch[i] += log(s.stretch[i])


@compiled
def _regular(turns: float, elapsed: float, window: float) -> bool:
    """Whether whole turns fill the window. They do not when the angle turns only now and then."""
    return turns > 0 and window - elapsed < 1.5 * elapsed / turns


@compiled
def _period(change: float, turns: float, elapsed: float, window: float) -> float:
    if abs(change) < pi:
        return nan
    return elapsed / turns if _regular(turns, elapsed, window) else window * pi / abs(change)


@compiled
def report(s: Any, i: int, cell: Any, outcome: Any) -> None:
    window = cell.duration - cell.transient
    theta_time, phi_time = (
        s.theta_turn_time[i] - cell.transient,
        s.phi_turn_time[i] - cell.transient,
    )
    outcome.theta_period = _period(outcome.theta_change, s.theta_turns[i], theta_time, window)
    outcome.phi_period = _period(outcome.phi_change, s.phi_turns[i], phi_time, window)
    whole = _regular(s.phi_turns[i], phi_time, window)
    mean = s.whole_area[i] / phi_time if whole else s.area[i] / window
    outcome.inclination = pi * (s.theta_start[i] + mean)
    outcome.lyapunov = s.log_stretch[i] / window
