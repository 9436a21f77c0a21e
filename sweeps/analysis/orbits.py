"""The orbit of a stored cell, or the sections of a row of cells, as a Dataset."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from capsule import ScaledRun
from capsule.runs import Run
from sweeps.analysis.cells import Cells, chosen
from sweeps.analysis.datasets import Results
from sweeps.analysis.paths import POINTS_A_CYCLE, Track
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
_SECTION = ("section_time", "section_theta", "section_phi")
_NAMES = (*_ANGLES, *_SECTION, "time", "forcing", "forcing_period", "crossing")
_RATES = ("mean_theta_rate", "mean_phi_rate")


def _track(run: Run, cells: Cells) -> Track:
    settings = cells.plan.settings
    if settings.measure == "long_time":
        lam = float(run.lam) if isinstance(run, ScaledRun) else 1
        probe = Track(run)
        length = _ENDLESS_CYCLES * max(probe.turn, probe.period or 0) * lam
        run = run.replace(**dict(zip(run.SPAN, (length, length / 2), strict=True)))
    measured = settings.measurements.observations if settings.measurements else ()
    return Track(run, observing=bool(OBSERVABLES.keys() & {*settings.observables, *measured}))


def _span(track: Track, span: Any) -> tuple[float, float]:
    with about("span"):
        unit = "1" if isinstance(track.run, ScaledRun) else "s"
        if (ends := bounds(span, unit)) is None:
            raise SweepError("give a range of times, as in 100:200")
        start, stop = max(ends[0], 0), min(ends[1], track.end)
        if start >= stop:
            raise SweepError(f"the run lasts from 0 to {track.end:g}; give a range within that")
    return start, stop


def _shortened(track: Track, start: float, stop: float, cycles: int = _MAX_CYCLES) -> float:
    if (stop - start) / track.cycle <= cycles:
        return start
    start = stop - cycles * track.cycle
    message = f"the path covers only {start:g} to {stop:g} of a long run; give a span for the rest"
    warnings.warn(message, SweepWarning, stacklevel=2)
    return start


def _strays(track: Track, stored: xr.Dataset) -> bool:
    """Whether the orbit ends elsewhere than the stored mean rates say."""
    if not all(name in stored for name in _RATES) or stored.attrs.get("measure") == "long_time":
        return False
    ends = track.at(np.array([track.transient, track.end]))
    rates = np.diff([ends.theta, ends.phi]).ravel() / (track.end - track.transient)
    apart = np.abs(rates - [float(stored[name]) for name in _RATES])
    return bool((apart > _AGREEMENT * np.pi / track.turn).any())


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


def _time_attrs(track: Track) -> dict[str, str]:
    return _attrs("scaled time", "1") if isinstance(track.run, ScaledRun) else _attrs("time", "s")


def _section(track: Track, dims: tuple[str, ...], rows: np.ndarray) -> dict[str, Any]:
    return {
        "section_time": (dims, rows[0], _time_attrs(track)),
        "section_theta": (dims, rows[1], _attrs("inclination on the section", "rad")),
        "section_phi": (dims, rows[2], _attrs("membrane phase on the section", "rad")),
    }


def _rows(track: Track, start: float, stop: float) -> np.ndarray:
    cut = track.section(start, stop)
    return np.array([cut.time, cut.theta, cut.phi])


def _one(cells: Cells, span: Any, points: int | None) -> xr.Dataset:
    track = _track(cells.runs[0], cells)
    start, stop = (0.0, track.end) if span is None else _span(track, span)
    if points is None:
        path = track.path(start := _shortened(track, start, stop), stop)
    else:
        path = track.at(np.linspace(start, stop, points))
        start = max(start, stop - MAX_POINTS / POINTS_A_CYCLE * track.cycle)
    if _strays(track, cells.data):
        _warn_of_strays("the path does")
    scaled = isinstance(track.run, ScaledRun)
    forcing = _attrs("inverse capillary number", "1") if scaled else _attrs("shear rate", "1/s")
    variables = {n: ("time", getattr(path, n), _attrs(text, "rad")) for n, text in _ANGLES.items()}
    variables["forcing"] = ("time", track.forcing(path), forcing)
    variables |= _section(track, ("crossing",), _rows(track, start, stop))
    attrs = {"transient": track.transient, "turn": track.turn, "period": track.period or np.nan}
    return xr.Dataset(variables, {"time": ("time", path.time, _time_attrs(track))}, attrs)


def _row(cells: Cells, dim: str, span: Any) -> xr.Dataset:
    sections, strays, failures = [], 0, []
    tracks = [_track(run, cells) for run in cells.runs]
    for i, track in enumerate(tracks):
        if span is None:
            settled, stop = track.transient or track.end / 2, track.end
            start = max(settled, stop - _MAX_CROSSINGS * (track.period or track.turn))
        else:
            start, stop = _span(track, span)
            start = _shortened(track, start, stop, MAX_POINTS // len(tracks))
        try:
            sections.append(_rows(track, start, stop))
            strays += _strays(track, cells.data.isel({dim: i}))
        except RunError as error:
            sections.append(np.empty((3, 0)))
            failures.append(error)
    if failures:
        message = f"left out {plural(len(failures), 'cell')}; of the first, {failures[0]}"
        warnings.warn(message, SweepWarning, stacklevel=2)
    if strays:
        _warn_of_strays(f"the paths of {plural(strays, 'cell')} do")
    rows = np.full((3, len(tracks), max(section.shape[1] for section in sections)), np.nan)
    for i, section in enumerate(sections):
        rows[:, i, : section.shape[1]] = section
    period = [track.period or np.nan for track in tracks]
    variables = _section(tracks[0], (dim, "crossing"), rows)
    variables["forcing_period"] = (
        dim,
        period,
        _time_attrs(tracks[0]) | {"long_name": "period of the forcing"},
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
    # A user's variable may have the name of one of ours.
    stored = cells.data.drop_encoding()
    stored = stored.rename({name: f"{name}_given" for name in _NAMES if name in stored.variables})
    cells = replace(cells, data=stored)
    found = _row(cells, cells.along, span) if cells.along else _one(cells, span, points)
    attrs = {k: stored.attrs[k] for k in ("name", "model", "clock", "measure") if k in stored.attrs}
    return (
        found.merge(stored, compat="override")
        .drop_attrs(deep=False)
        .assign_attrs(attrs | found.attrs)
    )
