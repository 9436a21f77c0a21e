"""The text on a plot: labels of axes, values of parameters, and the numbers at the ticks.

Labels are made from the `long_name` and `units` attributes of xarray's arrays, with the symbol of
the parameter where it has one. Formulas are written in Matplotlib's mathtext.
"""

import re
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker

from sweeps.analysis.selecting import is_text
from sweeps.plan.parameters import PARAMETERS

_SYMBOLS = {name: p.symbol for name, p in PARAMETERS.items()}
_SYMBOLS["tumbling_rate"] = r"\langle\dot\theta\rangle"
del _SYMBOLS["tilt0"]  # The paper has no symbol for it, so it goes by its name.
# Shorter words for descriptions that would take two lines beside a panel.
_SHORTER = {
    "frequency at the centre of the peak": "peak centre",
    "tumbling rate at the centre of the peak": "peak height",
    "tilt out of the shear plane at the start": "starting tilt",
    "least tilt out of the shear plane": "least tilt",
    "greatest tilt out of the shear plane": "greatest tilt",
}
_UNITS = {"1": "", "1/s": r"s$^{-1}$"}
_IN_DEGREES = {"rad": "deg", "rad/s": "deg/s"}
_LABEL_WIDTH = 33  # characters that fit along the side of a panel
_PLAIN_TICKS = (2e-3, 1e5)  # numbers of a size in this range need no power of ten
_FEW_DECADES = 500  # the ratio of its ends below which a logarithmic axis gets plain numbers


def literal(text: Any) -> str:
    """Escape a user's text, in which a dollar sign must not start a formula."""
    return str(text).replace("$", r"\$")


def _is_scaled_parameter(array: xr.DataArray) -> bool:
    """Whether this is one of the paper's parameters, which are pure numbers even if angles."""
    return array.name in PARAMETERS and PARAMETERS[str(array.name)].group == "scaled"


