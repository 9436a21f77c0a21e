"""The mean rates of an orbit that has not closed on a cycle, with an estimate of their error.

The changes of time, θ and φ from one crossing to the next are averaged with smooth weights, and a
rate is the ratio of two such means. Arrays of means have time, θ and φ on their first axis. An
error estimate covers three quantities: the tumbling rate, and the mean rates of θ and of φ over the
typical speed of Σ. The tumbling rate divides by the advance of θ + φ, so it exists only where that
advance is well above its own error.

The means of a chaotic orbit scatter at random, and their error is the statistical one. Those of a
regular orbit of N crossings converge faster than any power of N, once it has seen all of its
attractor. Their error has five parts. The first is the estimate proper, and each of the others
covers one way in which it is known to come out too small:

1. Convergence. The first and the last three quarters of the orbit have converged less than the
   whole, so their distance from it bounds its error. They share half their crossings, and so part
   of their error; hence the margin.
2. Lingering. Just outside a locked plateau, an orbit looks locked for a long time and then slips by
   a turn. Before the slip its parts agree to 1/N², although the mean is off by up to 1/N.
3. Bias of the steps. The integrator solves slightly different equations, and all parts of the orbit
   share that error, so comparing them cannot show it. It has another cause than the rest, and is
   added to them. The others estimate one and the same error, so the largest of them counts.
4. Scatter. An orbit that is far from converged may be weakly chaotic. The two gaps of part 1 are
   then random numbers that can both be small by chance, which the scatter of 16 blocks cannot.
5. Unvisited phases. If the forcing is nearly in resonance with the turns, the junctions have met
   only some of its phases. The capsule may tumble at all the others, and no part of the orbit so
   far would show it, so their share bounds the error of the tumbling rate.
"""

from typing import NamedTuple

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.long_time import birkhoff, resonances
from capsule.long_time.flow import FlowClass, FlowTraits
from capsule.long_time.records import ACCURACY, LimitValues, tumbling_rate
from capsule.long_time.sections import Crossings

# The constants in this module are checked by `python -m benchmarks.long_time`, which compares the
# estimates with the true errors.
LOOSEST_TOLERANCE = 0.1 * ACCURACY
# The integrator's steps bias a rate by at most this at the loosest tolerance. The bias falls only
# as the root of the tolerance, because that is how a rate varies next to a locked plateau.
_STEP_BIAS = 3 * LOOSEST_TOLERANCE
_MARGIN = 3.0  # on the gap between the means of an orbit and of its parts, which share some error
_COARSER = 10.0  # where the tumbling rate is 0 or 1, the mean rates may be this much less accurate
_MAX_DENOMINATOR = 32  # of a fraction to which a rate is rounded
_LEAST_SHARE_FOR_EXPONENT = 0.2  # of the orbit, over which the exponent of a regular one is taken

# An orbit cannot have converged if its `roughness` is above this.
MAX_ROUGHNESS = 2 * _COARSER * ACCURACY


class RegularMeans(NamedTuple):
    """The result of `regular_means`."""

    values: LimitValues
    locking_order: Floats  # see `resonances.locking_order`
    one_turn_error: Floats  # by how much one more turn during the orbit would change the rates


def roughness(orbit: Crossings, rows: Indices, flow: FlowTraits) -> Floats:
    """Estimate the error of the mean rate of φ quickly, by comparing early and late means."""
    changes = orbit.changes(rows, "time", "phi")
    time, phi = birkhoff.early_and_late_means(changes, birkhoff.kaiser)
    return _MARGIN * np.ptp(phi / time, axis=1) / flow.sigma_rate


