"""Find a resonance peak of the tumbling rate by varying the frequency of the modulation.

The search has three stages, each made for all grid cells at once:

1. `_frequency_in_step` finds where the modulation keeps step with the capsule.
2. `_bracket_plateaus` samples outwards from there, and bisects the two edges of the plateau.
3. `_check_plateaus` confirms the edges with a few integrations whose global error is verified.

`Spectra` holds the samples taken so far, and `plateaus` the rule by which a plateau is recognised.
All frequencies are scaled ones, ω̃, until the result is returned. The constants are choices of the
method, which `python -m benchmarks.plateaus` tests against dense scans.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._docstrings import with_descriptions
from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import mean_rates
from capsule.motion.results import Motion
from capsule.runs import PhysicalRun, Run, ScaledRun, require_two_angles
from capsule.scaling import physical_frequency
from capsule.searches import plateaus
from capsule.searches.plateaus import Level, Spectrum
from capsule.searches.trials import Solver, Trials, bisect
from capsule.status import Status

# Bisection stops when the bracket around an edge is this share of the plateau's width.
_RESOLUTION = 4e-4
# An edge is sought up to this share of the distance 1/q to the next resonance.
_REACH = 0.45
# The first step outwards is the detuning of one cycle divided by this number.
_FIRST_STEPS_PER_CYCLE = 7
# Within this share of the width from an edge, the count may be chaotic without blurring the edge.
_FRINGE = 0.01
# Positions of the even samples in `survey`, as shares of the interval that it covers.
_SURVEY = np.linspace(0, 1, 66)[1:-1]


class Spectra:
    """The spectra of all grid cells of a one-dimensional run, as far as they have been sampled.

    Each grid cell looks for the resonance ω̃ = `peak`, which is a fraction with the denominator
    `q`. Its share of tumbles may differ from that of the plateau by `slack`.

    Attributes
    ----------
    low, high
        The edges of each grid cell's plateau, or NaN while none has been bracketed.
    pieces
        The number of separate stretches on the plateau's level within one width of it.
    cycle_detuning
        The detuning at which the modulation gains one cycle on a capsule that does not follow it.
    """

    def __init__(self, run: Run, peak: Floats, q: Floats, slack: Floats, solve: Solver) -> None:
        self.cells = cells = run.cells()
        self.peak = peak
        self.q = q
        self.slack = slack
        self.sigma_rate = cells["lam"] * np.abs(cells["shear"])  # the mean of dΣ/dt
        if not np.all(self.sigma_rate > 0):
            raise ValueError("peaks lie at multiples of the mean shear rate, so it must not be 0")
        self.tracer = isinstance(run, ScaledRun) and run.clock == "tracer"
        self.ripple = (not self.tracer) * plateaus.mismatch_ripple(
            peak, q, cells["alpha"], cells["shear1"] / cells["shear"]
        )
        self.cycle_detuning = np.pi / (q * self.sigma_rate * cells["duration"])
        self.trials = Trials(run, type(run).at_omega, solve)
        self.pieces = np.zeros(peak.size, int)
        self.low, self.high = np.full((2, peak.size), np.nan)
        self.levels = np.full((len(Level._fields), peak.size), np.nan)
        # Each array has a column for each sample: its grid cell, then the fields of `Spectrum`.
        self._samples: list[Floats] = []

    @property
    def found(self) -> Booleans:
        """For each grid cell, whether a plateau has been bracketed."""
        return np.isfinite(self.low)

    def count(self, cells: Indices, omega: Floats, motion: Motion) -> Spectrum:
        """Count the whole turns in the motion of some grid cells at the frequencies `omega`."""
        window = (self.cells["duration"] - self.cells["transient"])[cells]
        return plateaus.counted_spectrum(
            omega,
            motion.mean_theta_rate * window,
            motion.mean_phi_rate * window,
            motion.regime,
            peak=self.peak[cells],
            q=self.q[cells],
            clock_advance=None if self.tracer else self.sigma_rate[cells] * window,
        )

    def sample(self, cells: Indices, omega: Floats) -> Spectrum:
        """Integrate grid cell ``cells[i]`` at ``omega[i]``, and keep the samples."""
        found = self.count(cells, omega, self.trials(cells, omega))
        self._samples.append(np.array([cells, *found]))
        return found

    def scan(self, cells: Indices, low: Floats, high: Floats, places: Floats) -> None:
        """Sample each of some grid cells at `places`, where 0 means `low` and 1 means `high`."""
        omega = (low[cells, None] + (high - low)[cells, None] * places).ravel()
        if cells.size:
            self.sample(np.repeat(cells, places.size)[omega > 0], omega[omega > 0])

    def samples(self, cells: Indices) -> list[Spectrum]:
        """Collect all samples of each of some grid cells, sorted by frequency."""
        samples = np.hstack(self._samples)
        samples = samples[:, np.lexsort(samples[1::-1])]
        starts = np.searchsorted(samples[0], np.arange(self.peak.size + 1))
        return [Spectrum(*samples[1:, starts[i] : starts[i + 1]]) for i in cells]

    def step_outwards(self, start: Floats, cycles: Floats) -> None:
        """Sample on both sides of `start`, at distances that double.

        Each side ends once a sample is on no plateau and has a phase mismatch of `cycles`.
        """
        active = np.arange(start.size)
        self.sample(active, start)
        active = np.tile(active, 2)
        side = np.repeat([-1.0, 1.0], start.size)
        reach = _REACH * np.minimum(1 / self.q, start)
        distance = self.cycle_detuning / _FIRST_STEPS_PER_CYCLE
        while active.size:
            found = self.sample(active, start[active] + side * np.minimum(distance, reach)[active])
            level = plateaus.nearest_level(
                found.tumbles, found.turns, self.q[active], self.slack[active]
            )
            resonant = np.isfinite(level) | (np.abs(found.mismatch) < cycles[active])
            further = resonant & (distance < reach)[active]
            active, side = active[further], side[further]
            distance = 2 * distance

    def survey(self, cells: Indices) -> None:
        """Sample evenly across those frequencies reached so far whose mismatch is under a cycle."""
        low, high = np.full((2, self.peak.size), np.nan)
        for i, (omega, _, _, mismatch) in zip(cells, self.samples(cells), strict=True):
            low[i] = np.max(omega[: np.argmax(mismatch > -1)], initial=omega[0])
            high[i] = np.min(omega[omega.size - np.argmax(mismatch[::-1] < 1) :], initial=omega[-1])
        self.scan(cells, low, high, _SURVEY)

    def on_plateau(self, cells: Indices, found: Spectrum) -> Booleans:
        """Tell whether each sample lies on the level of its grid cell's plateau."""
        return Level(*self.levels[:, cells]).holds(found.tumbles, found.turns)

    def bracket(self, cells: Indices) -> None:
        """Choose the plateau of each of some grid cells from its samples, and bisect its edges."""
        self.low[cells] = self.high[cells] = np.nan
        owners, brackets = [], []
        for i, spectrum in zip(cells, self.samples(cells), strict=True):
            omega = spectrum.frequency
            found = plateaus.find_plateau(spectrum, self.q[i], self.slack[i], self.ripple[i])
            if found and found.first > 0 and found.last + 1 < omega.size:
                owners.append(i)
                self.levels[:, i] = found.level
                self.pieces[i] = found.pieces
                brackets.append(omega[[found.first, found.last, found.first - 1, found.last + 1]])
        if not owners:
            return
        # Of n plateaus, the k-th has its lower edge in search k and its upper edge in search n + k.
        owner = np.tile(owners, 2)

        def inside(search: Indices, omega: Floats) -> Booleans:
            return self.on_plateau(owner[search], self.sample(owner[search], omega))

        def resolution(inner: Floats, _: Floats) -> Floats:
            return _RESOLUTION * np.tile(np.ptp(inner.reshape(2, -1), axis=0), 2)

        inner, outer = np.transpose(brackets).reshape(2, -1)
        edges = bisect(inside, inner, outer, resolution)
        self.low[owners], self.high[owners] = edges.reshape(2, -1)

    def may_have_gaps(self, cells: Indices) -> Booleans:
        """Tell which plateaus need a dense scan. The result covers all grid cells of the run.

        Beside a plain peak, the count of tumbles moves steadily away from the plateau's. It must be
        off by more than two at the outermost sample within one width, and never come half-way back.
        """
        result = np.zeros(self.peak.size, bool)
        for i, (omega, tumbles, turns, mismatch) in zip(cells, self.samples(cells), strict=True):
            place = (omega - self.low[i]) / (self.high[i] - self.low[i]) - 0.5  # edges at ±0.5
            miss = np.abs(tumbles - Level(*self.levels[:, i]).m * turns) - self.slack[i] * turns
            beside = (np.abs(place) > 0.5 + _FRINGE) & (np.abs(place) < 1.5)
            flanks = (miss[beside & (place < 0)][::-1], miss[beside & (place > 0)])
            steady = all(
                flank.size and flank[-1] > 2 and np.all(flank > np.maximum.accumulate(flank) / 2)
                for flank in flanks
            )
            # Across a mismatch of a whole cycle, the doubling steps may have jumped over a gap.
            result[i] = not steady or np.any(np.abs(mismatch[np.abs(place) < 0.5]) > 1)
        return result


