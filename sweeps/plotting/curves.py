"""Turn the layers of one line of a plot into plain arrays, in the order of the horizontal axis.

A very long line is reduced to the least and the greatest value in each of a few thousand bins, so
that every peak is still drawn. `lines.py` draws the result.

A layer is one array that is drawn, such as the computed value, a theory's prediction, or a mask of
doubtful values. A `View` holds the layers of one result in one panel. A residual is the computed
minus the predicted value.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweeps.analysis.selecting import is_text
from sweeps.plotting import layers, scales
from sweeps.plotting.labels import literal
from sweeps.plotting.layers import OTHER_EDGE, PAPER, THEORIES, VALUE
from sweeps.plotting.reducing import bin_edges, extremes
from sweeps.plotting.views import View, coordinates_along, positions

MAX_POINTS = 50_000  # a longer line is reduced
_BINS = 4000  # about twice the pixels across a saved file


@dataclass(frozen=True, eq=False)
class Curve:
    """One line of a plot.

    The layers of remarks, and of where a theory fails, are no longer masks here. They hold the
    height at which the mark is drawn, and NaN where there is none.
    """

    view: View
    text: str  # for the legend
    x: np.ndarray
    layers: dict[str, np.ndarray]
    joined: bool  # whether neighbouring points are connected

    def has(self, name: str) -> bool:
        """Whether a layer exists and holds any value."""
        return name in self.layers and bool(np.isfinite(self.layers[name]).any())

    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of the filled space between the variables of a `Band`.

        Where a boundary search found only one edge, the motion is intermittent from there to an
        end of the searched interval. The store does not say which end, so that is taken from the
        grid cells that have both edges, if these agree on their order.
        """
        first, second = self.layers[VALUE], self.layers[OTHER_EDGE]
        rising, falling = (second > first).any(), (second < first).any()
        interval = self.view.source.searched_interval
        if not interval or rising == falling:
            return first, second
        ends = interval if rising else interval[::-1]
        lone = np.isnan(first) != np.isnan(second)
        return (
            np.where(lone & np.isnan(first), ends[0], first),
            np.where(lone & np.isnan(second), ends[1], second),
        )


def _masks_as_heights(data: xr.Dataset) -> xr.Dataset:
    """Replace masks by the values to mark, so that after binning a mark still lies on its value."""
    data = data.assign({n: data[VALUE].where(data[n]) for n in layers.REMARKS if n in data})
    for theory in THEORIES:
        if theory.value in data:
            residual, fails = data[theory.residual], data[theory.fails]
            data = data.assign(
                {theory.residual: residual.where(~fails), theory.fails: residual.where(fails)}
            )
    return data


def curve_of(view: View, member: str, data: xr.Dataset) -> Curve:
    """Make the curve of one of `view.members()`."""
    x = positions(data, view.x).compute()
    data = _masks_as_heights(data)
    finite_x = x.values[np.isfinite(x.values)]
    # Random samples differ in other parameters too, so a line through them would mean nothing.
    monotonic = (np.diff(finite_x) > 0).all() or (np.diff(finite_x) < 0).all()
    joined = monotonic or coordinates_along(data, str(x.dims[0])) == [view.x]
    if x.size > MAX_POINTS:
        data = data.assign_coords({"x bin": x.variable.to_base_variable()})
        data["x place"] = x.variable.to_base_variable()
        found = extremes(data, {"x bin": bin_edges(finite_x, _BINS)})
        arrays = {name: np.column_stack(pair).ravel() for name, pair in found.items()}
        places = arrays.pop("x place")
        joined = True
    else:
        order = np.argsort(x.values, kind="stable")
        data = data.compute()
        if layers.ABSENT in data and not data[layers.ABSENT].all():
            order = order[~data[layers.ABSENT].values[order]]
        arrays = {str(name): array.values[order].astype(float) for name, array in data.items()}
        places = x.values[order]
    if layers.BACKGROUND in arrays and PAPER.value in arrays:
        # The paper's finite-run rate has gaps where a single turn could go either way. These do not
        # concern its background, which is drawn from the first prediction to the last.
        drawn = np.isfinite(arrays[PAPER.value])
        inside = np.logical_or.accumulate(drawn) & np.logical_or.accumulate(drawn[::-1])[::-1]
        arrays[layers.BACKGROUND][~(inside if joined else drawn)] = np.nan
    text = ", ".join(filter(None, [literal(view.source.label), member]))
    # A line from one regime to another would pass through regimes that do not occur.
    discrete = is_text(data[view.x]) or scales.kinds(view.quantity, [arrays[VALUE]])
    return Curve(view, text, places, arrays, bool(joined) and not discrete)
