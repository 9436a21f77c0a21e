"""A map of one array, in which every cell that stands out gets a pixel."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import allow_rasterization
from matplotlib.collections import QuadMesh

from sweeps.plotting.labels import label, scale
from sweeps.plotting.reducing import cell_edges, outstanding, spaced

BLANK = "0.85"  # the colour of a cell without a value


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(x, y), axis=-1)


class Mesh(QuadMesh):
    """A mesh that merges cells narrower than a pixel, which Matplotlib would drop at random.

    It does so when it is drawn, since only then are the size, the resolution and the zoom known.
    """

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        corners: Any = self.get_coordinates()
        x, y = corners[0, :, 0], corners[:, 0, 1]
        least = max(1.01, self.figure.dpi / 100)
        kept = []
        for axis, line in enumerate((corners[0], corners[:, 0])):
            pixels = self.get_transform().transform(line)[:, axis]
            kept.append(spaced(pixels if pixels[-1] > pixels[0] else -pixels, least))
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
        shown = outstanding(low, high, (up.size < y.size, across.size < x.size))
        merged.set(array=shown, figure=self.figure, snap=self.get_snap())
        merged.draw(renderer)


def mesh(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **look: Any) -> Mesh:
    """Draw rows of values between the increasing edges x and y."""
    limits = look.pop("vmin", None), look.pop("vmax", None)
    drawn = Mesh(_corners(x, y), antialiased=False, edgecolors="none", snap=True, **look)
    drawn.set(array=values.astype(float), rasterized=True, clim=limits)
    drawn.autoscale_None()
    axes.add_collection(drawn, autolim=False)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return drawn


def field(axes: Any, array: xr.DataArray, x: xr.DataArray, y: xr.DataArray, **look: Any) -> Any:
    """A map over two axes, or a scatter plot where x and y do not span a grid."""
    axes.set(xlabel=label(x), ylabel=label(y), xscale=scale(x.values), yscale=scale(y.values))
    axes.set_facecolor(BLANK)
    if x.dims == y.dims or x.ndim > 1 or y.ndim > 1:
        points = (a.variable.set_dims(dict(array.sizes)).values.ravel() for a in (x, y, array))
        return scatter(axes, *points, **look)
    values = array.transpose(*y.dims, *x.dims).values[
        np.ix_(np.argsort(y.values), np.argsort(x.values))
    ]
    return mesh(axes, cell_edges(np.sort(x.values)), cell_edges(np.sort(y.values)), values, **look)


def scatter(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **look: Any) -> Any:
    """Coloured points. Where they overlap, the unusual ones lie on top."""
    finite, order = values[np.isfinite(values)], np.arange(values.size)
    if values.size > 500 and finite.size:
        order = np.argsort(np.abs(values - np.median(finite)))
    area = np.clip(2e4 / values.size, 2, 30)
    return axes.scatter(x[order], y[order], area, values[order], lw=0, rasterized=True, **look)