DEFAULT_THRESHOLD = 0.999
MAX_DENOMINATOR = 100
# For estimates of the cost. A plain peak takes about 40, and one with a dense scan about 200.
TYPICAL_INTEGRATIONS = 70

# The modulation is in step if its phase gains fewer radians than this on Σ in the whole run.
_IN_STEP = 0.05
# A bracket over which that gain changes by fewer radians than this holds a jump, and no zero.
_JUMP = 0.4
_STRIDE_GROWTH = 1.5
_MAX_ROUNDS = 40
# How far `step_outwards` goes, in cycles of phase mismatch, for plain peaks and for the others.
_PLAIN_CYCLES = 0.25
_INTRICATE_CYCLES = 1.0
# The dense scan is repeated, up to so many times, while it changes the width by this share.
_MAX_DENSE_SCANS = 3
_WIDTH_CHANGE = 0.1

# The positions below are counted in widths from the lower edge, so the plateau spans 0 to 1.
# Two samples that look for further pieces of a plain peak.
_SPOT_CHECKS = np.array([-0.7, 1.7])
# Samples 2.5% of the width apart, out to one width beyond each edge.
_DENSE_SCAN = np.linspace(-1, 2, 121)[:-1] + 0.0125
# Verified integrations at the centre, and just outside and inside each edge.
_CHECK_POINTS = np.array([0.5, -0.01, 0.01, 0.99, 1.01])
# More of them, counted from an edge at which a check point turned out to be sensitive.
_MORE_CHECK_POINTS = np.array([-0.05, -0.03, -0.02, 0.02, 0.03, 0.05])


