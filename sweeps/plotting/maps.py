"""Draw variables as colour maps over two coordinates, beside the theories and their residuals.

`MapData` turns a `View` into plain arrays, reduced if the store is very large. Each layer that is
shown becomes a `MapPanel`. Panels that use the same colours stand together, and share a colour bar.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from capsule.theory import steady_boundary
from sweeps.analysis.selecting import extent
from sweeps.plotting import drawing, layers, reducing, scales
from sweeps.plotting.labels import axis_scale, label, literal, name_axis, tidy_ticks, with_unit
from sweeps.plotting.layers import THEORIES, VALUE
from sweeps.plotting.style import PIXELS_ACROSS, LegendEntries, Look, PlotFigure, letter
from sweeps.plotting.views import Drawn, View, positions

# A grid that is too large to load is reduced to so many bins along x and y. A saved file has fewer
# pixels for a map than that, so no detail is lost that it could show.
_GRID_BINS = (PIXELS_ACROSS, PIXELS_ACROSS * 3 // 4)
_MAX_POINTS = 50_000  # more scattered points than this are gathered into bins
_ROW_HEIGHT = 3.2  # inches
_POINT_BINS = 200  # along each axis
_LEAST_COVER = 0.2  # a theory gets panels only if it predicts this share of a map's values
_BOUNDARY = r"paper's steady boundary $\chi^{-1} = 1 - \lambda/2$, for small $\alpha$ and $\lambda$"
_SOLID = {"dash_offset": 0, "dash_list": None}
_BOUNDARY_LAMS = np.linspace(0, 0.8, 81)  # as far as the paper draws it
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
        data = reducing.loaded_if_small(view.data)
        x, y = positions(data, view.x), positions(data, view.y)
        is_grid = x.ndim == y.ndim == 1 and x.dims != y.dims
        is_grid = is_grid and all(np.unique(a.values).size == a.size for a in (x, y))
        samples = (a.thin(max(a.size // _SCALE_SAMPLE, 1)).values.ravel() for a in (x, y))
        self.scales = list(map(axis_scale, samples))
        self.scattered = not is_grid and data[VALUE].size <= _MAX_POINTS
        if self.scattered:
            sizes = dict(data[VALUE].sizes)
            self.x, self.y = (a.variable.set_dims(sizes).values.ravel() for a in (x, y))
            self.layers = {str(n): a.values.ravel().astype(float) for n, a in data.items()}
        elif is_grid and data[VALUE].size <= reducing.CELLS_AT_ONCE:
            self.x, self.y = (reducing.cell_edges(np.sort(a.values)) for a in (x, y))
            self.layers = {str(n): drawing.sorted_rows(a, x, y) for n, a in data.items()}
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

    def theories(self) -> list[layers.TheoryNames]:
        """The theories that are worth a panel, because they cover more than a sliver of the map."""
        if self.view.theory == "background":
            return []
        least = _LEAST_COVER * np.isfinite(self.layers[VALUE]).sum() * (self.view.theory is True)
        return [t for t in THEORIES if np.isfinite(self.layers.get(t.residual, [])).sum() > least]

    def centres(self, where: np.ndarray) -> np.ndarray:
        """The places of some grid cells, as rows of x and y."""
        if self.scattered:
            return np.column_stack([self.x[where], self.y[where]])
        rows, columns = np.nonzero(where)
        x, y = map(_middles, (self.x, self.y), self.scales)
        return np.column_stack([x[columns], y[rows]])


def _middles(edges: np.ndarray, scale: str) -> np.ndarray:
    return np.sqrt(edges[1:] * edges[:-1]) if scale == "log" else (edges[1:] + edges[:-1]) / 2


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


_Rows = list[list[MapPanel]]


def _mark_results(axes: Any, data: MapData, painted: Any, legend: LegendEntries) -> None:
    """Mark the grid cells whose computed value is doubtful or missing."""
    values = data.layers[VALUE]
    cells_across = round(np.sqrt(values.size)) if data.scattered else max(values.shape)
    for mask, text in _MARKED.items():
        if mask in data.layers and (where := data.layers[mask] > 0).any():
            colours = painted.to_rgba(np.ma.masked_invalid(values[where]))
            legend[text] = drawing.stipple(axes, mask, data.centres(where), colours, cells_across)
    if data.scattered and (why := layers.why_blank(data.layers)):
        blank = data.centres(np.isnan(values)).T
        style = {"ms": 4, "mew": 0.3, "mec": "0.4", "mfc": "w", "zorder": 0.9}
        (legend[why],) = axes.plot(*blank, ".", **style)


def _mark_theory(axes: Any, panel: MapPanel, legend: LegendEntries) -> None:
    """Mark the grid cells in which a theory is drawn although it does not apply."""
    data = panel.data
    if not panel.hatched or not (where := data.layers[panel.hatched] > 0).any():
        return
    if data.scattered:
        style = {"ms": 3, "mew": 0.35, "color": "k", "gid": panel.hatched}
        (legend[_DOES_NOT_APPLY],) = axes.plot(*data.centres(where).T, "x", **style)
    else:
        legend[_DOES_NOT_APPLY] = drawing.hatch(axes, panel.hatched, where, data.x, data.y)


def _draw_boundary(axes: Any, view: View, legend: LegendEntries) -> None:
    """On a phase diagram of λ and χ⁻¹, draw the paper's line between swinging and tumbling."""
    line = {"lam": _BOUNDARY_LAMS, "chi_inv": steady_boundary(_BOUNDARY_LAMS)}
    is_phase_diagram = view.quantity.name in ("tumbling_rate", "regime")
    if view.theory in (True, "everywhere") and is_phase_diagram and {view.x, view.y} == set(line):
        points = np.column_stack([line[view.x], line[str(view.y)]])
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        if any(axes.viewLim.contains(*point) for point in points):
            rim = [withStroke(linewidth=1.8, foreground="w", dashes=_SOLID)]  # shows on any colour
            (legend[_BOUNDARY],) = axes.plot(*points.T, "k--", path_effects=rim, gid="boundary")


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
    if panel.layer == VALUE:
        _draw_boundary(axes, data.view, legend)
    if look.marks and panel.layer == VALUE:
        _mark_results(axes, data, painted, legend)
    elif look.marks:
        _mark_theory(axes, panel, legend)
    if not data.scattered:  # the grey of blank cells needs an explanation
        if panel.layer != VALUE and np.isfinite(data.layers[VALUE][np.isnan(values)]).any():
            legend["no prediction applies"] = Patch(color=drawing.BLANK)
        elif why := layers.why_blank(data.layers):
            legend[why] = Patch(color=drawing.BLANK)
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no grid cell has a value", ha="center", transform=axes.transAxes)
    return painted


