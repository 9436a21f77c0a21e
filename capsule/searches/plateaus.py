"""Pick out the plateau of a resonance from samples of a spectrum, by counting whole turns.

At a resonance the share of tumbles is the same over an interval of frequencies, which is the
plateau. The tumbling rate of a finite run is not flat there, because the run ends part-way through
a turn. So this module works with counts of whole turns instead.

A spectrum may have several flat stretches. The one that belongs to the resonance ω̃ = p/q is the
one on which the modulation keeps step with the capsule: its *phase mismatch* is close to zero.

`peak_in_scan` applies the rule to a frequency scan that has already been computed. Since no further
frequency can be tried, each edge is put half-way between the last sample on the plateau and the
first one off it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Booleans, Floats
from capsule.status import Regime, Status

# Phase mismatches that differ by fewer cycles than this count as equal, even for a perfectly round
# capsule. The value is a choice that `python -m benchmarks.plateaus` tests.
_EQUAL_MISMATCH = 0.02
# Samples with a mismatch of more cycles than this are off resonance, and show the background.
_OFF_RESONANCE = 0.5


class Spectrum(NamedTuple):
    """Samples of one grid cell's motion at rising frequencies.

    The counts are NaN where the integration failed or made no whole turn.
    """

    frequency: Floats
    tumbles: Floats
    turns: Floats  # tumbles and swings together
    mismatch: Floats  # cycles of the resonance that the modulation gains on the capsule in the run


class Level(NamedTuple):
    """The motion on a plateau: `m` of every `q` turns are tumbles. The fields may be arrays.

    A run may stop anywhere in that pattern, so its counts need not be in the exact ratio m/q.
    `tumbles` and `turns` are the counts that runs on this plateau typically have.
    """

    m: Floats
    q: Floats
    tumbles: Floats
    turns: Floats
    slack: Floats  # by how much the share of tumbles may differ, which is 1 − threshold

    def holds(self, tumbles: Floats, turns: Floats) -> Booleans:
        """Tell whether runs with these counts lie on the plateau."""
        # On the time clock the number of turns itself changes across a plateau.
        periods, rest = np.divmod(turns - self.turns, self.q)
        same = np.where(rest == 0, tumbles - self.tumbles == periods * self.m, True)
        near = np.abs(tumbles / turns - self.tumbles / self.turns) < self.slack
        return near | (same & _fits_pattern(tumbles, turns, self.m, self.q))


class Plateau(NamedTuple):
    """The plateau that was picked from a spectrum."""

    level: Level
    first: int  # the index of the first sample on it
    last: int  # the index of the last sample on it
    pieces: int  # stretches on the same level within one width of it, itself included


def whole_turns(theta: Floats, phi: Floats, regime: ArrayLike) -> tuple[Floats, Floats]:
    """Count the tumbles, and the tumbles and swings together, from the changes of the two angles.

    Rounding alone is unsafe where a run starts or ends in the middle of a flip, so the `regime`
    decides whether there were none of a kind or at least one.
    """
    tumbles, swings = (
        np.where(np.equal(regime, without), 0, np.maximum(np.rint(np.abs(change) / np.pi), 1))
        for change, without in ((theta, Regime.SWINGING), (phi, Regime.TUMBLING))
    )
    return tumbles, np.where(np.equal(regime, Regime.UNDETERMINED), np.nan, tumbles + swings)


def counted_spectrum(
    omega: Floats,
    theta: Floats,
    phi: Floats,
    regime: ArrayLike,
    *,
    peak: Floats,
    q: Floats,
    clock_advance: Floats | None,
) -> Spectrum:
    """Turn runs at the scaled frequencies `omega` into the samples of a spectrum.

    `theta` and `phi` are the changes of the angles after the transient, and `peak` is the nominal
    frequency p/q. `clock_advance` is half the strain in that time, which drives the modulation on
    the time clock. It is None on the tracer clock, where the capsule's own angle Σ drives it.
    """
    sigma = np.abs(theta + phi)
    clock = sigma if clock_advance is None else clock_advance
    mismatch = q * (omega * clock - peak * sigma) / np.pi
    return Spectrum(omega, *whole_turns(theta, phi, regime), mismatch)


def mismatch_ripple(peak: Floats, q: Floats, alpha: Floats, depth: Floats) -> Floats:
    """Bound the error of the phase mismatch on the time clock, in cycles.

    The error arises because Σ advances unevenly within a turn. `depth` is the amplitude of the
    shear rate over its mean.
    """
    return q * (2 * peak * alpha + np.abs(depth)) / np.pi


def _fits_pattern(tumbles: Floats, turns: Floats, m: Floats, q: Floats) -> Booleans:
    """Tell whether some repeating pattern of m tumbles in q turns gives these counts."""
    periods, rest = np.divmod(turns, q)
    extra = tumbles - periods * m
    return (extra >= np.maximum(rest - (q - m), 0)) & (extra <= np.minimum(rest, m))


def nearest_level(tumbles: Floats, turns: Floats, q: Floats, slack: Floats) -> Floats:
    """Return m where the counts may belong to a plateau at the share m/q, and NaN elsewhere."""
    m = np.rint(q * tumbles / turns)
    near = np.abs(tumbles / turns - m / q) < slack
    return np.where(near | _fits_pattern(tumbles, turns, m, q), m, np.nan)


def _stretches(inside: Booleans) -> list[tuple[int, int]]:
    """List the first and last index of each unbroken sequence of True."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
    return [(first, end - 1) for first, end in zip(changes[::2], changes[1::2], strict=True)]


