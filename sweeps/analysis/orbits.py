"""Integrate stored grid cells again, and return their orbits as an xarray Dataset.

One grid cell gives its path and its Poincaré section. A row of grid cells gives their sections,
which make a bifurcation diagram. The physics is in `capsule.motion.paths`. This module chooses the
stretch of time, checks the orbits against the stored rates, and labels the result.

A grid cell is one combination of the sweep's parameter values. Its path is its angles against time,
and its section is their values once in each period of the forcing, or once in each turn in steady
flow. Each such state is a crossing. A cycle is a turn of the flow or a period of the forcing,
whichever is shorter.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from capsule import PhysicalRun, ScaledRun
from capsule.motion import paths
from capsule.motion.rates import replay
from capsule.motion.stability import tilt_stability
from capsule.runs import Run, is_spheroid
from sweeps.analysis.cells import ChosenCells, chosen_cells
from sweeps.analysis.datasets import Results
from sweeps.analysis.sections import sections_in_batches
from sweeps.analysis.selecting import bounds
from sweeps.errors import RunError, SweepError, SweepWarning, about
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
_OWN_NAMES = (
    *_ANGLES,
    *(f"section_{name}" for name in ("time", "theta", "phi", "tilt")),
    *(f"{vector}_{direction}" for vector in _VECTORS for direction in _DIRECTIONS),
    *("time", "tilt", "forcing", "forcing_period", "crossing"),
)
_RATES = ("mean_theta_rate", "mean_phi_rate")


def _warn(message: str) -> None:
    warnings.warn(message, SweepWarning, stacklevel=3)


def _attrs(description: str, unit: str) -> dict[str, str]:
    return {"long_name": description, "units": unit}


def _time_attrs(run: Run) -> dict[str, str]:
    return _attrs("scaled time", "1") if isinstance(run, ScaledRun) else _attrs("time", "s")


def _time_text(run: Run, time: Any) -> str:
    return with_unit(f"{float(time):g}", _time_attrs(run)["units"])


def _read_span(run: Run, span: Any) -> tuple[float, float] | None:
    if span is None:
        return None
    with about("span"):
        if (ends := bounds(span, _time_attrs(run)["units"])) is None:
            raise SweepError("give a range of times, as in 100:200")
    return ends


def _with_a_length(run: Run, span: tuple[float, float] | None) -> Run:
    """Give a length to a run of a long-time sweep, which has none. It covers the user's span."""
    scales = paths.time_scales(run)
    length = _ENDLESS_CYCLES * np.fmax(scales.turn, scales.period)
    start, stop = span or (0, 0)
    return paths.with_times(
        run, np.maximum(length, stop) if stop < np.inf else length + max(start, 0), length / 2
    )


