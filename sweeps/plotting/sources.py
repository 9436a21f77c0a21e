"""What a user hands to `plot`, as labelled Datasets."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from sweeps.analysis.datasets import Results, open_results
from sweeps.analysis.selecting import is_text
from sweeps.errors import SweepError
from sweeps.plan.parameters import PARAMETERS
from sweeps.plotting.labels import setting
from sweeps.plotting.layers import EDGES
from sweeps.reading.quantity import to_si

One = Results | xr.DataArray
Plottable = One | Sequence[One] | Mapping[str, One]


def _definition(data: xr.Dataset) -> dict[str, Any]:
    """The keys of the sweep, unless xarray or the user has dropped or replaced them."""
    try:
        return dict(json.loads(data.attrs["definition"]))
    except (KeyError, TypeError, ValueError):
        return {}


def _forcing(data: xr.Dataset) -> str:
    """The shape of the forcing, which no coordinate gives."""
    keys = _definition(data)
    wave = keys.get("waveform")
    wave = wave.get("preset") or "custom" if isinstance(wave, dict) else wave
    return "shear table" if keys.get("shear_table") else f"{wave} wave" if wave else ""


@dataclass(frozen=True, eq=False)
class Source:
    label: str  # empty, if it is the only one
    data: xr.Dataset
    given: One

    @property
    def interval(self) -> list[float]:
        """The ends between which a boundary was sought, if the results still say so."""
        try:
            ends = _definition(self.data)["boundary"]
            return sorted(to_si(ends[end], self.data[EDGES[0]].units) for end in ("start", "stop"))
        except (KeyError, AttributeError, TypeError, SweepError):
            return []


def _dataset(given: One) -> xr.Dataset:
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
        raise SweepError("these results hold no cell; select a wider part of them")
    bare = [dim for dim in data.dims if dim not in data.coords]
    return data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in bare})


def _labels(given: Sequence[One], datasets: Sequence[xr.Dataset]) -> list[str]:
    """The first way of naming several results that tells them apart."""
    ways = [
        [f"{data.attrs.get('clock')} clock" for data in datasets],
        [f"{data.attrs.get('model')} model".replace("_", "-") for data in datasets],
        [str(data.attrs.get("name")) for data in datasets],
        [PurePath(g).stem if isinstance(g, str | os.PathLike) else "None" for g in given],
        [str(g) if isinstance(g, str | os.PathLike) else "None" for g in given],
    ]
    fit = (w for w in ways if len(set(w)) == len(w) and not any(n.startswith("None") for n in w))
    return next(fit, [f"results {i + 1}" for i in range(len(given))])


def sources_of(results: Plottable) -> list[Source]:
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        found = [Source(str(key), _dataset(given), given) for key, given in results.items()]
    else:
        several: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
        datasets = [_dataset(given) for given in several]
        labels = _labels(several, datasets) if len(several) != 1 else [""]
        found = [Source(*parts) for parts in zip(labels, datasets, several, strict=True)]
    if not found:
        raise SweepError("there is nothing to plot; give at least one store")
    return found


def fixed(data: xr.Dataset, digits: int = 4) -> list[str]:
    """The settings that hold for all cells, but for those that have their default."""
    names = [n for n in dict.fromkeys([*PARAMETERS, *data.coords]) if n in data.coords]
    return [
        setting(data[name], digits)
        for name in names
        if not data[name].dims
        and (name not in PARAMETERS or data[name] != PARAMETERS[name].default)
    ]


def heading(data: xr.Dataset) -> str:
    # Results that were joined along labels keep the attributes of the first alone.
    if any(is_text(data[name]) for name in data.coords):
        return ""
    remarks = {"clock": "tracer", "model": "quasi_spherical"}
    said = [f"{v} {k}".replace("_", "-") for k, v in remarks.items() if data.attrs.get(k) == v]
    said += filter(None, [_forcing(data)])
    return str(data.attrs.get("name", "")) + (f" ({', '.join(said)})" if said else "")
