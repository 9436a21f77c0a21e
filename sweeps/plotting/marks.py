"""Mark grid cells on a map so that their colours stay visible.

Cells with a doubtful value are stippled, as on maps of climate data: small dots or dashes that
cover about a tenth of the marked area at most. Cells in which a theory does not apply are hatched.
"""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from sweeps.plotting import layers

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
    marks = EllipseCollection(
        width / squares,
        height / squares,
        angle,
        units="width",  # of the axes, so that the marks shrink with the figure
        offsets=points[kept],
        offset_transform=axes.transData,
        facecolors="r" if mask == layers.FAILED else np.where(is_dark, "w", "k").tolist(),
        linewidths=0,
        gid=mask,
    )
    axes.add_collection(marks, autolim=False)
    dash: Any = (2, 2, angle + 90)  # Matplotlib's asterisk of two arms
    colour = "r" if mask == layers.FAILED else "k"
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