@dataclass(frozen=True)
class Peak:
    """A resonance peak, or a dip, in each grid cell. The values are NaN where there is none.

    Attributes
    ----------
    peak_width : ndarray
        The width of the plateau, in ω̃ for a scaled run and in Hz for a physical one.
    peak_centre : ndarray
        The frequency at the middle of the plateau, in the same unit.
    peak_height : ndarray
        The tumbling rate at the centre. It is near 1 on a peak, and near 0 in a dip.
    integrations : ndarray
        The number of integrations that the search took.
    status : ndarray of uint8
        A member of `Status`: OK, NO_PEAK, IN_PIECES, SENSITIVE, or the failure of an integration.
    """

    peak_width: Floats
    peak_centre: Floats
    peak_height: Floats
    integrations: Floats
    status: NDArray[np.uint8]


def denominators(peak: ArrayLike) -> Floats:
    """Find the denominator q of each nominal frequency p/q, and refuse what is no such fraction."""
    values, inverse = np.unique(np.asarray(peak, dtype=float), return_inverse=True)
    ratios = [Fraction(value).limit_denominator(MAX_DENOMINATOR) for value in values]
    for value, ratio in zip(values, ratios, strict=True):
        if value <= 0 or abs(value - ratio) > 1e-9:
            raise ValueError(
                f"peak = {value:g} is no positive fraction p/q with q up to {MAX_DENOMINATOR}; "
                'write it as one, such as "1/3"'
            )
    return np.array([ratio.denominator for ratio in ratios], dtype=float)[inverse]