def _level(
    spectrum: Spectrum, edges: Floats, stretch: slice, m: Floats, q: Floats, slack: Floats
) -> Level:
    """Describe the level of a stretch. For q > 1 it takes the counts that hold over most of it."""
    tumbles, turns = spectrum.tumbles[stretch], spectrum.turns[stretch]
    exact = _fits_pattern(tumbles, turns, m, q)
    if q == 1 or not exact.any():
        return Level(m, q, m, q, slack)
    pair_numbers = turns * (turns + 1) / 2 + tumbles  # one number for each distinct pair of counts
    _, first_with_pair, pair = np.unique(pair_numbers, return_index=True, return_inverse=True)
    usual = first_with_pair[np.argmax(np.bincount(pair, np.diff(edges)[stretch] * exact))]
    return Level(m, q, tumbles[usual], turns[usual], slack)


def find_plateau(spectrum: Spectrum, q: Floats, slack: Floats, ripple: Floats) -> Plateau | None:
    """Pick the widest flat stretch among those on which the modulation keeps step with the capsule.

    After a transient, a peak and a dip can both be in step. The one that stands out more from the
    background is then taken. The result is None if no flat stretch is within one cycle of being in
    step. `ripple` is the error of the phase mismatch, from `mismatch_ripple`.
    """
    frequency, tumbles, turns, mismatch = spectrum
    # Sample i stands for the frequencies from edges[i] to edges[i + 1].
    edges = np.concatenate([frequency[:1], (frequency[1:] + frequency[:-1]) / 2, frequency[-1:]])
    levels = nearest_level(tumbles, turns, q, slack)

    def width(stretch: tuple[int, int]) -> float:
        return edges[stretch[1] + 1] - edges[stretch[0]]

    def least_mismatch(first: int, last: int) -> float:
        around = mismatch[max(first - 1, 0) : last + 2]
        crosses_zero = np.fmin.reduce(around) <= 0 <= np.fmax.reduce(around)
        return 0.0 if crosses_zero else np.abs(mismatch[first : last + 1]).min()

    candidates = {
        stretch: least_mismatch(*stretch)
        for m in np.unique(levels[np.isfinite(levels)])
        for stretch in _stretches(levels == m)
    }
    least = min(candidates.values(), default=np.inf)
    if not least < 1:
        return None
    in_step = [s for s, found in candidates.items() if found <= least + ripple + _EQUAL_MISMATCH]
    is_off = np.isnan(levels) & (np.abs(mismatch) > _OFF_RESONANCE) & np.isfinite(turns)
    background = (tumbles / turns)[is_off].mean() if is_off.any() else 0.0
    first, last = max(
        in_step, key=lambda s: (abs(levels[s[0]] - background) if q == 1 else 0, width(s))
    )
    # The exact level is a stricter test than the nearest one, and may split the stretch.
    level = _level(spectrum, edges, slice(first, last + 1), levels[first], q, slack)
    pieces = _stretches(level.holds(tumbles, turns))
    first, last = max((s for s in pieces if s[0] <= last and s[1] >= first), key=width)
    low, high = edges[first] - width((first, last)), edges[last + 1] + width((first, last))
    nearby = sum(frequency[a] < high and frequency[b] > low for a, b in pieces)
    return Plateau(level, first, last, nearby)


