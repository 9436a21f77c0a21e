"""Turn what a user hands to `plot` into labelled Datasets, and describe them for a title.

`plot` takes the path of a store, a Dataset or a DataArray, or several of these in a list or a dict.
Each becomes a `Source`. The user may have changed a Dataset with xarray, so nothing here relies on
its attributes being present.
"""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from sweeps.analysis.datasets import Results, open_results
from sweeps.analysis.selecting import is_text, selected
from sweeps.errors import SweepError
from sweeps.formulas.quantity import to_si
from sweeps.plan.parameters import PARAMETERS
from sweeps.plotting.labels import all_in_degrees, setting_text
from sweeps.plotting.layers import EDGES

SingleResult = Results | xr.DataArray
Plottable = SingleResult | Sequence[SingleResult] | Mapping[str, SingleResult]


def _definition(data: xr.Dataset) -> dict[str, Any]:
    """The keys of the sweep file; empty if xarray or the user has dropped that attribute."""
    try:
        return dict(json.loads(data.attrs["definition"]))
    except (KeyError, TypeError, ValueError):
        return {}


class Source:
    """One of the results that the user asked to plot."""

    def __init__(self, label: str, given: SingleResult, data: xr.Dataset, degrees: bool) -> None:
        self.label = label  # for the legend; empty if this is the only source
        self.given = given  # as the user passed it, to find its store again
        self.data = data  # in the units of the store
        self.shown = all_in_degrees(data) if degrees else data  # in the units that are drawn
        self.degrees = degrees

    @property
    def searched_interval(self) -> list[float]:
        """The ends between which a boundary was sought, if the results still say so."""
        try:
            ends = _definition(self.data)["boundary"]
            stored, shown = (data[EDGES.names[0]].units for data in (self.data, self.shown))
            values = sorted(to_si(ends[end], stored) for end in ("start", "stop"))
        except (KeyError, AttributeError, TypeError, SweepError):
            return []
        return values if shown == stored else np.degrees(values).tolist()


def _dataset(given: SingleResult) -> xr.Dataset:
    if isinstance(given, xr.DataArray):
        name = "value" if given.name is None else str(given.name)
        data = given.to_dataset(name=f"{name} values" if name in given.coords else name)
    elif isinstance(given, xr.Dataset):
        data = given
    elif isinstance(given, str | os.PathLike):
        data = open_results(given)
    else:
        raise SweepError(
            f"cannot plot a {type(given).__name__}; give a store's path, a Dataset or a DataArray"
        )
    if not data.data_vars or 0 in data.sizes.values():
        raise SweepError("these results hold no grid cell; select a wider part of them")
    bare = [dim for dim in data.dims if dim not in data.coords]
    return data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in bare})


def _labels(given: Sequence[SingleResult], datasets: Sequence[xr.Dataset]) -> list[str]:
    """Label several results by the first of clock, model, name and path that tells them apart."""
    ways = [
        [f"{data.attrs.get('clock')} clock" for data in datasets],
        [f"{data.attrs.get('model')} model".replace("_", "-") for data in datasets],
        [str(data.attrs.get("name")) for data in datasets],
        [PurePath(g).stem if isinstance(g, str | os.PathLike) else "None" for g in given],
        [str(g) if isinstance(g, str | os.PathLike) else "None" for g in given],
    ]
    for labels in ways:
        if len(set(labels)) == len(labels) and not any(text.startswith("None") for text in labels):
            return labels
    return [f"results {i + 1}" for i in range(len(given))]


def sources_of(results: Any, select: Mapping[str, Any] | None, degrees: bool) -> list[Source]:
    """Open and label everything that was passed to `plot`, and keep the selected part of each."""
    named = isinstance(results, Mapping) and not isinstance(results, xr.Dataset)
    several = list(results.values()) if named else results
    several = several if isinstance(several, list | tuple) else [several]
    if not several:
        raise SweepError("there is nothing to plot; give at least one store")
    datasets = [_dataset(given) for given in several]
    labels = map(str, results) if named else _labels(several, datasets) if several[1:] else [""]
    found = zip(labels, several, datasets, strict=True)
    return [Source(label, given, selected(data, select), degrees) for label, given, data in found]


def _is_default(parameter: xr.DataArray) -> bool:
    default = PARAMETERS[str(parameter.name)].default if parameter.name in PARAMETERS else None
    if default is None or is_text(parameter):
        return False
    in_degrees = parameter.attrs.get("units") == "deg"
    return bool(parameter == (default * (180 / np.pi) if in_degrees else default))


def fixed_settings(data: xr.Dataset, digits: int = 4) -> list[str]:
    """Write out the parameters that are the same in all grid cells, except those at defaults."""
    names = [n for n in dict.fromkeys([*PARAMETERS, *data.coords]) if n in data.coords]
    fixed = [data[name] for name in names if not data[name].dims]
    return [setting_text(array, digits) for array in fixed if not _is_default(array)]


def heading(data: xr.Dataset) -> str:
    """The name of the sweep, with its clock, model and waveform where these are unusual."""
    # Results that were joined along labels keep the attributes of the first alone.
    if any(is_text(data[name]) for name in data.coords):
        return ""
    usual = {"clock": "time", "model": "full"}
    unusual = (key for key, value in usual.items() if data.attrs.get(key, value) != value)
    said = [f"{data.attrs[key]} {key}".replace("_", "-") for key in unusual]
    keys = _definition(data)  # no coordinate shows the waveform or the shear table
    wave = keys.get("waveform")
    wave = wave.get("preset") or "custom" if isinstance(wave, dict) else wave
    said += ["shear table"] if keys.get("shear_table") else [f"{wave} wave"] if wave else []
    return str(data.attrs.get("name", "")) + (f" ({', '.join(said)})" if said else "")
