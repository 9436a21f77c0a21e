"""Draw the results of a sweep."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweeps.analysis.datasets import Results, as_dataset, decoding
from sweeps.definition.schema import unknown
from sweeps.definition.values import about
from sweeps.errors import SweepError, SweepWarning
from sweeps.output.files import PathLike
from sweeps.plan.parameters import ALIASES, PARAMETERS
from sweeps.plotting import drawing
from sweeps.plotting.labels import setting
from sweeps.plotting.style import Sheet, styled
from sweeps.reading.quantity import to_si

_MAIN = ("tumbling_rate", "peak_width", "swinging_boundary")
_MAX_LINES = 8
_MAX_POINTS = {1: 200_000, 2: 2000}  # along each dimension, by the number of dimensions
_SETTINGS_A_LINE = 6


def _select(data: xr.Dataset, select: Mapping[str, Any]) -> xr.Dataset:
    for key, given in select.items():
        dim = ALIASES.get(key, key)
        if dim not in data.dims:
            raise SweepError(unknown("dimension", dim, map(str, data.dims)))
        with about(dim):
            value = to_si(given, PARAMETERS[dim].unit if dim in PARAMETERS else "1")
        data = data.isel({dim: int(np.abs(data[dim].values - value).argmin())})
    return data


def _arrange(data: xr.Dataset, x: str | None) -> tuple[xr.Dataset, list[str]]:
    """The data cut down to at most two dimensions, and those with the horizontal one first."""
    dims = sorted((str(d) for d in data.dims if data.sizes[d] > 1), key=lambda d: -data.sizes[d])
    if len(dims) > 1 and min(data.sizes[dim] for dim in dims[:2]) > _MAX_LINES:
        dims[:2] = [str(dim) for dim in data.dims if dim in dims[:2]][::-1]
    if x is not None:
        if ALIASES.get(x, x) not in dims:
            raise SweepError(unknown("dimension for x", x, dims))
        dims.sort(key=lambda dim: dim != ALIASES.get(x, x))
    kept = ["sample"] if dims[:1] == ["sample"] else [dim for dim in dims if dim != "sample"][:2]
    if left := [dim for dim in dims if dim not in kept]:
        message = f"the plot shows the first value of {', '.join(left)}; select another to see that"
        warnings.warn(message, SweepWarning, stacklevel=3)
    data = data.isel({dim: 0 for dim in data.dims if dim not in kept})
    if not kept:
        return data.expand_dims(cell=[0]), ["cell"]
    strides = {dim: math.ceil(data.sizes[dim] / _MAX_POINTS[len(kept)]) for dim in kept}
    if max(strides.values()) > 1:
        message = "the plot has fewer points than the sweep; pass a part of the Dataset to see all"
        warnings.warn(message, SweepWarning, stacklevel=3)
    return data.thin(strides), kept


def _title(data: xr.Dataset, figure: Sheet) -> None:
    fixed = [
        setting(data[name])
        for name, parameter in PARAMETERS.items()
        if name in data.coords and data[name].ndim == 0 and data[name] != parameter.default
    ]
    rows = [
        ", ".join(fixed[i : i + _SETTINGS_A_LINE]) for i in range(0, len(fixed), _SETTINGS_A_LINE)
    ]
    # The name is the user's text, in which a dollar sign must not start a formula.
    name = str(data.attrs.get("name", "")).replace("$", r"\$")
    name += " (tracer clock)" if data.attrs.get("clock") == "tracer" else ""
    figure.suptitle("\n".join([name, *rows]), fontsize=11)


def plot(
    results: Results,
    output: PathLike | None = None,
    *,
    variable: str | None = None,
    x: str | None = None,
    select: Mapping[str, Any] | None = None,
    theory: bool = True,
) -> Sheet:
    """Draw a store or a Dataset as a line, a family of lines or a map, and return the figure.

    `select` fixes dimensions at their nearest values, and `x` names the horizontal one. With
    `theory`, the prediction and the residual are shown too. Cells not yet computed are left blank.
    """
    data = as_dataset(results)
    name = variable or next((main for main in _MAIN if main in data), "status")
    if name not in data.data_vars:
        raise SweepError(unknown("variable", name, map(str, data.data_vars)))
    shown = [
        name,
        f"predicted_{name}",
        f"{name}_residual",
        "predicted_background",
        "theory_applies",
    ]
    data = data[[key for key in shown if key in data] if theory else [name]]
    data, dims = _arrange(_select(data, select or {}), x)
    with decoding():
        data = data.compute()
    if shown[1] in data and data[shown[1]].isnull().all():
        data = data[[name]]
    sampled = [data[c] for c in data.coords if data[c].dims == ("sample",) and c != "sample"]
    with styled():
        if len(sampled) > 1:
            figure = drawing.maps(data, name, *sampled[:2])
        elif len(dims) == 2 and data.sizes[dims[1]] > _MAX_LINES:
            figure = drawing.maps(data, name, *(drawing.coordinate(data, dim) for dim in dims))
        else:
            figure = drawing.lines(data, name, dims[0], dims[1] if dims[1:] else None)
        _title(data, figure)
    if output is not None:
        figure.write(output)
    return figure
