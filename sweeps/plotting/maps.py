"""Maps of a variable, beside those of the theories and of their residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from sweeps.analysis.selecting import extent
from sweeps.plotting import drawing, layers, reducing, scales
from sweeps.plotting.labels import in_units, label, literal, name_axis, scale, tidy
from sweeps.plotting.layers import THEORIES, VALUE
from sweeps.plotting.style import Sheet
from sweeps.plotting.views import View, positions

_BINS = 800  # along an axis of a map that is too large to load
_MAX_POINTS, _POINT_BINS = 50_000, 200
_MARKS_ACROSS = 60
_HATCH: dict[str, Any] = {
    "hatch": "///",
    "hatch_linewidth": 0.3,
    "fill": False,
    "lw": 0,
    "ec": "0.3",
}
_HALO = {"hatch_linewidth": 0.7, "ec": "0.9"}  # without which hatching is lost on some colours
_REMARKS: dict[str, tuple[str, dict[str, Any]]] = {
    **{name: (text, {"marker": sign, "ms": 2.6}) for name, (text, sign) in layers.REMARKS.items()},
    layers.FAILED: ("failed", {"marker": "X", "ms": 4.5, "mfc": "r"}),
}


class Field:
    """The layers of a view as arrays: rows between the edges x and y, or points at x and y."""

    def __init__(self, view: View) -> None:
        assert view.y is not None
        self.view, data = view, view.data
        x, y = positions(data, view.x), positions(data, view.y)
        grid = x.ndim == y.ndim == 1 and x.dims != y.dims
        grid = grid and all(np.unique(a.values).size == a.size for a in (x, y))
        self.scales = [scale(a.thin(max(a.size // 10**5, 1)).values.ravel()) for a in (x, y)]
        self.points = not grid and reducing.size(data) <= _MAX_POINTS
        if self.points:
            sizes, data = dict(data[VALUE].sizes), data.compute()
            self.x, self.y = (a.variable.set_dims(sizes).values.ravel() for a in (x, y))
            self.layers = {str(n): a.values.ravel().astype(float) for n, a in data.items()}
        elif grid and reducing.size(data) <= reducing.CELLS_AT_ONCE:
            order = np.ix_(np.argsort(y.values), np.argsort(x.values))
            data = data.compute().transpose(*y.dims, *x.dims)
            self.x, self.y = (reducing.cell_edges(np.sort(a.values)) for a in (x, y))
            self.layers = {str(n): a.values[order].astype(float) for n, a in data.items()}
        else:
            self.x, self.y = (
                reducing.bin_edges(a.values, _BINS) if grid else _even_edges(a, kind)
                for a, kind in zip((x, y), self.scales, strict=True)
            )
            places = {
                "y bin": y.variable.to_base_variable(),
                "x bin": x.variable.to_base_variable(),
            }
            found = reducing.extremes(
                data.assign_coords(places), {"y bin": self.y, "x bin": self.x}
            )
            merged = [not grid or e.size <= a.size for e, a in ((self.y, y), (self.x, x))]
            self.layers = {
                name: high if name in layers.MASKS else reducing.outstanding(low, high, merged)
                for name, (low, high) in found.items()
            }

    def has(self, name: str) -> bool:
        return name in self.layers and bool(np.isfinite(self.layers[name]).any())

    def marked(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Where the cells of a mask lie."""
        where = np.nonzero(self.layers.get(name, np.zeros_like(self.layers[VALUE])) > 0)
        if self.points:
            return self.x[where], self.y[where]
        x, y = (
            np.sqrt(e[1:] * e[:-1]) if kind == "log" else (e[1:] + e[:-1]) / 2
            for e, kind in zip((self.x, self.y), self.scales, strict=True)
        )
        return x[where[1]], y[where[0]]


def _even_edges(array: xr.DataArray, kind: str) -> np.ndarray:
    space = np.geomspace if kind == "log" else np.linspace
    low, high = map(float, extent(array.where(array > 0) if kind == "log" else array))
    return space(low, high, _POINT_BINS + 1)


