"""Step-size control: try one step in every lane, keep those that are good, and size the next."""

from math import pi
from typing import Any

from capsule._types import Floats
from capsule.integrator import rodas
from capsule.integrator.equations import Series, Slopes, displaced
from capsule.integrator.simd import (
    Mask,
    Pack,
    absolute,
    bits,
    compiled,
    inlined,
    load,
    maximum,
    minimum,
    nearest,
    sqrt,
    store,
    where,
)

# Bounds that hold whatever the error estimate says, since it is blind to what falls between stages.
MAX_FORCING_TURN = 0.5  # periods of the highest harmonic in a step
MAX_U_TURN = 0.2
# h × growth rate. An L-stable method damps what it does not resolve, even an instability, so a long
# step would stride over a junction and go on along the unstable line.
MAX_GROWTH = 2.0

# A rejection wastes a whole step, so the controller aims well below what it accepts.
SAFETY, ACCEPTED_ERROR = 0.8, 3.0
MIN_FACTOR, MAX_FACTOR = 0.2, 4.0

MAX_SLACK_ERROR = 1e-3  # radians; beyond this, errors are no longer linear
DECAY_MARGIN = 4.0  # the decay of an error is understated by this factor in the exponent
LANDING = 1e-6  # how near to the section, in turns, counts as on it
_TINY = 1e-300


@compiled
def prepare(s: Any, i: int, cell: Any, harmonic: float, tolerance: float, strict: bool) -> None:
    """Set the error weights of a new cell, and its first step."""
    slow = cell.lam * cell.peak_shear + _TINY  # the speed of Σ
    forcing = 2 * harmonic * (abs(cell.phase_rate) + abs(cell.phase_per_sigma) * slow)
    # How fast the attraction of the stable line can change, as Σ or the forcing moves on.
    change = 4 * slow * cell.peak_shear / s.cos_alpha[i]
    change += 2 * forcing * (abs(cell.elastic1) + abs(cell.shear1))
    span = cell.gross_rotation
    # The error of a rate is that of an angle over the span, so very short runs need more care.
    s.tolerance[i] = tolerance * min(max(span, 1e-2), 1.0) / pi
    # An error in u moves the next junction against the forcing.
    s.u_weight[i] = 1 + min(0.5 * forcing / slow, 1e3)
    s.decay_scale[i] = 0.0 if cell.table_gain else 1 / (2 * DECAY_MARGIN * change + _TINY)
    s.flip_scale[i] = pi / slow
    s.slack[i] = 1.0 if strict else max(min(span, MAX_SLACK_ERROR / tolerance), 1.0)
    s.h[i] = 0.1 / (slow + cell.peak_shear + abs(cell.elastic) + abs(cell.elastic1) + forcing)


@inlined
def _step_size(s: Any, series: Series, f: Slopes) -> tuple[Pack, Mask]:
    """The step to try, and whether a stop or the section cut it short."""
    pace = maximum(absolute(f.u) * (1 / MAX_U_TURN), (f.u_u + f.phi_phi) * (1.3 / MAX_GROWTH))
    if series is not None:
        harmonic = series[-1, 0] if len(series) else 0.0
        x_rate = load(s.x_per_t) + load(s.x_per_u) * f.u + load(s.x_per_phi) * f.phi
        pace = maximum(pace, absolute(x_rate) * (harmonic / MAX_FORCING_TURN))
    free = minimum(load(s.h), 1.0 / maximum(pace, _TINY))
    sigma_rate = (load(s.cos_alpha) - 1.0) * f.phi - f.u
    h = minimum(load(s.gap) / maximum(sigma_rate, _TINY), load(s.stop) - load(s.t))
    return minimum(h, free), h < free


@inlined
def _slack(s: Any, h: Pack, step: rodas.Step, growth: Pack) -> Pack:
    """By what factor φ may err more than the tolerance, because the error does little harm.

    On the stable line an error decays by exp(growth²/(2·change)) before the next junction. In a
    flip it only shifts the flip in time, during which Σ hardly moves. That leaves the junctions,
    where the outcome is decided, to be integrated closely.
    """
    attraction = minimum(growth, 0.0)
    decay = attraction * attraction * load(s.decay_scale)
    speed = minimum(absolute(step.end.phi), absolute(step.phi) / h)
    slack = 1.0 + decay * (1.0 + decay * (0.5 + decay * (1 / 6))) + speed * load(s.flip_scale)
    return minimum(slack, load(s.slack))


