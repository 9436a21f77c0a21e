"""Read the long-time limit of an orbit, and its kind, off its returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Booleans, Floats, Indices
from capsule.long_time import birkhoff
from capsule.long_time.sections import Sections
from capsule.runs import Run
from capsule.status import Orbit

ACCURACY = 1e-6

_MARGIN = 3.0  # on the gap between the mean and those over its ends, which share some of its error
_COARSER = 10.0  # than ACCURACY may the mean rates be, where the tumbling rate is 0 or 1
_CHAOS = 15.0  # e-foldings in each of the last two quarters of an orbit
_NEUTRAL = 4.0  # e-foldings in its last half that a quasi-periodic orbit may show
_SAME = 1e-4  # radians between two returns to one place
_MAX_DENOMINATOR = 32
_CLEAR = 0.1  # in λ; the threshold lies between χ⁻¹ = 1 − 0.52λ and 1 for λ < 0.2


@dataclass(frozen=True)
class Flow:
    """What the flow of each cell means for its limit."""

    pace: Floats  # the gross speed of Σ
    rotates: Booleans  # whether the mean shear is not 0
    frequency: Floats  # cycles of the forcing in unit time
    per_turn: Floats  # and on the tracer clock, in a turn of Σ
    orders: Floats  # the highest q at which a resonance p/q with the forcing tells
    lockable: Booleans  # whether Σ can fall into step with the forcing

    @classmethod
    def of(cls, run: Run, cells: np.ndarray) -> "Flow":
        table = run.table
        frequency, per_turn = np.abs(cells["phase_rate"]) / np.pi, np.abs(cells["phase_per_sigma"])
        mean, peak = np.abs(cells["shear"]), cells["peak_shear"]
        if table is not None:
            mean = cells["table_gain"] * abs(table.mean)
            frequency = np.full(cells.size, 1 / table.span)
        pace, rotates = cells["lam"] * np.maximum(mean, (peak - mean) / 2), mean > 1e-9 * peak
        # At small λ a junction is sharp, and its outcome a step function of the phase.
        sharp = (cells["lam"] < 0.2) & ~_one_sided(run, cells)
        orders = np.where(sharp, 64, 6) * (rotates & (frequency + per_turn > 0))
        return cls(pace, rotates, frequency, per_turn, orders, cells["alpha"] * frequency > 0)

    def __getitem__(self, index: Indices) -> "Flow":
        return Flow(*(value[index] for value in vars(self).values()))


def _one_sided(run: Run, cells: np.ndarray) -> Booleans:
    """Whether χ⁻¹ keeps so clear of the steady threshold that every junction goes the same way."""
    reach = np.abs(run.waveform.amplitudes).sum()
    (e, e1), (g, g1) = (
        (np.abs(cells[name]), reach * np.abs(cells[name + "1"])) for name in ("elastic", "shear")
    )
    swings = e + e1 < (g - g1) * (1 - (0.5 + _CLEAR) * cells["lam"])
    tumbles = e - e1 > (g + g1) * (1 + _CLEAR * cells["lam"])
    return (swings | tumbles) & (g > g1)


def _share(theta: Floats, phi: Floats, rotates: Booleans) -> Floats:
    return theta / np.where(rotates & (theta + phi != 0), theta + phi, np.nan) + 0.0  # no −0


def _returned(
    orbit: Sections, rows: Indices, last: Indices, earlier: Indices, frequency: Floats
) -> Booleans:
    logs = (orbit.time, orbit.theta, orbit.phi)
    change = np.array([log[rows, last] - log[rows, earlier] for log in logs])
    change[0] *= np.pi * frequency  # the phase of the forcing
    return np.abs(np.sin(change)).max(axis=0) < _SAME


def _laps(orbit: Sections, rows: Indices, last: Indices, flow: Flow) -> Floats:
    """How often each cycle runs through its shortest period. It may have closed on a multiple."""
    duration, time = orbit.cycle_duration[rows], orbit.time[rows, : last.max(initial=0) + 1]
    start = orbit.time[rows, last] - duration
    returns = last - np.nan_to_num(np.abs(time - start[:, None]), nan=np.inf).argmin(axis=1)
    theta, phi = orbit.cycle_theta[rows], orbit.cycle_phi[rows]
    whole = [theta, phi, duration * flow.frequency + (theta + phi) * flow.per_turn, returns]
    common, laps = np.gcd.reduce(np.rint(whole).astype(int)), np.ones(rows.size)
    for k in range(2, common.max(initial=0) + 1):
        i = np.flatnonzero((common % k == 0) & (common > 0))
        earlier = last[i] - returns[i] // k
        laps[i[_returned(orbit, rows[i], last[i], earlier, flow.frequency[i])]] = k
    return laps


def record(found: np.ndarray, rows: Indices, values: dict[str, ArrayLike]) -> None:
    for name, value in values.items():
        found[name][rows] = value


def _cycle(theta: Floats, phi: Floats, period: Floats, rotates: Booleans) -> dict[str, ArrayLike]:
    """The results of orbits that make so many whole turns in a period."""
    return {
        "tumbling_rate": _share(theta, phi, rotates),
        "mean_theta_rate": np.pi * theta / period + 0.0,
        "mean_phi_rate": np.pi * phi / period + 0.0,
        "error_estimate": 0.0,
        "orbit": Orbit.PERIODIC,
        "period": period,
        "tumbles": np.abs(theta),
        "swings": np.abs(phi),
    }


def of_closed(orbit: Sections, rows: Indices, last: Indices, flow: Flow) -> dict[str, ArrayLike]:
    laps = _laps(orbit, rows, last, flow)
    theta, phi, period = (
        a[rows] / laps for a in (orbit.cycle_theta, orbit.cycle_phi, orbit.cycle_duration)
    )
    return _cycle(theta, phi, period, flow.rotates) | {
        "lyapunov_exponent": orbit.cycle_exponent[rows]
    }


def _simplest(rate: Floats, error: Floats) -> Floats:
    """The rate, or the simple fraction within its error. Locked rates need not be periodic."""
    q = np.arange(1, _MAX_DENOMINATOR + 1)
    fractions = np.rint(rate[:, None] * q) / q + 0.0
    near = np.abs(fractions - rate[:, None]) <= np.where(error <= ACCURACY, error, 0)[:, None]
    return np.where(near.any(axis=1), fractions[np.arange(rate.size), near.argmax(axis=1)], rate)


def _gains(orbit: Sections) -> Floats:
    """The e-foldings of a displacement in each of the last two quarters."""
    last = orbit.time.shape[1] - 1
    return np.diff(orbit.log_stretch[:, [last // 2, 3 * last // 4, last]])


def is_chaotic(orbit: Sections) -> Booleans:
    return _gains(orbit).min(axis=1) > _CHAOS


def may_have_settled(orbit: Sections, rows: Indices, flow: Flow) -> Booleans:
    """A quick test that every orbit passes which `of_open` finds to be known well enough."""
    time, phi = (
        birkhoff.ends(np.diff(log[rows]), birkhoff.sharp) for log in (orbit.time, orbit.phi)
    )
    return _MARGIN * np.ptp(phi / time, axis=1) <= 2 * _COARSER * ACCURACY * flow.pace


def of_open(
    orbit: Sections, rows: Indices, flow: Flow, bias: Floats, window: birkhoff.Window
) -> dict[str, ArrayLike]:
    logs = (orbit.time, orbit.theta, orbit.phi, orbit.log_stretch)
    steps = np.array([np.diff(log[rows]) for log in logs])
    count = steps.shape[-1]
    whole, ends = birkhoff.weighted_mean(steps, window), birkhoff.ends(steps[:3], window)
    time, theta, phi, growth = whole
    # Where the turns of the flow are undone, the errors of the angles are large against their sum.
    rotates = flow.rotates & (np.abs(theta + phi) > ACCURACY * flow.pace * time)
    leverage = np.where(rotates, (abs(theta) + abs(phi)) / (theta + phi) ** 2, 0.0)

    def results(means: Floats) -> Floats:
        """All that must be known to ACCURACY, for several means of each cell."""
        share = np.nan_to_num(_share(means[1], means[2], rotates[:, None]))
        return np.array([share, *(means[1:3] / (means[0] * flow.pace[:, None]))])

    def angles(means: Floats, frequency: Floats) -> Floats:
        # At a return either Σ or the forcing is as it was, which leaves these two to resonate.
        return np.array([means[1] / np.pi, means[2] / np.pi + means[0] * frequency])

    spread = _MARGIN * np.abs(results(ends) - results(whole[..., None])).max(axis=(0, 2))
    slip = birkhoff.creep(
        angles(whole, flow.frequency), angles(ends, flow.frequency[:, None]), count
    )
    slip *= np.pi * np.maximum(leverage, 1 / (flow.pace * time))
    error = np.maximum(spread, slip) + bias * np.maximum(leverage * flow.pace * time, 1)

    gains, chaotic = _gains(orbit)[rows], is_chaotic(orbit)[rows]
    # The joints between legs would show in the small exponent of a regular orbit.
    growth = np.where(chaotic, growth, birkhoff.weighted_mean(steps[3, :, orbit.resumed :], window))
    rough = np.flatnonzero(chaotic | (error > ACCURACY))
    if rough.size:
        means = np.repeat(whole[:3, :, None], birkhoff.BLOCKS, axis=-1)
        means[:, rough] = birkhoff.blocks(steps[:3, rough], window)
        scatter = birkhoff.statistical_error(results(means)).max(axis=0)
        # Short blocks scatter far more than the ends of a regular orbit that has all but settled.
        error = np.where(chaotic, scatter + bias, np.maximum(error, np.minimum(scatter, 3 * error)))
    turns = count * np.abs(theta + phi) / np.pi
    cycles = count * time * flow.frequency + turns * flow.per_turn
    unseen = birkhoff.unseen_share(cycles, turns, flow.orders * rotates, flow.lockable)
    error = np.where(chaotic, error, np.maximum(error, unseen))
    # An angle that never goes round makes the rate exactly 0 or 1. The mean rates may be coarser.
    share = _share(theta, phi, rotates)
    pure = (np.abs(share - np.rint(share)) < error) & (error < _COARSER * ACCURACY) & ~chaotic
    share, error = np.where(pure, np.rint(share), share), np.where(pure, error / _COARSER, error)
    neutral = (np.abs(gains.sum(axis=1)) < _NEUTRAL) & (error <= ACCURACY)
    return {
        "tumbling_rate": _simplest(share, error),
        "mean_theta_rate": theta / time,
        "mean_phi_rate": phi / time,
        "error_estimate": np.minimum(error, 1),
        "orbit": np.select(
            [chaotic, neutral], [Orbit.CHAOTIC, Orbit.QUASI_PERIODIC], Orbit.UNDECIDED
        ),
        "lyapunov_exponent": np.where(neutral, 0.0, growth / time),
    }


def close_late(orbit: Sections, flow: Flow, found: np.ndarray) -> None:
    """Find the cycles that the integrator has passed over, among the orbits that have settled.

    It misses some long ones, and those that do not attract, as in a flow that undoes itself.
    """
    settled = np.isin(found["orbit"], (Orbit.QUASI_PERIODIC, Orbit.UNDECIDED))
    settled &= (found["error_estimate"] <= ACCURACY) & (flow.frequency > 0)
    for contracts, longest in ((False, 1), (True, orbit.time.shape[1] // 4)):
        rows = np.flatnonzero(settled & ((found["lyapunov_exponent"] < 0) == contracts))
        time, theta, phi = (
            log[rows, -1:] - log[rows, -2 : -2 - longest : -1]
            for log in (orbit.time, orbit.theta, orbit.phi)
        )
        turns = np.array([time * flow.frequency[rows, None], theta / np.pi, phi / np.pi])
        periods, theta, phi = whole = np.rint(turns)
        duration = np.maximum(periods, 1) / flow.frequency[rows, None]
        closes = (np.pi * np.abs(turns - whole) < _SAME).all(axis=0) & (periods > 0)
        # A near miss would not have the means that are already known.
        for name, angle in (("mean_theta_rate", theta), ("mean_phi_rate", phi)):
            miss = np.abs(np.pi * angle / duration - found[name][rows, None])
            closes &= miss <= (found["error_estimate"] * flow.pace)[rows, None]
        hit = np.flatnonzero(closes.any(axis=1))
        theta, phi, duration = (a[hit, closes[hit].argmax(axis=1)] for a in (theta, phi, duration))
        rows = rows[hit]
        record(found, rows, _cycle(theta, phi, duration, flow.rotates[rows]))