def _within_run(run: Run, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The start and stop of the user's span in each grid cell, with a warning if it is cut."""
    end = paths.time_scales(run).end
    start, stop = np.full(run.shape, max(span[0], 0.0)), np.minimum(span[1], end)
    which = "the run" if np.ptp(end) == 0 else "the shortest run"
    lasts = f"{which} lasts from 0 to {_time_text(run, end.min())}"
    if (start >= stop).any():
        raise SweepError(f"span: {lasts}; give a range within that")
    if -np.inf < span[0] < 0 or end.min() * (1 + 1e-9) < span[1] < np.inf:
        _warn(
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
        _warn(
            "{} is cut short to the times from {} to {}, because it would have too many points; "
            "give a span to see an earlier part".format(what, *covered)
        )
    return np.maximum(start, earliest)


def _check_against_store(cells: ChosenCells, sections: paths.PoincareSections) -> None:
    """Warn if an orbit ends elsewhere than the stored mean rates say."""
    if cells.measure.ENDLESS or not all(name in cells.data for name in _RATES):
        return
    stored = np.array([cells.data[name].values.ravel() for name in _RATES])
    allowed = _AGREEMENT * np.pi / paths.time_scales(cells.run).turn
    if count := int((np.abs(sections.mean_rates - stored) > allowed).any(axis=0).sum()):
        which = f"the paths of {plural(count, 'grid cell')} do" if cells.along else "the path does"
        _warn(
            f"{which} not end where the stored rates say. The store was computed by another "
            "version or on another kind of processor, and a chaotic orbit magnifies a difference "
            "in the last digit, so this is a nearby orbit. To make them agree, run the sweep into "
            "a new store"
        )


def _is_unstable_to_tilt(cells: ChosenCells) -> bool:
    """Warn, and return true, if a real spheroid would not stay in the shear plane."""
    run = cells.run
    if not isinstance(run, PhysicalRun) or run.tilt0 is not None:
        return False
    spheroids = np.flatnonzero(is_spheroid(run))
    if not spheroids.size:
        return False
    picks = np.linspace(0, spheroids.size - 1, min(spheroids.size, _STABILITY_CELLS))
    unstable = tilt_stability(run.take(spheroids[picks.round().astype(int)])).unstable
    if unstable.any():
        where = f" in {unstable.sum()} of {unstable.size} grid cells tested" * (unstable.size > 1)
        sweep = "this sweep"
        if cells.measure.PLANE_ONLY_REASON:
            sweep = 'a sweep of this capsule that has measure = "tumbling_rate"'
        _warn(
            f"the motion in the shear plane is unstable{where}: a small tilt of the axis grows, so "
            "a free capsule would leave the plane. To see what it does, add "
            f'tilt0 = "5 deg" to the parameters of {sweep}'
        )
    return bool(unstable.any())


def _sections(
    cells: ChosenCells, start: np.ndarray, stop: np.ndarray, progress: bool
) -> paths.PoincareSections:
    """The sections between given times."""
    observing = bool(cells.measure.observables())

    def make(index: np.ndarray) -> paths.PoincareSections:
        return paths.poincare_sections(cells.run.take(index), start[index], stop[index], observing)

    cycles = ((stop - start) / paths.time_scales(cells.run).cycle).max()
    return sections_in_batches(make, start.size, _times_per_cycle(cells.run) * cycles, progress)


def _times_per_cycle(run: Run) -> float:
    """Roughly how often an orbit is read in each cycle to find its section."""
    stroboscopic = getattr(run, "clock", "") != "tracer" and paths.time_scales(run).period.min() > 0
    return 1 if stroboscopic else paths.SEARCH_POINTS_PER_CYCLE


def _sections_alone(
    cells: ChosenCells, span: tuple[float, float] | None, points: int | None, progress: bool
) -> paths.PoincareSections:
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
        observing = bool(cells.measure.observables())
        found = sections_in_batches(
            lambda index: paths.last_crossings(run.take(index), settled[index], points, observing),
            count,
            _times_per_cycle(run) * points,
            progress,
        )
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
        _warn(f"{which} has {plural(fewest, 'point')} instead of {points:,}, because {why}")
    return found


def _section_variables(cells: ChosenCells, sections: paths.PoincareSections) -> dict[str, Any]:
    dims = (cells.along, "crossing") if cells.along else ("crossing",)
    time, theta, phi, tilt = sections.states if cells.along else sections.states[:, 0]
    variables = {
        "section_time": (dims, time, _time_attrs(cells.run)),
        "section_theta": (dims, theta, _attrs("inclination on the section", "rad")),
        "section_phi": (dims, phi, _attrs("membrane phase on the section", "rad")),
    }
    if cells.run.tilt0 is not None:
        variables["section_tilt"] = (dims, tilt, _attrs("tilt on the section", "rad"))
    if cells.along:
        attrs = _time_attrs(cells.run) | {"long_name": "period of the forcing"}
        variables["forcing_period"] = (dims[:1], paths.time_scales(cells.run).period.copy(), attrs)
    return variables


def _path_variables(
    cells: ChosenCells, start: float, stop: float, points: int | None
) -> dict[str, Any]:
    """Integrate the one grid cell, and label its path."""
    run = cells.run.take(0)
    observing = bool(cells.measure.observables())
    try:
        if points is None:
            path = paths.resolved_path(run, start, stop, observing)
        else:
            path = replay(run, np.linspace(start, stop, points), observing=observing)
    except ArithmeticError as error:
        raise RunError(f"this grid cell has no orbit: {error}") from None
    scaled = isinstance(run, ScaledRun)
    forcing = _attrs("inverse capillary number", "1") if scaled else _attrs("shear rate", "1/s")
    columns = {name: (getattr(path, name), _attrs(text, "rad")) for name, text in _ANGLES.items()}
    columns["forcing"] = paths.forcing(run, path.time, path.sigma), forcing
    if run.tilt0 is not None:
        columns["tilt"] = path.tilt, _attrs(_TILT, "rad")
        for vector, meaning in _VECTORS.items():
            for values, (name, along) in zip(
                getattr(path, vector), _DIRECTIONS.items(), strict=True
            ):
                columns[f"{vector}_{name}"] = values, _attrs(f"{meaning}, along the {along}", "1")
    columns["time"] = path.time, _time_attrs(run)
    return {name: ("time", *column) for name, column in columns.items()}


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
    span = _read_span(cells.run, span)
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
        sections = _sections(
            cells, _limited_start(run, start, stop, most, "the section"), stop, False
        )
    _check_against_store(cells, sections)

    attrs = {k: stored.attrs[k] for k in ("name", "model", "clock", "measure") if k in stored.attrs}
    if not cells.along:
        attrs |= {name: getattr(scales, name).item() for name in ("transient", "turn", "period")}
    if _is_unstable_to_tilt(cells):
        attrs["stability"] = "unstable against a tilt out of the shear plane"
    found = xr.Dataset(variables | _section_variables(cells, sections))
    return found.merge(stored, compat="override").drop_attrs(deep=False).assign_attrs(attrs)
