"""Draw the Dataset of `orbit_data`: a whole orbit, a Poincaré section, or a bifurcation diagram.

The Dataset holds angles in radians that are not wrapped. The capsule looks the same after half a
turn, so most panels wrap them to the range from −π/2 to π/2. They are shown in units of π, or in
degrees if the `Look` says so.

The Dataset, called `found` below, always holds a section, and may hold a path as well.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from capsule import Status
from capsule.models.tilted import NEAR_Z
from sweeps.analysis.orbits import further_variables
from sweeps.plotting import labels, style
from sweeps.plotting.layers import SENSITIVE, UNCONVERGED, flag_meanings
from sweeps.plotting.lines import draw_remark
from sweeps.plotting.orbit import space
from sweeps.plotting.sources import fixed_settings, heading
from sweeps.plotting.style import COLOURS, DEFAULT_LOOK, LegendEntries, Look, PlotFigure
from sweeps.plotting.views import coordinates_along

# The words and the symbol of each angle.
_ANGLES = {
    "theta": ("inclination", r"\theta"),
    "phi": ("membrane phase", r"\phi"),
    "tilt": ("tilt", ""),
}
_COLOURS = dict(zip(_ANGLES, COLOURS, strict=False))
_PATH_COLOUR = COLOURS[3]
_TRANSIENT_COLOUR = "0.8"
_TRANSIENT_ON_SPHERE = COLOURS[5]  # where grey would look like the sphere's own circles
_GAPS = r"no $\theta$ or $\phi$ within 5° of the vorticity axis"
_NOTE_ON_GAPS: LegendEntries = {_GAPS: Line2D([], [], ls="")}
_FEW_CROSSINGS = 8  # up to here, the distinct points of a section are drawn large
_SECTION_RESOLUTION = 400  # points of a section coincide if they share a square of so fine a grid


def has_path(found: xr.Dataset) -> bool:
    """Whether the Dataset holds the path of one grid cell, and not only sections."""
    return "theta" in found.data_vars


def vectors(found: xr.Dataset, name: str) -> np.ndarray:
    """The three components of the vector "axis" or "pole" along a path."""
    return np.array([found[f"{name}_{direction}"].values for direction in "xyz"])


def _angle_names(found: xr.Dataset) -> list[str]:
    return [name for name in _ANGLES if f"section_{name}" in found]


def _shown_angle(path: xr.Dataset, name: str) -> np.ndarray:
    """An angle along a path, or NaN where it means nothing because a vector is nearly along z."""
    if name == "tilt" or "tilt" not in path:
        return path[name].values
    near_z = path.tilt > NEAR_Z
    if name == "phi":  # which is the angle from the axis to the pole
        near_z |= abs(path.pole_z) > np.sin(NEAR_Z)
    return np.where(near_z, np.nan, path[name])


def _note_on_gaps(path: xr.Dataset) -> LegendEntries:
    """An entry for the legend, if `_shown_angle` leaves something out."""
    return _NOTE_ON_GAPS if np.isnan(_shown_angle(path, "phi")).any() else {}


def _half_turn(look: Look) -> float:
    """The number that stands for the angle π on an axis."""
    return 180.0 if look.degrees else 1.0


def _angle_label(look: Look, words: str, symbol: str = "") -> str:
    if look.degrees:
        return f"{words} ${symbol}$ (deg)" if symbol else f"{words} (deg)"
    return rf"{words} ${symbol}/\pi$" if symbol else rf"{words}$/\pi$"


def _set_angle_axes(axes: Any, look: Look, **names: str) -> None:
    """Label the axes `x` and `y`, each for the wrapped angle that it names, or for any "angle"."""
    for which, name in names.items():
        steps = 3 if look.degrees else 2
        ticks = np.linspace(0, 0.5, steps + 1) if name == "tilt" else np.arange(-2, 3) / 4
        ticks = ticks * _half_turn(look)
        text = _angle_label(look, *_ANGLES.get(name, (name,)))
        margin = 0.04 * ticks[-1] * (name == "tilt")  # the tilt often stays at an end of its range
        limits = ticks[0] - margin, ticks[-1] + margin
        axes.set(**{f"{which}label": text, f"{which}ticks": ticks, f"{which}lim": limits})


def _section_angle(found: xr.Dataset, name: str, look: Look) -> np.ndarray:
    """One angle at the points of a section, wrapped and in the unit of its axis."""
    half_turns = found[f"section_{name}"].values / np.pi
    return (half_turns if name == "tilt" else (half_turns + 0.5) % 1 - 0.5) * _half_turn(look)


def _wrapped_line(look: Look, angles: list[np.ndarray], *others: np.ndarray) -> list[np.ndarray]:
    """Wrap angles for a line, with a gap in them and in `others` where one leaves the range."""
    half_turns = np.floor(np.array(angles) / np.pi + 0.5)
    inside = (np.array(angles) / np.pi - half_turns) * _half_turn(look)
    at = np.flatnonzero((abs(np.diff(half_turns)) > 0).any(axis=0))
    # Three points go in at each gap. Those on its two sides lie beyond the range, so that the line
    # reaches the frame.
    jumps = np.diff(half_turns)[:, at] * _half_turn(look)
    gap = np.full(at.size, np.nan)
    extra = [(row[at + 1] + d, gap, row[at] - d) for row, d in zip(inside, jumps, strict=True)]
    extra += [(row[at + 1], gap, row[at]) for row in others]
    where = np.repeat(at + 1, 3)
    rows = zip([*inside, *others], extra, strict=True)
    return [np.insert(row, where, np.column_stack(more).ravel()) for row, more in rows]


def last_part(found: xr.Dataset, *, turns: float, periods: float, most_turns: float) -> xr.Dataset:
    """The end of a path: some turns of the flow or periods of the forcing, whichever is longer."""
    turn, period = found.attrs["turn"], found.attrs["period"]
    length = min(np.fmax(turns * turn, periods * period), most_turns * turn)
    if np.isnan(period) and np.ptp(found.forcing.values):  # a history that does not repeat
        length = most_turns * turn
    time = found.time.values
    first = min(np.searchsorted(time, time[-1] - length), time.size - 2)
    return found.isel(time=slice(first, None))


def _time_label(found: xr.Dataset) -> str:
    return labels.label(found.time) + (r" $\tau$" if found.time.units == "1" else "")


def draw_against_time(angles: Any, forcing: Any, path: xr.Dataset, look: Look) -> LegendEntries:
    """Draw the wrapped angles in one Axes and the forcing in another. Return the legend."""
    time = path.time.values
    legend = {}
    for name in _angle_names(path):
        if name == "tilt":
            y, x = path.tilt / np.pi * _half_turn(look), time
        else:
            y, x = _wrapped_line(look, [_shown_angle(path, name)], time)
        words, symbol = _ANGLES[name]
        text = f"{words} ${symbol}$" if symbol else words
        (legend[text],) = angles.plot(x, y, color=_COLOURS[name], gid=name)
    forcing.sharex(angles)
    _set_angle_axes(angles, look, y="angle")
    if "tilt" in path:  # A tilt of 90° would lie under the frame.
        angles.set_ylim(1.08 * np.array(angles.get_ylim()))
    angles.set_xlim(time[[0, -1]])
    angles.tick_params(labelbottom=False)
    forcing.plot(time, path.forcing, color="k", gid="forcing")
    scaled = path.time.units == "1"
    if not scaled:
        forcing.axhline(0, color="0.6", lw=0.6)
    forcing.margins(y=0.15)
    forcing.set_xlabel(_time_label(path))
    forcing.set_ylabel(r"$\chi^{-1}$" if scaled else r"$\dot\gamma$ (s$^{-1}$)")
    labels.tidy_ticks(forcing)
    return legend | _note_on_gaps(path)


def _section_rule(periods: Any) -> str:
    """Say at which times a section is taken, given the periods of the forcing or NaN."""
    steady = np.isnan(periods)
    if steady.all():
        return r"Poincaré section: each time $\Sigma$ advances by $\pi$"
    exception = ", or once a turn in steady flow" if steady.any() else ""
    return f"Poincaré section: once a period{exception}"


def _outcome(found: xr.Dataset) -> list[str]:
    """What the store says of one grid cell."""
    kinds = [found[name] for name in ("regime", "orbit") if name in found]
    said = [flag_meanings(kind).get(kind.item(), "") for kind in kinds]
    if "tumbling_rate" in found and found.tumbling_rate.notnull():
        said.append(labels.setting_text(found.tumbling_rate))
    if "status" in found and found.status != Status.OK:
        said.append(Status(int(found.status)).name.lower().replace("_", " "))
    return [text for text in (*said, found.attrs.get("stability")) if text]


def add_title(figure: PlotFigure, found: xr.Dataset, *further: list[str]) -> None:
    """Name the sweep and the parameters, and for one grid cell what the store says of it."""
    shown = found.drop_dims("time", errors="ignore")
    shown = labels.all_in_degrees(shown) if figure.look.degrees else shown
    digits, outcome = (6, _outcome(found)) if found.section_theta.ndim == 1 else (4, [])
    figure.add_title(heading(found), fixed_settings(shown, digits), outcome, *further)


def _draw_section(axes: Any, found: xr.Dataset, settled: float, look: Look) -> None:
    """Draw the section of one grid cell, with the points before the time `settled` in grey."""
    names = ("theta", "tilt" if "section_tilt" in found else "phi")
    x, y = (_section_angle(found, name, look) for name in names)
    late = found.section_time.values >= settled
    symbols = {"mew": 0, "gid": "section", "rasterized": late.size > 5000}
    for points, colour in ((~late, "0.7"), (late, "k")):
        # The more distinct points there are, the smaller each is drawn. A periodic orbit has few.
        squares = np.rint((x + 1j * y)[points] / _half_turn(look) * _SECTION_RESOLUTION)
        distinct = max(np.unique(squares).size, 1)
        largest = 12 if distinct <= _FEW_CROSSINGS and colour == "k" else 6
        symbols["ms"] = np.clip(90 / np.sqrt(distinct), 1, largest) * look.font_size / 11
        axes.plot(
            x[points], y[points], ".", color=colour, clip_on=False, in_layout=False, **symbols
        )
    if not late.size:
        note = "the path does not\ncross the section"
        axes.text(0.5, 0.5, note, ha="center", va="center", transform=axes.transAxes)
    _set_angle_axes(axes, look, x=names[0], y=names[1])


def _draw_state_space(axes: Any, found: xr.Dataset, settled: float, look: Look) -> str:
    """Draw the path on the torus of θ and φ, or the axis on a sphere. Return the panel's title."""
    first = np.searchsorted(found.time.values, settled)
    early, late = slice(first + 1), slice(first, None)
    if "tilt" in found:
        space.draw_sphere(axes)
        axis = vectors(found, "axis")
        for part, colour in ((early, _TRANSIENT_ON_SPHERE), (late, _PATH_COLOUR)):
            space.draw_on_sphere(axes, axis[:, part], color=colour, rasterized=True, gid="sphere")
        # An axis that has come to rest would not show as a line.
        space.draw_on_sphere(axes, axis[:, -1:], color=_PATH_COLOUR, marker="o", ms=5, mec="k")
        transient = ", in blue during the transient" if first else ""
        return f"symmetry axis{transient}; the dot is its last position"
    for part, colour in ((early, _TRANSIENT_COLOUR), (late, _PATH_COLOUR)):
        line = _wrapped_line(look, [found[name].values[part] for name in ("theta", "phi")])
        axes.plot(*line, color=colour, lw=0.5, rasterized=True, gid="torus")
    _set_angle_axes(axes, look, x="theta", y="phi")
    return "path on the torus"


