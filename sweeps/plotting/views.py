"""Decide what each dimension of the results becomes in a picture.

A dimension goes onto an axis, makes a family of lines, gets a panel for each of its values, or is
averaged over. The user's choices come first, and `views_of` assigns the remaining dimensions. It
returns one `View` for each panel, which `lines.py` or `maps.py` then draws.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sweeps.analysis.selecting import is_text, own_name, without_constant_dims
from sweeps.errors import SweepError, unknown, warn
from sweeps.plan.parameters import PARAMETERS
from sweeps.plotting import layers
from sweeps.plotting.labels import digits_apart, setting_text
from sweeps.plotting.reducing import loaded_if_small
from sweeps.plotting.sources import Source

MAX_LINES = 8  # in a family; a second dimension with more values makes a map
MAX_PANELS = 12
_FREQUENCIES = ("frequency", "omega")
# These dimensions only number rows, and the parameters are further coordinates along them.
_ROWS = ("case", "sample", "condition")


@dataclass(frozen=True)
class PlotOptions:
    """Which dimensions the user assigned to the axes and panels, and what is drawn there."""

    x: str | None = None
    y: str | None = None
    panels: Sequence[str] = ()
    over: str | None = None  # the dimension to average over
    theory: layers.TheoryChoice = True
    as_lines: bool = False  # never a map, because an earlier variable is drawn as lines
    band: layers.Band | None = None  # if the variable is drawn together with a second one


@dataclass(frozen=True, eq=False)
class View:
    """The layers of one variable of one source in one panel: lines, or with `y` a map."""

    source: Source
    quantity: xr.DataArray  # for its name and attributes
    data: xr.Dataset
    x: str
    y: str | None = None
    family: str | None = None  # the dimension that has a line for each value
    title: str = ""
    over: str | None = None  # the dimension that was averaged over
    band: layers.Band | None = None
    theory: layers.TheoryChoice = True

    def members(self) -> Iterator[tuple[str, xr.Dataset]]:
        """The legend's text and the layers of each line of the family."""
        if self.family is None:
            yield "", self.data
            return
        for i in range(self.data.sizes[self.family]):
            yield _describe(self.data, self.family, i), self.data.isel({self.family: i})


# Each Matplotlib Axes of a figure, with a view that is drawn in it.
Placement = Sequence[tuple[Any, View]]
# What drawing views gives: their places, the entries of the legend, and the Axes of colour bars.
Drawn = tuple[Placement, dict[str, Any], list[Any]]


def coordinates_along(data: xr.Dataset, dim: str) -> list[str]:
    """The names that describe a dimension: its own, or for rows the parameters that they set."""
    along = [str(c) for c in data.coords if data[c].dims == (dim,) and c != dim]
    free = [name for name in along if "formula" not in data[name].attrs]
    order = [*_FREQUENCIES, *PARAMETERS, *sorted(free)]
    return sorted(free, key=order.index) if dim in _ROWS and free else [dim]


def _describe(data: xr.Dataset, dim: str, i: int) -> str:
    """Write out the value or values at position `i` of a dimension."""
    names = coordinates_along(data, dim)
    names = names if len(names) <= 3 else [dim]
    return ", ".join(setting_text(data[n][i], digits_apart(data[n].values)) for n in names)


def _with_axis(data: xr.Dataset, key: str | None) -> tuple[xr.Dataset, str | None]:
    """Check the name that the user gave for an axis, and make it a coordinate if it is a result."""
    if key is None:
        return data, None
    name = own_name(data, key)
    if name not in data.variables or not data[name].dims:
        varying = [str(n) for n in (*data.coords, *data.data_vars) if data[n].dims]
        if name in data.variables:
            others = ", ".join(varying[:6])
            raise SweepError(f"{name} has one value here; put one of {others} on the axis")
        raise SweepError(unknown("coordinate", key, varying))
    if name in data.dims:
        return data, name
    array = without_constant_dims(data[name])
    array = array.compute() if array.ndim < 2 else array
    if not array.dims or not array.notnull().any():
        raise SweepError(f"{name} does not vary in these results; put another name on the axis")
    data = data.drop_vars(name).assign_coords({name: array.variable})
    if array.ndim == 1 and (lost := int(array.isnull().sum())):
        warn(f"{name} is undefined at {lost} of the values of {array.dims[0]}, which are left out")
        data = data.isel({array.dims[0]: array.notnull().values})
    return data, name