# A long-time limit has no length. Its rates are turned into the counts of a run of so many turns.
_TURNS_OF_A_LIMIT = 1e5


class Scan(NamedTuple):
    """Results at many frequencies, in any order. Each field has one value for each frequency."""

    frequency: Floats  # in the unit in which the peak is wanted
    omega: Floats  # the scaled frequency
    alpha: Floats
    depth: Floats  # the amplitude of the shear rate over its mean; 0 in scaled units
    sigma_rate: Floats  # the nominal dΣ/dt, in the unit of the mean rates
    sigma_span: Floats  # the nominal advance of Σ after the transient; NaN for a long-time limit
    mean_theta_rate: Floats
    mean_phi_rate: Floats
    tumbling_rate: Floats
    regime: Floats  # not used for a long-time limit
    status: Floats


class ScannedPeak(NamedTuple):
    """The fields of `capsule.Peak` that a scan can give, and the largest error of the width."""

    peak_width: float = np.nan
    peak_centre: float = np.nan
    peak_height: float = np.nan
    peak_width_uncertainty: float = np.nan
    status: int = Status.OK


def _spectrum(scan: Scan, peak: Floats, q: Floats, tracer: bool) -> Spectrum:
    """Count the whole turns at each frequency."""
    is_limit = np.isnan(scan.sigma_span)
    span = np.where(is_limit, np.pi * _TURNS_OF_A_LIMIT, scan.sigma_span)
    theta = scan.mean_theta_rate * span / scan.sigma_rate
    phi = scan.mean_phi_rate * span / scan.sigma_rate
    regime = np.select(
        [~is_limit, np.abs(phi) < np.pi / 2, np.abs(theta) < np.pi / 2],
        [scan.regime, Regime.TUMBLING, Regime.SWINGING],
        Regime.INTERMITTENT,
    )
    counted = counted_spectrum(
        scan.omega, theta, phi, regime, peak=peak, q=q, clock_advance=None if tracer else span
    )
    return counted._replace(frequency=scan.frequency)


def peak_in_scan(
    scan: Scan, *, peak: Floats, q: Floats, threshold: Floats, tracer: bool
) -> ScannedPeak:
    """Find the plateau at the nominal frequency `peak` = p/q, if both its edges are in the scan.

    `tracer` says whether the scan was made on the tracer clock.
    """
    order = np.argsort(scan.frequency)[: np.isfinite(scan.frequency).sum()]
    if not order.size:
        return ScannedPeak(status=Status.NO_PEAK)
    scan = Scan(*(field[order] for field in scan))
    spectrum = _spectrum(scan, peak, q, tracer)
    ripple = (not tracer) * mismatch_ripple(peak, q, scan.alpha, scan.depth)
    found = find_plateau(spectrum, q, 1 - threshold, np.fmax.reduce(ripple))
    chaotic = scan.status == Status.SENSITIVE
    if not found or found.first == 0 or found.last + 1 == order.size:
        hidden_by_chaos = chaotic[np.abs(spectrum.mismatch) < 1].any()
        return ScannedPeak(status=Status.SENSITIVE if hidden_by_chaos else Status.NO_PEAK)
    first, last = found.first, found.last
    low, high = scan.frequency[first - 1 : first + 1], scan.frequency[last : last + 2]
    centre = (low.mean() + high.mean()) / 2
    middle = np.argmin(np.abs(scan.frequency - centre))
    for needed in (first - 1, last + 1, middle):
        if np.isnan(scan.tumbling_rate[needed]):
            return ScannedPeak(status=int(scan.status[needed]))
    status = Status.IN_PIECES if found.pieces > 1 else Status.OK
    if chaotic[middle] or (found.pieces > 1 and chaotic[[first, last]].any()):
        status = Status.SENSITIVE
    uncertainty = (np.ptp(low) + np.ptp(high)) / 2
    height = scan.tumbling_rate[middle]
    return ScannedPeak(high.mean() - low.mean(), centre, height, uncertainty, status)
