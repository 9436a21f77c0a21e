"""Fit the parameters of a sweep with `measure = "misfit"` to its measurements.

The sweep's grid only shows where the basins of χ² are. The fit is finished here by integration:
least squares finds the minima, and the profile of χ² gives the confidence intervals.

`space` defines the fitted parameters, `landscape` reads the stored χ², and `objective` computes χ²
anywhere. `solution` directs the search, and `report` makes the `Fit` that users see.

A *position* is a parameter's value rescaled so that its swept range runs from 0 to 1. A *case* is
one row of a table of alternative parameter values, among which the fit chooses. An observation is
*missed* if the model lacks it, as a tumbling capsule lacks a mean inclination.
"""

from sweeps.fitting.landscape import Landscape, stored_chunks
from sweeps.fitting.report import report
from sweeps.fitting.result import Estimate, Fit
from sweeps.fitting.solution import Solution, solve
from sweeps.fitting.space import ParameterSpace
from sweeps.measures.residuals import Readings
from sweeps.output.progress import activity
from sweeps.store.store import Store

__all__ = ["Estimate", "Fit", "solve_store", "summarise_fit"]


def solve_store(store: Store, *, progress: bool = True) -> Solution | None:
    """Solve the fit of a store, or return None if no grid cell is finished yet."""
    landscape = Landscape(
        ParameterSpace(plan := store.plan(), Readings.of(plan.settings.measurements)),
        stored_chunks(store),
    )
    if not landscape.finished_cells:
        return None
    with activity("Fitting", shown=progress) as show:
        return solve(landscape, show)


def summarise_fit(store: Store, *, progress: bool = True) -> Fit | None:
    """Return the fit of a store, or None if no grid cell is finished yet. Nothing is written.

    With `progress`, a fit that takes more than a moment says what it is doing.
    """
    solution = solve_store(store, progress=progress)
    return report(solution) if solution else None
