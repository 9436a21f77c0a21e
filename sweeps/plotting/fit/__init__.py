"""The picture of a fit: the fitted model over the measurements, and χ² around its minimum.

From the top it shows the measurements (`measurements`), then a profile for each parameter, and
for a table also maps of the grid's χ² (`chi_square`). A population gets a panel for each
constant instead.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain, combinations
from typing import Any

import numpy as np

from sweeps.analysis.cells import location
from sweeps.analysis.datasets import Results, open_results
from sweeps.errors import SweepError, unknown
from sweeps.fitting import Fit, Population, solved, specimen_names, summarise_fit
from sweeps.fitting.solution import Solution
from sweeps.output.wording import plural
from sweeps.plan.plan import SPECIMEN
from sweeps.plotting.fit.chi_square import draw_cases, draw_grid_line, draw_map, draw_profile
from sweeps.plotting.fit.measurements import FittedTrack, TableCurves, draw_population
from sweeps.plotting.labels import literal, tidy_ticks
from sweeps.plotting.sources import fixed_settings, heading
from sweeps.plotting.style import DEFAULT_LOOK, LegendEntries, Look, PlotFigure
from sweeps.store.store import Store

_MAX_COLUMNS = 4
_MAPPED_PARAMETERS = 4  # each pair of the first so many gets a map
_DRAWN_TRACKS = 6
_PANEL_WIDTH = 3.3  # inches, as are the next two
_PANEL_HEIGHT = 2.7
_LEAST_WIDTH = 6

# A panel draws itself into the axes that it is given, and returns its entries for the legend.
Panel = Callable[[Any], LegendEntries]
Strip = list[list[Panel]]  # rows of panels whose edges are aligned


def _verdict(fit: Fit) -> list[str]:
    """Return the phrases of the title that say how good the fit is."""
    words = {True: "the model fits", False: "the model does not fit", None: "the fit is untested"}
    phrases = [words[fit.fits]]
    if fit.reduced_chi_square is not None:
        phrases.append(rf"$\chi^2$ = {fit.reduced_chi_square:.3g} per degree of freedom")
    if fit.outliers:
        phrases.append(f"{plural(fit.outliers, 'outlier')} left out")
    if fit.missed:
        phrases.append(f"{plural(fit.missed, 'observation')} missed")
    if any(estimate.on_edge for estimate in fit.parameters.values()):
        phrases.append("best fit at the end of a range")
    return phrases


def _in_rows(panels: list[Panel], look: Look) -> list[Strip]:
    """Arrange panels in as few rows as fit, each of which is a strip."""
    count = math.ceil(len(panels) / look.columns(_MAX_COLUMNS))
    rows = np.array_split(range(len(panels)), count) if count else []
    return [[[panels[i] for i in row]] for row in rows]


def _strips(solution: Solution, look: Look) -> list[Strip]:
    """Choose the panels, and arrange them from top to bottom."""
    space = solution.objective.space
    numbers = space.reported
    profiles: list[Panel] = [partial(draw_profile, solution, look, i) for i in numbers]
    profiles += [partial(draw_cases, solution, look, name) for name in space.cases]
    if (readings := space.readings).tracked:
        # The grid's χ² is left out, because it says little about a track: see `fitting.searching`.
        series = np.unique([readings.row, readings.quantity], axis=1).T[:_DRAWN_TRACKS]
        tracks = [FittedTrack(solution, readings.names[quantity], row) for row, quantity in series]
        if tracks[1:]:
            pairs: Strip = [[track.draw_values, track.draw_residuals] for track in tracks]
            return [pairs, *_in_rows(profiles, look)]
        (track,) = tracks
        close_ups: list[Panel] = [partial(track.draw_values, frames=f) for f in track.close_ups()]
        whole: Strip = [[track.draw_values], [track.draw_residuals]]
        return [whole, *_in_rows(close_ups, look), *_in_rows(profiles, look)]
    curves = TableCurves(solution)
    data: list[Panel] = [partial(curves.draw, name) for name in curves.table.observed]
    mapped = combinations(range(min(space.swept, _MAPPED_PARAMETERS)), 2)
    grid: list[Panel] = [partial(draw_map, solution, look, pair) for pair in mapped]
    if space.swept == 1:
        grid = [partial(draw_grid_line, solution, look)]
    groups = [data, profiles + grid] if len(grid) == 1 else [data, profiles, grid]
    return [strip for group in groups for strip in _in_rows(group, look)]


def _contents(store: Store, specimen: str | None, look: Look) -> tuple[list[Strip], list[str]]:
    """Return the panels of a population or of one specimen, and the phrases of the title."""
    names = specimen_names(store)
    if specimen is None and SPECIMEN in store.layout.dims and names[1:]:
        found = summarise_fit(store)
        assert isinstance(found, Population)
        if not found.parameters:
            raise SweepError(
                "fewer than two specimens have a fit that counts, and `sweeps compare` says why; "
                f"draw one of them, as with --select specimen={names[0]}"
            )
        panels: list[Panel] = [
            partial(draw_population, found, store.settings.parameter(name), look)
            for name in found.parameters
        ]
        good = sum(fit.fits is True for fit in found.specimens.values())
        return [[[panel] for panel in panels]], [f"the model fits {good} of {len(names)} specimens"]
    if specimen is not None and specimen not in names:
        raise SweepError(unknown("specimen", specimen, names))
    if (result := solved(store, 0 if specimen is None else names.index(specimen))) is None:
        raise SweepError("no grid cell of this fit has a result; `sweeps status` says why")
    named = [] if specimen is None else [literal(f"specimen {specimen}")]
    return _strips(result[0], look), [*named, *_verdict(result[1])]


def draw_fit(
    results: Results, look: Look = DEFAULT_LOOK, specimen: str | None = None
) -> PlotFigure:
    """Draw the fit of a whole store, or that of one of its specimens."""
    strips, verdict = _contents(Store(location(results)), specimen, look)
    heights = [len(strip) for strip in strips]
    width = max(_PANEL_WIDTH * max(len(strip[0]) for strip in strips), _LEAST_WIDTH)
    figure = PlotFigure(width, _PANEL_HEIGHT * sum(heights), look)
    parts = figure.subfigures(len(strips), height_ratios=heights, squeeze=False)
    legend: LegendEntries = {}
    for part, strip in zip(parts.flat, strips, strict=True):
        all_axes = part.subplots(len(strip), len(strip[0]), squeeze=False)
        for axes, draw in zip(all_axes.flat, chain(*strip), strict=True):
            legend |= draw(axes)
        tidy_ticks(*all_axes.flat)
    data = open_results(location(results))
    figure.add_title(heading(data), fixed_settings(data), verdict)
    figure.add_legend(legend)
    return figure
