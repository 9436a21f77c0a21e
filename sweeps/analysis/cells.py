"""The physics of single cells of a store, as the sweep ran them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from capsule.runs import Run
from sweeps.analysis.datasets import Results, open_results
from sweeps.analysis.selecting import own_name, selected
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.plan.grid import locate
from sweeps.plan.plan import Plan, Settings
from sweeps.reading.quantity import to_si
from sweeps.store.store import Location, Store

# Where a search has ended, by order of preference.
_FOUND = ("peak_centre", "swinging_boundary", "tumbling_boundary")


def location(results: Results) -> Location:
    """The store that results were opened from."""
    if not isinstance(results, xr.Dataset | xr.DataArray):
        return results
    if isinstance(results, xr.DataArray) or "source" not in results.encoding:
        raise SweepError("these results do not say which store they are from; give its path")
    return results.encoding["source"]


def check_origin(store: Store, data: xr.Dataset) -> None:
    """Refuse results that were joined from several stores, which xarray ascribes to the first."""
    own = open_results(store.url)
    for name in {*data.coords, *data.dims}:
        fixed = name in store.layout.fixed
        if name not in own.variables or (fixed and (data[name] != own[name]).any()):
            raise SweepError(
                f"these results differ from their store in {name}; give the cell's own store"
            )


def stored_plan(store: Store, data: xr.Dataset) -> Plan:
    """The plan of the cells in `data`, which is a part of the store's Dataset."""
    plan, index = store.plan(), []
    for dim, columns in plan.grid.dims.items():
        if dim not in data.coords:
            raise SweepError(f"these results have lost {dim}; give the store's path, and select")
        values = np.atleast_1d(data[dim].values)
        index.append(locate({dim: values}, {dim: columns[dim]}) if dim in columns else values)
        if (index[-1] < 0).any():
            raise SweepError(f"the store lacks these values of {dim}; give its path, and select")
    return plan.select(index)


@dataclass(frozen=True, eq=False)
class Cells:
    """One cell or a row of them: what is stored, and a run for each."""

    plan: Plan
    data: xr.Dataset
    runs: list[Run]

    @property
    def along(self) -> str | None:
        return next(map(str, self.data.dims), None)


def _at_most_a_row(data: xr.Dataset, most: int) -> None:
    if len(data.dims) > 1:
        example = " ".join(f"--select {d}={data[d].values[0]:g}" for d in list(data.dims)[:-1])
        raise SweepError(
            f"{', '.join(map(str, data.dims))} are still free; select all of them for one orbit, "
            f"or all but one for a bifurcation diagram, as in {example}"
        )
    if (count := max(data.sizes.values(), default=1)) > most:
        raise SweepError(
            f"that leaves {count:,} cells, and the limit is {most:,}; "
            f"select one value of {next(iter(data.dims))}, or a range such as 1:2"
        )


def _searched(
    data: xr.Dataset, settings: Settings, name: str, given: Any, nominal: np.ndarray
) -> np.ndarray:
    """The given value of a searched parameter, or else that at which the search ended."""
    parameter = settings.parameter(name)
    values = np.full(nominal.size, np.nan if given is None else to_si(given, parameter.unit))
    for found in _FOUND:
        if found in data:
            values = np.where(np.isnan(values), data[found].values, values)
    # Without a peak there is still its nominal frequency, but there is no nominal edge.
    if settings.boundary and np.isnan(values).any():
        where = f"in {np.isnan(values).sum()} of these cells" if values.size > 1 else "here"
        raise SweepError(f"the search found no edge {where}; select a value of {name} too")
    parameter.check(values := np.where(np.isnan(values), nominal, values))
    return values


def chosen(results: Results, select: Mapping[str, Any] | None, most: int) -> Cells:
    """The cells that `select` leaves. It may also name what the measure supplies."""
    store = Store(location(results))
    if isinstance(results, xr.Dataset):
        check_origin(store, data := results)
    else:
        data = open_results(store.url)
    settings, measure = store.settings, store.measure
    select = {own_name(data, key): given for key, given in (select or {}).items()}
    searched = measure.searched()
    given = select.pop(searched, None) if searched else None
    if table := settings.measurements:
        coords = {
            k: ("condition", list(v), settings.parameter(k).attrs)
            for k, v in table.conditions.items()
        }
        data = data.assign_coords(condition=np.arange(table.runs)).assign_coords(coords)
    data = selected(data, select).squeeze()
    _at_most_a_row(data, most)
    plan, data = stored_plan(store, data), data.compute()
    trial = measure.trials(plan.grid.cells(np.arange(plan.grid.size)))[0]
    if table:
        rows = np.arange(plan.grid.size) * table.runs + data.condition.values
        trial = {name: values[rows] for name, values in trial.items()}
    if searched:
        with about(searched):
            trial[searched] = _searched(data, settings, searched, given, trial[searched])
        shaped = trial[searched].reshape(tuple(data.sizes.values()))
        coordinate = (tuple(data.dims), shaped, settings.parameter(searched).attrs)
        data = data.drop_vars(searched, errors="ignore").assign_coords({searched: coordinate})
    with about("the cell"):
        run = plan.run(trial)
    return Cells(plan, data, [run.take(i) for i in range(max(data.sizes.values(), default=1))])
