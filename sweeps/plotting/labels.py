"""Labels and scales of axes."""

import numpy as np
import xarray as xr

from sweeps.plan.parameters import PARAMETERS

_SYMBOLS = {name: p.symbol for name, p in PARAMETERS.items()}
_SYMBOLS["tumbling_rate"] = r"\langle\dot\theta\rangle"
_UNITS = {"1": "", "1/s": r"s$^{-1}$"}


def _unit(array: xr.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    # The scaled angles are pure numbers to a reader of the paper.
    pure = array.name in PARAMETERS and PARAMETERS[str(array.name)].group == "scaled"
    return "" if pure else _UNITS.get(unit, unit)


def label(array: xr.DataArray) -> str:
    symbol, unit = _SYMBOLS.get(str(array.name)), _unit(array)
    words = [
        array.attrs.get("long_name", array.name),
        symbol and f"${symbol}$",
        unit and f"({unit})",
    ]
    return " ".join(filter(None, words))


def setting(array: xr.DataArray) -> str:
    """`symbol = value unit` of a scalar coordinate."""
    name, value = str(array.name), float(array)
    mantissa, _, exponent = f"{value:.4g}".partition("e")
    text = rf"{mantissa}\times10^{{{int(exponent)}}}" if exponent else mantissa
    multiple = value / np.pi
    if (
        array.attrs.get("units") == "rad"
        and value
        and np.isclose(multiple, round(multiple, 4), 1e-9, 0)
    ):
        text = rf"{multiple:.6g}\pi"
    return f"${_SYMBOLS.get(name, name)} = {text}$ {_unit(array)}".strip()


def scale(values: np.ndarray) -> str:
    """Logarithmic for values that cover a decade and are spread more evenly that way."""
    values = values[np.isfinite(values)]
    if values.size < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    middle, logs = np.median(values), np.log([values.min(), np.median(values), values.max()])
    linear = (middle - values.min()) / np.ptp(values)
    return "log" if abs((logs[1] - logs[0]) / np.ptp(logs) - 0.5) < abs(linear - 0.5) else "linear"
