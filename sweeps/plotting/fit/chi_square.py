"""The panels of a fit's picture that show χ²: profiles near the minimum, and maps of the grid.

Each function draws into the axes that it is given last, and returns its entries for the legend.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweeps.fitting.solution import Solution
from sweeps.fitting.statistics import RISE_68, RISE_95
from sweeps.plotting.drawing import BLANK, draw_field
from sweeps.plotting.labels import axis_scale, in_degrees, label
from sweeps.plotting.style import COLOURS, LegendEntries, Look

_RISE_LABEL = r"$\chi^2 - \chi^2_\mathrm{min}$"
_HIGHEST_RISE = 5  # that a profile shows
_SIDE_ROOM = 0.15  # beside the 95% interval, as a share of its width
_FIT_COLOUR = COLOURS[1]
_SHADE: dict[str, Any] = {"color": "#F7DFCC", "lw": 0}  # a tint of it; opaque, as spans may overlap
_DOTS: dict[str, Any] = {"ls": "", "marker": ".", "color": "0.2", "ms": 4, "rasterized": True}


def _labelled(solution: Solution, look: Look, name: str, values: Any) -> xr.DataArray:
    """Give values of a parameter its description and unit, in degrees if the user wants them."""
    attrs = solution.objective.space.plan.settings.parameter(name).attrs
    array = xr.DataArray(values, dims=[f"along {name}"] * np.ndim(values), name=name, attrs=attrs)
    return in_degrees(array) if look.degrees else array


def _values_at(solution: Solution, look: Look, number: int, positions: Any) -> xr.DataArray:
    fitted = solution.objective.space.parameters[number]
    return _labelled(solution, look, fitted.name, fitted.value_at(np.asarray(positions)))


def _profile_curve(points: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Join the computed points of a profile by a curve, which is exact for a parabola."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    positions, first = np.unique(points[:, 0], return_index=True)
    rises = np.maximum(points[first, 1] - least, 0)
    if positions.size < 2:
        return positions, rises
    # The square root, with the sign of the side of the minimum, is then a straight line.
    heights = np.sqrt(rises) * np.sign(positions - positions[rises.argmin()])
    dense = np.union1d(np.linspace(positions[0], positions[-1], 400), positions)
    return dense, PchipInterpolator(positions, heights)(dense) ** 2


def draw_profile(solution: Solution, look: Look, number: int, axes: Any) -> LegendEntries:
    """Draw the profile of χ² across the 95% interval of one parameter."""
    points, least = solution.profile_points[number], solution.best.chi_square
    spans = [(low.position, high.position) for low, high in solution.pieces[RISE_95][number]]
    low, high = np.min(spans), np.max(spans)
    room = max(_SIDE_ROOM * (high - low), 1e-9)
    limits = _values_at(solution, look, number, [low - room, high + room])

    for span in spans:
        axes.axvspan(*_values_at(solution, look, number, span).values, **_SHADE)
    for rise in (RISE_68, RISE_95):
        axes.axhline(rise, color="0.5", lw=0.6, ls=":")
    if solution.roughness is None:
        # Each minimum has a curve of its own, since nothing is known between them.
        for start in np.unique(points[:, 2]):
            positions, rises = _profile_curve(points[points[:, 2] == start], least)
            axes.plot(_values_at(solution, look, number, positions), rises, color="0.2")
    near = points[points[:, 1] < least + _HIGHEST_RISE]
    axes.plot(_values_at(solution, look, number, near[:, 0]), near[:, 1] - least, **_DOTS)

    logarithmic = solution.objective.space.parameters[number].logarithmic
    if logarithmic and limits[1] > 10 * limits[0]:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5]))
    axes.set(xlabel=label(limits), xlim=limits.values, ylabel=_RISE_LABEL, ylim=(0, _HIGHEST_RISE))
    return {"outer bounds at 95%" if solution.roughness else "95% interval": Patch(**_SHADE)}


def _grid_rises(solution: Solution, kept: tuple[int, ...]) -> np.ndarray:
    """Return the least χ² of the grid over all axes of the lattice but those `kept`, less χ²_min.

    It is NaN where every grid cell misses more observations than the best one.
    """
    landscape = solution.landscape
    fewest = landscape.missed == landscape.missed.min()
    others = tuple(axis for axis in range(fewest.ndim) if axis not in kept)
    least = np.where(fewest, landscape.chi_square, np.inf).min(axis=others)
    return np.where(np.isfinite(least), np.maximum(least - solution.best.chi_square, 0), np.nan)


def _bin_centres(solution: Solution, look: Look, number: int) -> xr.DataArray:
    fitted, bins = solution.objective.space.parameters[number], solution.landscape.bins[number]
    centres = np.bincount(bins, fitted.position_of(fitted.swept)) / np.bincount(bins)
    return _values_at(solution, look, number, centres)


def _draw_rises(axes: Any, values: xr.DataArray, rises: np.ndarray, marker: str) -> Line2D:
    (dots,) = axes.plot(values, rises, marker, ms=3, color=COLOURS[2], clip_on=False)
    axes.set_yscale("symlog", linthresh=1)
    axes.set(xlabel=label(values), xscale=axis_scale(values.values), ylabel=_RISE_LABEL)
    axes.set_ylim(0, 2 * np.nanmax(rises, initial=5))
    return dots


def draw_grid_line(solution: Solution, look: Look, axes: Any) -> LegendEntries:
    """Draw the grid's χ² over the whole range of the only parameter."""
    values = _bin_centres(solution, look, 0)
    return {"grid cells": _draw_rises(axes, values, _grid_rises(solution, (0,)), "o")}


def draw_cases(solution: Solution, look: Look, name: str, axes: Any) -> LegendEntries:
    """Draw the least χ² of each case against one of the parameters that the cases set."""
    space, best = solution.objective.space, solution.best
    rises = _grid_rises(solution, (space.swept,))[solution.landscape.bins[-1]]
    for point in solution.minima:
        if point.missed == best.missed:
            rises[point.case] = np.fmin(rises[point.case], point.chi_square - best.chi_square)
    values = _labelled(solution, look, name, space.cases[name])
    return {"cases": _draw_rises(axes, values, rises, "s")}


def draw_map(solution: Solution, look: Look, pair: tuple[int, int], axes: Any) -> LegendEntries:
    """Draw the grid's least χ² over the whole ranges of two parameters, and mark the best fit."""
    x, y = (_bin_centres(solution, look, number) for number in pair)
    rises = xr.DataArray(_grid_rises(solution, pair), dims=[*x.dims, *y.dims])
    norm = colors.SymLogNorm(1, linscale=0.5, vmin=0, vmax=np.nanmax(rises.values, initial=10))
    mesh = draw_field(axes, rises, x, y, norm=norm, cmap="viridis_r")
    axes.set_ylabel(label(y).replace("$ (", "$\n("))  # on one line it is taller than the panel
    axes.figure.colorbar(mesh, label=f"{_RISE_LABEL} on the grid")
    mark: dict[str, Any] = {"ls": "", "marker": "P", "mfc": _FIT_COLOUR, "mec": "white", "ms": 8}
    at = (_values_at(solution, look, number, solution.best.position[number]) for number in pair)
    axes.plot(*map(float, at), clip_on=False, **mark)
    entries: LegendEntries = {"best fit": Line2D([], [], **mark)}
    if np.isnan(rises).any():
        entries["misses more observations, or has no result"] = Patch(color=BLANK)
    return entries