def _orbit_panels(whole_run: list[str], look: Look) -> tuple[PlotFigure, dict[str, Any]]:
    """Lay out the picture of one orbit, with the named panels for the whole run on top."""
    whole_heights = [2, *[1.6] * len(whole_run[1:])] if whole_run[1:] else [3.15]
    if look.columns(2) == 2:
        figure = PlotFigure(11, sum(whole_heights) + 3.65, look)
        rows = [[name, "state space"] for name in whole_run]
        rows += [["angles", "section"], ["forcing", "section"]]
        ratios = {"width_ratios": [2.3, 1], "height_ratios": [*whole_heights, 2, 1]}
    else:
        figure = PlotFigure(5.5, sum(whole_heights) + 10, look)
        rows = [[name] for name in (*whole_run, "angles", "forcing", "state space", "section")]
        ratios = {"height_ratios": [*whole_heights, 2, 1, 3.5, 3]}
    return figure, figure.subplot_mosaic(rows, **ratios)  # type: ignore[call-overload]


def _whole_orbit(found: xr.Dataset, look: Look, whole: bool) -> PlotFigure:
    """Draw the angles through the run and enlarged, the path in state space, and the section."""
    tilted = "tilt" in found
    further = {f"variable {name}": found[name] for name in further_variables(found)}
    rows = ["run", *["tilt"] * tilted, *further]
    figure, panels = _orbit_panels(rows, look)
    time = found.time.values
    settled = found.attrs["transient"] if found.attrs["transient"] < time[-1] else 0
    enlarged = found if whole else last_part(found, turns=8, periods=3, most_turns=40)
    legend = draw_against_time(panels["angles"], panels["forcing"], enlarged, look)

    whole_run = [panels[name] for name in rows]
    for name in _angle_names(found):
        angle = _shown_angle(found, name) / np.pi * _half_turn(look)
        panels.get(name, panels["run"]).plot(time, angle, color=_COLOURS[name], gid=name)
    panels["run"].set_ylabel(_angle_label(look, "total angle"))
    if tilted:
        _set_angle_axes(panels["tilt"], look, y="tilt")
    for row, values in further.items():
        panels[row].plot(time, values, color=_COLOURS["tilt"], gid=values.name)
        panels[row].set_ylabel(labels.literal(values.long_name))
    whole_run[-1].set_xlabel(_time_label(found))
    for axes in whole_run:
        if look.marks and settled > time[0]:
            legend["transient"] = axes.axvspan(time[0], settled, color="0.88", lw=0)
        if look.marks and (first := enlarged.time.values[0]) > time[0]:
            legend["enlarged below"] = axes.axvspan(first, time[-1], fc="#F0E442", alpha=0.4)
        axes.set_xlim(time[[0, -1]])
        axes.tick_params(labelbottom=axes is whole_run[-1])
    labels.tidy_ticks(*whole_run)

    width = figure.get_figwidth() * (0.28 if look.columns(2) == 2 else 0.8)
    title = _draw_state_space(panels["state space"], found, settled, look)
    panels["state space"].set_title(style.wrapped(title, width))
    _draw_section(panels["section"], found, settled, look)
    panels["section"].set_title(style.wrapped(_section_rule(found.attrs["period"]), width))
    figure.add_legend(legend | _note_on_gaps(found))
    add_title(figure, found)
    return figure


