"""What an experimenter should set: the critical shear rates, and how to meet each resonance."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from capsule import PhysicalRun, scaling, theory
from capsule.theory import refined
from capsule.theory.steady import steady_edges
from sweeps.definition.extents import Extent, extent_of, extent_text

RESONANCES = (1, 2, 3)
_KINDS = ("tumbling", "swinging")
_CELLS = 64  # that stand for a sweep in the search for its peaks
_JUNCTIONS = 3e5  # in all their runs together


@dataclass(frozen=True)
class CriticalRates:
    """In steady shear, in 1/s. Unless `all_swing`, some capsules swing at no rate."""

    tumbles_below: Extent
    swings_above: Extent | None
    all_swing: bool

    def lines(self) -> Iterator[str]:
        below = f"tumbles below {extent_text(self.tumbles_below, '1/s', 4)}"
        if self.swings_above is None:
            yield f"Critical shear rate: {below}; too viscous inside to swing at any rate"
            return
        above = extent_text(self.swings_above, "1/s", 4)
        if self.swings_above == self.tumbles_below:
            yield f"Critical shear rate: {above}; tumbles below it, swings above"
        else:
            yield f"Critical shear rates: {below}, swings above {above}, intermittent between"
        if not self.all_swing:
            yield "  some of these capsules are too viscous inside to swing at any rate"


@dataclass(frozen=True)
class Resonance:
    """One resonance by the refined theory. What no cell of the sweep has is None.

    Above `least_amplitude` (1/s), some turns go against the steady motion. At the sweep's own
    amplitude, start and length, every turn is of one of the `kinds` while the frequency is within
    `tolerance_hz` of `centre_hz`. Between the `locked_` frequencies it can stay so for ever.
    """

    peak: int
    centre_hz: Extent
    least_amplitude: Extent | None
    tolerance_hz: Extent | None
    kinds: list[str]
    locked_from_hz: Extent | None
    locked_to_hz: Extent | None
    applies: bool

    def lines(self, induced: str) -> Iterator[str]:
        yield f"  {self.peak}: at {extent_text(self.centre_hz, 'Hz')}"
        if self.least_amplitude:
            needed = extent_text(self.least_amplitude, "1/s", 3)
            yield f"     to induce {induced}, shear_amplitude must exceed {needed}"
        else:
            yield f"     no modulation by up to {refined.DEEPEST:.0%} induces {induced}"
        if self.tolerance_hz:
            within, kinds = extent_text(self.tolerance_hz, "Hz", 2), " or ".join(self.kinds)
            rough = "" if self.applies else " (roughly)"
            yield f"     held within {within}{rough}, the whole run is {kinds} from this start"
            if induced in _KINDS and induced not in self.kinds:
                yield f"     for {induced} instead, change phase0, most often by pi/2"
        if self.locked_from_hz and self.locked_to_hz:
            ends = (extent_text(span, "Hz") for span in (self.locked_from_hz, self.locked_to_hz))
            yield "     band that can stay locked for ever: lower edge {}, upper edge {}".format(
                *ends
            )


def critical_rates(runs: list[PhysicalRun]) -> CriticalRates | None:
    """None if no capsule has a shape memory."""
    rates = []
    for run in runs:
        cells = run.cells()
        elastic = np.broadcast_to(run.capsule.elastic_rate, run.shape).ravel()
        edges = np.array(steady_edges(alpha=cells["alpha"], lam=cells["lam"]))
        rates.append((elastic / np.where(edges > 0, edges, np.nan))[:, elastic > 0])
    swings, tumbles = np.hstack(rates)
    if (below := extent_of(tumbles)) is None:
        return None
    return CriticalRates(below, extent_of(swings), bool(np.isfinite(swings).all()))


def _sample(runs: list[PhysicalRun]) -> PhysicalRun | None:
    """Some cells that differ in more than their frequency, and that the theory can describe."""
    flat = [run.take().numbers() for run in runs]
    names = [name for name in flat[0] if name != "frequency"]
    rows = np.vstack([np.column_stack([values[name] for name in names]) for values in flat])
    # A plain run, in which no link follows the frequency.
    settings = {f.name: getattr(runs[0], f.name) for f in fields(PhysicalRun)}
    settings["frequency"] = 0
    run = PhysicalRun(**settings | dict(zip(names, np.unique(rows, axis=0).T, strict=True)))
    cells = run.cells()
    near = (cells["alpha"] <= refined.MAX_ALPHA) & (cells["lam"] <= refined.MAX_LAM)
    index = np.flatnonzero(near & (run.shear_rate != 0))
    if not index.size:
        return None
    picks = np.linspace(0, index.size - 1, min(index.size, _CELLS))
    return run.take(index[np.rint(picks).astype(int)])


def _resonance(run: PhysicalRun, peak: int, timed: bool) -> Resonance | None:
    width, centre, rate = np.full((3, *run.shape), np.nan)
    applies = np.ones(run.shape, bool)
    junctions = scaling.sigma_of_time(run.duration, np.abs(run.shear_rate)) / np.pi
    wanted = timed & (run.shear_amplitude != 0)
    index = np.flatnonzero(wanted & (np.cumsum(wanted * junctions) < _JUNCTIONS))
    if index.size:
        width[index], centre[index], applies[index] = theory.refine_peak(run.take(index), peak=peak)
    found = np.flatnonzero(np.isfinite(width))
    rate[found] = theory.refine_rate(run.take(found).replace(frequency=centre[found]))[0]

    steady = run.replace(shear_amplitude=0.0)
    tumbles = np.where(np.isnan(rate), theory.refine_limit(steady)[0] == 0, rate > 0.5)
    bands = [theory.locked_band(run, peak=peak, tumbling=kind) for kind in (True, False)]
    # Without a slip, as in the quasi-spherical model, nothing locks.
    both = np.isfinite(bands).all(axis=(0, 1)) & (run.cells()["alpha"] > 0)
    lower, upper = np.where(both, np.where(tumbles, *bands), np.nan)
    in_step = scaling.physical_frequency(peak, np.abs(run.shear_rate)) / (
        1 + theory.slip(steady) / np.pi
    )
    centre = np.where(np.isfinite(centre), centre, np.where(both, (lower + upper) / 2, in_step))
    if (centre_hz := extent_of(centre)) is None:
        return None
    kinds = zip(_KINDS, (rate > 0.5, rate <= 0.5), strict=True)
    return Resonance(
        peak=peak,
        centre_hz=centre_hz,
        least_amplitude=extent_of(refined.least_amplitude(run.at_omega(peak))),
        tolerance_hz=extent_of(width / 2),
        kinds=[kind for kind, holds in kinds if holds.any()],
        locked_from_hz=extent_of(lower),
        locked_to_hz=extent_of(upper),
        applies=bool(applies[found].all()),
    )


def resonances(runs: list[PhysicalRun], *, timed: bool) -> list[Resonance]:
    """Those of the cells that are near enough to a sphere. `timed` says if runs have a length."""
    if runs[0].table is not None or (run := _sample(runs)) is None:
        return []
    return [found for peak in RESONANCES if (found := _resonance(run, peak, timed))]
