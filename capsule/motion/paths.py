"""Follow the orbits of a finite run: their time scales, their paths and their Poincaré sections.

Everything here is built on `replay`, which repeats the steps of `mean_rates` or `observe`. So even
a chaotic orbit is the very one that a sweep computed. Times are τ in a scaled run and seconds in a
physical one. The argument `observing` is that of `replay`.

A flat run is one whose grid cells lie along a single axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats
from capsule.history import ShearTable
from capsule.motion.rates import replay, trajectory
from capsule.motion.results import Trajectory
from capsule.runs import PhysicalRun, Run, ScaledRun

POINTS_PER_CYCLE = 64  # of a path, before more are added where the capsule moves fast
_LEAST_POINTS = 1000  # of a path
_LARGEST_STEP = 0.05  # radians between two points of a path, at which a curve still looks smooth
_REFINEMENTS = 2  # how often the steps of a path are subdivided
_MOST_PARTS = 64  # into which one refinement divides a step
_SHEAR_SAMPLES = 128  # times in a period at which the shear rate is read to find its mean size

SEARCH_POINTS_PER_CYCLE = 8  # at which Σ is read to bracket the crossings of a section
_CROSSING_TOLERANCE = 1e-6  # radians of Σ, which is about the error of the orbit itself
_MAX_ITERATIONS = 20  # of the search for a crossing, which usually takes four or five
_LENGTHENINGS = 3  # how often a run is lengthened to collect a given number of crossings
_TURNS_WITHOUT_CROSSING = 20  # after so many turns of the flow, no crossing is expected any more

# On the tracer clock, reading `replay` at one time costs as much as ten turns of `trajectory`,
# which can be read at any number of times. So that is tried first, if the section covers at least
# _LEAST_SHARE_FOR_TRAJECTORY of the run. Its result is kept if its angles end within _SAME_ORBIT
# radians of those of `replay`.
_LEAST_SHARE_FOR_TRAJECTORY = 0.05
_SAME_ORBIT = 0.01

# Integrates a run, and gives its path at the `times` that are passed by keyword.
_PathFunction = Callable[..., Trajectory]


class TimeScales(NamedTuple):
    """The characteristic times of each grid cell of a run."""

    end: Floats
    transient: Floats
    period: Floats  # of the forcing, or NaN if it has none; only approximate on the tracer clock
    turn: Floats  # the time in which the flow, whichever way it goes, turns a sphere by π

    @property
    def cycle(self) -> Floats:
        """The shortest time in which the motion can change markedly."""
        return np.fmin(np.minimum(self.turn, self.end), self.period)

    @property
    def between_crossings(self) -> Floats:
        """Roughly the time between two points of the Poincaré section."""
        return np.where(np.isnan(self.period), self.turn, self.period)


def _on_tracer_clock(run: Run) -> bool:
    return isinstance(run, ScaledRun) and run.clock == "tracer"


def _length_per_time(run: Run) -> ArrayLike:
    """The factor from a time to a run's field for its length, which is λτ in a scaled run."""
    return run.lam if isinstance(run, ScaledRun) else 1.0


def forcing(run: Run, time: Floats, sigma: Floats | None = None) -> Floats:
    """χ⁻¹ or the shear rate at times that run along the last axis. The tracer clock needs Σ."""

    def column(value: ArrayLike) -> Floats:
        return np.asarray(value)[..., None]

    if isinstance(run, ScaledRun):
        clock: Any = sigma if _on_tracer_clock(run) else column(run.lam) * time - np.pi / 2
        mean, amplitude = map(column, run.forcing)
        return mean + amplitude * run.waveform(column(run.omega) * clock + column(run.phase0))
    assert isinstance(run, PhysicalRun)
    if (table := run.table) is not None:
        elapsed = time % table.span if table.periodic else time
        return np.interp(table.time[0] + elapsed, table.time, table.rate)
    wave = run.waveform(np.pi * column(run.frequency) * time + column(run.phase0))
    return column(run.shear_rate) + column(run.shear_amplitude) * wave


def _ratio(numerator: ArrayLike, denominator: ArrayLike, where: ArrayLike) -> Floats:
    """A quotient that is NaN, without a warning, wherever `where` is false."""
    return np.asarray(numerator, float) / np.where(where, denominator, np.nan).astype(float)


