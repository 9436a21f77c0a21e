"""Give each dimension its part in a picture: an axis, a family of lines, panels or a mean."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from sweeps.analysis.selecting import essential, is_text, own_name
from sweeps.definition.schema import unknown
from sweeps.errors import SweepError, SweepWarning
from sweeps.plan.parameters import PARAMETERS
from sweeps.plotting import layers
from sweeps.plotting.labels import digits_apart, setting
from sweeps.plotting.reducing import loaded_if_small
from sweeps.plotting.sources import Source

MAX_LINES = 8
MAX_PANELS = 12
_FREQUENCIES = ("frequency", "omega")
_ROWS = ("case", "sample", "condition")


@dataclass(frozen=True)
class Wishes:
    """The parts that the user has given out."""

    x: str | None = None
    y: str | None = None
    panels: Sequence[str] = ()
    over: str | None = None
    theory: bool = True
    as_lines: bool = False
    both_edges: bool = False


@dataclass(frozen=True, eq=False)
class View:
    """The layers of one variable of one source in one panel: lines, or with `y` a map."""

    source: Source
    quantity: xr.DataArray  # for its name and attributes
    data: xr.Dataset
    x: str
    y: str | None = None
    family: str | None = None
    title: str = ""
    over: str | None = None

    def members(self) -> Iterator[tuple[str, xr.Dataset]]:
        if self.family is None:
            yield "", self.data
            return
        for i in range(self.data.sizes[self.family]):
            yield describe(self.data, self.family, i), self.data.isel({self.family: i})


def columns(data: xr.Dataset, dim: str) -> list[str]:
    """The coordinates that the user chose along a dimension, a frequency first."""
    along = [str(c) for c in data.coords if data[c].dims == (dim,) and c != dim]
    free = [name for name in along if "formula" not in data[name].attrs]
    order = [*_FREQUENCIES, *PARAMETERS, *sorted(free)]
    return sorted(free, key=order.index) if dim in _ROWS and free else [dim]


def describe(data: xr.Dataset, dim: str, i: int) -> str:
    names = columns(data, dim)
    names = names if len(names) <= 3 else [dim]
    return ", ".join(setting(data[n][i], digits_apart(data[n].values)) for n in names)


def _with_axis(data: xr.Dataset, key: str | None) -> tuple[xr.Dataset, str | None]:
    """Make a coordinate, or any variable, ready to stand on an axis."""
    if key is None:
        return data, None
    name = own_name(data, key)
    if name not in data.variables or not data[name].dims:
        varying = [str(n) for n in (*data.coords, *data.data_vars) if data[n].dims]
        if name in data.variables:
            raise SweepError(
                f"{name} has one value here; put one of {', '.join(varying[:6])} on the axis"
            )
        raise SweepError(unknown("coordinate", key, varying))
    if name in data.dims:
        return data, name
    array = essential(data[name])
    array = array.compute() if array.ndim < 2 else array
    if not array.dims or not array.notnull().any():
        raise SweepError(f"{name} does not vary in these results; put another name on the axis")
    data = data.drop_vars(name).assign_coords({name: array.variable})
    if array.ndim == 1 and (lost := int(array.isnull().sum())):
        message = (
            f"{name} is undefined at {lost} of the values of {array.dims[0]}, which are left out"
        )
        warnings.warn(message, SweepWarning, stacklevel=2)
        data = data.isel({array.dims[0]: array.notnull().values})
    return data, name


def _dimension(data: xr.Dataset, key: str) -> str:
    name = own_name(data, key)
    if name not in data.coords or data[name].ndim != 1:
        raise SweepError(unknown("dimension", key, map(str, data.dims)))
    return str(data[name].dims[0])


def _ranked(data: xr.Dataset, dims: list[str]) -> list[str]:
    """Dimensions by their claim to an axis: frequency, then the long ones, the last one first."""

    linked = {dim for name in _FREQUENCIES if name in data.coords for dim in data[name].dims}

    def claim(dim: str) -> tuple[bool, bool, int]:
        long = data.sizes[dim] > MAX_LINES
        # A variable of the user's that the frequency follows stands for it.
        follows = dim in linked and dim not in (*PARAMETERS, *_ROWS)
        frequency = long and (follows or columns(data, dim)[0] in _FREQUENCIES)
        return not is_text(data[dim]), frequency, data.sizes[dim]

    ranked = sorted(dims, key=claim)[::-1]
    if len(ranked) > 1 and data.sizes[ranked[1]] > MAX_LINES and not claim(ranked[0])[1]:
        ranked[:2] = sorted(ranked[:2], key=lambda d: (is_text(data[d]), -dims.index(d)))
    return ranked


def _axes(data: xr.Dataset, free: list[str], wishes: Wishes) -> tuple[str, str | None, list[str]]:
    """The coordinates on the two axes, and the dimensions that are left."""
    x, y, left = wishes.x, wishes.y, _ranked(data, free)

    def take(name: str) -> None:
        if along := [dim for dim in left if dim in data[name].dims]:
            left.remove(along[0])
        elif not set(data[name].dims) & set(free):
            raise SweepError(f"{name} cannot be on an axis and also in panels or in a mean")

    def default() -> str:
        names = columns(data, left[0])
        plain = len(names) == 1 or left[0] == "sample" or names[0] in _FREQUENCIES
        return names[0] if plain else left[0]

    if x is not None and x == y:
        raise SweepError(f"{x} cannot be on both axes; name another for one of them")
    for name in sorted(filter(None, (x, y)), key=lambda name: data[name].ndim):
        take(name)
    if x is None:
        if not left:
            raise SweepError("no dimension is left for the horizontal axis; name it as x")
        others = columns(data, left[0])[1:] if left[0] == "sample" else []
        take(x := default())
        y = y or next(iter(others if not wishes.as_lines else []), None)
    if y is None and left and not wishes.as_lines and data.sizes[left[0]] > MAX_LINES:
        take(y := default())
    return x, y, left


def _panels(data: xr.Dataset, dims: list[str]) -> list[dict[str, int]]:
    counts = {dim: data.sizes[dim] for dim in dims}
    while math.prod(counts.values()) > MAX_PANELS:
        largest = max(counts, key=lambda dim: counts[dim])
        counts[largest] = min(counts[largest] - 1, MAX_PANELS)
    if cut := [
        f"{n} of the {data.sizes[d]} values of {d}" for d, n in counts.items() if n < data.sizes[d]
    ]:
        message = f"the panels show {' and '.join(cut)}; select others to see those"
        warnings.warn(message, SweepWarning, stacklevel=2)
    picks = (np.linspace(0, data.sizes[d] - 1, n).round().astype(int) for d, n in counts.items())
    return [dict(zip(dims, pick, strict=True)) for pick in product(*picks)]


def views_of(source: Source, name: str, wishes: Wishes) -> list[View]:
    data, x = _with_axis(source.data, wishes.x)
    data, y = _with_axis(data, wishes.y)
    if name not in data.data_vars:
        if name in (x, y):
            raise SweepError(f"{name} cannot be drawn against itself; name another variable")
        raise SweepError(unknown("variable", name, map(str, data.data_vars)))
    if is_text(data[name]):
        raise SweepError(f"{name} holds no numbers; name another variable")
    quantity = xr.DataArray(np.nan, name=name, attrs=data[name].attrs)
    if wishes.both_edges:
        words = str(quantity.attrs.get("long_name", "edge of swinging"))
        quantity.attrs["long_name"] = words.replace("edge of swinging", "edges")
    data = loaded_if_small(data[layers.needed(data, name, wishes.theory)])
    if lacking := [axis for axis in (x, y) if axis and axis not in data.coords]:
        raise SweepError(f"{name} does not vary with {lacking[0]}; put another name on the axis")
    data = layers.layers(data, name, both_edges=wishes.both_edges)
    panels = list(dict.fromkeys(_dimension(data, key) for key in wishes.panels))
    over = _dimension(data, wishes.over) if wishes.over else None
    free = [str(d) for d in data[layers.VALUE].dims if d not in (*panels, over)]
    on_axes = [set(data[axis].dims) for axis in (x, y) if axis]
    free = [d for d in free if data.sizes[d] > 1 or {d} in on_axes]
    if not over and "sample" in free and free[1:] and not any("sample" in d for d in on_axes):
        free.remove(over := "sample")
    if over:
        if over in panels or any(over in dims for dims in on_axes):
            raise SweepError(f"{over} cannot be in a mean and also on an axis or in panels")
        kinds = layers.flags(quantity)
        data = loaded_if_small(layers.averaged(data, over, kinds))
        if kinds:
            quantity = xr.DataArray(
                np.nan, name=f"{name} share", attrs={"long_name": f"share of each {name}"}
            )
    if not free:
        data, free = data.expand_dims(cell=[0]), ["cell"]
    x, y, left = _axes(data, free, replace(wishes, x=x, y=y))
    left = [layers.KIND, *left] if layers.KIND in data.dims else left
    family = left.pop(0) if left and y is None and data.sizes[left[0]] <= MAX_LINES + 1 else None
    panels += left
    data = data.squeeze([d for d in data.dims if d not in (*free, *panels, family)])
    return [
        View(
            source,
            quantity,
            data.isel(at),
            x,
            y,
            family,
            ", ".join(describe(data, dim, i) for dim, i in at.items()),
            over,
        )
        for at in _panels(data, panels)
    ]


def positions(data: xr.Dataset, name: str) -> xr.DataArray:
    """Where a coordinate puts its cells on an axis. Labels stand at 0, 1, 2 and so on."""
    array = data[name].reset_coords(drop=True) if name not in data.dims else data[name]
    if not is_text(array):
        return array
    return xr.DataArray(np.arange(array.size), dims=array.dims, name=name, attrs=array.attrs)
