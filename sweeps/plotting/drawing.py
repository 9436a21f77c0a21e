"""Paint one array as a map of coloured grid cells, or as coloured points.

Where a map has more grid cells than the picture has pixels, Matplotlib would drop some at random,
and a narrow resonance with them. `PixelAwareMesh` merges such cells so that their extremes show.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import allow_rasterization
from matplotlib.collections import QuadMesh

from sweeps.plotting.labels import axis_scale, label
from sweeps.plotting.reducing import cell_edges, edges_to_keep, most_unusual

BLANK = "0.85"  # the colour of a grid cell without a value

_NARROWEST_CELL = 1.01  # pixels; a cell of this width covers the centre of a pixel wherever it lies
_MANY_POINTS = 500  # from here on, the points of a scatter plot overlap
_TOTAL_POINT_AREA = 2e4  # square points, of all points together: about a fifth of a panel
_POINT_AREA_RANGE = (2, 30)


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
        low, high = (
            f.reduceat(f.reduceat(values, up[:-1], 0), across[:-1], 1) for f in (np.fmin, np.fmax)
        )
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


def draw_field(
    axes: Any, array: xr.DataArray, x: xr.DataArray, y: xr.DataArray, **style: Any
) -> Any:
    """Draw `array` as a labelled map over x and y, or as points if these do not span a grid."""
    axes.set(xlabel=label(x), ylabel=label(y), facecolor=BLANK)
    axes.set(xscale=axis_scale(x.values), yscale=axis_scale(y.values))
    if x.dims == y.dims or x.ndim > 1 or y.ndim > 1:
        points = (a.variable.set_dims(dict(array.sizes)).values.ravel() for a in (x, y, array))
        return draw_points(axes, *points, **style)
    order = np.ix_(np.argsort(y.values), np.argsort(x.values))
    x_edges, y_edges = (cell_edges(np.sort(a.values)) for a in (x, y))
    return draw_mesh(
        axes, x_edges, y_edges, array.transpose(*y.dims, *x.dims).values[order], **style
    )
