"""Choose the range of values and the colours on which a variable is shown.

The rules keep a picture from exaggerating. A share covers 0 to 1, a signed quantity is centred on
zero, and a quantity that hardly varies looks nearly constant. A range is given as a Matplotlib
norm, which serves both for a colour bar and for a vertical axis.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors

from sweeps.plotting.layers import TILTS, flag_meanings
from sweeps.plotting.style import COLOURS

Limits = tuple[float, float] | None  # the range that the user gave, if any

# The kinds of variable, by the endings of their names.
_SHARES = ("tumbling_rate", "peak_height", "predicted_background", "share")
_SIGNED = ("_residual", "_theta_rate", "_phi_rate", "_exponent", "mean_inclination")
_POSITIONS = ("_centre", "_boundary")  # small differences in these are what the user looks for
_LOGARITHMIC = ("error_estimate", "chi_square")

# The least span of a scale, as a share of the size of the values.
_LEAST_SPAN = 0.05
_LEAST_SPAN_OF_POSITIONS = 1e-9
_LEAST_RESIDUAL = 0.01  # the least end of a scale of residuals, as a share of the values' span

_KIND_COLOURS = (*COLOURS[:6], "#F0E442", "#882255", "#000000", "#332288", "#999933", "#FFFFFF")


def _finite(arrays: Iterable[Any]) -> np.ndarray:
    values = np.concatenate([[], *map(np.ravel, arrays)]).astype(float)
    return values[np.isfinite(values)]


def kinds(quantity: xr.DataArray, arrays: Iterable[Any]) -> dict[int, str]:
    """The meanings of those values of a variable such as the regime that occur in `arrays`.

    It is empty for other variables, and if the user's arithmetic has made plain numbers of them.
    """
    meanings = flag_meanings(quantity)
    found = np.unique(_finite(arrays if meanings else []))
    return {int(v): meanings[v] for v in found} if all(v in meanings for v in found) else {}


def value_norm(quantity: xr.DataArray, arrays: Iterable[Any], limits: Limits) -> Any:
    """The range on which to show `arrays`. A finite end in the user's `limits` overrides it."""
    name = str(quantity.name)
    values = _finite(arrays)
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    size = max(-low, high)
    logarithmic = name in _LOGARITHMIC and high > 0 and not (limits and -np.inf < limits[0] <= 0)
    if logarithmic:
        low = min(values[values > 0].min(initial=high), high / 10)
    elif name.endswith(_SHARES) and low > -0.5:  # far below 0, it is a difference of shares
        low, high = min(low, 0), max(high, 1)
    elif name in TILTS.names and low >= 0:
        low, high = 0, max(high, 90 if quantity.attrs.get("units") == "deg" else np.pi / 2)
    elif name.endswith(_SIGNED) or low < 0 < high:
        low, high = -(size or 1), size or 1
    else:
        is_position = name.endswith(_POSITIONS) and low < high
        least = (_LEAST_SPAN_OF_POSITIONS if is_position else _LEAST_SPAN) * size or 1
        lacking = max(least - (high - low), 0)
        low, high = low - lacking / 2 * bool(size), high + lacking / 2
    if limits:
        low, high = np.where(np.isfinite(limits), limits, (low, high))
        if low >= high:  # the given end has passed the open one, which then follows it
            gap = abs(high - low) or 1
            low, high = (low, low + gap) if np.isfinite(limits[0]) else (high - gap, high)
    return (colors.LogNorm if logarithmic else colors.Normalize)(low, high)


def residual_norm(arrays: Iterable[Any], values_norm: Any) -> Any:
    """A centred range for residuals, on which those that are negligible look negligible."""
    least = _LEAST_RESIDUAL * (values_norm.vmax - values_norm.vmin)
    size = max(np.abs(_finite(arrays)).max(initial=0), least)
    return colors.Normalize(-size, size)


def colouring(norm: Any) -> dict[str, Any]:
    """Matplotlib's arguments for a range of numbers. A centred one gets a diverging colour map."""
    return {"cmap": "RdBu_r" if norm.vmin == -norm.vmax else "viridis", "norm": norm}


def kind_colouring(meanings: dict[int, str]) -> dict[str, Any]:
    """Matplotlib's arguments for a variable such as the regime: each value has its own colour."""
    values = sorted(meanings)
    edges = [*(value - 0.5 for value in values), values[-1] + 0.5]
    palette = [_KIND_COLOURS[value % len(_KIND_COLOURS)] for value in values]
    return {"cmap": colors.ListedColormap(palette), "norm": colors.BoundaryNorm(edges, len(values))}
