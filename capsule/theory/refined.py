"""The refined theory: what a run does on the laboratory's clock. See docs/refined-theory.md.

The clock gains a little on Σ at every junction. That slip depends on the forcing there, so the
phases at which the junctions meet the forcing obey a circle map. Frequencies are ω̃ for a scaled run
and Hz for a physical one. Results are NaN far from the sphere, or if the flow stops or reverses.
"""

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import Motion
from capsule.runs import PhysicalRun, Run
from capsule.scaling import physical_frequency
from capsule.searches.peaks import DEFAULT_THRESHOLD, denominators, search_peak
from capsule.searches.trials import bisect
from capsule.status import Regime, Status
from capsule.theory._records import CIRCLE, ORBIT

MAX_ALPHA, MAX_LAM = 0.15, 0.2  # for the theory to apply
RATE_ERROR = 0.01  # that a rate may have where it does
WIDTH_ERROR = 0.15  # and a peak's width or centre, as a share of the width
DEEPEST = 0.8  # the share of the mean shear rate that `least_amplitude` may take away

_FAR = 2.0  # beyond so many times those limits nothing is worked out
_MAX_JUNCTIONS, _MAX_STEADY_JUNCTIONS = 1e7, 1e13  # for the time that they take, and for rounding
_FRACTIONS = 16  # the largest q for which a lock at p/q is watched for


def _within(cells: np.ndarray, times: float = 1.0) -> Booleans:
    return (cells["alpha"] <= times * MAX_ALPHA) & (cells["lam"] <= times * MAX_LAM)


def _usable(run: Run, cells: np.ndarray) -> Booleans:
    if run.table is None:
        return _within(cells, _FAR) & (cells["shear"] != 0)
    return _within(cells, _FAR) & (run.table.rate.min() > 0 or run.table.rate.max() < 0)


def _clock(run: Run, cells: np.ndarray, time: Floats) -> Floats:
    """s at `time`, counted from the start."""
    if run.table is not None:
        return np.abs(run.table.strain(time)) / 2
    total, rate = cells["shear"] * time, cells["phase_rate"]
    if cells["shear1"].any():
        for j, amplitude, shift in run.waveform.harmonics():
            mean = np.cos(2 * (j * (cells["phase"] + rate * time / 2) + shift))
            total += cells["shear1"] * amplitude * time * mean * np.sinc(j * rate * time / np.pi)
    return cells["lam"] * np.abs(total)


def _orbits(run: Run, cells: np.ndarray) -> np.ndarray:
    orbits, index = np.full(cells.size, np.nan, ORBIT), np.flatnonzero(_usable(run, cells))
    if not index.size:
        return orbits
    from capsule.theory._map import forcing, orbit  # numba takes half a second to import

    cells = cells.take(index)
    begin, end = (_clock(run, cells, cells[name]) for name in ("transient", "duration"))
    varies = (cells["elastic1"] != 0) | (cells["shear1"] != 0) | (run.table is not None)
    end[end > np.where(varies, _MAX_JUNCTIONS, _MAX_STEADY_JUNCTIONS) * np.pi] = np.nan
    if run.table is not None:
        cells["table_gain"] *= np.sign(run.table.mean)
    out = np.full(index.size, np.nan, ORBIT)
    orbit.follow(cells, forcing.shared_of(run.waveform, run.table), begin, end, out)
    orbits.put(index, out)
    return orbits


def _circles(run: Run) -> np.ndarray:
    cells = run.cells()
    index = np.flatnonzero(_usable(run, cells))
    circles, out = (np.full(size, np.nan, CIRCLE) for size in (cells.size, index.size))
    if index.size:
        from capsule.theory._map import forcing, locking

        locking.survey(cells.take(index), forcing.shared_of(run.waveform, None), out)
    circles.put(index, out)
    return circles


def _rate(orbits: np.ndarray) -> tuple[Floats, Floats]:
    """The tumbling rate, and its estimated error."""
    sigma = orbits["theta_change"] + orbits["phi_change"]
    sigma[sigma == 0] = np.nan
    return orbits["theta_change"] / sigma, orbits["doubt"] * np.pi / np.abs(sigma)


