"""Find the plateau of a resonance among samples of a spectrum, by counting whole turns.

A finite run ends part-way through a turn, so its rate ripples about the share of junctions that
tumble. Only that share is flat on a plateau.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._types import Floats
from capsule.status import Regime

_IN_STEP = 0.02  # cycles of slip that tell no two stretches apart, however round the capsule


class Spectrum(NamedTuple):
    """Samples at rising frequencies. Counts are NaN where a run failed or made no whole turn."""

    frequency: Floats
    tumbles: Floats
    turns: Floats  # tumbles and swings
    slip: Floats  # of the forcing against Σ over the measured time, in cycles of the resonance


class Level(NamedTuple):
    """What the capsule does on a plateau: `m` of every `q` junctions tumble.

    A run may stop anywhere in that pattern, which leaves it `tumbles` in `turns`. Fields may be
    arrays.
    """

    m: Floats
    q: Floats
    tumbles: Floats
    turns: Floats
    slack: Floats  # 1 − threshold

    def holds(self, tumbles: Floats, turns: Floats) -> NDArray[np.bool_]:
        # On the time clock the number of turns itself changes across a plateau.
        laps, rest = np.divmod(turns - self.turns, self.q)
        same = np.where(rest == 0, tumbles - self.tumbles == laps * self.m, True)
        near = np.abs(tumbles / turns - self.tumbles / self.turns) < self.slack
        return near | (same & _repeats(tumbles, turns, self.m, self.q))


class Plateau(NamedTuple):
    """Samples `first` to `last` are on it. `pieces` includes others within its width of it."""

    level: Level
    first: int
    last: int
    pieces: int


def whole_turns(theta: Floats, phi: Floats, regime: ArrayLike) -> tuple[Floats, Floats]:
    """The tumbles, and the tumbles and swings together, in a run that changed the angles so.

    Rounding alone is unsafe where a run starts or ends in a flip, so `regime` decides between none
    and some.
    """
    tumbles, swings = (
        np.where(np.equal(regime, without), 0, np.maximum(np.rint(np.abs(change) / np.pi), 1))
        for change, without in ((theta, Regime.SWINGING), (phi, Regime.TUMBLING))
    )
    return tumbles, np.where(np.equal(regime, Regime.UNDETERMINED), np.nan, tumbles + swings)


def slip(omega: Floats, peak: Floats, q: Floats, clock: Floats, sigma: Floats) -> Floats:
    """The cycles that the forcing gains while its `clock` and Σ advance by so much."""
    return q * (omega * clock - peak * sigma) / np.pi


def slip_ripple(peak: Floats, q: Floats, alpha: Floats, depth: Floats) -> Floats:
    """How far Σ's uneven pace within a turn moves the slip. `depth` is γ̇₁/γ̇₀."""
    return q * (2 * peak * alpha + np.abs(depth)) / np.pi


def _repeats(tumbles: Floats, turns: Floats, m: Floats, q: Floats) -> NDArray[np.bool_]:
    """Whether some pattern of m tumbles in q junctions gives these counts."""
    laps, rest = np.divmod(turns, q)
    extra = tumbles - laps * m
    return (extra >= np.maximum(rest - (q - m), 0)) & (extra <= np.minimum(rest, m))


def nearest_level(tumbles: Floats, turns: Floats, q: Floats, slack: Floats) -> Floats:
    """m where the counts may belong to a plateau at the share m/q, and NaN elsewhere."""
    m = np.rint(q * tumbles / turns)
    near = np.abs(tumbles / turns - m / q) < slack
    return np.where(near | _repeats(tumbles, turns, m, q), m, np.nan)


def _stretches(inside: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
    return [(first, end - 1) for first, end in zip(changes[::2], changes[1::2], strict=True)]


def _level(
    spectrum: Spectrum, edges: Floats, on: slice, m: Floats, q: Floats, slack: Floats
) -> Level:
    """The level of a stretch. At a fraction its counts are those that hold over most of it."""
    tumbles, turns = spectrum.tumbles[on], spectrum.turns[on]
    exact = _repeats(tumbles, turns, m, q)
    if q == 1 or not exact.any():
        return Level(m, q, m, q, slack)
    _, where, kind = np.unique(turns * (turns + 1) / 2 + tumbles, True, True)
    usual = where[np.argmax(np.bincount(kind, np.diff(edges)[on] * exact))]
    return Level(m, q, tumbles[usual], turns[usual], slack)


def find_plateau(spectrum: Spectrum, q: Floats, slack: Floats, ripple: Floats) -> Plateau | None:
    """The widest stretch on a level among those in which the forcing keeps step with the capsule.

    After a transient a peak and a dip can both be in step. The one that stands out more from the
    background is then taken.
    """
    x, tumbles, turns, slips = spectrum
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    levels = nearest_level(tumbles, turns, q, slack)

    def width(stretch: tuple[int, int]) -> float:
        return edges[stretch[1] + 1] - edges[stretch[0]]

    def lag(first: int, last: int) -> float:
        around = slips[max(first - 1, 0) : last + 2]
        crosses = np.fmin.reduce(around) <= 0 <= np.fmax.reduce(around)
        return 0.0 if crosses else np.abs(slips[first : last + 1]).min()

    kinds = np.unique(levels[np.isfinite(levels)])
    lags = {stretch: lag(*stretch) for m in kinds for stretch in _stretches(levels == m)}
    least = min(lags.values(), default=np.inf)
    if not least < 1:
        return None
    in_step = [stretch for stretch in lags if lags[stretch] <= least + ripple + _IN_STEP]
    off = (tumbles / turns)[np.isnan(levels) & (np.abs(slips) > 0.5) & np.isfinite(turns)]
    background = off.mean() if off.size else 0.0
    first, last = max(
        in_step, key=lambda s: (abs(levels[s[0]] - background) if q == 1 else 0, width(s))
    )
    level = _level(spectrum, edges, slice(first, last + 1), levels[first], q, slack)
    pieces = _stretches(level.holds(tumbles, turns))
    first, last = max((s for s in pieces if s[0] <= last and s[1] >= first), key=width)
    low, high = edges[first] - width((first, last)), edges[last + 1] + width((first, last))
    return Plateau(level, first, last, sum(x[a] < high and x[b] > low for a, b in pieces))