def time_scales(run: Run) -> TimeScales:
    """The characteristic times of a run, each with the shape of the run."""
    end, transient = (getattr(run, name) / _length_per_time(run) for name in run.SPAN)
    if isinstance(run, ScaledRun):
        period = _ratio(np.pi, run.omega * run.lam, (run.omega != 0) & (run.forcing[1] != 0))
        turn = np.pi / run.lam
    else:
        assert isinstance(run, PhysicalRun)
        period = _ratio(1, run.frequency, (run.frequency != 0) & (run.shear_amplitude != 0))
        if run.table is not None and run.table.periodic:
            period = np.array(run.table.span)
        window = np.where(np.isnan(period), end, period)
        if run.table is not None:
            rate = ShearTable(run.table.time, np.abs(run.table.rate)).strain(window) / window
        else:
            times = np.linspace(0, window, _SHEAR_SAMPLES, endpoint=False, axis=-1)
            rate = np.abs(forcing(run, times)).mean(axis=-1)
        turn = np.where(rate > 0, _ratio(2 * np.pi, rate, rate > 0), end)
    return TimeScales(*(np.broadcast_to(t, run.shape) for t in (end, transient, period, turn)))


def with_times(run: Run, end: ArrayLike, transient: ArrayLike) -> Run:
    """The same run with another end and another transient, which are given as times."""
    lengths = (np.multiply(time, _length_per_time(run)) for time in (end, transient))
    return run.replace(**dict(zip(run.SPAN, lengths, strict=True)))


def _steps(path: Trajectory) -> Floats:
    """The largest angle by which the capsule or its membrane turns between neighbouring times."""
    if path.axis is None or path.pole is None:
        return np.abs(np.diff([path.theta, path.phi])).max(axis=0)
    # Near the vorticity axis, θ and φ change fast although little moves.
    return np.linalg.norm(np.diff([path.axis, path.pole]), axis=1).max(axis=0)