def _frequency_in_step(trials: Trials, peak: Floats, sigma_rate: Floats, span: Floats) -> Floats:
    """Find the frequency at which the modulation keeps step with the capsule's own angle Σ.

    On the time clock Σ drifts against the flow, which moves the peak by many of its widths, so the
    tumbling rate gives no hint where to look. The phase that the modulation gains on Σ does give
    one: it grows with the frequency, and it either vanishes inside the peak or jumps through zero
    at its edge. Its zero is found by fixed-point iteration, safeguarded by bisection.

    `sigma_rate` is the nominal dΣ/dt, and `span` the nominal advance of Σ in the whole run.
    """
    omega = peak.copy()
    stride = np.ones_like(peak)
    below, above = np.full((2, peak.size), np.nan)
    active = np.arange(peak.size)
    for _ in range(_MAX_ROUNDS):
        motion = trials(active, omega[active])
        speed = np.abs(motion.mean_theta_rate + motion.mean_phi_rate) / sigma_rate[active]
        detuning = omega[active] - peak[active] * speed
        out_of_step = np.abs(detuning) * span[active] > _IN_STEP
        out_of_step &= ~((above - below)[active] * span[active] < _JUMP)
        active, detuning = active[out_of_step], detuning[out_of_step]
        if not active.size:
            break
        below[active] = np.where(detuning < 0, omega[active], below[active])
        above[active] = np.where(detuning > 0, omega[active], above[active])
        # Where the capsule follows the modulation the detuning hardly responds, so strides grow.
        guess = np.maximum(omega[active] - stride[active] * detuning, omega[active] / 2)
        stride[active] *= _STRIDE_GROWTH
        outside = (guess <= below[active]) | (guess >= above[active])
        omega[active] = np.where(outside, (below[active] + above[active]) / 2, guess)
    return omega


def _bracket_plateaus(search: Spectra, start: Floats) -> None:
    """Find the edges of the plateaus, with enough samples to see whether each is in one piece."""
    # Two kinds of peak always get a dense scan. A transient hides part of the phase mismatch, and
    # at a fractional resonance the plateau is close to the background.
    intricate = (search.q > 1) | (search.cells["transient"] > 0)
    search.step_outwards(start, np.where(intricate, _INTRICATE_CYCLES, _PLAIN_CYCLES))
    search.bracket(np.flatnonzero(~intricate))
    unseen = np.flatnonzero(~search.found)
    search.survey(unseen)
    search.bracket(unseen)
    plain = np.flatnonzero(search.found & ~intricate)
    search.scan(plain, search.low, search.high, _SPOT_CHECKS)
    doubtful = search.found & intricate | search.may_have_gaps(plain)
    # A gap makes the plateau narrower, and the scan must then be denser still.
    for _ in range(_MAX_DENSE_SCANS):
        cells = np.flatnonzero(doubtful)
        width = search.high - search.low
        search.scan(cells, search.low, search.high, _DENSE_SCAN)
        search.bracket(cells)
        doubtful &= np.abs((search.high - search.low) / width - 1) > _WIDTH_CHANGE


def _check_plateaus(search: Spectra, start: Floats) -> tuple[Floats, NDArray[np.integer]]:
    """Confirm the plateaus with verified integrations, and return their heights and statuses.

    Chaos at an edge need not blur it, since a chaotic orbit may still tumble in every turn. So a
    sensitive check point at an edge counts only if it, or one near it, falls on the wrong side.
    """
    found = search.found
    # Without a plateau the check points only look for chaos. They avoid `start` itself, which may
    # be the border between two motions and would then be sensitive without any chaos.
    offset = np.minimum(search.cycle_detuning, start) / 4
    low = np.where(found, search.low, start - offset)
    width = np.where(found, search.high - search.low, 3 * offset)

    def check(cells: Indices, places: Floats) -> tuple[Motion, Booleans, Booleans]:
        """Return the motion, and for each place and cell whether it is sensitive, and misplaced."""
        omega = np.abs(low[cells] + width[cells] * places).ravel()
        owner = np.tile(cells, len(places))
        motion = search.trials(owner, omega, verify=True)
        inside = search.on_plateau(owner, search.count(owner, omega, motion))
        wrong = inside.reshape(len(places), -1) != ((places > 0) & (places < 1))
        return motion, (motion.status == Status.SENSITIVE).reshape(wrong.shape), wrong

    motion, sensitive, wrong = check(np.arange(start.size), _CHECK_POINTS[:, None])
    chaotic = np.where(found, sensitive[0] | (sensitive & wrong).any(axis=0), sensitive.any(axis=0))
    in_pieces = wrong.any(axis=0) | (search.pieces > 1)
    edge, suspects = np.nonzero(sensitive[1:].reshape(2, 2, -1).any(axis=1) & ~chaotic)
    if suspects.size:
        _, sensitive, wrong = check(suspects, edge + _MORE_CHECK_POINTS[:, None])
        chaotic[suspects[(sensitive & wrong).any(axis=0)]] = True
        in_pieces[suspects[wrong.any(axis=0)]] = True
    height = motion.tumbling_rate[: start.size]
    statuses = [Status.SENSITIVE, Status.NO_PEAK, Status.NO_NET_ROTATION, Status.IN_PIECES]
    return height, np.select([chaotic, ~found, np.isnan(height), in_pieces], statuses, Status.OK)