def map_motion(run: Run, *, verify: bool = False) -> Motion:
    """The map, standing in for `mean_rates` on a flat run. It has nothing to verify."""
    cells = run.cells()
    found, window = _orbits(run, cells), cells["duration"] - cells["transient"]
    theta, phi = found["theta_change"], found["phi_change"]
    failed, tumbles, swings = np.isnan(theta), found["tumbles"] > 0, found["swings"] > 0
    regime = np.select(
        [failed, tumbles & swings, tumbles, swings],
        [-1, Regime.INTERMITTENT, Regime.TUMBLING, Regime.SWINGING],
        Regime.UNDETERMINED,
    )
    rate, error = _rate(found)
    turning = np.where(cells["shear"] < 0, -1, 1) / window
    return Motion(
        tumbling_rate=rate,
        mean_theta_rate=theta * turning,
        mean_phi_rate=phi * turning,
        regime=regime.astype(np.int8),
        status=np.where(failed, Status.ERROR, Status.OK).astype(np.uint8),
        steps=np.zeros(cells.size),
        error_estimate=error,
    )


def _without_table(run: Run) -> None:
    if run.table is not None:
        raise ValueError(
            "this needs a periodic forcing with a frequency, which a shear table lacks"
        )


def slip(run: Run, phase: ArrayLike = 0.0) -> Floats:
    """What the clock gains on Σ from one junction to the next, if the first meets this `phase`.

    That is ω̃s + φ₀ in a scaled run. In a physical one it is the phase that advances evenly with
    the strain: x + (γ̇₁/γ̇₀)∫b dx, for the waveform's own phase x.
    """
    from capsule.theory._map import forcing, locking

    _without_table(run)
    shape = np.broadcast_shapes(run.shape, np.shape(phase))
    cells = run.replace(theta0=np.zeros(shape)).cells()
    index = np.flatnonzero(_usable(run, cells))
    result, out = np.full(cells.size, np.nan), np.full(index.size, np.nan)
    phases = np.broadcast_to(phase, shape).astype(float).ravel()[index]
    locking.slips(cells.take(index), forcing.shared_of(run.waveform, None), phases, out)
    result[index] = out
    return result.reshape(shape)[()]


def refine_rate(run: Run) -> tuple[Floats, Booleans]:
    """The tumbling rate of the finite run, unfinished turns included, and where it applies."""
    cells = run.cells()
    rate, error = _rate(_orbits(run, cells))
    applies = _within(cells) & (error <= RATE_ERROR)
    return rate.reshape(run.shape)[()], applies.reshape(run.shape)[()]


def refine_peak(
    run: Run, *, peak: ArrayLike = 1.0, threshold: ArrayLike = DEFAULT_THRESHOLD
) -> tuple[Floats, Floats, Booleans]:
    """The width and the centre that `find_peak` should give, and where they apply."""
    _without_table(run)
    shape = np.broadcast_shapes(run.shape, np.shape(peak), np.shape(threshold))
    peak, threshold = (np.broadcast_to(v, shape).astype(float).ravel() for v in (peak, threshold))
    run = run.at_omega(peak.reshape(shape)).take()
    (width, centre), applies = np.full((2, peak.size), np.nan), np.zeros(peak.size, bool)
    index = np.flatnonzero(_usable(run, run.cells()))
    if index.size:
        run, peak = run.take(index), peak[index]
        found = search_peak(run, peak, threshold[index], map_motion)
        width[index], centre[index] = found.peak_width, found.peak_centre
        cells, circles = run.cells(), _circles(run)
        span = cells["lam"] * np.abs(cells["shear"]) * cells["duration"]
        in_step = cells["phase_per_sigma"] != 0
        # The edges move with the slip, with the ends of the arc, and with the last junction.
        error = ~in_step * peak * circles["error"] / np.pi + np.pi * circles["doubt"] / span
        error = error / (found.peak_width / _unit(run)) + np.pi / span
        applies[index] = _within(cells) & (found.status == Status.OK) & (error < WIDTH_ERROR)
        applies[index] &= denominators(peak) == 1
    return width.reshape(shape)[()], centre.reshape(shape)[()], applies.reshape(shape)[()]


def _unit(run: Run) -> Floats | float:
    """The frequency ω̃ = 1, in the run's own unit."""
    if not isinstance(run, PhysicalRun):
        return 1.0
    return physical_frequency(1.0, np.where(run.shear_rate == 0, np.nan, np.abs(run.shear_rate)))