@dataclass(frozen=True, eq=False)
class Tile:
    field: Field
    layer: str
    title: str
    bar: str  # the label of the colour bar
    look: dict[str, Any]
    hatched: str | None = None


def _dots(axes: Any, x: np.ndarray, y: np.ndarray, **look: Any) -> None:
    """Mark cells, but no more densely than lets the colours show."""
    axes.autoscale_view()
    places = (axes.transScale + axes.transLimits).transform(np.column_stack([x, y]))
    _, kept = np.unique(np.floor(places * _MARKS_ACROSS) @ [1, 1000], return_index=True)
    axes.plot(x[kept], y[kept], scalex=False, scaley=False, **look)


def _hatch(axes: Any, field: Field, name: str) -> None:
    steps = np.diff(np.pad(field.layers[name] > 0, ((0, 0), (1, 1))).astype(int))
    (rows, starts), (_, stops) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    left, right, low, high = field.x[starts], field.x[stops], field.y[rows], field.y[rows + 1]
    boxes = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    path = Path.make_compound_path_from_polys(boxes)
    for look in (_HATCH | _HALO, _HATCH):
        axes.add_artist(PathPatch(path, gid=name, **look))


def _draw(axes: Any, tile: Tile, key: dict[str, Any]) -> Any:
    field, view, values = tile.field, tile.field.view, tile.field.layers[tile.layer]
    axes.set(xscale=field.scales[0], yscale=field.scales[1], facecolor=drawing.BLANK)
    axes.tick_params(which="both", direction="out", top=False, right=False)
    paint = drawing.scatter if field.points else drawing.mesh
    drawn = paint(axes, field.x, field.y, values, gid=tile.layer, **tile.look)
    name_axis(axes.xaxis, view.data[view.x])
    name_axis(axes.yaxis, view.data[view.y])
    axes.set_title(tile.title)
    plain: dict[str, Any] = {"ls": "", "mew": 0.35, "mec": "k", "mfc": "w"}
    if tile.hatched and (outside := field.marked(tile.hatched))[0].size:
        if field.points:
            look: dict[str, Any] = plain | {"marker": "x", "ms": 3}
            axes.plot(*outside, gid=tile.hatched, **look)
            key["this theory does not apply"] = Line2D([], [], **look)
        else:
            _hatch(axes, field, tile.hatched)
            key["this theory does not apply"] = Patch(**_HATCH)
    if tile.layer == VALUE:
        for name, (text, look) in _REMARKS.items():
            if (cells := field.marked(name))[0].size:
                _dots(axes, *cells, gid=name, **plain | look)
                key[text] = Line2D([], [], **plain | look)
                key[text].set_markersize(5)
        if why := layers.why_blank(field.layers.get(layers.WHY_BLANK, np.array([]))):
            key[f"no value: {why}"] = Patch(color=drawing.BLANK)
            if field.points:
                blank = np.isnan(field.layers[VALUE])
                key[f"no value: {why}"] = axes.plot(
                    field.x[blank], field.y[blank], ".", ms=4, mew=0.3, mec="0.4", mfc="w"
                )[0]
    elif not field.points and np.isfinite(field.layers[VALUE][np.isnan(values)]).any():
        key["no prediction"] = Patch(color=drawing.BLANK)
    if not field.has(tile.layer):
        axes.text(0.5, 0.5, "no cell has a value", ha="center", transform=axes.transAxes)
    return drawn


