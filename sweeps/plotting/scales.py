"""The range and the colours on which a variable is shown."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors

from sweeps.plotting.layers import flags
from sweeps.plotting.style import COLOURS

Limits = tuple[float, float]

_SHARES = ("tumbling_rate", "peak_height", "predicted_background", "share")
_SIGNED = ("_residual", "_theta_rate", "_phi_rate", "lyapunov_exponent", "mean_inclination")
_POSITIONS = ("_centre", "_boundary")  # of these, the last digits are the result
_LOGARITHMIC = ("error_estimate", "chi_square")
_LEAST_SPAN = 0.05  # as a share of the values: what varies less is a ripple, and must look like one
_KINDS = (*COLOURS[:6], "#F0E442", "#882255", "#000000", "#332288", "#999933", "#FFFFFF")


def _finite(arrays: Iterable[Any]) -> np.ndarray:
    values = np.concatenate([[], *map(np.ravel, arrays)]).astype(float)
    return values[np.isfinite(values)]


def kinds(quantity: xr.DataArray, arrays: Iterable[Any]) -> dict[int, str]:
    """The meanings of a variable's values, unless arithmetic has made plain numbers of them."""
    meanings = flags(quantity)
    return meanings if meanings and np.isin(_finite(arrays), list(meanings)).all() else {}


def norm(quantity: xr.DataArray, arrays: Iterable[Any], limits: Limits | None) -> Any:
    """A scale that holds all of `arrays`, is centred if they have a sign, and hides no size."""
    name, values = str(quantity.name), _finite(arrays)
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    kind, size = colors.Normalize, max(-low, high)
    if name in _LOGARITHMIC and high > 0 and not (limits and -np.inf < limits[0] <= 0):
        kind, low = colors.LogNorm, min(values[values > 0].min(initial=high), high / 10)
    elif name.endswith(_SHARES) and low > -0.5:
        low, high = min(low, 0), max(high, 1)
    elif name.endswith(_SIGNED) or low < 0 < high:
        low, high = -(size or 1), size or 1
    else:
        least = (1e-9 if name.endswith(_POSITIONS) and low < high else _LEAST_SPAN) * size or 1
        lacking = max(least - (high - low), 0)
        low, high = low - lacking / 2 * bool(size), high + lacking / 2
    if limits:
        low, high = np.where(np.isfinite(limits), limits, (low, high))
        gap = abs(high - low) or 1  # an open end follows, if the given one has passed it
        if low >= high:
            low, high = (low, low + gap) if np.isfinite(limits[0]) else (high - gap, high)
    return kind(low, high)


def residual_norm(arrays: Iterable[Any], of: Any) -> Any:
    """A centred scale, which does not blow up what is nothing on the scale `of` the values."""
    size = max(np.abs(_finite(arrays)).max(initial=0), 0.01 * (of.vmax - of.vmin))
    return colors.Normalize(-size, size)


def colouring(scale: Any) -> dict[str, Any]:
    return {"cmap": "RdBu_r" if scale.vmin == -scale.vmax else "viridis", "norm": scale}


def kind_colouring(meanings: dict[int, str]) -> dict[str, Any]:
    values = sorted(meanings)
    edges = [value - 0.5 for value in (*values, values[-1] + 1)]
    palette = colors.ListedColormap([_KINDS[i % len(_KINDS)] for i in range(len(values))])
    return {"cmap": palette, "norm": colors.BoundaryNorm(edges, len(values))}