def _section_alone(found: xr.Dataset, look: Look) -> PlotFigure:
    figure = PlotFigure(6, 5.4, look)
    _draw_section(figure.subplots(), found, 0, look)
    about = [_section_rule(found.attrs["period"])]
    if (time := found.section_time).size:
        unit = "" if time.units == "1" else f" {time.units}"
        about.append(f"{time.size:,} points at times from {time[0]:.6g} to {time[-1]:.6g}{unit}")
    add_title(figure, found, about)
    return figure


def _bifurcation_diagram(found: xr.Dataset, look: Look) -> PlotFigure:
    """Draw each angle of the sections against the free dimension, and below them a stored rate."""
    dim = str(found.section_theta.dims[0])
    shown = labels.all_in_degrees(found) if look.degrees else found
    coordinates = coordinates_along(found, dim)
    along = shown[coordinates[0] if len(coordinates) == 1 else dim]
    # The tumbling rate is drawn unless it has gaps that the mean rate of θ has not.
    rates = [shown[name] for name in ("tumbling_rate", "mean_theta_rate") if name in found]
    rate = max(filter(xr.DataArray.count, rates), key=xr.DataArray.count, default=None)
    names = _angle_names(found)
    heights = [2.6] * len(names) + [1.7] * (rate is not None)
    figure = PlotFigure(8, sum(heights) + 0.3, look)
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    legend: LegendEntries = {}
    x = np.repeat(along.values, found.sizes["crossing"])
    size = np.clip(400 / along.size, 1.2, 4) * min(figure.get_figwidth() / 6, 1)
    for axes, name in zip(rows, names, strict=False):
        y = _section_angle(found, name, look).ravel()
        if name != "tilt" and "section_tilt" in found:
            y = np.where(found.section_tilt.values.ravel() > NEAR_Z, np.nan, y)
            legend |= _NOTE_ON_GAPS if (found.section_tilt > NEAR_Z).any() else {}
        axes.plot(x, y, ".", ms=size, mew=0, color=_COLOURS[name], rasterized=True, gid=name)
        _set_angle_axes(axes, look, y=name)
        if name == "tilt" and "tilt_max" in found:  # a rolling or hovering axis has no crossings
            low, high = (found[end] / np.pi * _half_turn(look) for end in ("tilt_min", "tilt_max"))
            symbols = {"color": _COLOURS[name], "alpha": 0.35, "lw": 0.6, "marker": "_", "ms": size}
            lines = axes.plot([along, along], [low, high], zorder=1, **symbols)
            legend["range of the tilt"] = lines[0]
    rows[0].set_xscale(labels.axis_scale(along.values))
    rows[0].margins(x=0.01)
    if rate is not None:
        rows[-1].plot(along, rate, ".", ms=max(size, 2), color="k", gid=rate.name)
        for layer, status in ((SENSITIVE, Status.SENSITIVE), (UNCONVERGED, Status.UNCONVERGED)):
            doubtful = rate.where(np.asarray(found.get("status")) == status)
            if look.marks and doubtful.notnull().any():
                legend |= draw_remark(rows[-1], layer, along.values, doubtful.values)
        rows[-1].update_datalim([(1, 0), (1, float(rate.name == "tumbling_rate"))], updatex=False)
        rows[-1].set_ylabel(
            style.wrapped(labels.label(rate).replace("\n", " "), 8 * look.font_size / 72)
        )
    labels.name_axis(rows[-1].xaxis, along)
    labels.tidy_ticks(rows[-1])
    figure.add_legend(legend)
    add_title(figure, found, [_section_rule(found.forcing_period.values)])
    return figure


def picture(found: xr.Dataset, look: Look = DEFAULT_LOOK, *, whole: bool = False) -> PlotFigure:
    """Draw whatever `orbit_data` gave. Unless `whole`, only the end of a path is enlarged."""
    with style.styled(look):
        if has_path(found):
            return _whole_orbit(found, look, whole)
        if found.section_theta.ndim == 1:
            return _section_alone(found, look)
        return _bifurcation_diagram(found, look)