def regular_means(
    orbit: Crossings, rows: Indices, flow: FlowTraits, window: birkhoff.Window
) -> RegularMeans:
    """Average the orbits at `rows`, which are not chaotic. `flow` is that of those rows."""
    changes = orbit.changes(rows, "time", "theta", "phi")
    count = changes.shape[-1]
    means = birkhoff.weighted_mean(changes, window)
    partial_means = birkhoff.early_and_late_means(changes, window)
    time, theta, phi = means
    drift = np.abs(_advance_rate(partial_means) - _advance_rate(means)[:, None]).max(axis=1)
    rotates = _has_net_rotation(means, _MARGIN * drift, flow)
    per_radian = _error_per_radian(means, flow, rotates)

    # 1. The mean of an orbit that has converged agrees with the means of its parts.
    gaps = _deviations(partial_means, means, flow, rotates)
    convergence_error = _MARGIN * np.abs(gaps).max(axis=(0, 2))
    # 2. It may also agree because the orbit lingers just outside a resonance.
    lingering = resonances.lingering_error(
        _free_angles(means, flow.frequency),
        _free_angles(partial_means, flow.frequency[:, None]),
        count,
    )
    error = np.maximum(convergence_error, np.pi * lingering * per_radian)
    # 3. The steps of the integrator add a bias.
    error += _step_bias(orbit, rows, window) * flow.sigma_rate * time * per_radian
    # 4. An orbit that is far from converging may be irregular, so its scatter counts too. That is
    #    capped, because short blocks of a regular orbit scatter far more than its mean is off.
    rough = np.flatnonzero(error > ACCURACY)
    if rough.size:
        blocks = birkhoff.block_means(changes[:, rough], window)
        gaps = _deviations(blocks, means[:, rough], flow[rough], rotates[rough])
        scatter = birkhoff.statistical_error(gaps).max(axis=0)
        error[rough] = np.clip(scatter, error[rough], _MARGIN * error[rough])
    # 5. The capsule may behave differently at phases of the forcing that it has not met yet.
    periods = flow.forcing_periods(time, theta, phi)
    turns = np.abs(theta + phi) / np.pi
    unvisited = resonances.unvisited_share(
        count * periods, count * turns, flow.discontinuous, flow.can_lock
    )
    forced = rotates & (flow.flow_class != FlowClass.STEADY)
    error = np.maximum(error, np.where(forced, unvisited, 0))

    # If one angle never goes round, the tumbling rate is exactly 0 or 1. The error that is left is
    # that of the mean rates, which are documented to be up to _COARSER times the estimate there.
    rate = tumbling_rate(theta, phi, rotates)
    pure = (np.abs(rate - np.rint(rate)) < error) & (error < _COARSER * ACCURACY)
    rate = np.where(pure, np.rint(rate), rate)
    error = np.where(pure, error / _COARSER, error)
    return RegularMeans(
        values=_values(means, rate, error, _regular_growth(orbit, rows, window)),
        locking_order=resonances.locking_order(
            np.array([theta / np.pi, phi / np.pi, periods]),
            convergence_error * flow.sigma_rate * time / np.pi,
            count,
        ),
        one_turn_error=np.pi * per_radian / count,
    )


def chaotic_means(changes: Floats, flow: FlowTraits, tolerance: Floats) -> LimitValues:
    """Average over one or several equally long orbits on the chaotic attractor of each grid cell.

    The axes of `changes` are: time, θ, φ and log stretch; the grid cell; the orbit; the crossing.
    """
    *means, growth = birkhoff.weighted_mean(changes, birkhoff.parabola).mean(axis=-1)
    means = np.array(means)
    cells, orbits = changes.shape[1:3]
    blocks_per_orbit = max(round(birkhoff.BLOCKS / orbits), 1)
    blocks = birkhoff.block_means(changes[:3], birkhoff.parabola, blocks_per_orbit)
    blocks = blocks.reshape(3, cells, -1)
    rotates = _has_net_rotation(means, birkhoff.statistical_error(_advance_rate(blocks)), flow)
    error = birkhoff.statistical_error(_deviations(blocks, means, flow, rotates)).max(axis=0)
    error += _STEP_BIAS * np.sqrt(tolerance / LOOSEST_TOLERANCE)
    return _values(means, tumbling_rate(means[1], means[2], rotates), error, growth)