def _dimension(data: xr.Dataset, key: str) -> str:
    """The dimension that the user means by the name of a coordinate."""
    name = own_name(data, key)
    if name not in data.coords or data[name].ndim != 1:
        raise SweepError(unknown("dimension", key, map(str, data.dims)))
    return str(data[name].dims[0])


def _ranked(data: xr.Dataset, dims: list[str]) -> list[str]:
    """Sort dimensions by how well they suit the horizontal axis, the best first.

    A frequency with many values is best. Otherwise longer dimensions come first, except that of
    two that will make a map, the later one is horizontal, as in an array.
    """
    linked = {dim for name in _FREQUENCIES if name in data.coords for dim in data[name].dims}

    def rank(dim: str) -> tuple[bool, bool, int]:
        long = data.sizes[dim] > MAX_LINES
        # A variable of the user's that the frequency follows stands for it.
        follows = dim in linked and dim not in (*PARAMETERS, *_ROWS)
        frequency = long and (follows or coordinates_along(data, dim)[0] in _FREQUENCIES)
        return not is_text(data[dim]), frequency, data.sizes[dim]

    ranked = sorted(dims, key=rank)[::-1]
    if len(ranked) > 1 and data.sizes[ranked[1]] > MAX_LINES and not rank(ranked[0])[1]:
        ranked[:2] = sorted(ranked[:2], key=lambda d: (is_text(data[d]), -dims.index(d)))
    return ranked


def _take_axes(data: xr.Dataset, left: list[str], options: PlotOptions) -> tuple[str, str | None]:
    """Choose the coordinates of the two axes, and remove their dimensions from those `left`."""
    x, y, free = options.x, options.y, set(left)

    def take(name: str) -> None:
        """Use up a dimension along which the coordinate `name` varies."""
        if along := [dim for dim in left if dim in data[name].dims]:
            left.remove(along[0])
        elif not set(data[name].dims) & free:
            raise SweepError(f"{name} cannot be on an axis and also in panels or in a mean")

    def default() -> str:
        """The coordinate that stands for the best dimension that is left."""
        names = coordinates_along(data, left[0])
        plain = len(names) == 1 or left[0] == "sample" or names[0] in _FREQUENCIES
        return names[0] if plain else left[0]

    if x is not None and x == y:
        raise SweepError(f"{x} cannot be on both axes; name another for one of them")
    for name in sorted(filter(None, (x, y)), key=lambda name: data[name].ndim):
        take(name)
    if x is None:
        if not left:
            raise SweepError("no dimension is left for the horizontal axis; name it as x")
        # Samples of several parameters are scattered over the first two of them.
        others = coordinates_along(data, left[0])[1:] if left[0] == "sample" else []
        take(x := default())
        y = y or next(iter(others if not options.as_lines else []), None)
    if y is None and left and not options.as_lines and data.sizes[left[0]] > MAX_LINES:
        take(y := default())
    return x, y


def _panels(data: xr.Dataset, dims: list[str]) -> list[dict[str, int]]:
    """The position along `dims` of each panel; evenly chosen ones if there would be too many."""
    counts = {dim: data.sizes[dim] for dim in dims}
    while math.prod(counts.values()) > MAX_PANELS:
        largest = max(counts, key=lambda dim: counts[dim])
        counts[largest] = min(counts[largest] - 1, MAX_PANELS)
    sizes = data.sizes
    if cut := [f"{n} of the {sizes[d]} values of {d}" for d, n in counts.items() if n < sizes[d]]:
        warn(f"the panels show {' and '.join(cut)}; select others to see those")
    picks = (np.linspace(0, sizes[d] - 1, n).round().astype(int) for d, n in counts.items())
    return [dict(zip(dims, pick, strict=True)) for pick in product(*picks)]


