"""Integrate stored grid cells again, and return their orbits as an xarray Dataset.

One grid cell gives its path and its Poincaré section. A row of grid cells gives their sections,
which make a bifurcation diagram. The physics is in `capsule.motion.paths`. This module chooses the
stretch of time, shares batches of grid cells among threads, checks the orbits against the stored
rates, and labels the result. A grid cell that cannot be integrated is left out with a warning.
"""

import multiprocessing
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from multiprocessing.pool import ThreadPool
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from capsule import ScaledRun
from capsule.motion import paths
from capsule.motion.paths import PoincareSections, joined
from capsule.motion.rates import replay
from capsule.motion.stability import sampled_stability
from capsule.runs import Run
from sweeps.analysis.cells import ChosenCells, chosen_cells
from sweeps.analysis.datasets import Results
from sweeps.analysis.selecting import read_range
from sweeps.errors import RunError, SweepError, warn
from sweeps.measures.halving import in_halves
from sweeps.output.progress import progress_display
from sweeps.output.wording import plural, with_unit

# These limits keep the result within about a gigabyte.
MAX_CELLS = 5000
MAX_POINTS = 10**7  # of a path, or of all sections together
_MAX_CYCLES = 20_000  # turns of the flow or periods of the forcing in a path

_DIAGRAM_CROSSINGS = 200  # of each grid cell in a bifurcation diagram, by default
_ENDLESS_CYCLES = 400  # how long a grid cell is followed if its measure has no length of run
_AGREEMENT = 1e-5  # with the stored mean rates, as a share of the rate at which the flow turns
_STABILITY_CELLS = 16  # so many grid cells of a row are tested for stability against a tilt

_ANGLES = {
    "theta": "inclination",
    "phi": "membrane phase",
    "sigma": "-(phi + theta + pi/4)",
    "delta": "phi - theta + pi/4",
}
_TILT = "angle between the symmetry axis and the shear plane"
_VECTORS = {"axis": "symmetry axis", "pole": "pole of the membrane"}
_DIRECTIONS = {"x": "flow", "y": "velocity gradient", "z": "vorticity axis"}
SEMI_AXES = ("semi_axis_1", "semi_axis_2", "semi_axis_3")
_OWN_NAMES = (
    *SEMI_AXES,
    *_ANGLES,
    *(f"section_{name}" for name in ("time", "theta", "phi", "tilt")),
    *(f"{vector}_{direction}" for vector in _VECTORS for direction in _DIRECTIONS),
    *("time", "tilt", "forcing", "forcing_period", "crossing"),
)
_RATES = ("mean_theta_rate", "mean_phi_rate")

# A batch has enough grid cells to keep the integrator's SIMD lanes busy, unless that would take
# more than a few hundred megabytes.
_CELLS_IN_A_BATCH = 64
_TIMES_IN_A_BATCH = 10**6
_MAX_THREADS = 8
_WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is noticed only between two waits

Variables = dict[str, Any]  # of a Dataset, each as its dimensions, values and attributes


def _attrs(description: str, unit: str) -> dict[str, str]:
    return {"long_name": description, "units": unit}


def _observing(cells: ChosenCells) -> bool:
    """Whether the sweep called `observe`, whose steps an orbit must then repeat."""
    return bool(cells.measure.observables())


def _time_attrs(run: Run) -> dict[str, str]:
    return _attrs("scaled time", "1") if isinstance(run, ScaledRun) else _attrs("time", "s")


def _time_text(run: Run, time: Any) -> str:
    return with_unit(f"{float(time):g}", _time_attrs(run)["units"])


def _with_a_length(run: Run, span: tuple[float, float] | None) -> Run:
    """Give a length to a run of a long-time sweep, which has none. It covers the user's span."""
    scales = paths.time_scales(run)
    length = _ENDLESS_CYCLES * np.fmax(scales.turn, scales.period)
    start, stop = span or (0, 0)
    end = np.maximum(length, stop) if stop < np.inf else length + max(start, 0)
    return paths.with_times(run, end, length / 2)


