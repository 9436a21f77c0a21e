"""Carry out `--select`: narrow results down to a value, a list or a range of some coordinates.

Values may carry units. A single value selects the nearest one on the grid, with a warning if that
is not close. The module also holds the small tests on xarray's arrays that this needs.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweeps.errors import SweepError, SweepWarning, about, unknown
from sweeps.formulas.quantity import to_si
from sweeps.plan.parameters import ALIASES, PARAMETERS

_NEAR = 0.01  # a value within this share of the one asked for is taken without a warning
_ROUNDING = 1e-12  # values that differ by less than this share of their size are equal


def is_text(array: xr.DataArray) -> bool:
    """Whether an array holds labels and not numbers."""
    return array.dtype.kind not in "biuf"


def own_name(data: xr.Dataset, key: str) -> str:
    """The name under which `data` holds what the user calls `key`, such as "lam" for "λ"."""
    return key if key in data.variables else ALIASES.get(key, key)


def extent(array: xr.DataArray, dim: Any = None) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the greatest value, NaN where there is none. Unlike `min`, it never warns."""
    low, high = array.fillna(np.inf).min(dim), array.fillna(-np.inf).max(dim)
    return low.where(low <= high), high.where(low <= high)


def without_constant_dims(array: xr.DataArray) -> xr.DataArray:
    """Drop the dimensions along which an array is constant, as ω̃ is along the amplitude."""
    attrs = array.attrs
    array = array.reset_coords(drop=True)
    for dim in array.dims if array.ndim > 1 else ():
        low, high = extent(array, dim)
        if not (high - low > _ROUNDING * abs(high)).any():
            array = high
    return array.assign_attrs(attrs)


def bounds(given: Any, unit: str) -> tuple[float, float] | None:
    """Read a range, given as "LOW:HIGH", a slice or a tuple. Return None if `given` is no range.

    An end that is left out is infinite. An end without a unit of its own is in `unit`.
    """
    if isinstance(given, slice):
        given = (given.start, given.stop)
    elif isinstance(given, str) and ":" in given:
        given = tuple(part.strip() or None for part in given.split(":"))
    if not isinstance(given, tuple):
        return None
    if len(given) != 2:
        raise SweepError("a range has two ends, as in 1:2")
    low, high = (
        default if end is None else to_si(end, unit)
        for end, default in zip(given, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise SweepError("a range goes from the lower end to the higher, as in 1:2")
    return low, high


def _nearest(name: str, values: np.ndarray, wanted: float) -> np.ndarray:
    """The positions of the value nearest to `wanted`. Several cases may share that value."""
    found = values[np.nanargmin(np.abs(values - wanted))]
    low, high = np.nanmin(values), np.nanmax(values)
    slack = _NEAR * (high - low or abs(high))
    # Nothing is within a share of 0, so there the value must be 0 but for rounding.
    far = abs(found - wanted) > (_NEAR * abs(wanted) or 1e-9 * slack)
    if far or not low - slack <= wanted <= high + slack:
        message = f"{name} runs from {low:g} to {high:g} and has no value {wanted:g}"
        warnings.warn(f"{message}; the nearest is taken, {found:g}", SweepWarning, stacklevel=2)
    return np.flatnonzero(values == found)


def _positions(array: xr.DataArray, given: Any) -> np.ndarray:
    """The positions along a coordinate that a value, a label, a list or a range selects."""
    name = str(array.name)
    values = np.atleast_1d(array.values)
    if is_text(array) and str(given) in values.astype(str):
        return np.flatnonzero(values.astype(str) == str(given))
    if isinstance(given, str) and "," in given:
        if "" in (given := [part.strip() for part in given.split(",")]):
            raise SweepError("a list has a value after each comma, as in 1,2")
    elif isinstance(given, np.ndarray | xr.DataArray):
        given = np.asarray(given).tolist()
    if isinstance(given, list):
        if not given:
            raise SweepError("the list is empty; give at least one value")
        return np.unique(np.concatenate([_positions(array, item) for item in given]))
    if is_text(array):
        raise SweepError(unknown("label", given, values.astype(str).tolist()))
    if np.isnan(values).all():
        raise SweepError("it has no value in these results; select by another name")
    unit = array.attrs.get("units", "1")
    if name in PARAMETERS and array.attrs.get("long_name") != name:  # and so is no variable
        unit = PARAMETERS[name].unit
    if (ends := bounds(given, unit)) is None:
        wanted = to_si(given, unit)
        if not array.dims and not math.isclose(wanted, values[0], rel_tol=_NEAR):
            raise SweepError(f"it is fixed at {values[0]:g}; select along a dimension")
        return _nearest(name, values, wanted)
    slack = 1e-13 * np.abs(values)  # so that rounding cannot exclude a value at an end
    inside = np.flatnonzero((values >= ends[0] - slack) & (values <= ends[1] + slack))
    if not inside.size:
        low, high = np.nanmin(values), np.nanmax(values)
        raise SweepError(f"no value lies in that range; they run from {low:g} to {high:g}")
    return inside


def selected(data: xr.Dataset, select: Mapping[str, Any] | None) -> xr.Dataset:
    """The part of `data` that `select` names. A dimension that keeps one value is dropped."""
    wanted = {own_name(data, key): given for key, given in (select or {}).items()}
    # A coordinate that a formula gives may vary along several dimensions. It comes last, since it
    # can be selected only once all of these but one have been.
    for name in sorted(wanted, key=lambda name: data[name].ndim if name in data else 0):
        if (
            name not in data.coords
            and name not in data.dims
            and name not in PARAMETERS.keys() & data
        ):
            varying = [*data.dims, *(c for c in data.coords if data[c].dims)]
            raise SweepError(unknown("dimension", name, dict.fromkeys(map(str, varying))))
        with about(name):
            array = without_constant_dims(data[name])
            if array.ndim > 1:
                dims = ", ".join(map(str, array.dims))
                raise SweepError(f"it varies along {dims}; select all of these but one as well")
            found = _positions(array, wanted[name])
        if array.dims:
            # An unbroken stretch is taken as a slice, which Dask reads much faster.
            whole = found[-1] - found[0] + 1 == found.size
            part = slice(found[0], found[-1] + 1) if whole else found
            data = data.isel({array.dims[0]: found[0] if found.size == 1 else part})
    return data


def read_range(name: str, given: Any, unit: str, expected: str) -> tuple[float, float] | None:
    """Read an optional argument that must be a range. The error says what is `expected`."""
    if given is None:
        return None
    with about(name):
        if (ends := bounds(given, unit)) is None:
            raise SweepError(f"give {expected}")
    return ends
