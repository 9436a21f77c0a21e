"""The samples that a peak search takes of each cell's spectrum."""

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import Motion
from capsule.runs import Run, ScaledRun
from capsule.searches import plateaus
from capsule.searches.plateaus import Level, Spectrum
from capsule.searches.trials import Probe, Solver, bisect

_RESOLUTION = 4e-4  # of the bracket around an edge, relative to the width
_REACH = 0.45  # how far an edge may lie from the peak, relative to the spacing 1/q
_FRINGE = 0.01  # widths; so near an edge the count may be chaotic without blurring it
_SURVEY = np.linspace(0, 1, 66)[1:-1]  # across all frequencies that slip by less than a cycle


def at_omega(run: Run, omega: Floats) -> Run:
    return run.at_omega(omega)


class Spectra:
    """The spectra of a flat run as far as they are known, and the plateau in each."""

    def __init__(self, run: Run, peak: Floats, q: Floats, slack: Floats, solve: Solver) -> None:
        self.cells = cells = run.cells()
        self.peak, self.q, self.slack = peak, q, slack
        self.sigma_rate = cells["lam"] * np.abs(cells["shear"])
        if not np.all(self.sigma_rate > 0):
            raise ValueError("peaks lie at multiples of the mean shear rate, so it must not be 0")
        self.tracer = isinstance(run, ScaledRun) and run.clock == "tracer"
        self.ripple = (not self.tracer) * plateaus.slip_ripple(
            peak, self.q, cells["alpha"], cells["shear1"] / cells["shear"]
        )
        # The detuning at which a capsule that does not follow the forcing slips by one cycle.
        self.unit = np.pi / (self.q * self.sigma_rate * cells["duration"])
        self.probe = Probe(run, at_omega, solve)
        self.pieces = np.zeros(peak.size, int)
        self.low, self.high = np.full((2, peak.size), np.nan)
        self.levels = np.full((len(Level._fields), peak.size), np.nan)
        self._samples: list[Floats] = []

    def count(self, cells: Indices, omega: Floats, motion: Motion) -> Spectrum:
        window = (self.cells["duration"] - self.cells["transient"])[cells]
        theta, phi = motion.mean_theta_rate * window, motion.mean_phi_rate * window
        sigma = np.abs(theta + phi)
        clock = sigma if self.tracer else self.sigma_rate[cells] * window
        slip = plateaus.slip(omega, self.peak[cells], self.q[cells], clock, sigma)
        return Spectrum(omega, *plateaus.whole_turns(theta, phi, motion.regime), slip)

    def sample(self, cells: Indices, omega: Floats) -> Spectrum:
        found = self.count(cells, omega, self.probe(cells, omega))
        self._samples.append(np.array([cells, *found]))
        return found

    def scan(self, cells: Indices, low: Floats, high: Floats, places: Floats) -> None:
        omega = (low[cells, None] + (high - low)[cells, None] * places).ravel()
        if cells.size:
            self.sample(np.repeat(cells, places.size)[omega > 0], omega[omega > 0])

    def samples(self, cells: Indices) -> list[Spectrum]:
        samples = np.hstack(self._samples)
        samples = samples[:, np.lexsort(samples[1::-1])]
        starts = np.searchsorted(samples[0], np.arange(self.peak.size + 1))
        return [Spectrum(*samples[1:, starts[i] : starts[i + 1]]) for i in cells]

    def march(self, seed: Floats, cycles: Floats) -> None:
        """Sample outwards in doubling steps, to where the run is off level and slips `cycles`."""
        going = np.arange(seed.size)
        self.sample(going, seed)
        going, side = np.tile(going, 2), np.repeat([-1.0, 1.0], seed.size)
        reach, distance = _REACH * np.minimum(1 / self.q, seed), self.unit / 7
        while going.size:
            found = self.sample(going, seed[going] + side * np.minimum(distance, reach)[going])
            level = plateaus.nearest_level(*found[1:3], self.q[going], self.slack[going])
            further = (np.isfinite(level) | (np.abs(found.slip) < cycles[going])) & (
                distance < reach
            )[going]
            going, side, distance = going[further], side[further], 2 * distance

    def survey(self, cells: Indices) -> None:
        """Sample evenly, as far as the march has gone and the run slips by less than a cycle."""
        low, high = np.full((2, self.peak.size), np.nan)
        for i, (x, _, _, slip) in zip(cells, self.samples(cells), strict=True):
            low[i] = np.max(x[: np.argmax(slip > -1)], initial=x[0])
            high[i] = np.min(x[x.size - np.argmax(slip[::-1] < 1) :], initial=x[-1])
        self.scan(cells, low, high, _SURVEY)

    def holds(self, cells: Indices, found: Spectrum) -> Booleans:
        return Level(*self.levels[:, cells]).holds(found.tumbles, found.turns)

    def bracket(self, cells: Indices) -> None:
        """Choose each cell's plateau from all its samples, and bisect for the edges."""
        self.low[cells] = self.high[cells] = np.nan
        owners, brackets = [], []
        for i, spectrum in zip(cells, self.samples(cells), strict=True):
            x = spectrum.frequency
            found = plateaus.find_plateau(spectrum, self.q[i], self.slack[i], self.ripple[i])
            if found and found.first > 0 and found.last + 1 < x.size:
                owners.append(i)
                self.levels[:, i], self.pieces[i] = found.level, found.pieces
                brackets.append(x[[found.first, found.last, found.first - 1, found.last + 1]])
        if not owners:
            return
        # Search k is for the lower edge of the k-th plateau, and search n + k for its upper edge.
        owner = np.tile(owners, 2)

        def inside(search: Indices, omega: Floats) -> Booleans:
            return self.holds(owner[search], self.sample(owner[search], omega))

        def resolution(inner: Floats, _: Floats) -> Floats:
            return _RESOLUTION * np.tile(np.ptp(inner.reshape(2, -1), axis=0), 2)

        inner, outer = np.transpose(brackets).reshape(2, -1)
        edges = bisect(inside, inner, outer, resolution)
        self.low[owners], self.high[owners] = edges.reshape(2, -1)

    def ragged(self, cells: Indices) -> Booleans:
        """Whether the count fails to move steadily away from the level on either side."""
        result = np.zeros(self.peak.size, bool)
        for i, (x, tumbles, turns, slip) in zip(cells, self.samples(cells), strict=True):
            place = (x - self.low[i]) / (self.high[i] - self.low[i]) - 0.5
            miss = np.abs(tumbles - Level(*self.levels[:, i]).m * turns) - self.slack[i] * turns
            beside = (np.abs(place) > 0.5 + _FRINGE) & (np.abs(place) < 1.5)
            below, above = miss[beside & (place < 0)][::-1], miss[beside & (place > 0)]
            # A plateau on which a whole cycle slips may have gaps that the march stepped over.
            result[i] = np.any(np.abs(slip[np.abs(place) < 0.5]) > 1) or not all(
                flank.size and flank[-1] > 2 and np.all(flank > np.maximum.accumulate(flank) / 2)
                for flank in (below, above)
            )
        return result

    @property
    def found(self) -> Booleans:
        return np.isfinite(self.low)