def _within_run(run: Run, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The start and stop of the user's span in each grid cell, with a warning if it is cut."""
    end = paths.time_scales(run).end
    start, stop = np.full(run.shape, max(span[0], 0.0)), np.minimum(span[1], end)
    which = "the run" if np.ptp(end) == 0 else "the shortest run"
    lasts = f"{which} lasts from 0 to {_time_text(run, end.min())}"
    if (start >= stop).any():
        raise SweepError(f"span: {lasts}; give a range within that")
    if -np.inf < span[0] < 0 or end.min() * (1 + 1e-9) < span[1] < np.inf:
        warn(
            f"the span is cut short, because {lasts}. To see more, raise {run.SPAN[0]} in the "
            "sweep; a Poincaré section alone can also be given more points"
        )
    return start, stop


def _limited_start(run: Run, start: Any, stop: Any, cycles: float, what: str) -> Any:
    """Move the start so that at most `cycles` cycles are left, with a warning if it moves."""
    earliest = stop - cycles * paths.time_scales(run).cycle
    if np.any(start < earliest):
        worst = np.argmax(earliest - start)
        covered = (_time_text(run, np.ravel(time)[worst]) for time in (earliest, stop))
        warn(
            "{} is cut short to the times from {} to {}, because it would have too many points; "
            "give a span to see an earlier part".format(what, *covered)
        )
    return np.maximum(start, earliest)


def _check_against_store(cells: ChosenCells, sections: PoincareSections) -> None:
    """Warn if an orbit ends elsewhere than the stored mean rates say."""
    if cells.measure.ENDLESS or not all(name in cells.data for name in _RATES):
        return
    stored = np.array([cells.data[name].values.ravel() for name in _RATES])
    allowed = _AGREEMENT * np.pi / paths.time_scales(cells.run).turn
    if count := int((np.abs(sections.mean_rates - stored) > allowed).any(axis=0).sum()):
        which = f"the paths of {plural(count, 'grid cell')} do" if cells.along else "the path does"
        warn(
            f"{which} not end where the stored rates say. The store was computed by another "
            "version or on another kind of processor, and a chaotic orbit magnifies a difference "
            "in the last digit, so this is a nearby orbit. To make them agree, run the sweep into "
            "a new store"
        )


def _is_unstable_to_tilt(cells: ChosenCells) -> bool:
    """Warn, and return true, if a real spheroid would not stay in the shear plane."""
    tested, unstable = (found.size for found in sampled_stability(cells.run, _STABILITY_CELLS))
    if unstable:
        where = f" in {unstable} of {tested} grid cells tested" * (tested > 1)
        another = 'a sweep of this capsule that has measure = "tumbling_rate"'
        sweep = another if cells.measure.PLANE_ONLY_REASON else "this sweep"
        warn(
            f"the motion in the shear plane is unstable{where}: a small tilt of the axis grows, so "
            "a free capsule would leave the plane. To see what it does, add "
            f'tilt0 = "5 deg" to the parameters of {sweep}'
        )
    return bool(unstable)


def _sections(cells: ChosenCells, start: Any, stop: Any, progress: bool) -> PoincareSections:
    """The sections between given times."""

    def make(index: np.ndarray) -> PoincareSections:
        run = cells.run.take(index)
        return paths.poincare_sections(run, start[index], stop[index], _observing(cells))

    cycles = ((stop - start) / paths.time_scales(cells.run).cycle).max()
    return sections_in_batches(make, start.size, _times_per_cycle(cells.run) * cycles, progress)


def _times_per_cycle(run: Run) -> float:
    """Roughly how often an orbit is read in each cycle to find its section."""
    stroboscopic = getattr(run, "clock", "") != "tracer" and paths.time_scales(run).period.min() > 0
    return 1 if stroboscopic else paths.SEARCH_POINTS_PER_CYCLE


def _sections_alone(
    cells: ChosenCells, span: tuple[float, float] | None, points: int | None, progress: bool
) -> PoincareSections:
    """The sections of a bifurcation diagram, or the section of one grid cell without its path."""
    run = cells.run
    scales = paths.time_scales(run)
    count = run.shape[0]
    if points and points * count > MAX_POINTS:
        raise SweepError(
            f"{points:,} points for each of {count:,} grid cells exceed the limit of "
            f"{MAX_POINTS:,}; ask for fewer points, or select fewer grid cells"
        )
    settled = np.where(scales.transient > 0, scales.transient, scales.end / 2)
    if points and not span:

        def make(index: np.ndarray) -> PoincareSections:
            return paths.last_crossings(run.take(index), settled[index], points, _observing(cells))

        found = sections_in_batches(make, count, _times_per_cycle(run) * points, progress)
    else:
        start, stop = _within_run(run, span) if span else (settled, scales.end)
        if cells.along and not span:
            start = np.maximum(start, stop - _DIAGRAM_CROSSINGS * scales.between_crossings)
        cycles = MAX_POINTS / count / _times_per_cycle(run)
        start = _limited_start(run, start, stop, cycles, "the section")
        found = paths.keeping_last(_sections(cells, start, stop, progress), points or MAX_POINTS)
    if points and (fewest := int(found.counts.min())) < points:
        which = "the shortest section" if cells.along else "the section"
        why = "the span holds no more" if span else "the motion or the shear table gives no more"
        warn(f"{which} has {plural(fewest, 'point')} instead of {points:,}, because {why}")
    return found


def _section_variables(cells: ChosenCells, sections: PoincareSections) -> Variables:
    dims = (cells.along, "crossing") if cells.along else ("crossing",)
    time, *angles = sections.states if cells.along else sections.states[:, 0]
    variables = {"section_time": (dims, time, _time_attrs(cells.run))}
    names = ["theta", "phi"] if cells.run.physics.IN_PLANE else ["theta", "phi", "tilt"]
    for name, values in zip(names, angles, strict=False):
        attrs = _attrs(f"{_ANGLES.get(name, name)} on the section", "rad")
        variables[f"section_{name}"] = (dims, values, attrs)
    if cells.along:
        attrs = _time_attrs(cells.run) | {"long_name": "period of the forcing"}
        variables["forcing_period"] = (dims[:1], paths.time_scales(cells.run).period.copy(), attrs)
    return variables


def _path_variables(cells: ChosenCells, start: float, stop: float, points: int | None) -> Variables:
    """Integrate the one grid cell, and label its path."""
    run = cells.run.take(0)
    try:
        if points is None:
            path = paths.resolved_path(run, start, stop, _observing(cells))
        else:
            path = replay(run, np.linspace(start, stop, points), observing=_observing(cells))
    except ArithmeticError as error:
        raise RunError(f"this grid cell has no orbit: {error}") from None
    scaled = isinstance(run, ScaledRun)
    forcing = _attrs("inverse capillary number", "1") if scaled else _attrs("shear rate", "1/s")
    columns = {name: (getattr(path, name), _attrs(text, "rad")) for name, text in _ANGLES.items()}
    columns["forcing"] = paths.forcing(run, path.time, path.sigma), forcing
    if path.tilt is not None:
        columns["tilt"] = path.tilt, _attrs(_TILT, "rad")
    for vector, meaning in _VECTORS.items():
        if (components := getattr(path, vector)) is not None:
            for values, (name, along) in zip(components, _DIRECTIONS.items(), strict=True):
                columns[f"{vector}_{name}"] = values, _attrs(f"{meaning}, along the {along}", "1")
    if path.semi_axes is not None:
        for number, (name, values) in enumerate(zip(SEMI_AXES, path.semi_axes, strict=True), 1):
            columns[name] = values, _attrs(f"semi-axis a{number}", "m")
        columns["elongation"] = path.elongation, _attrs("elongation", "1")
    for name, values in (path.variables or {}).items():
        columns[f"{name}_state" if name in _OWN_NAMES else name] = values, _attrs(name, "1")
    columns["time"] = path.time, _time_attrs(run)
    return {name: ("time", *column) for name, column in columns.items()}


def further_variables(found: xr.Dataset) -> list[str]:
    """What a path holds besides its angles and shape: the elongation, or a user's own variables."""
    along_time = (str(name) for name in found.data_vars if found[name].dims == ("time",))
    return [name for name in along_time if name not in _OWN_NAMES]


def orbit_data(
    results: Results,
    select: Mapping[str, Any] | None,
    span: Any = None,
    points: int | None = None,
    section: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Compute what `sweeps.orbit` returns: the orbits, beside the stored results of their cells."""
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise SweepError(f"points must be a whole number from 2 to {MAX_POINTS:,}")
    cells = chosen_cells(results, select, MAX_CELLS)
    # A user's variable may have the name of one of ours.
    stored = cells.data.drop_encoding()
    stored = stored.rename({n: f"{n}_given" for n in _OWN_NAMES if n in stored.variables})
    unit = _time_attrs(cells.run)["units"]
    span = read_range("span", span, unit, "a range of times, as in 100:200")
    run = _with_a_length(cells.run, span) if cells.measure.ENDLESS else cells.run
    cells = replace(cells, data=stored, run=run)
    scales = paths.time_scales(run)

    variables = {}
    if cells.along or section:
        sections = _sections_alone(cells, span, points, progress)
    else:
        start, stop = _within_run(run, span or (0, np.inf))
        if points is None:
            start = _limited_start(run, start, stop, _MAX_CYCLES, "the path")
        variables = _path_variables(cells, start.item(), stop.item(), points)
        most = MAX_POINTS / paths.POINTS_PER_CYCLE
        start = _limited_start(run, start, stop, most, "the section")
        sections = _sections(cells, start, stop, False)
    _check_against_store(cells, sections)

    attrs = {k: stored.attrs[k] for k in ("name", "model", "clock", "measure") if k in stored.attrs}
    if not cells.along:
        attrs |= {name: getattr(scales, name).item() for name in ("transient", "turn", "period")}
    if _is_unstable_to_tilt(cells):
        attrs["stability"] = "unstable against a tilt out of the shear plane"
    found = xr.Dataset(variables | _section_variables(cells, sections))
    stored = stored.rename({n: f"{n}_given" for n in further_variables(found) if n in stored})
    return found.merge(stored, compat="override").drop_attrs(deep=False).assign_attrs(attrs)


def sections_in_batches(
    make: Callable[..., PoincareSections], count: int, times_per_cell: float, progress: bool
) -> PoincareSections:
    """Apply `make` to the indices of `count` grid cells, each read about `times_per_cell` times."""
    size = int(np.clip(_TIMES_IN_A_BATCH // max(times_per_cell, 1), 1, _CELLS_IN_A_BATCH))
    batches = np.array_split(np.arange(count), -(-count // size))
    failures: list[str] = []
    parts: list[PoincareSections] = []

    def left_out(cell: np.ndarray, error: Exception) -> PoincareSections:
        failures.append(str(error))
        # Time, θ, φ and the tilt at no crossing, and unknown mean rates of θ and φ.
        return PoincareSections(np.empty((4, 1, 0)), np.full((2, 1), np.nan))

    def work(batch: np.ndarray) -> PoincareSections:
        return joined(in_halves(make, batch, ArithmeticError, left_out))

    # Ctrl-C cannot stop an integration in another thread. The threads of this pool are daemons, for
    # which Python does not wait at its exit, as it would for those of a `ThreadPoolExecutor`.
    with (
        progress_display("orbits", count, 0, progress and len(batches) > 1) as show,
        ThreadPool(min(os.cpu_count() or 1, _MAX_THREADS)) as pool,
    ):
        results = pool.imap(work, batches) if batches[1:] else None
        while len(parts) < len(batches):
            with suppress(multiprocessing.TimeoutError):
                parts.append(results.next(_WAIT_SECONDS) if results else work(batches[0]))
                show(int(batches[len(parts) - 1][-1]) + 1)
    if len(failures) == count:
        which = "this grid cell has no" if count == 1 else "none of these grid cells has an"
        raise RunError(f"{which} orbit: {failures[0]}")
    if failures:
        warn(f"left out {plural(len(failures), 'grid cell')} without an orbit: {failures[0]}")
    return joined(parts)