def _quantity(array: xr.DataArray, band: layers.Band | None) -> xr.DataArray:
    """An empty array with the name and the attributes from which the variable is labelled."""
    quantity = xr.DataArray(np.nan, name=array.name, attrs=array.attrs)
    if band is layers.TILTS:
        quantity.attrs["long_name"] = "tilt of the axis"
    elif band:
        words = str(quantity.attrs.get("long_name", band.texts[0]))
        quantity.attrs["long_name"] = words.replace(band.texts[0], "edges")
    return quantity


def views_of(source: Source, name: str, options: PlotOptions) -> list[View]:
    """Give every dimension of the variable `name` its role, and return a view for each panel."""
    data, x = _with_axis(source.shown, options.x)
    data, y = _with_axis(data, options.y)
    if name not in data.data_vars:
        if name in (x, y):
            raise SweepError(f"{name} cannot be drawn against itself; name another variable")
        raise SweepError(unknown("variable", name, map(str, data.data_vars)))
    if is_text(data[name]):
        raise SweepError(f"{name} holds no numbers; name another variable")
    quantity = _quantity(data[name], options.band)
    data = loaded_if_small(data[layers.needed(data, name, options.theory, options.band)])
    if lacking := [axis for axis in (x, y) if axis and axis not in data.coords]:
        raise SweepError(f"{name} does not vary with {lacking[0]}; put another name on the axis")
    data = layers.layers(data, name, options.theory, options.band)

    panels = list(dict.fromkeys(_dimension(data, key) for key in options.panels))
    over = _dimension(data, options.over) if options.over else None
    free = [str(d) for d in data[layers.VALUE].dims if d not in (*panels, over)]
    on_axes = [set(data[axis].dims) for axis in (x, y) if axis]
    free = [d for d in free if data.sizes[d] > 1 or {d} in on_axes]
    if not over and "sample" in free and free[1:] and not any("sample" in d for d in on_axes):
        over = "sample"  # samples beside an axis are averaged, unless the user says otherwise
        free.remove(over)
    if over:
        if over in panels or any(over in dims for dims in on_axes):
            raise SweepError(f"{over} cannot be in a mean and also on an axis or in panels")
        kinds = layers.flag_meanings(quantity)
        data = loaded_if_small(layers.averaged(data, over, kinds))
        if kinds:
            occurs = (data[layers.VALUE] > 0).any(set(data.dims) - {layers.KIND}).values
            data = data.isel({layers.KIND: occurs}) if occurs.any() else data
            attrs = {"long_name": f"share of each {name}"}
            quantity = xr.DataArray(np.nan, name=f"{name} share", attrs=attrs)

    if not free:  # a single grid cell is drawn as one point
        data = data.expand_dims(cell=[0])
        free = ["cell"]
    left = _ranked(data, free)
    x, y = _take_axes(data, left, replace(options, x=x, y=y))
    left = [layers.KIND, *left] if layers.KIND in data.dims else left
    family = left.pop(0) if left and y is None and data.sizes[left[0]] <= MAX_LINES + 1 else None
    panels += left
    data = data.squeeze([d for d in data.dims if d not in (*free, *panels, family)])
    whole = View(source, quantity, data, x, y, family, "", over, options.band, options.theory)
    return [
        replace(whole, data=data.isel(at), title=", ".join(_describe(data, d, at[d]) for d in at))
        for at in _panels(data, panels)
    ]


def positions(data: xr.Dataset, name: str) -> xr.DataArray:
    """Where a coordinate puts the grid cells on an axis. Text labels stand at 0, 1, 2 and so on."""
    array = data[name].reset_coords(drop=True) if name not in data.dims else data[name]
    if not is_text(array):
        return array
    return xr.DataArray(np.arange(array.size), dims=array.dims, name=name, attrs=array.attrs)
