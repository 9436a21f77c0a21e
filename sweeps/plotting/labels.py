"""Labels and scales of axes."""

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
_UNITS = {"1": "", "1/s": r"s$^{-1}$"}
_LABEL_WIDTH = 33  # characters that fit along the side of a panel


def literal(text: Any) -> str:
    """A user's text, in which a dollar sign must not start a formula."""
    return str(text).replace("$", r"\$")


def _unit(array: xr.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    # The scaled angles are pure numbers to a reader of the paper.
    pure = array.name in PARAMETERS and PARAMETERS[str(array.name)].group == "scaled"
    return "" if pure else _UNITS.get(unit, literal(unit))


def in_units(words: str, array: xr.DataArray, gap: str = " ") -> str:
    return f"{words}{gap}({unit})" if (unit := _unit(array)) else words


def label(array: xr.DataArray) -> str:
    symbol = _SYMBOLS.get(str(array.name))
    words = str(array.attrs.get("long_name", array.name))
    if len(words) > 2 * _LABEL_WIDTH - 5:
        words = str(array.name).replace("_", " ")
    words = literal(textwrap.fill(words, _LABEL_WIDTH))
    if name := re.fullmatch(r"(edges?(?: of \w+)? in)\s(\w+)", words):
        words, symbol = (name[1], _SYMBOLS[name[2]]) if name[2] in _SYMBOLS else (words, None)
    return in_units(f"{words} ${symbol}$" if symbol else words, array)


def setting(array: xr.DataArray, digits: int = 4) -> str:
    """`symbol = value unit` of a scalar coordinate."""
    name = str(array.name)
    if is_text(array):
        return literal(array.values)
    value, unit = float(array), _unit(array)
    if unit == "m" and 1e-9 <= value < 1e-3:
        value, unit = (value * 1e6, "µm") if value >= 1e-7 else (value * 1e9, "nm")
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    text = rf"{mantissa}\times10^{{{int(exponent)}}}" if exponent else mantissa
    multiple = value / np.pi
    if array.dtype.kind in "iu":
        text = str(int(value))
    elif (
        array.attrs.get("units") == "rad"
        and value
        and np.isclose(multiple, round(multiple, 4), 1e-9, 0)
    ):
        text = rf"{multiple:.6g}\pi"
    start = f"${_SYMBOLS[name]} " if name in _SYMBOLS else f"{literal(name)}$\\;\\!"
    return f"{start}= {text}$ {unit}".strip()


def digits_apart(values: np.ndarray) -> int:
    """How many digits tell some values apart."""
    distinct = np.unique(values)
    if distinct.dtype.kind != "f":
        return 4
    return next(
        (n for n in range(4, 17) if len({f"{v:.{n}g}" for v in distinct}) == distinct.size), 17
    )


def scale(values: np.ndarray) -> str:
    """Logarithmic for values that cover a decade and are spread more evenly that way."""
    values = values[np.isfinite(values)]
    if values.size < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    middle, logs = np.median(values), np.log([values.min(), np.median(values), values.max()])
    linear = (middle - values.min()) / np.ptp(values)
    return "log" if abs((logs[1] - logs[0]) / np.ptp(logs) - 0.5) < abs(linear - 0.5) else "linear"


def name_axis(axis: Any, along: xr.DataArray) -> None:
    """Label an axis, and give text and whole numbers ticks only where they have a meaning."""
    axis.set_label_text(label(along))
    if is_text(along):
        axis.set_ticks(range(along.size), [literal(text) for text in along.values])
    elif along.dtype.kind in "iu" and axis.get_scale() == "linear":
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def tidy(axis: Any) -> None:
    """Move an axis's power of ten into its label, as in a corner it overprints its neighbours.

    A logarithmic axis of few decades gets plain numbers, at 1, 2 and 5 of each.
    """
    low, high = sorted(axis.get_view_interval())
    size = max(-low, high)
    power = 0 if 2e-3 <= size < 1e5 else 3 * int(np.floor(np.log10(size) / 3))
    if axis.get_scale() == "log" and high < 500 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(lambda value, _: f"{value / 10.0**power:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
        formatter = ticker.ScalarFormatter(useOffset=False)
        formatter.set_scientific(bool(power))
        formatter.set_powerlimits((power, power))
        axis.set_major_formatter(formatter)
        axis.get_offset_text().set_visible(False)
        if axis.axis_name == "x" and high - low < 0.05 * size:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5]))  # for long labels
    else:
        return
    if power and (text := axis.get_label_text()):
        words, gap, unit = re.fullmatch(r"(?s)(.*?)(?:(\s)\(([^()]*)\))?", text).groups("")  # type: ignore[union-attr]
        axis.label.set_text(f"{words}{gap or ' '}({f'$10^{{{power}}}$ {unit}'.strip()})")
