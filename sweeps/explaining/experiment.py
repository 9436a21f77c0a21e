"""What an experimenter should know beforehand about the capsules of a physical sweep.

That is the shear rates at which the motion changes, whether it stays in the shear plane, and how to
meet each of the first resonances. The resonances come from the refined theory, which replaces the
integration by one step of a map at each junction, where the capsule either tumbles or swings. Each
figure is given as its extent over the grid cells. `explanation_text` puts them into words.
"""

from dataclasses import dataclass, fields

import numpy as np

from capsule import PhysicalRun, scaling, theory
from capsule.motion.stability import sampled_stability
from capsule.theory import refined
from capsule.theory._map_calls import within_limits
from capsule.theory.steady import steady_edges
from sweeps.definition.extents import Extent, extent_of
from sweeps.variables import Arrays

RESONANCES = (1, 2, 3)

# These bound the work, so that `explain` answers within about a second.
_RESONANCE_CELLS = 64  # grid cells that stand for the sweep in the search for its resonances
_MAX_JUNCTIONS = 3e5  # in the runs of all those cells together
_STABILITY_RUNS = 48  # whose stability against a tilt is tested, at up to 10 ms each


@dataclass(frozen=True)
class CriticalRates:
    """The shear rates, in 1/s, at which the motion in steady shear changes.

    Attributes
    ----------
    tumbles_below : tuple of float
        Below this rate the capsule only tumbles.
    swings_above : tuple of float or None
        Above this rate it only swings. None if no capsule of the sweep swings at any rate.
    all_swing : bool
        False if some capsules of the sweep swing at no rate.
    """

    tumbles_below: Extent
    swings_above: Extent | None
    all_swing: bool


@dataclass(frozen=True)
class Resonance:
    """One resonance, by the refined theory. A figure that no grid cell has is None.

    Attributes
    ----------
    peak : int
        Which resonance it is: 1, 2 or 3.
    centre_hz : tuple of float
        Its frequency.
    least_amplitude : tuple of float or None
        The `shear_amplitude`, in 1/s, above which some turns differ from the steady motion.
    tolerance_hz : tuple of float or None
        How far the frequency may be from the centre if every turn of the run is to be of one kind.
        It holds for the amplitude, the start and the length of run that the sweep gives.
    kinds : list of str
        That kind of turn: "tumbling" or "swinging", or both if the grid cells differ.
    locked_from_hz, locked_to_hz : tuple of float or None
        The ends of the band in which the capsule can keep step with the modulation for ever.
    applies : bool
        Whether the theory can be trusted for `tolerance_hz` in all grid cells.
    """

    peak: int
    centre_hz: Extent
    least_amplitude: Extent | None
    tolerance_hz: Extent | None
    kinds: list[str]
    locked_from_hz: Extent | None
    locked_to_hz: Extent | None
    applies: bool


@dataclass(frozen=True)
class PlaneStability:
    """Whether a small tilt out of the shear plane would grow, in a sample of the grid cells.

    Attributes
    ----------
    tested : int
        The number of runs that were tested.
    unstable : int
        The number of those in which a tilt grows.
    unstable_at : dict of str to tuple
        The extent, over the unstable runs, of each parameter or variable that the sweep varies.
    """

    tested: int
    unstable: int
    unstable_at: dict[str, Extent]