@inlined
def attempt(s: Any, series: Series, f: Slopes) -> tuple[Pack, Mask, rodas.Step]:
    """Try a step from the slopes f. Returns its size, where it is accepted, and the step."""
    h, short = _step_size(s, series, f)
    step = rodas.step(s, series, h, f)
    growth = step.end.u_u + step.end.phi_phi
    # A step cut short ends where the angles are read, so it gets no slack.
    phi_error = absolute(step.phi_error) / where(short, 1.0, _slack(s, h, step, growth))
    error = maximum(absolute(step.u_error) * load(s.u_weight), phi_error) / load(s.tolerance)
    # The power −1/4 stands in for −1/5: square roots have vector instructions, powers have none.
    factor = minimum(maximum(SAFETY / sqrt(sqrt(error)), MIN_FACTOR), MAX_FACTOR)
    resolved = h * growth <= MAX_GROWTH
    good = (error <= ACCEPTED_ERROR) & resolved
    following = h * where(resolved, factor, minimum(factor, 0.5))
    following = where(good & short, maximum(following, load(s.h)), following)
    gap = load(s.gap)
    sigma_step = (load(s.cos_alpha) - 1.0) * step.phi - step.u
    store(s.h, where(good & (sigma_step > gap + LANDING), h * gap / sigma_step, following))
    return h, good & (sigma_step <= gap + LANDING), step


@inlined
def _wind(angle: Pack, fraction: Floats, whole: Floats, low: Floats, high: Floats) -> None:
    total, carry = load(whole) + angle, nearest(angle)
    store(fraction, angle - carry)
    store(whole, load(whole) + carry)
    store(low, minimum(total, load(low)))
    store(high, maximum(total, load(high)))


@inlined
def advance(s: Any, f: Slopes, h: Pack, accepted: Mask, step: rodas.Step, max_steps: float) -> int:
    """Move the lanes whose step is accepted. Returns the lanes that need attention, as bits."""
    # Local errors, carried along by the linearised flow, add up to an estimate of the global error.
    u_error, phi_error = rodas.transport(h, f, step.end, load(s.u_error), load(s.phi_error))
    store(s.u_error, where(accepted, u_error + step.u_error, load(s.u_error)))
    store(s.phi_error, where(accepted, phi_error + step.phi_error, load(s.phi_error)))
    growth = where(accepted, 0.5 * h * (f.u_u + f.phi_phi + step.end.u_u + step.end.phi_phi), 0.0)
    store(s.rise, load(s.rise) + maximum(growth, 0.0))
    store(s.fall, maximum(load(s.fall) - growth, 0.0))

    t, stop = load(s.t), load(s.stop)
    h = where(accepted, h, 0.0)
    du, dphi = where(accepted, step.u, 0.0), where(accepted, step.phi, 0.0)
    dtheta = du - load(s.cos_alpha) * dphi
    theta, phi, x = displaced(s, h, du, dphi)
    t = where(h >= stop - t, stop, t + h)
    store(s.t, t)
    store(s.x, x - nearest(x))
    _wind(theta, s.theta, s.theta_whole, s.theta_low, s.theta_high)
    _wind(phi, s.phi, s.phi_whole, s.phi_low, s.phi_high)
    store(s.shear, load(s.shear) + load(s.ramp) * h)
    store(s.gap, load(s.gap) + dtheta + dphi)
    store(s.steps, load(s.steps) + 1.0)
    store(s.last_h, h)
    store(s.last_theta, dtheta)
    store(s.last_phi, dphi)
    healthy = (t + load(s.h) > t) & (load(s.steps) <= max_steps)
    doubtful = absolute(load(s.phi_error)) > load(s.error_limit)
    return ~bits(healthy) | bits(doubtful | (t >= stop) | (load(s.gap) <= LANDING))