def _values(means: Floats, rate: Floats, error: Floats, growth: Floats) -> LimitValues:
    """Turn the mean changes per crossing, and the mean growth of a displacement, into rates."""
    time, theta, phi = means
    return {
        "tumbling_rate": _simplest_fraction(rate, error),
        "mean_theta_rate": theta / time,
        "mean_phi_rate": phi / time,
        "error_estimate": error,
        "lyapunov_exponent": growth / time,
    }


def _advance_rate(means: Floats) -> Floats:
    """Return the mean rate of θ + φ."""
    return (means[1] + means[2]) / means[0]


def _has_net_rotation(means: Floats, error: Floats, flow: FlowTraits) -> Booleans:
    """Return where the rate of θ + φ is over twice its `error`, so that it can be divided by."""
    least = np.maximum(2 * error, ACCURACY * flow.sigma_rate)
    return flow.rotates & (np.abs(_advance_rate(means)) > least)


def _error_per_radian(means: Floats, flow: FlowTraits, rotates: Booleans) -> Floats:
    """Return the error that results if the mean change of an angle is off by one radian.

    The tumbling rate is the more sensitive, the more the changes of θ and φ cancel each other.
    """
    time, theta, phi = means
    of_tumbling_rate = (np.abs(theta) + np.abs(phi)) / (theta + phi) ** 2
    return np.maximum(np.where(rotates, of_tumbling_rate, 0), 1 / (flow.sigma_rate * time))


def _deviations(parts: Floats, means: Floats, flow: FlowTraits, rotates: Booleans) -> Floats:
    """Return how far the three quantities are in the `parts` of each orbit from those of the whole.

    For the tumbling rate this is taken to first order, since θ + φ may stand still in one part.
    """
    time, theta, phi = means[..., None]
    of_rate = (parts[1] * phi - parts[2] * theta) / (theta + phi) ** 2
    of_mean_rates = (parts[1:] / parts[0] - np.array([theta, phi]) / time) / flow.sigma_rate[
        :, None
    ]
    return np.array([np.where(rotates[:, None], of_rate, 0), *of_mean_rates])


def _free_angles(means: Floats, frequency: Floats) -> Floats:
    """Return the turns per crossing of the two angles that can resonate with each other.

    There are three angles: θ, φ and the phase of the forcing. At every crossing, either that phase
    or θ + φ has advanced by exactly one turn. In both cases, these two combinations remain free.
    """
    time, theta, phi = means
    return np.array([theta / np.pi, phi / np.pi + time * frequency])


def _step_bias(orbit: Crossings, rows: Indices, window: birkhoff.Window) -> Floats:
    """Return the bias from the integrator's steps, with each segment weighted as in the means."""
    shares = np.add.reduceat(birkhoff.weights(window, orbit.count), orbit.segment_starts)
    return _STEP_BIAS * (shares * np.sqrt(orbit.tolerance[rows] / LOOSEST_TOLERANCE)).sum(axis=1)


def _regular_growth(orbit: Crossings, rows: Indices, window: birkhoff.Window) -> Floats:
    """Return the mean logarithmic growth of a displacement per crossing.

    The displacement starts afresh in every segment, which would show in so small a number. So only
    the last segment is used, unless it is very short.
    """
    latest = (1 - _LEAST_SHARE_FOR_EXPONENT) * orbit.count
    start = max(start for start in orbit.segment_starts if start < latest)
    return birkhoff.weighted_mean(np.diff(orbit.log_stretch[rows, start:]), window)


def _simplest_fraction(rate: Floats, error: Floats) -> Floats:
    """Replace a converged rate by the simplest fraction within its error, if there is one.

    The rate can be locked to a fraction even if the orbit is not periodic.
    """
    q = np.arange(1, _MAX_DENOMINATOR + 1)
    fractions = np.rint(rate[:, None] * q) / q + 0.0
    near = np.abs(fractions - rate[:, None]) <= np.where(error <= ACCURACY, error, 0)[:, None]
    return np.where(near.any(axis=1), fractions[np.arange(rate.size), near.argmax(axis=1)], rate)
