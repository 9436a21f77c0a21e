"""Rebuild the runs of chosen grid cells of a store, exactly as the sweep made them.

`orbit` needs this to integrate a stored grid cell again. The store holds the plan of the sweep, and
its measure says how to fill in the parameters that the sweep itself supplied.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from capsule.runs import Run
from sweeps.analysis.datasets import Results, open_results
from sweeps.analysis.selecting import own_name, selected
from sweeps.errors import SweepError, about
from sweeps.formulas.quantity import to_si
from sweeps.measures import Measure, measure_of
from sweeps.plan.grid import locate
from sweeps.plan.plan import Plan
from sweeps.store.store import Location, Store
from sweeps.variables import Arrays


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
                f"these results differ from their store in {name}; "
                "give the path of the store that holds this grid cell"
            )


def stored_plan(store: Store, data: xr.Dataset) -> Plan:
    """The plan of the grid cells in `data`, which is a part of the store's Dataset."""
    plan = store.plan()
    index = []
    for dim, columns in plan.grid.dims.items():
        if dim not in data.coords:
            raise SweepError(f"these results have lost {dim}; give the store's path, and select")
        values = np.atleast_1d(data[dim].values)
        index.append(locate({dim: values}, {dim: columns[dim]}) if dim in columns else values)
        if (index[-1] < 0).any():
            raise SweepError(f"the store lacks these values of {dim}; give its path, and select")
    return plan.select(index)


@dataclass(frozen=True, eq=False)
class ChosenCells:
    """One grid cell of a store, or a row of them along one dimension."""

    measure: Measure
    data: xr.Dataset  # the stored results
    run: Run  # flat, with one element for each grid cell

    @property
    def along(self) -> str | None:
        """The dimension of the row, or None for a single grid cell."""
        return next(map(str, self.data.dims), None)


def _require_at_most_a_row(data: xr.Dataset, most: int) -> None:
    if len(data.dims) > 1:
        example = " ".join(f"--select {d}={data[d].values[0]:g}" for d in list(data.dims)[:-1])
        raise SweepError(
            f"{', '.join(map(str, data.dims))} are still free; select a value of each for one "
            f"orbit, or of all but one for a bifurcation diagram, as in {example}"
        )
    if (count := max(data.sizes.values(), default=1)) > most:
        raise SweepError(
            f"that leaves {count:,} grid cells, and the limit is {most:,}; "
            f"select one value of {next(iter(data.dims))}, or a range such as 1:2"
        )


def _searched_values(
    measure: Measure, name: str, data: xr.Dataset, given: Any, trials: list[Arrays]
) -> np.ndarray:
    """The value that the user gave for a searched parameter, or else where the search ended."""
    parameter = measure.settings.parameter(name)
    values = np.full_like(
        trials[0][name], np.nan if given is None else to_si(given, parameter.unit)
    )
    for result in measure.SEARCH_RESULTS:
        if result in data:
            values = np.where(np.isnan(values), data[result].values, values)
    # A search around one nominal value, as for a peak, can fall back on that value. A search
    # between two ends has none.
    if len(trials) > 1 and (missing := np.isnan(values).sum()):
        where = f"in {missing} of these grid cells" if values.size > 1 else "here"
        raise SweepError(f"the search found nothing {where}; select a value of {name} too")
    values = np.where(np.isnan(values), trials[0][name], values)
    parameter.check(values)
    return values


def chosen_cells(results: Results, select: Mapping[str, Any] | None, most: int) -> ChosenCells:
    """The grid cells that `select` leaves, which must be one cell or a row of at most `most`.

    Besides the store's coordinates, `select` may name the parameter along which the measure
    searches, and the experimental conditions of a fit, which count as a dimension `condition`, or
    `condition_row` if the sweep has a variable of that name.
    """
    store = Store(location(results))
    if isinstance(results, xr.Dataset):
        check_origin(store, results)
    data = results if isinstance(results, xr.Dataset) else open_results(store.url)
    measure = store.measure
    select = {own_name(data, key): given for key, given in (select or {}).items()}
    searched = measure.searched()
    given = select.pop(searched, None) if searched else None
    conditions = measure.conditions()
    condition_count = max(map(len, conditions.values()), default=1)
    dim = "condition_row" if "condition" in {*data.variables, *conditions} else "condition"
    if conditions:
        data = data.assign_coords({dim: np.arange(condition_count)})
    for name, values in conditions.items():
        data = data.assign_coords({name: (dim, values, store.settings.parameter(name).attrs)})
    data = selected(data, select).squeeze()
    _require_at_most_a_row(data, most)
    plan = stored_plan(store, data)
    data = data.compute()

    trials = measure_of(plan.settings).trials(plan.grid.cells(np.arange(plan.grid.size)))
    cells = trials[0]
    if conditions:
        rows = np.arange(plan.grid.size) * condition_count + data[dim].values
        cells = {name: values[rows] for name, values in cells.items()}
    if searched:
        with about(searched):
            cells[searched] = _searched_values(measure, searched, data, given, trials)
        shaped = cells[searched].reshape(tuple(data.sizes.values()))
        coordinate = (tuple(data.dims), shaped, store.settings.parameter(searched).attrs)
        data = data.drop_vars(searched, errors="ignore").assign_coords({searched: coordinate})
    with about("the grid cell"):
        return ChosenCells(measure, data, plan.run(cells).take())
