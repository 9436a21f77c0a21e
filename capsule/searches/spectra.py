"""The state of a peak search: the samples taken of each grid cell's spectrum, and its plateau.

`peaks` decides which of the methods here to call, and `plateaus` holds the rule by which a plateau
is recognised. All frequencies are scaled ones, ω̃. The constants are choices of the method, which
`python -m benchmarks.plateaus` tests against dense scans.
"""

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.motion.results import Motion
from capsule.runs import Run, ScaledRun
from capsule.searches import plateaus
from capsule.searches.plateaus import Level, Spectrum
from capsule.searches.trials import Solver, Trials, bisect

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


def at_omega(run: Run, omega: Floats) -> Run:
    """Set the scaled frequency of a run. This is what a peak search varies."""
    return run.at_omega(omega)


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
        self.trials = Trials(run, at_omega, solve)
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
