"""Paint one array as a map or as coloured points, and mark some of its grid cells.

Where a map has more grid cells than the picture has pixels, Matplotlib would drop some at random,
and a narrow resonance with them. `PixelAwareMesh` merges such cells so that their extremes show.

Marks leave the colours visible. Cells with a doubtful value are stippled, as on maps of climate
data, with dots or dashes that cover about a tenth of the area at most. Cells in which a theory does
not apply are hatched.
"""

from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.collections import EllipseCollection, QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from xarray import DataArray

from sweeps.plotting import layers
from sweeps.plotting.labels import axis_scale, label
from sweeps.plotting.reducing import cell_edges, edges_to_keep, most_unusual

BLANK = "0.85"  # the colour of a grid cell without a value

_NARROWEST_CELL = 1.01  # pixels; a cell of this width covers the centre of a pixel wherever it lies
_MANY_POINTS = 500  # from here on, the points of a scatter plot overlap
_TOTAL_POINT_AREA = 2e4  # square points, of all points together: about a fifth of a panel
_POINT_AREA_RANGE = (2, 30)

# There is at most one mark in each square of a lattice. A square is one grid cell if the map has
# this many across. Other maps get a coarse lattice, so that the marks stay small but visible.
_CELLS_ACROSS = (25, 100)
_COARSE_SQUARES_ACROSS = (25, 60)
# The width and height of each mask's mark as shares of a square, and its angle in degrees.
_SHAPES = {
    layers.SENSITIVE: (0.35, 0.35, 0),
    layers.FAILED: (0.35, 0.35, 0),
    layers.UNCONVERGED: (0.8, 0.15, 0),
    layers.IN_PIECES: (0.8, 0.15, 90),
    layers.PARTIAL: (0.8, 0.15, 45),
}
_LUMINANCE = np.array([0.299, 0.587, 0.114])  # the weights of red, green and blue (ITU-R BT.601)

_HATCH: dict[str, Any] = {"hatch": "///", "fill": False, "lw": 0}
_DARK_HATCH: dict[str, Any] = _HATCH | {"hatch_linewidth": 0.3, "ec": "0.3"}
# This lies under the dark hatching, which alone would be lost on dark colours.
_LIGHT_HATCH: dict[str, Any] = _HATCH | {"hatch_linewidth": 0.7, "ec": "0.9"}


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(x, y), axis=-1)


class PixelAwareMesh(QuadMesh):
    """A mesh that merges grid cells which are narrower than a pixel, and no others.

    It does so when it is drawn, since only then are the size, the resolution and the zoom known.
    """

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        """Draw the mesh itself if the pixels suffice, and otherwise a merged copy."""
        corners: Any = self.get_coordinates()
        x, y = corners[0, :, 0], corners[:, 0, 1]
        kept = []
        for axis, line in enumerate((corners[0], corners[:, 0])):
            pixels = self.get_transform().transform(line)[:, axis]
            increasing = pixels if pixels[-1] > pixels[0] else -pixels
            kept.append(edges_to_keep(increasing, _NARROWEST_CELL))
        across, up = kept
        if (across.size, up.size) == (x.size, y.size):
            super().draw(renderer)
            return
        values = np.ma.filled(self.get_array(), np.nan)  # type: ignore[arg-type]
        low = np.fmin.reduceat(np.fmin.reduceat(values, up[:-1], 0), across[:-1], 1)
        high = np.fmax.reduceat(np.fmax.reduceat(values, up[:-1], 0), across[:-1], 1)
        merged = QuadMesh(_corners(x[across], y[up]))
        merged.update_from(self)
        shown = most_unusual(low, high, (up.size < y.size, across.size < x.size))
        merged.set(array=shown, figure=self.figure, snap=self.get_snap())
        merged.draw(renderer)