def _evenly(positions: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the `positions`, evenly spaced from the first to the last."""
    picks = np.linspace(0, positions.size - 1, min(positions.size, count))
    return positions[np.rint(picks).astype(int)]


def critical_rates(runs: list[PhysicalRun]) -> CriticalRates | None:
    """The critical shear rates of all capsules in `runs`, or None if none has a shape memory."""
    rates = []
    for run in runs:
        cells = run.cells()
        elastic = np.broadcast_to(run.capsule.elastic_rate, run.shape).ravel()
        # The edges are values of χ⁻¹, which is the elastic rate over the shear rate.
        edges = np.array(steady_edges(alpha=cells["alpha"], lam=cells["lam"]))
        rates.append((elastic / np.where(edges > 0, edges, np.nan))[:, elastic > 0])
    swings, tumbles = np.hstack(rates)
    if (below := extent_of(tumbles)) is None:
        return None
    return CriticalRates(below, extent_of(swings), bool(np.isfinite(swings).all()))


def plane_stability(runs: list[PhysicalRun], varied: list[Arrays]) -> PlaneStability | None:
    """Test a sample of some flat in-plane runs. The result is None if it holds no spheroid.

    For each run, `varied` holds the values of the names that the sweep varies.
    """
    tested = unstable = 0
    where: dict[str, list[np.ndarray]] = {name: [] for name in varied[0]}
    for run, values in zip(runs, varied, strict=True):
        judged, leaving = sampled_stability(run, _STABILITY_RUNS // len(runs))
        tested += judged.size
        unstable += leaving.size
        for name, column in values.items():
            where[name].append(column[leaving])
    extents = {name: extent for name, parts in where.items() if (extent := extent_of(*parts))}
    return PlaneStability(tested, unstable, extents) if tested else None


def _nearly_round_cells(runs: list[PhysicalRun]) -> PhysicalRun | None:
    """Some grid cells that the refined theory covers, and that differ in more than frequency."""
    flat = [run.take().numbers() for run in runs]
    names = [name for name in flat[0] if name != "frequency"]
    rows = np.vstack([np.column_stack([values[name] for name in names]) for values in flat])
    distinct = dict(zip(names, np.unique(rows, axis=0).T, strict=True))
    # Build a plain `PhysicalRun`, so that no linked parameter changes with the frequency.
    settings = {f.name: getattr(runs[0], f.name) for f in fields(PhysicalRun)}
    settings["frequency"] = 0
    run = PhysicalRun(**settings | distinct)
    positions = np.flatnonzero(within_limits(run.cells()) & (run.shear_rate != 0))
    return run.take(_evenly(positions, _RESONANCE_CELLS)) if positions.size else None


def _peak_of_run(run: PhysicalRun, peak: int, endless: bool) -> tuple[np.ndarray, ...]:
    """A peak's width and centre in Hz, the tumbling rate there, and whether the theory applies.

    A run without a modulation or an end has no peak, and gets NaN.
    """
    width, centre, rate = np.full((3, *run.shape), np.nan)
    applies = np.ones(run.shape, bool)
    junctions = scaling.sigma_of_time(run.duration, np.abs(run.shear_rate)) / np.pi
    wanted = (run.shear_amplitude != 0) & (not endless)
    index = np.flatnonzero(wanted & (np.cumsum(wanted * junctions) < _MAX_JUNCTIONS))
    if index.size:
        width[index], centre[index], applies[index] = theory.refine_peak(run.take(index), peak=peak)
    found = np.flatnonzero(np.isfinite(width))
    rate[found] = theory.refine_rate(run.take(found).replace(frequency=centre[found]))[0]
    return width, centre, rate, applies


def _locked_band(run: PhysicalRun, peak: int, tumbling: np.ndarray) -> np.ndarray:
    """The two ends of the band of locked tumbling or, where not `tumbling`, of locked swinging."""
    bands = [theory.locked_band(run, peak=peak, tumbling=kind) for kind in (True, False)]
    # Locking is of interest only where the modulation allows both kinds of turn. At α = 0 the
    # capsule never slips against the modulation, so nothing pulls it into step.
    locks = np.isfinite(bands).all(axis=(0, 1)) & (run.cells()["alpha"] > 0)
    return np.where(locks, np.where(tumbling, *bands), np.nan)


def _resonance(run: PhysicalRun, peak: int, endless: bool) -> Resonance | None:
    width, centre, rate, applies = _peak_of_run(run, peak, endless)
    steady = run.replace(shear_amplitude=0.0)
    # Without a peak, the band that matters is that of the motion which steady shear does not give.
    tumbling = np.where(np.isnan(rate), theory.refine_limit(steady)[0] == 0, rate > 0.5)
    lower, upper = _locked_band(run, peak, tumbling)
    # The centre is that of the peak; failing that, of the band; and failing that, the frequency at
    # which the modulation keeps step with the steady motion.
    nominal = scaling.physical_frequency(peak, np.abs(run.shear_rate))
    for fallback in ((lower + upper) / 2, nominal / (1 + theory.slip(steady) / np.pi)):
        centre = np.where(np.isfinite(centre), centre, fallback)
    if (centre_hz := extent_of(centre)) is None:
        return None
    kinds = {"tumbling": rate > 0.5, "swinging": rate <= 0.5}
    return Resonance(
        peak=peak,
        centre_hz=centre_hz,
        least_amplitude=extent_of(refined.least_amplitude(run.at_omega(peak))),
        tolerance_hz=extent_of(width / 2),
        kinds=[kind for kind, holds in kinds.items() if holds.any()],
        locked_from_hz=extent_of(lower),
        locked_to_hz=extent_of(upper),
        applies=bool(applies[np.isfinite(width)].all()),
    )


def resonances(runs: list[PhysicalRun], *, endless: bool) -> list[Resonance]:
    """The resonances of the nearly round capsules. With `endless`, the runs have no length."""
    if runs[0].table is not None or (run := _nearly_round_cells(runs)) is None:
        return []
    return [found for peak in RESONANCES if (found := _resonance(run, peak, endless))]