def locked_band(run: Run, *, peak: ArrayLike = 1, tumbling: bool = True) -> tuple[Floats, Floats]:
    """The frequencies about ω̃ = `peak` between which a capsule can tumble for ever, in step.

    Without `tumbling` it is the band in which it can swing for ever. The run's own frequency,
    length and start are ignored. The band is NaN if no junction goes that way.
    """
    _without_table(run)
    shape = np.broadcast_shapes(run.shape, np.shape(peak))
    peak = np.broadcast_to(peak, shape).astype(float)
    if np.any(peak != np.rint(peak)) or np.any(peak < 1):
        raise ValueError("a locked band lies at a whole resonance: peak must be 1, 2, 3 …")
    run, peak = run.at_omega(peak).take(), peak.ravel()
    feedback, edges = run.cells()["phase_per_sigma"] == 0, []
    for name in ("most", "least"):
        omega = peak
        # The slip depends on the frequency, if only a little.
        for _ in range(2):
            circles = _circles(run.at_omega(np.where(np.isnan(omega), peak, omega)))
            gain = circles[name][:, int(tumbling)]
            omega = peak / (1 + feedback * np.where(np.isfinite(gain), gain, np.nan) / np.pi)
        edges.append(omega * _unit(run))
    lower, upper = np.where(edges[0] <= edges[1], edges, np.nan).reshape(2, *shape)
    return lower, upper


def refine_limit(run: Run) -> tuple[Floats, Booleans]:
    """The tumbling rate in infinite time, and where it applies. The run's length is ignored.

    It is 1 or 0 in a locked band, and elsewhere the share of phases that tumble, weighted by how
    long the orbit lingers at each. It knows nothing of locks at fractions, nor applies near them.
    """
    if run.table is not None:
        return np.full(run.shape, np.nan)[()], np.zeros(run.shape, bool)[()]
    cells, circles = run.cells(), _circles(run)
    least, most, error = circles["least"], circles["most"], 3 * circles["error"]
    feedback = cells["phase_per_sigma"] == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        omega = np.abs(cells["phase_rate"] / (cells["lam"] * cells["shear"]))
        omega += np.abs(cells["phase_per_sigma"])
        turns = omega * (1 + feedback * circles["slip"] / np.pi)
        wanted = (np.pi * (np.rint(turns) / omega - 1))[:, None]
        inside = (wanted > least + error[:, None]) & (wanted < most - error[:, None])
        outside = (wanted < least - error[:, None]) | (wanted > most + error[:, None])
        locked = (inside & outside[:, ::-1]).any(axis=1) & feedback
        # A lock at p/q reaches about as far in the phase of q junctions as one at p does in one.
        reach = feedback * omega * (most.max(axis=1) - least.min(axis=1)) / np.pi
        q = np.arange(1, _FRACTIONS + 1)
        apart = np.abs(q * turns[:, None] - np.rint(q * turns[:, None]))
        free = (
            apart > (reach + 1e-9)[:, None] + q * (feedback * omega * error)[:, None] / np.pi
        ).all(axis=1)
    uniform = (circles["share"] == 0).any(axis=1)
    sure = np.where(
        uniform, circles["doubt"] == 0, (locked | free) & (circles["doubt"] < RATE_ERROR)
    )
    applies = _within(cells) & sure
    return circles["rate"].reshape(run.shape)[()], applies.reshape(run.shape)[()]


def least_amplitude(run: PhysicalRun) -> Floats:
    """The `shear_amplitude` above which some junctions of a flat run go against the steady motion.

    It is NaN if the flow would first come close to stopping.
    """
    deepest = DEEPEST / -run.waveform(np.linspace(0, np.pi, 1024)).min() * run.shear_rate

    def shares(index: Indices, depth: Floats) -> Floats:
        modulated = run.take(index).replace(shear_amplitude=depth * deepest[index])
        return _circles(modulated)["share"].min(axis=1)

    index, whole = np.arange(deepest.size), np.ones(deepest.size)
    reached = np.where(shares(index, whole) > 0, 0.0, np.nan)
    depth = bisect(lambda i, x: shares(i, x) == 0, reached, whole, lambda low, _: 1e-4 * low + 1e-9)
    return np.abs(depth * deepest)