def draw_mesh(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    """Draw rows of values between the increasing edges x and y."""
    limits = style.pop("vmin", None), style.pop("vmax", None)
    mesh = PixelAwareMesh(_corners(x, y), antialiased=False, edgecolors="none", snap=True, **style)
    mesh.set(array=values.astype(float), rasterized=True, clim=limits)
    mesh.autoscale_None()
    axes.add_collection(mesh, autolim=False)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return mesh


def draw_points(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    """Draw points coloured by their values. Where they overlap, unusual ones lie on top."""
    finite = values[np.isfinite(values)]
    order = np.arange(values.size)
    if values.size > _MANY_POINTS and finite.size:
        order = np.argsort(np.abs(values - np.median(finite)))
    area = np.clip(_TOTAL_POINT_AREA / values.size, *_POINT_AREA_RANGE)
    return axes.scatter(x[order], y[order], area, values[order], lw=0, rasterized=True, **style)


def sorted_rows(array: DataArray, x: DataArray, y: DataArray) -> np.ndarray:
    """The values of a map with a row for each y, in the order of increasing x and y."""
    order = np.ix_(np.argsort(y.values), np.argsort(x.values))
    return array.transpose(*y.dims, *x.dims).values[order].astype(float)


def draw_field(axes: Any, array: DataArray, x: DataArray, y: DataArray, **style: Any) -> Any:
    """Draw `array` as a labelled map over the coordinates x and y."""
    axes.set(xlabel=label(x), ylabel=label(y), facecolor=BLANK)
    axes.set(xscale=axis_scale(x.values), yscale=axis_scale(y.values))
    x_edges, y_edges = (cell_edges(np.sort(a.values)) for a in (x, y))
    return draw_mesh(axes, x_edges, y_edges, sorted_rows(array, x, y), **style)


def stipple(axes: Any, mask: str, points: np.ndarray, colours: np.ndarray, cells: int) -> Line2D:
    """Mark the grid cells at `points`, whose `colours` are RGBA. Return a symbol for the legend.

    `cells` is the number of grid cells along the finer axis of the map.
    """
    one_per_cell = _CELLS_ACROSS[0] <= cells <= _CELLS_ACROSS[1]
    squares = cells if one_per_cell else np.clip(cells, *_COARSE_SQUARES_ACROSS)
    axes.autoscale_view()
    # Keep the most central point of each square. `@ [1, 1j]` turns its column and row into one
    # complex number, which `np.unique` can compare.
    square, within = np.divmod((axes.transScale + axes.transLimits).transform(points) * squares, 1)
    central_first = np.argsort(np.hypot(*(within - 0.5).T))
    kept = central_first[np.unique(square[central_first] @ [1, 1j], return_index=True)[1]]
    is_dark = (colours[kept, :3] @ _LUMINANCE < 0.5) & (colours[kept, 3] > 0)
    width, height, angle = _SHAPES[mask]
    colour = "r" if mask == layers.FAILED else "k"
    # The sizes are in units of the width of the axes, so that the marks shrink with the figure.
    marks = EllipseCollection(width / squares, height / squares, angle, units="width", gid=mask)
    marks.set(offsets=points[kept], offset_transform=axes.transData, linewidth=0)
    marks.set_facecolor(np.where(is_dark & (mask != layers.FAILED), "w", colour).tolist())
    axes.add_collection(marks, autolim=False)
    dash: Any = (2, 2, angle + 90)  # Matplotlib's asterisk of two arms
    return Line2D([], [], ls="", marker="." if width == height else dash, ms=5, color=colour)


def hatch(axes: Any, mask: str, where: np.ndarray, x: np.ndarray, y: np.ndarray) -> Patch:
    """Hatch the cells `where` of a grid with the edges x and y. Return a symbol for the legend."""
    # Each unbroken stretch of a row becomes one rectangle.
    changes = np.diff(np.pad(where, ((0, 0), (1, 1))).astype(int))
    rows, starts = np.nonzero(changes > 0)
    _, stops = np.nonzero(changes < 0)
    left, right, low, high = x[starts], x[stops], y[rows], y[rows + 1]
    boxes = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    path = Path.make_compound_path_from_polys(boxes)
    for style in (_LIGHT_HATCH, _DARK_HATCH):
        axes.add_artist(PathPatch(path, gid=mask, **style))
    return Patch(**_DARK_HATCH)