@with_descriptions()
def find_peak(run: Run, *, peak: ArrayLike = 1.0, threshold: ArrayLike = DEFAULT_THRESHOLD) -> Peak:
    """Find the width and centre of a resonance, by varying the frequency of the modulation.

    The run's own frequency is ignored.

    Parameters
    ----------
    {run}
    {peak}
    {threshold}

    Returns
    -------
    Peak
        The peak or dip of each grid cell.

    Notes
    -----
    A peak is the interval of frequencies in which the share of tumbles among the whole turns stays
    above `threshold`. In a dip it stays below 1 − `threshold`. At a fractional resonance it stays
    within 1 − `threshold` of its value on the plateau.

    Examples
    --------
    >>> from math import pi
    >>> from capsule import ScaledRun, find_peak
    >>> run = ScaledRun(alpha=0.001 * pi, lam=0.01, rho0=-1, rho1=2, sigma_final=40 * pi)
    >>> found = find_peak(run)
    >>> print(f"{found.peak_centre:.3f} {found.peak_width:.4f}")
    1.000 0.0085
    """
    return search_peak(run, peak, threshold, mean_rates)


def search_peak(run: Run, peak: ArrayLike, threshold: ArrayLike, solve: Solver) -> Peak:
    """Do what `find_peak` does, with the motion taken from `solve`, which may be a theory."""
    require_two_angles(run.physics, "a peak search")
    if run.table is not None:
        raise ValueError("a peak is found by varying the frequency, which a shear table lacks")
    shape = np.broadcast_shapes(run.shape, np.shape(peak), np.shape(threshold))
    peak, threshold = (np.broadcast_to(v, shape).astype(float).ravel() for v in (peak, threshold))
    if not np.all((threshold > 0.5) & (threshold < 1)):
        raise ValueError("threshold must lie between 0.5 and 1")
    q = denominators(peak)
    run = run.at_omega(peak.reshape(shape)).take()
    search = Spectra(run, peak, q, 1 - threshold, solve)
    # The phase of the modulation builds up from the very start, so stage 1 keeps the transient.
    whole_run = Trials(run.replace(**{run.SPAN[1]: 0.0}), type(run).at_omega, solve)
    span = search.sigma_rate * search.cells["duration"]
    start = peak if search.tracer else _frequency_in_step(whole_run, peak, search.sigma_rate, span)
    _bracket_plateaus(search, start)
    height, status = _check_plateaus(search, start)

    width, centre = search.high - search.low, (search.low + search.high) / 2
    if isinstance(run, PhysicalRun):
        width, centre = (physical_frequency(v, np.abs(run.shear_rate)) for v in (width, centre))
    known = search.found & ~search.trials.failed & ~whole_run.failed
    known &= status != Status.NO_NET_ROTATION  # the plateau is one of a rate that does not exist
    values = [np.where(known, v, np.nan) for v in (width, centre, height)]
    values.append(whole_run.integrations + search.trials.integrations)
    values.append(whole_run.status(search.trials.status(status)))
    return Peak(*(value.reshape(shape)[()] for value in values))
