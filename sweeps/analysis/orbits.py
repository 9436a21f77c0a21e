"""The orbit of a stored cell, or the sections of a row of cells, as a Dataset."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from capsule import ScaledRun
from capsule.runs import Run
from sweeps.analysis.cells import Cells, chosen
from sweeps.analysis.datasets import Results
from sweeps.analysis.paths import POINTS_A_CYCLE, Orbit
from sweeps.analysis.selecting import bounds
from sweeps.definition.values import about
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.measures.tumbling_rate import OBSERVABLES
from sweeps.output.wording import plural

MAX_CELLS = 5000
MAX_POINTS = 10**7
_MAX_CYCLES = 20_000  # of a path
_MAX_CROSSINGS = 200  # of each cell in a bifurcation diagram, unless a span is given
_ENDLESS_CYCLES = 400  # how long a cell is followed whose measure has no length of run
_AGREEMENT = 1e-5  # of the angles' change, as a share of the gross rotation

_ANGLES = {
    "theta": "inclination",
    "phi": "membrane phase",
    "sigma": "-(phi + theta + pi/4)",
    "delta": "phi - theta + pi/4",
}
_RATES = ("mean_theta_rate", "mean_phi_rate")


def _orbit(run: Run, cells: Cells) -> Orbit:
    settings = cells.plan.settings
    if settings.measure == "long_time":
        lam = float(run.lam) if isinstance(run, ScaledRun) else 1
        probe = Orbit(run)
        length = _ENDLESS_CYCLES * max(probe.turn, probe.period or 0) * lam
        run = run.replace(**dict(zip(run.SPAN, (length, length / 2), strict=True)))
    measured = settings.measurements.observations if settings.measurements else ()
    return Orbit(run, observing=bool(OBSERVABLES.keys() & {*settings.observables, *measured}))


def _span(orbit: Orbit, span: Any) -> tuple[float, float]:
    with about("span"):
        unit = "1" if isinstance(orbit.run, ScaledRun) else "s"
        if (ends := bounds(span, unit)) is None:
            raise SweepError("give a range of times, as in 100:200")
        start, stop = max(ends[0], 0), min(ends[1], orbit.end)
        if start >= stop:
            raise SweepError(f"the run lasts from 0 to {orbit.end:g}; give a range within that")
    return start, stop


def _shortened(orbit: Orbit, start: float, stop: float, cycles: int = _MAX_CYCLES) -> float:
    if (stop - start) / orbit.cycle <= cycles:
        return start
    start = stop - cycles * orbit.cycle
    message = f"the path covers only {start:g} to {stop:g} of a long run; give a span for the rest"
    warnings.warn(message, SweepWarning, stacklevel=2)
    return start


def _strays(orbit: Orbit, stored: xr.Dataset) -> bool:
    """Whether the orbit ends elsewhere than the stored mean rates say."""
    if not all(name in stored for name in _RATES) or stored.attrs.get("measure") == "long_time":
        return False
    ends = orbit.at(np.array([orbit.transient, orbit.end]))
    rates = np.diff([ends.theta, ends.phi]).ravel() / (orbit.end - orbit.transient)
    apart = np.abs(rates - [float(stored[name]) for name in _RATES])
    return bool((apart > _AGREEMENT * np.pi / orbit.turn).any())


def _warn_of_strays(which: str) -> None:
    warnings.warn(
        f"{which} not end where the stored rates say. The store was computed by another version "
        "or on another kind of processor, and a chaotic orbit magnifies the last digit: this is "
        "a nearby orbit. Run the sweep into a new store to make them agree",
        SweepWarning,
        stacklevel=2,
    )


def _attrs(description: str, unit: str) -> dict[str, str]:
    return {"long_name": description, "units": unit}


def _time_attrs(orbit: Orbit) -> dict[str, str]:
    return _attrs("scaled time", "1") if isinstance(orbit.run, ScaledRun) else _attrs("time", "s")


def _section(orbit: Orbit, dims: tuple[str, ...], rows: np.ndarray) -> dict[str, Any]:
    return {
        "section_time": (dims, rows[0], _time_attrs(orbit)),
        "section_theta": (dims, rows[1], _attrs("inclination on the section", "rad")),
        "section_phi": (dims, rows[2], _attrs("membrane phase on the section", "rad")),
    }


def _rows(orbit: Orbit, start: float, stop: float) -> np.ndarray:
    cut = orbit.section(start, stop)
    return np.array([cut.time, cut.theta, cut.phi])


def _one(cells: Cells, span: Any, points: int | None) -> xr.Dataset:
    orbit = _orbit(cells.runs[0], cells)
    start, stop = (0.0, orbit.end) if span is None else _span(orbit, span)
    if points is None:
        path = orbit.path(start := _shortened(orbit, start, stop), stop)
    else:
        path = orbit.at(np.linspace(start, stop, points))
        start = max(start, stop - MAX_POINTS / POINTS_A_CYCLE * orbit.cycle)
    if _strays(orbit, cells.data):
        _warn_of_strays("the path does")
    scaled = isinstance(orbit.run, ScaledRun)
    forcing = _attrs("inverse capillary number", "1") if scaled else _attrs("shear rate", "1/s")
    variables = {n: ("time", getattr(path, n), _attrs(text, "rad")) for n, text in _ANGLES.items()}
    variables["forcing"] = ("time", orbit.forcing(path), forcing)
    variables |= _section(orbit, ("crossing",), _rows(orbit, start, stop))
    attrs = {"transient": orbit.transient, "turn": orbit.turn, "period": orbit.period or np.nan}
    return xr.Dataset(variables, {"time": ("time", path.time, _time_attrs(orbit))}, attrs)


def _row(cells: Cells, dim: str, span: Any) -> xr.Dataset:
    sections, strays, failures = [], 0, []
    orbits = [_orbit(run, cells) for run in cells.runs]
    for i, orbit in enumerate(orbits):
        if span is None:
            settled, stop = orbit.transient or orbit.end / 2, orbit.end
            start = max(settled, stop - _MAX_CROSSINGS * (orbit.period or orbit.turn))
        else:
            start, stop = _span(orbit, span)
            start = _shortened(orbit, start, stop, MAX_POINTS // len(orbits))
        try:
            sections.append(_rows(orbit, start, stop))
            strays += _strays(orbit, cells.data.isel({dim: i}))
        except RunError as error:
            sections.append(np.empty((3, 0)))
            failures.append(error)
    if failures:
        message = f"left out {plural(len(failures), 'cell')}; of the first, {failures[0]}"
        warnings.warn(message, SweepWarning, stacklevel=2)
    if strays:
        _warn_of_strays(f"the paths of {plural(strays, 'cell')} do")
    rows = np.full((3, len(orbits), max(section.shape[1] for section in sections)), np.nan)
    for i, section in enumerate(sections):
        rows[:, i, : section.shape[1]] = section
    period = [orbit.period or np.nan for orbit in orbits]
    variables = _section(orbits[0], (dim, "crossing"), rows)
    variables["forcing_period"] = (
        dim,
        period,
        _time_attrs(orbits[0]) | {"long_name": "period of the forcing"},
    )
    return xr.Dataset(variables)


def orbit_data(
    results: Results, select: Mapping[str, Any] | None, span: Any = None, points: int | None = None
) -> xr.Dataset:
    """The path and the section of one cell, or the sections of a row, beside the stored results."""
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise SweepError(f"points must be a whole number from 2 to {MAX_POINTS:,}")
    cells = chosen(results, select, MAX_CELLS)
    if cells.along and points is not None:
        raise SweepError(f"points are those of one path; select a value of {cells.along} too")
    found = _row(cells, cells.along, span) if cells.along else _one(cells, span, points)
    stored = cells.data.drop_encoding()
    # A user's variable may have the name of one of ours.
    stored = stored.rename(
        {n: f"{n}_given" for n in (*found.variables, "crossing") if n in stored.variables}
    )
    attrs = {k: stored.attrs[k] for k in ("name", "model", "clock", "measure") if k in stored.attrs}
    return (
        found.merge(stored, compat="override")
        .drop_attrs(deep=False)
        .assign_attrs(attrs | found.attrs)
    )
