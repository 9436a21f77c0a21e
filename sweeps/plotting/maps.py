"""Draw variables as colour maps over two coordinates, beside the theories and their residuals.

`MapData` turns a `View` into plain arrays, reduced if the store is very large. Each layer that is
shown becomes a `MapPanel`. The panels are arranged in rows, and neighbours that use the same
colours share one colour bar.

A layer is one array that is drawn, such as the computed value, a theory's prediction, or a mask of
doubtful values. A `View` holds the layers of one result in one panel. A residual is the computed
minus the predicted value. A grid cell is one combination of the sweep's parameter values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from sweeps.analysis.selecting import extent
from sweeps.plotting import drawing, layers, marks, reducing, scales
from sweeps.plotting.labels import axis_scale, label, literal, name_axis, tidy_ticks, with_unit
from sweeps.plotting.layers import THEORIES, VALUE
from sweeps.plotting.legends import LegendEntries, add_legend_below, wrapped
from sweeps.plotting.style import PIXELS_ACROSS, Look, PlotFigure
from sweeps.plotting.views import Placement, View, positions

# A grid that is too large to load is reduced to so many bins along x and y. A saved file has fewer
# pixels for a map than that, so no detail is lost that it could show.
_GRID_BINS = (PIXELS_ACROSS, PIXELS_ACROSS * 3 // 4)
_MAX_POINTS = 50_000  # more scattered points than this are gathered into bins
_POINT_BINS = 200  # along each axis
_PANELS_IN_A_ROW = 3
_MARKED = layers.REMARKS | {layers.FAILED: "failed"}
_DOES_NOT_APPLY = "this theory does not apply"
_SCALE_SAMPLE = 10**5  # about so many coordinates decide between a linear and a logarithmic axis


class MapData:
    """The layers of a view as NumPy arrays.

    If `scattered`, the layers are flat, and `x` and `y` hold the place of each point. Otherwise a
    layer has a row for each y, and `x` and `y` are the edges of its columns and rows.
    """

    def __init__(self, view: View) -> None:
        assert view.y is not None
        self.view = view
        data = view.data
        x, y = positions(data, view.x), positions(data, view.y)
        is_grid = x.ndim == y.ndim == 1 and x.dims != y.dims
        is_grid = is_grid and all(np.unique(a.values).size == a.size for a in (x, y))
        self.scales = [
            axis_scale(a.thin(max(a.size // _SCALE_SAMPLE, 1)).values.ravel()) for a in (x, y)
        ]
        self.scattered = not is_grid and reducing.cell_count(data) <= _MAX_POINTS
        if self.scattered:
            sizes = dict(data[VALUE].sizes)
            self.x, self.y = (a.variable.set_dims(sizes).values.ravel() for a in (x, y))
            self.layers = {
                str(n): a.values.ravel().astype(float) for n, a in data.compute().items()
            }
        elif is_grid and reducing.cell_count(data) <= reducing.CELLS_AT_ONCE:
            order = np.ix_(np.argsort(y.values), np.argsort(x.values))
            data = data.compute().transpose(*y.dims, *x.dims)
            self.x, self.y = (reducing.cell_edges(np.sort(a.values)) for a in (x, y))
            self.layers = {str(n): a.values[order].astype(float) for n, a in data.items()}
        else:
            self._gather_into_bins(x, y, is_grid)

    def _gather_into_bins(self, x: xr.DataArray, y: xr.DataArray, is_grid: bool) -> None:
        """Reduce the layers to bins, each of which shows its most unusual value."""
        self.x, self.y = (
            reducing.bin_edges(along.values, bins) if is_grid else _even_edges(along, scale)
            for along, bins, scale in zip((x, y), _GRID_BINS, self.scales, strict=True)
        )
        places = {"y bin": y.variable.to_base_variable(), "x bin": x.variable.to_base_variable()}
        data = self.view.data.assign_coords(places)
        found = reducing.extremes(data, {"y bin": self.y, "x bin": self.x})
        # Whether any rows, and any columns, have been merged.
        merged = [not is_grid or edges.size <= a.size for edges, a in ((self.y, y), (self.x, x))]
        self.layers = {
            name: high if name in layers.MASKS else reducing.most_unusual(low, high, merged)
            for name, (low, high) in found.items()
        }

    def has(self, name: str) -> bool:
        """Whether a layer exists and holds any value."""
        return name in self.layers and bool(np.isfinite(self.layers[name]).any())

    def where(self, mask: str | None) -> np.ndarray:
        """A mask as booleans, which are all false if there is no such layer."""
        return self.layers.get(mask or "", np.zeros_like(self.layers[VALUE])) > 0

    def centres(self, where: np.ndarray) -> np.ndarray:
        """The places of some grid cells, as rows of x and y."""
        if self.scattered:
            return np.column_stack([self.x[where], self.y[where]])
        x, y = (
            np.sqrt(edges[1:] * edges[:-1]) if scale == "log" else (edges[1:] + edges[:-1]) / 2
            for edges, scale in zip((self.x, self.y), self.scales, strict=True)
        )
        rows, columns = np.nonzero(where)
        return np.column_stack([x[columns], y[rows]])


def _even_edges(array: xr.DataArray, scale: str) -> np.ndarray:
    space = np.geomspace if scale == "log" else np.linspace
    low, high = map(float, extent(array.where(array > 0) if scale == "log" else array))
    return space(low, high, _POINT_BINS + 1)


@dataclass(frozen=True, eq=False)
class MapPanel:
    """One layer of a `MapData`, and how to show it."""

    data: MapData
    layer: str
    title: str
    bar_label: str
    colouring: dict[str, Any]  # panels that hold the very same dict can share a colour bar
    hatched: str | None = None  # the mask of the cells in which the layer's theory does not apply


def _mark_results(axes: Any, data: MapData, painted: Any, legend: LegendEntries) -> None:
    """Mark the grid cells whose computed value is doubtful or missing."""
    values = data.layers[VALUE]
    cells_across = round(np.sqrt(values.size)) if data.scattered else max(values.shape)
    for mask, text in _MARKED.items():
        if (where := data.where(mask)).any():
            colours = painted.to_rgba(np.ma.masked_invalid(values[where]))
            legend[text] = marks.stipple(axes, mask, data.centres(where), colours, cells_across)
    if data.scattered and (why := layers.why_blank(data.layers.get(layers.WHY_BLANK, values[:0]))):
        blank = data.centres(np.isnan(values)).T
        style = {"ms": 4, "mew": 0.3, "mec": "0.4", "mfc": "w", "zorder": 0.9}
        (legend[f"no value: {why}"],) = axes.plot(*blank, ".", **style)


def _mark_theory(axes: Any, panel: MapPanel, legend: LegendEntries) -> None:
    """Mark the grid cells in which a theory is drawn although it does not apply."""
    data = panel.data
    if not panel.hatched or not (where := data.where(panel.hatched)).any():
        return
    if data.scattered:
        style = {"ms": 3, "mew": 0.35, "color": "k", "gid": panel.hatched}
        (legend[_DOES_NOT_APPLY],) = axes.plot(*data.centres(where).T, "x", **style)
    else:
        legend[_DOES_NOT_APPLY] = marks.hatch(axes, panel.hatched, where, data.x, data.y)


def _draw_panel(axes: Any, panel: MapPanel, legend: LegendEntries, look: Look) -> Any:
    """Draw one map, add its entries to `legend`, and return the artist that holds its colours."""
    data = panel.data
    values = data.layers[panel.layer]
    axes.set(xscale=data.scales[0], yscale=data.scales[1], facecolor=drawing.BLANK)
    axes.tick_params(which="both", direction="out", top=False, right=False)
    paint = drawing.draw_points if data.scattered else drawing.draw_mesh
    painted = paint(axes, data.x, data.y, values, gid=panel.layer, **panel.colouring)
    name_axis(axes.xaxis, data.view.data[data.view.x])
    name_axis(axes.yaxis, data.view.data[data.view.y])
    if look.marks and panel.layer == VALUE:
        _mark_results(axes, data, painted, legend)
    elif look.marks:
        _mark_theory(axes, panel, legend)
    if not data.scattered:  # the grey of blank cells needs an explanation
        if panel.layer != VALUE and np.isfinite(data.layers[VALUE][np.isnan(values)]).any():
            legend["no prediction applies"] = Patch(color=drawing.BLANK)
        elif why := layers.why_blank(data.layers.get(layers.WHY_BLANK, values[:0])):
            legend[f"no value: {why}"] = Patch(color=drawing.BLANK)
    if not data.has(panel.layer):
        axes.text(0.5, 0.5, "no grid cell has a value", ha="center", transform=axes.transAxes)
    return painted


def _panels_of(maps: Sequence[MapData], limits: scales.Limits | None) -> list[list[MapPanel]]:
    """For each map of one variable, its panels, the computed values first. Scales are shared."""

    def arrays(*names: str) -> list[np.ndarray]:
        return [data.layers[name] for data in maps for name in names if name in data.layers]

    quantity = maps[0].view.quantity
    shown = arrays(VALUE, *(theory.value for theory in THEORIES))
    norm = scales.value_norm(quantity, shown, limits)
    kinds = scales.kinds(quantity, shown)
    of_values = scales.kind_colouring(kinds) if kinds else scales.colouring(norm)
    residuals = arrays(*(theory.residual for theory in THEORIES))
    of_residuals = scales.colouring(scales.residual_norm(residuals, norm))
    greatest_spread = scales.residual_norm(arrays(layers.SPREAD), norm).vmax
    of_spread = {"cmap": "magma", "vmin": 0, "vmax": greatest_spread}
    difference = with_unit("difference", quantity)
    deviation = with_unit("standard deviation", quantity)
    found = []
    for data in maps:
        theories = [theory for theory in THEORIES if data.has(theory.residual)]
        is_mean = layers.SPREAD in data.layers
        own = "mean" if is_mean else "computed" if theories else ""
        panels = [MapPanel(data, VALUE, own, label(quantity), of_values)]
        panels += [
            MapPanel(data, t.value, t.label, label(quantity), of_values, t.fails) for t in theories
        ]
        panels += [
            MapPanel(data, t.residual, f"computed − {t.label}", difference, of_residuals, t.fails)
            for t in theories
        ]
        if is_mean:
            panels.append(MapPanel(data, layers.SPREAD, "spread", deviation, of_spread))
        where = ", ".join(filter(None, [literal(data.view.source.label), data.view.title]))
        found.append([replace(p, title=": ".join(filter(None, [where, p.title]))) for p in panels])
    return found


def _in_rows(panels: Sequence[MapPanel], most: int) -> list[list[MapPanel]]:
    """Break a list of panels into rows. Four panels make a square rather than three and one."""
    across = min(most, 2) if len(panels) == 4 else most
    return [list(panels[i : i + across]) for i in range(0, len(panels), across)]


def _arranged(maps: Sequence[Sequence[MapPanel]], look: Look) -> list[list[MapPanel]]:
    """Arrange in rows the panels of several maps, each of which has its computed values first."""
    most = look.columns(_PANELS_IN_A_ROW)
    if len({len(panels) for panels in maps}) == 1 and len(maps[0]) > 1:
        groups = list(maps)
    else:  # the computed maps go side by side, and the theories that only some have go below
        groups = [[panels[0] for panels in maps], *(panels[1:] for panels in maps)]
    return [row for group in groups for row in _in_rows(group, most)]


def _add_colour_bar(axes: Any, painted: Any, panel: MapPanel) -> Any:
    """Add a colour bar, with an arrow at each end beyond which there are values."""
    values = panel.data.layers[panel.layer]
    below = bool((values < painted.norm.vmin).any())
    above = bool((values > painted.norm.vmax).any())
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = axes.figure.colorbar(painted, ax=axes, label=panel.bar_label, extend=extend, pad=0.03)
    if panel.layer == VALUE and (kinds := scales.kinds(panel.data.view.quantity, [values])):
        bar.set_ticks(list(kinds), labels=list(kinds.values()))
        bar.ax.tick_params(which="both", length=0)
    tidy_ticks(bar.long_axis)
    return bar.ax


def draw_maps(
    views: Sequence[View], limits: scales.Limits | None, look: Look, into: Any = None
) -> tuple[Any, Placement]:
    """Draw views as rows of maps in a new figure, or the computed map alone `into` an Axes.

    Return the figure, and which view is in which Axes.
    """
    by_variable: dict[Any, list[MapData]] = {}
    for view in views:
        by_variable.setdefault(view.quantity.name, []).append(MapData(view))
    maps = [panels for group in by_variable.values() for panels in _panels_of(group, limits)]
    if into is not None:
        rows = [[replace(maps[0][0], title="")]]
        figure = into.get_figure(root=True)
    else:
        rows = _arranged(maps, look)
        across = max(map(len, rows))
        if across == len(rows) == 1:
            figure = PlotFigure(7.5, 5, look)
        else:
            figure = PlotFigure(1.6 + 4 * across, 3.6 * len(rows), look)
        grid = figure.add_gridspec(len(rows), across)
    legend: LegendEntries = {}
    first_axes: dict[MapData, Any] = {}  # the panels of one map zoom together
    placed = []
    needing_bars = []
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            twin = first_axes.get(panel.data)
            axes = into or figure.add_subplot(grid[i, j], sharex=twin, sharey=twin)
            first_axes.setdefault(panel.data, axes)
            painted = _draw_panel(axes, panel, legend, look)
            if panel.title:
                axes.set_title(wrapped(panel.title, 0.7 * figure.get_figwidth() / across))
            if j and row[j - 1].colouring is panel.colouring:
                axes.set_ylabel("")
            tidy_ticks(axes.xaxis)
            tidy_ticks(axes.yaxis)
            if panel is row[-1] or row[j + 1].colouring is not panel.colouring:
                needing_bars.append((axes, painted, panel))
            placed.append((axes, panel.data.view))
    bars = [_add_colour_bar(*arguments) for arguments in needing_bars]
    if into is not None:
        add_legend_below(into, legend, bars)
    else:
        figure.add_legend(legend)
    return figure, placed