def _panels_of(maps: Sequence[MapData], limits: scales.Limits) -> list[MapPanel]:
    """The panels of the maps of one variable, which share their scales."""
    quantity = maps[0].view.quantity
    drawn = [(t, data) for t in THEORIES for data in maps if t in data.theories()]
    shown = [data.layers[VALUE] for data in maps] + [data.layers[t.value] for t, data in drawn]
    norm = scales.value_norm(quantity, shown, limits)
    kinds = scales.kinds(quantity, shown)
    of_values = scales.kind_colouring(kinds) if kinds else scales.colouring(norm)
    residuals = [data.layers[t.residual] for t, data in drawn]
    of_residuals = scales.colouring(scales.residual_norm(residuals, norm))
    means = [data for data in maps if layers.SPREAD in data.layers]
    greatest_spread = scales.residual_norm([m.layers[layers.SPREAD] for m in means], norm).vmax
    of_spread = {"cmap": "magma", "vmin": 0, "vmax": greatest_spread}
    difference = with_unit("difference", quantity)
    deviation = with_unit("standard deviation", quantity)
    found: list[MapPanel] = []

    def add(data: MapData, layer: str, title: str, *how: Any) -> None:
        where = ", ".join(filter(None, [literal(data.view.source.label), data.view.title]))
        found.append(MapPanel(data, layer, ": ".join(filter(None, [where, title])), *how))

    for data in maps:
        own = "mean" if data in means else "computed" if data.theories() else ""
        add(data, VALUE, own, label(quantity), of_values)
    for t, data in drawn:
        add(data, t.value, t.label, label(quantity), of_values, t.fails)
    for t, data in drawn:
        add(data, t.residual, f"computed − {t.label}", difference, of_residuals, t.fails)
    for data in means:
        add(data, layers.SPREAD, "spread", deviation, of_spread)
    return found


def _packed(groups: Iterable[_Rows], across: int) -> _Rows:
    """Stack groups of rows. A group of one row goes beside another such, if it fits there whole."""
    rows: _Rows = []
    room = 0
    for group in groups:
        if len(group) == 1 and len(group[0]) <= room:
            rows[-1] = rows[-1] + group[0]
        else:
            rows += group
        room = across - len(rows[-1]) if len(group) == 1 else 0
    return rows