def _unit(array: xr.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    return "" if _is_scaled_parameter(array) else _UNITS.get(unit, literal(unit))


def in_degrees(array: xr.DataArray) -> xr.DataArray:
    """Convert an angle or an angular rate to degrees. Return any other array as it is."""
    unit = _IN_DEGREES.get(array.attrs.get("units", ""))
    if unit is None or _is_scaled_parameter(array):
        return array
    return (array * (180 / np.pi)).assign_attrs(array.attrs | {"units": unit})


def all_in_degrees(data: xr.Dataset) -> xr.Dataset:
    """Convert every variable and coordinate that `in_degrees` applies to."""
    converted = {n: in_degrees(data[n]).variable.to_base_variable() for n in data.variables}
    coordinates = {name: converted.pop(name) for name in data.coords}
    return xr.Dataset(converted, coordinates, data.attrs)


def with_unit(words: str, array: xr.DataArray, gap: str = " ") -> str:
    """Append the unit of `array` in brackets, if it has one."""
    return f"{words}{gap}({unit})" if (unit := _unit(array)) else words


def label(array: xr.DataArray) -> str:
    """The label of an axis or a colour bar: description, symbol and unit."""
    symbol = _SYMBOLS.get(str(array.name))
    words = str(array.attrs.get("long_name", array.name))
    words = _SHORTER.get(words, words)
    if len(words) > 2 * _LABEL_WIDTH - 5:  # too long for two lines
        words = str(array.name).replace("_", " ")
    words = literal(textwrap.fill(words, _LABEL_WIDTH - min(len(array.attrs.get("units", "")), 5)))
    # The description of a boundary ends in the name of a parameter, which becomes its symbol.
    edge = re.fullmatch(r"(edges?(?: of \w+)? in)\s(\w+)", words)
    if edge and edge[2] in _SYMBOLS:
        words, symbol = edge[1], _SYMBOLS[edge[2]]
    return with_unit(f"{words} ${symbol}$" if symbol else words, array)


def _is_round(value: float, decimals: int) -> bool:
    return bool(value and np.isclose(value, round(value, decimals), rtol=1e-9, atol=0))


def setting_text(array: xr.DataArray, digits: int = 4) -> str:
    """Write a coordinate of one value as `symbol = value unit`."""
    name = str(array.name)
    if is_text(array):
        return literal(array.values)
    value = float(array)
    unit = _unit(array)
    if unit == "m" and 1e-9 <= value < 1e-3:
        value, unit = (value * 1e6, "µm") if value >= 1e-7 else (value * 1e9, "nm")
    elif unit == "rad" and _is_round(np.degrees(value), 0) and not _is_round(value / np.pi, 4):
        value, unit = np.degrees(value), "deg"  # evidently it was given in degrees
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    text = rf"{mantissa}\times10^{{{int(exponent)}}}" if exponent else mantissa
    if array.dtype.kind in "iu":
        text = str(int(value))
    elif unit == "deg":
        text, unit = rf"{text}^\circ", ""
    elif array.attrs.get("units") == "rad" and _is_round(value / np.pi, 4):
        text = rf"{value / np.pi:.6g}\pi"
    start = f"${_SYMBOLS[name]} " if name in _SYMBOLS else f"{literal(name)}$\\;\\!"
    return f"{start}= {text}$ {unit}".strip()


def digits_apart(values: np.ndarray) -> int:
    """How many significant digits tell the values apart; at least four."""
    distinct = np.unique(values)
    if distinct.dtype.kind != "f":
        return 4
    enough = (n for n in range(4, 17) if len({f"{v:.{n}g}" for v in distinct}) == distinct.size)
    return next(enough, 17)


def axis_scale(values: np.ndarray) -> str:
    """Choose "log" for values that cover a decade and lie more evenly that way, else "linear"."""
    values = values[np.isfinite(values)]
    if values.size < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    # The better scale is the one that puts the median nearer to the middle of the axis.
    low, median, high = values.min(), np.median(values), values.max()
    on_linear = (median - low) / (high - low)
    on_log = np.log(median / low) / np.log(high / low)
    return "log" if abs(on_log - 0.5) < abs(on_linear - 0.5) else "linear"


def name_axis(axis: Any, along: xr.DataArray) -> None:
    """Label an axis. If it shows text or whole numbers, put ticks only where these lie."""
    axis.set_label_text(label(along))
    if is_text(along):
        axis.set_ticks(range(along.size), [literal(text) for text in along.values])
    elif along.dtype.kind in "iu" and axis.get_scale() == "linear":
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def describe(axes: Any, title: str, x: Any, y: Any, **settings: Any) -> None:
    """Give a panel its title, further settings, and labels from two texts or two arrays."""
    x, y = (each if isinstance(each, str) else label(each) for each in (x, y))
    axes.set(xlabel=x, ylabel=y, **settings)
    axes.set_title(title, loc="left")


def tidy_ticks(*all_axes: Any) -> None:
    """Give panels short numbers at their ticks. Call this once their limits and labels are set."""
    for axes in all_axes:
        _tidy_axis(axes.xaxis)
        _tidy_axis(axes.yaxis)


def _tidy_axis(axis: Any) -> None:
    """Shorten the numbers along one axis.

    A common power of ten moves into the label, since in Matplotlib's corner it would overprint a
    neighbouring panel. A logarithmic axis of few decades gets plain numbers at 1, 2 and 5 of each.
    """
    low, high = sorted(axis.get_view_interval())
    size = max(-low, high)
    plain = _PLAIN_TICKS[0] <= size < _PLAIN_TICKS[1]
    power = 0 if plain else 3 * int(np.floor(np.log10(size) / 3))
    if axis.get_scale() == "log" and high < _FEW_DECADES * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(lambda value, _: f"{value / 10.0**power:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
        formatter = ticker.ScalarFormatter(useOffset=False)
        formatter.set_scientific(bool(power))
        formatter.set_powerlimits((power, power))
        axis.set_major_formatter(formatter)
        axis.get_offset_text().set_visible(False)
        if axis.axis_name == "x" and high - low < 0.05 * size:  # the numbers have many digits
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5]))
    else:
        return
    # Turn the label "words (unit)" into "words (10ⁿ unit)".
    if power and (text := axis.get_label_text()):
        words, gap, unit = re.fullmatch(r"(?s)(.*?)(?:(\s)\(([^()]*)\))?", text).groups("")  # type: ignore[union-attr]
        axis.label.set_text(f"{words}{gap or ' '}({f'$10^{{{power}}}$ {unit}'.strip()})")