def _rows(fields: Sequence[Field], limits: scales.Limits | None) -> list[list[Tile | None]]:
    """The tiles of one variable, on common scales."""

    def arrays(*names: str) -> list[np.ndarray]:
        return [field.layers[name] for field in fields for name in names if name in field.layers]

    quantity = fields[0].view.quantity
    theories = [t for t in THEORIES if any(field.has(t.residual) for field in fields)]
    shown = arrays(VALUE, *(t.value for t in theories))
    norm, kinds = scales.norm(quantity, shown, limits), scales.kinds(quantity, shown)
    look = scales.kind_colouring(kinds) if kinds else scales.colouring(norm)
    apart = scales.colouring(scales.residual_norm(arrays(*(t.residual for t in theories)), norm))
    spread = {
        "cmap": "magma",
        "vmin": 0,
        "vmax": scales.residual_norm(arrays(layers.SPREAD), norm).vmax,
    }
    difference, deviation = (in_units(w, quantity) for w in ("difference", "standard deviation"))
    rows: list[list[Tile | None]] = []
    for field in fields:
        view = field.view
        where = ", ".join(filter(None, [literal(view.source.label), view.title]))
        own = "mean" if layers.SPREAD in field.layers else "integration" if theories else ""
        row: list[Tile | None] = [
            Tile(field, VALUE, ": ".join(filter(None, [where, own])), label(quantity), look)
        ]
        tiles = [Tile(field, t.value, t.label, label(quantity), look, t.fails) for t in theories]
        tiles += [
            Tile(field, t.residual, f"measured − {t.label}", difference, apart, t.fails)
            for t in theories
        ]
        row += [tile if field.has(tile.layer) else None for tile in tiles]
        if layers.SPREAD in field.layers:
            row.append(Tile(field, layers.SPREAD, "spread", deviation, spread))
        rows.append(row)
    if len(rows) == 1 and len(rows[0]) > 4:
        return [rows[0][:3], [*rows[0][5:], None][:1] + rows[0][3:5]]
    if all(len(row) == 1 for row in rows):
        across = 2 if len(rows) == 4 else 3
        return [[row[0] for row in rows[i : i + across]] for i in range(0, len(rows), across)]
    return rows


def _bar(axes: Any, drawn: Any, tile: Tile) -> None:
    values, norm = tile.field.layers[tile.layer], drawn.norm
    beyond = bool((values < norm.vmin).any()), bool((values > norm.vmax).any())
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    bar = axes.figure.colorbar(drawn, ax=axes, label=tile.bar, extend=extend, pad=0.03)
    if tile.layer == VALUE and (kinds := scales.kinds(tile.field.view.quantity, [values])):
        bar.set_ticks(list(kinds), labels=list(kinds.values()))
        bar.ax.tick_params(which="both", length=0)
    tidy(bar.long_axis)


def draw_maps(
    views: Sequence[View], limits: scales.Limits | None, into: Any = None
) -> tuple[Any, list[tuple[Any, View]]]:
    """Rows of maps, or the measured map `into` the user's axes.

    Returns the figure, and which view is in which axes.
    """
    groups: dict[Any, list[Field]] = {}
    for view in views:
        groups.setdefault(view.quantity.name, []).append(Field(view))
    rows = [row for fields in groups.values() for row in _rows(fields, limits)]
    if into is not None:
        rows, figure = [rows[0][:1]], into.get_figure(root=True)
    else:
        if all(len(row) == 1 for row in rows):
            rows = [[row[0] for row in rows[i : i + 3]] for i in range(0, len(rows), 3)]
        across = max(map(len, rows))
        alone = across == len(rows) == 1
        figure = Sheet(7.5, 5) if alone else Sheet(1.6 + 4 * across, 3.6 * len(rows))
        grid = figure.add_gridspec(len(rows), across)
    key: dict[str, Any] = {}
    first: dict[Field, Any] = {}
    placed, bars = [], []
    for i, row in enumerate(rows):
        for j, tile in enumerate(row):
            if tile is None:
                continue
            twin = first.get(tile.field)
            axes = into or figure.add_subplot(grid[i, j], sharex=twin, sharey=twin)
            first.setdefault(tile.field, axes)
            drawn = _draw(axes, tile, key)
            if j and (before := row[j - 1]) and before.look is tile.look:
                axes.set_ylabel("")
            tidy(axes.xaxis)
            tidy(axes.yaxis)
            following = row[j + 1] if j + 1 < len(row) else None
            if following is None or following.look is not tile.look:
                bars.append((axes, drawn, tile))
            placed.append((axes, tile.field.view))
    for bar in bars:
        _bar(*bar)
    if key:
        into.legend(key.values(), key.keys()) if into is not None else figure.key(key)
    return figure, placed