def resolved_path(run: Run, start: float, stop: float, observing: bool) -> Trajectory:
    """The path of one grid cell, at times that lie closer together where the capsule moves fast."""
    count = int(POINTS_PER_CYCLE * (stop - start) / time_scales(run).cycle)
    times = np.linspace(start, stop, max(count, _LEAST_POINTS) + 1)
    if (table := run.table) is not None:
        repeats = np.arange(start // table.span, stop // table.span + 1)
        if repeats.size * table.time.size < 20 * times.size:  # add the corners, unless very many
            corners = np.add.outer(repeats * table.span, table.time - table.time[0])
            times = np.union1d(times, corners[(corners > start) & (corners < stop)])
    path = replay(run, times, observing=observing)
    for _ in range(_REFINEMENTS):
        parts = np.clip(np.ceil(_steps(path) / _LARGEST_STEP), 1, _MOST_PARTS)
        if parts.max() == 1:
            break
        old_indices = np.append(0, np.cumsum(parts))
        times = np.unique(np.interp(np.arange(old_indices[-1] + 1), old_indices, path.time))
        path = replay(run, times, observing=observing)
    return path


@dataclass(frozen=True)
class PoincareSections:
    """The Poincaré sections of the grid cells of a flat run."""

    # Time, θ, φ and the tilt (0 in the plane), each with a row for each grid cell and a column
    # for each crossing. A row with fewer crossings than the others ends in NaN.
    states: Floats
    # The mean rates of θ and φ after the transient, by which to recognise the orbit of a sweep.
    # They are NaN where the run was lengthened.
    mean_rates: Floats

    @property
    def counts(self) -> np.ndarray:
        """The number of crossings of each grid cell."""
        return np.isfinite(self.states[0]).sum(axis=1)


def _states(run: Run, times: Floats, follow: _PathFunction) -> Floats:
    """Time, θ, φ and the tilt at a row of times for each grid cell, in any order or NaN."""
    states = np.full((4, *times.shape), np.nan)
    rows = np.flatnonzero(np.isfinite(times).any(axis=1))
    if rows.size:
        order = np.argsort(times[rows], axis=1)
        path = follow(run.take(rows), times=times[rows[:, None], order])
        tilt = 0 * path.time if path.tilt is None else path.tilt
        states[:, rows[:, None], order] = path.time, path.theta, path.phi, tilt
    return states


def _continued(run: Run, starts: Floats, times: Floats) -> Floats:
    """The states at `times`, each from a short run of its own that begins at one of the `starts`.

    This needs a flow that does not depend on time, and a state that the two angles describe.
    """
    states = np.where(np.isnan(times), np.nan, starts)
    if (due := times > starts[0]).any():
        spans = (times - starts[0])[due]
        pieces = run.take(np.nonzero(due)[0]).replace(theta0=starts[1][due], phi0=starts[2][due])
        path = trajectory(with_times(pieces, spans, 0.0), times=spans[:, None])
        states[:3, due] = times[due], path.theta[:, 0], path.phi[:, 0]
    return states


def _counting(first: Floats, last: Floats) -> Floats:
    """For each pair of whole numbers, a row that counts from the first to the last, then NaN."""
    numbers = first[:, None] + np.arange(np.fmax.reduce(last - first + 1, initial=0))
    return np.where(numbers <= last[:, None], numbers, np.nan)


def _sigma(states: Floats) -> Floats:
    return Trajectory(*states[:3]).sigma


def _crossings_of_sigma(
    run: Run, samples: Floats, spacing: Floats, follow: _PathFunction
) -> Floats:
    """The states at which Σ has advanced by whole multiples of `spacing` since the run began.

    The states in `samples` bracket the crossings. Each is then found by Anderson and Björck's
    regula falsi, for all crossings of all grid cells at once.
    """
    rows = np.arange(len(spacing))
    origin = Trajectory(np.zeros(run.shape), run.theta0, run.phi0).sigma[:, None]
    sigma = _sigma(samples)
    last = np.isfinite(sigma).sum(axis=1) - 1
    direction = np.where(sigma[rows, last] < sigma[:, 0], -1, 1)[:, None]

    def advance(states: Floats) -> Floats:
        return direction * (_sigma(states) - origin) / spacing[:, None]

    # Σ of an elongated capsule can fall back for a while. The first passage of a level counts.
    furthest = np.fmax.accumulate(advance(samples), axis=1)
    levels = _counting(np.ceil(furthest[:, 0] - 1e-9), np.ceil(furthest[:, -1]) - 1)
    after = np.array([np.searchsorted(*pair) for pair in zip(furthest, levels, strict=True)])
    after = np.clip(after, 1, last[:, None])
    found, older = (samples[:, rows[:, None], index] for index in (after, after - 1))
    miss = advance(found) - levels
    states_at = partial(_states, run, follow=follow)
    if run.physics.TWO_ANGLES and run.table is None:
        states_at = partial(_continued, run, older)
    older_time, older_miss = older[0], advance(older) - levels
    for _ in range(_MAX_ITERATIONS):
        searching = np.abs(miss) * spacing[:, None] > _CROSSING_TOLERANCE
        if not searching.any():
            break
        share = np.clip(_ratio(miss, miss - older_miss, searching & (miss != older_miss)), 0, 1)
        trial = states_at(found[0] + share * (older_time - found[0]))
        trial = np.where(np.isnan(share), found, trial)
        trial_miss = advance(trial) - levels
        passed = trial_miss * miss < 0
        older_time = np.where(passed, found[0], older_time)
        # Anderson and Björck's factor keeps one end of the bracket from standing still.
        factor = 1 - _ratio(trial_miss, miss, miss != 0)
        older_miss = np.where(passed, miss, older_miss * np.where(factor > 0, factor, 0.5))
        found, miss = trial, trial_miss
    return np.where(np.isnan(levels), np.nan, found)


def _padded(states: Floats, columns: int) -> Floats:
    """Lengthen the rows of some states with NaN."""
    return np.pad(states, [(0, 0), (0, 0), (0, columns - states.shape[2])], constant_values=np.nan)


def joined(parts: Sequence[PoincareSections]) -> PoincareSections:
    """Put the grid cells of several sections one after another."""
    columns = max(part.states.shape[2] for part in parts)
    return PoincareSections(
        np.concatenate([_padded(part.states, columns) for part in parts], axis=1),
        np.concatenate([part.mean_rates for part in parts], axis=1),
    )


def _mean_rates(ends: Floats) -> Floats:
    """The mean rates of θ and φ between two states of each grid cell."""
    change = ends[:, :, 1] - ends[:, :, 0]
    return change[1:3] / change[0]


def _sections(run: Run, start: Floats, stop: Floats, follow: _PathFunction) -> PoincareSections:
    """The sections of the orbits that `follow` gives."""
    scales = time_scales(run)
    periodic = np.isfinite(scales.period)
    stroboscopic = periodic & (not _on_tracer_clock(run))  # the times are known beforehand
    intervals = np.maximum(np.ceil(SEARCH_POINTS_PER_CYCLE * (stop - start) / scales.cycle), 64)
    step = np.where(stroboscopic, scales.period, (stop - start) / intervals)
    counts = _counting(
        np.where(stroboscopic, np.ceil(start / step - 1e-9), 0),
        np.where(stroboscopic, np.floor(stop / step + 1e-9), intervals),
    )
    times = np.where(stroboscopic, 0, start)[:, None] + counts * step[:, None]
    times = np.minimum(np.column_stack([scales.transient, scales.end, times]), scales.end[:, None])
    ends, states = np.split(_states(run, times, follow), [2], axis=2)
    if (searched := np.flatnonzero(~stroboscopic)).size:
        spacing = np.full(run.shape, np.pi)
        if isinstance(run, ScaledRun):
            spacing = np.where(periodic, scales.period * run.lam, spacing)
        crossings = _crossings_of_sigma(
            run.take(searched), states[:, searched], spacing[searched], follow
        )
        states = _padded(states, max(states.shape[2], crossings.shape[2]))
        states[:, searched] = _padded(crossings, states.shape[2])
    used = np.isfinite(states[0]).any(axis=0)
    return PoincareSections(states[:, :, used], _mean_rates(ends))


def poincare_sections(run: Run, start: Floats, stop: Floats, observing: bool) -> PoincareSections:
    """The Poincaré section of each grid cell of a flat run, between its own `start` and `stop`.

    The section is the state after each whole period of the forcing, as the run's clock reads it. A
    flow without a period is cut each time that Σ has advanced by a further π.
    """
    replaying = partial(replay, observing=observing)
    scales = time_scales(run)
    if (
        not _on_tracer_clock(run)
        or np.mean((stop - start) / scales.end) < _LEAST_SHARE_FOR_TRAJECTORY
    ):
        return _sections(run, start, stop, replaying)
    found = _sections(run, start, stop, trajectory)
    rates = _mean_rates(_states(run, np.column_stack([scales.transient, scales.end]), replaying))
    apart = np.abs(found.mean_rates - rates).max(axis=0) * (scales.end - scales.transient)
    rows = np.arange(apart.size)
    if (again := np.flatnonzero(apart > _SAME_ORBIT)).size:
        found = joined([found, _sections(run.take(again), start[again], stop[again], replaying)])
        rows[again] = apart.size + np.arange(again.size)
    return PoincareSections(found.states[:, rows], rates)


def keeping_last(sections: PoincareSections, count: int) -> PoincareSections:
    """Keep at most the last `count` crossings of each grid cell."""
    first = np.maximum(sections.counts - count, 0)
    columns = first[:, None] + np.arange(min(count, sections.states.shape[2]))
    return replace(sections, states=np.take_along_axis(sections.states, columns[None], axis=2))


def last_crossings(run: Run, after: Floats, count: int, observing: bool) -> PoincareSections:
    """The last `count` points of each Poincaré section that come later than `after`.

    A run that is too short is lengthened. There are fewer points only where a shear table ends, or
    where the orbit no longer crosses the section.
    """
    scales = time_scales(run)
    interval = scales.between_crossings
    latest = np.inf if run.table is None or run.table.periodic else run.table.span
    length = count * interval
    for _ in range(_LENGTHENINGS + 1):
        stop = np.maximum(scales.end, np.minimum(after + length, latest))
        lengthened = stop > scales.end
        longer = with_times(run, stop, scales.transient) if lengthened.any() else run
        found = poincare_sections(longer, np.maximum(after, stop - length), stop, observing)
        # A tenth more than the crossings so far suggest, so that the next attempt is the last.
        needed = 1.1 * length * (count + 1) / np.maximum(found.counts, 1)
        needed = np.where(found.counts > 0, needed, _TURNS_WITHOUT_CROSSING * interval)
        short = (found.counts < count) & (needed > length) & (after + length < latest)
        if not short.any():
            break
        length = np.where(short, needed, length)
    found = replace(found, mean_rates=np.where(lengthened, np.nan, found.mean_rates))
    return keeping_last(found, count)