def _rows(block: list[MapPanel], across: int) -> _Rows:
    """Arrange the panels of one colour bar, so that panels which are compared stay together.

    These are the same layer of several maps, or else the two theories of one map.
    """
    several = len({panel.data for panel in block}) > 1
    runs = [list(run) for _, run in groupby(block, lambda p: p.layer if several else not p.hatched)]
    return _packed(([r[i : i + across] for i in range(0, len(r), across)] for r in runs), across)


def _add_colour_bar(block: Sequence[MapPanel], painted: Sequence[Any]) -> Any:
    """Add the bar that panels share, with an arrow at each end beyond which there are values."""
    arrays, norm = [panel.data.layers[panel.layer] for panel in block], painted[0].norm
    below = any((values < norm.vmin).any() for values in arrays)
    above = any((values > norm.vmax).any() for values in arrays)
    all_axes = [each.axes for each in painted]
    rows = len({axes.get_position().y0 for axes in all_axes})
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    shape = {"extend": extend, "pad": 0.03 * rows / len(block), "aspect": 20 * rows}
    beside = all_axes if all_axes[1:] else all_axes[0]
    bar = painted[0].figure.colorbar(painted[0], ax=beside, label=block[0].bar_label, **shape)
    if block[0].layer == VALUE and (kinds := scales.kinds(block[0].data.view.quantity, arrays)):
        bar.set_ticks(_middles(norm.boundaries, "linear"), labels=list(kinds.values()))
        bar.ax.tick_params(which="both", length=0)
    tidy_ticks(bar.ax)
    return bar.ax


def _new_figure(blocks: Sequence[list[MapPanel]], across: int, look: Look) -> dict[MapPanel, Any]:
    """Make a figure, and return the Axes of each panel."""
    rows = _packed((_rows(block, across) for block in blocks), across)
    across = max(map(len, rows))
    alone = across == len(rows) == 1
    height = 5 if alone else 0.6 + _ROW_HEIGHT * len(rows)
    figure = PlotFigure(7.5 if alone else 1.6 + 4 * across, height, look)
    grid = figure.add_gridspec(len(rows), across)
    found: dict[MapPanel, Any] = {}
    for i, row in enumerate(rows):
        # Residuals move to the right, where they stand below their theories.
        for j, panel in enumerate(row, across - len(row) if row[0].hatched else 0):
            # The panels of one map zoom together.
            twin = next((found[other] for other in found if other.data is panel.data), None)
            axes = figure.add_subplot(grid[i, j], sharex=twin, sharey=twin)
            width = 0.7 * figure.get_figwidth() / across
            letter(axes, None if alone else len(found), panel.title, width)
            found[panel] = axes
    return found


def _label_outer(places: dict[MapPanel, Any]) -> None:
    """Of panels with the same axes, remove the labels that a neighbour below or to the left has."""
    spots = [(panel, axes, axes.get_subplotspec()) for panel, axes in places.items()]
    for i, (panel, axes, spot) in enumerate(spots):
        if any(later.colspan == spot.colspan for *_, later in spots[i + 1 :]):
            axes.set_xlabel("")
            axes.tick_params(which="both", labelbottom=False)
        # After a colour bar the label stays, since that of the bar would be taken for it.
        left = [other.colouring for other, _, at in spots[:i] if at.rowspan == spot.rowspan]
        if left and left[-1] is panel.colouring:
            axes.set_ylabel("")
            axes.tick_params(which="both", labelleft=False)


def draw_maps(views: Sequence[View], limits: scales.Limits, look: Look, into: Any) -> Drawn:
    """Draw views as rows of maps in a new figure, or the computed map alone `into` an Axes."""
    variables = [list(map(MapData, same)) for _, same in groupby(views, lambda v: v.quantity.name)]
    panels = [panel for maps in variables for panel in _panels_of(maps, limits)]
    panels = panels if into is None else panels[:1]
    blocks = [list(block) for _, block in groupby(panels, lambda panel: id(panel.colouring))]
    # With several maps of a variable, each gets a column, and its theories stand below it.
    maps = len(variables[0])
    wanted = maps if maps > 1 else len(panels) if len(panels) < 5 else max(2, *map(len, blocks))
    places = {panels[0]: into} if into else _new_figure(blocks, look.across(wanted), look)
    legend: LegendEntries = {}
    painted = {panel: _draw_panel(axes, panel, legend, look) for panel, axes in places.items()}
    tidy_ticks(*places.values())
    if len({(*axes.get_xlim(), *axes.get_ylim()) for axes in places.values()}) == 1 and not into:
        _label_outer(places)
    bars = [_add_colour_bar(block, [painted[panel] for panel in block]) for block in blocks]
    return [(axes, panel.data.view) for panel, axes in places.items()], legend, bars
