"""Fit the parameters of a sweep with `measure = "misfit"` to its measurements.

The sweep's grid only shows where the basins of χ² are. The fit is finished here by integration:
least squares finds the minima, and the profile of χ² gives the confidence intervals.

`space` defines the fitted parameters, `landscape` reads the stored χ², and `objective` computes χ²
anywhere. `solution` directs the search, and `report` makes the `Fit` that users see.
Each specimen is fitted alone, by a task that leaves a record in the store. The functions here make
and read those records, and `population` puts them together.

A *position* is a parameter's value rescaled so that its swept range runs from 0 to 1. A *case* is
one row of a table of alternative parameter values, among which the fit chooses. An observation is
*missed* if the model lacks it, as a tumbling capsule lacks a mean inclination.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sweeps.errors import SweepError
from sweeps.fitting.landscape import Landscape
from sweeps.fitting.population import Population, as_dataset
from sweeps.fitting.report import report
from sweeps.fitting.result import Estimate, Fit
from sweeps.fitting.solution import Solution, solve
from sweeps.fitting.space import ParameterSpace, is_start
from sweeps.measures.misfit import CHI_SQUARE, MISSED
from sweeps.measures.residuals import Readings
from sweeps.output.progress import activity
from sweeps.plan.plan import SPECIMEN, Plan
from sweeps.store import fits
from sweeps.store.changing.locking import locked
from sweeps.store.store import Store, Superseded
from sweeps.variables import STATUS

__all__ = ["Estimate", "Fit", "Population", "summarise_fit"]

Record = dict[str, Any]  # "finished" counts grid cells; then "fit" and "solution", or "error"
_NOT_YET = "the work has not got so far; wait for it, or run the sweep again"


def specimen_names(store: Store) -> list[str]:
    """Return the names of a store's specimens. Without a column of them, it is the sweep's name."""
    data = store.settings.measurements
    return list(data.specimens or [store.description.name]) if data else []


def chunks_of(store: Store, specimen: int) -> range:
    """Return the chunks that hold the grid of a specimen. No chunk holds two specimens."""
    count = len(store.chunks) // (store.chunks.shape[0] if SPECIMEN in store.layout.dims else 1)
    return range(specimen * count, (specimen + 1) * count)


def space_of(plan: Plan, specimen: int = 0) -> ParameterSpace:
    """Return the parameters and the readings of one specimen, as if the plan had no others."""
    assert plan.settings.measurements is not None
    data = plan.settings.measurements.specimen(specimen)
    grid = replace(plan.grid, dims={k: v for k, v in plan.grid.dims.items() if k != SPECIMEN})
    alone = Plan(replace(plan.settings, measurements=data), grid, plan.table)
    return ParameterSpace(alone, Readings.of(data))


def landscape_of(store: Store, specimen: int) -> Landscape:
    """Read the stored χ² of one specimen, one intact chunk at a time."""
    skipped = int(SPECIMEN in store.layout.dims)
    region = [
        slice(specimen, specimen + 1) if dim == SPECIMEN else slice(None)
        for dim in store.layout.dims
    ]
    parts = (
        (
            store.chunks.region(chunk)[skipped:],
            {k: v.reshape(v.shape[skipped:]) for k, v in arrays.items()},
        )
        for chunk in chunks_of(store, specimen)
        if (arrays := store.read(chunk, [STATUS, CHI_SQUARE, MISSED])) is not None
    )
    landscape = Landscape(space_of(store.plan(tuple(region)), specimen), parts)
    store.confirm()
    return landscape


def make_record(landscape: Landscape, show: Callable[[str], None] = lambda text: None) -> Record:
    """Fit one specimen. A failure is recorded too, so that it does not stop the others."""
    record: Record = {"finished": landscape.finished_cells}
    if not landscape.finished_cells:
        return record | {"error": "no grid cell has a result, and `sweeps status` says why"}
    try:
        solution = solve(landscape, show)
        return record | {"fit": report(solution).to_dict(), "solution": solution.to_json()}
    except Exception as error:
        return record | {"error": f"{type(error).__name__}: {error}"}


def read_record(store: Store, specimen: int) -> Record:
    """Return the record of a specimen. It is empty if there is none for the grid as it is now."""
    record = store.files.read_json(fits.record_key(store, specimen)) or {}
    cells = store.size // len(specimen_names(store))
    # Grid cells that had failed may have been computed since.
    if record and record.get("finished") not in (cells, None):
        return record if record["finished"] == landscape_of(store, specimen).finished_cells else {}
    return record


def solved(
    store: Store, specimen: int = 0, *, progress: bool = True
) -> tuple[Solution, Fit] | None:
    """Return the stored fit of a specimen, or else work it out. None if its grid is empty."""
    landscape = landscape_of(store, specimen)
    if "fit" in (record := read_record(store, specimen)):
        return Solution.from_json(record["solution"], landscape), Fit._from_dict(record["fit"])
    if not landscape.finished_cells:
        return None
    with activity("Fitting", shown=progress) as show:
        solution = solve(landscape, show)
    return solution, report(solution)


def outcomes(
    store: Store, *, progress: bool = True, on_demand: bool = True
) -> dict[str, Fit | str]:
    """Return each specimen's fit, or why it has none. Only a single one is fitted on demand."""
    if not (names := specimen_names(store)):
        raise SweepError(f'{store.url} holds no fit; only a sweep with measure = "misfit" has one')
    found: dict[str, Fit | str] = {}
    for number, name in enumerate(names):
        record = read_record(store, number)
        found[name] = (
            Fit._from_dict(record["fit"]) if "fit" in record else record.get("error", _NOT_YET)
        )
        if on_demand and len(names) == 1 and "fit" not in record:
            found[name] = (solved(store, progress=progress) or (None, found[name]))[1]
    return found


def summarise_fit(store: Store, *, progress: bool = True) -> Fit | Population | None:
    """Return the fit of a store, or None if no grid cell is finished yet. Nothing is written.

    With `progress`, a fit that must be worked out says what it is doing.
    """
    found, settings = outcomes(store, progress=progress), store.settings
    if SPECIMEN not in store.layout.dims:
        (fit,) = found.values()
        return fit if isinstance(fit, Fit) else None
    uncertain = [name for name, *_ in settings.uncertain]
    fitted = {name: None for fit in found.values() for name in getattr(fit, "parameters", ())}
    constants = [name for name in fitted if not is_start(settings, name) and name not in uncertain]
    return Population.of(found, constants, uncertain)


def publish(store: Store) -> None:
    """Gather the records of a store in its group `fit`, unless it has been extended meanwhile."""
    with suppress(Superseded):
        found = outcomes(store, on_demand=False)
        if set(map(type, found.values())) != {str}:
            dataset = as_dataset(found)
            with locked(store.files):
                store.confirm()
                fits.publish(Store(store.url), dataset)
