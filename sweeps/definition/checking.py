"""Refuse a plan with cells that are impossible or out of reach, without visiting them all."""

import numpy as np

from capsule.runs import Run
from sweeps.definition.input_warnings import IN_METRES, MAX_AXIS_RATIO
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.measures import measure_of
from sweeps.measures.sizing import cell_steps
from sweeps.plan import limits
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

_LINKED_CELLS = 2**17  # beyond so many, a link is tried on a scattered part of the grid
_STOPS = 33  # along a search


def _suspects(plan: Plan) -> Arrays:
    """The cells in which something is most likely to be wrong."""
    grid = plan.grid
    cells = grid.extreme_cells()
    if not any(link.follows or len(link.dims) > 1 for link in plan.settings.links):
        return cells
    many, few = grid.typical_cells(_LINKED_CELLS), grid.typical_cells()
    spanning = [many[link.name] for link in grid.links]
    ends = [end for column in spanning for end in (column.argmin(), column.argmax())]
    return {name: np.concatenate([v, few[name], many[name][ends]]) for name, v in cells.items()}


def _check_values(plan: Plan, cells: Arrays) -> None:
    settings = plan.settings
    for name, column in cells.items():
        if not settings.parameter(name).formula:
            settings.parameter(name).check(column)
    for link in plan.grid.links:
        settings.check(link, cells)
    if search := settings.boundary:
        for value in np.linspace(search.start, search.stop, _STOPS):
            settings.follow(cells | {search.along: np.array(value)})


def _check_shape(plan: Plan, cells: Arrays) -> None:
    """The physics would say to swap a1 and a2, which is not always the remedy."""
    if not {"a1", "a2"} <= cells.keys():
        return
    worst = (cells["a2"] / cells["a1"]).argmax()
    a1, a2 = cells["a1"][worst], cells["a2"][worst]
    if a2 <= a1:
        return
    if a2 > MAX_AXIS_RATIO * a1:
        remedy = IN_METRES
    elif {"a1", "a2"} & plan.grid.dims.get("sample", {}).keys():
        remedy = 'bound the samples with start and stop, or link them, as in a2 = "0.95 * a1"'
    elif links := [link for link in plan.settings.links if link.name in ("a1", "a2")]:
        remedy = f"a1 is the long axis in the shear plane, so check {links[-1]}"
    else:
        return
    raise SweepError(f"a2 = {a2:g} m exceeds a1 = {a1:g} m; {remedy}")


def _overlong(plan: Plan, runs: list[Run], steps: np.ndarray) -> SweepError:
    worst = [run.take(steps.argmax()).numbers() for run in runs]
    measure = measure_of(plan.settings)
    unset = set() if measure.LINKS_FOLLOW else set(measure.supplied())

    def shown(*names: str) -> str:
        values = {k: max(abs(float(w.get(k, 0))) for w in worst) for k in names}
        units = {k: f" {PARAMETERS[k].unit}" if plan.settings.physical else "" for k in names}
        keys = (k for k in names if values[k] and k not in unset)
        return " or ".join(f"{k} = {values[k]:g}{units[k]}" for k in keys)

    length, rates = (
        shown(runs[0].SPAN[0]),
        shown("shear_rate", "shear_amplitude", "frequency", "omega"),
    )
    return SweepError(
        f"one cell would take about {steps.max():.0e} steps, and the limit is "
        f"{limits.MAX_CELL_STEPS:.0e}; shorten the run"
        + (f" from {length}" if length else "")
        + (f", or lower {rates}" if rates else "")
    )


def check_plan(plan: Plan) -> None:
    measure, cells = measure_of(plan.settings), _suspects(plan)
    own = {name.lower() for name, _ in plan.settings.variables}
    for variable in measure.variables():
        if variable.name.lower() in own and variable not in measure.linked():
            raise SweepError(f"{variable.name} is the name of a result; rename your variable")
    _check_values(plan, cells)
    for columns in map(plan.grid.columns, plan.grid.dims):
        if "peak" in columns:
            peaks = np.unique(columns["peak"])
            measure.trials({name: v[:1] for name, v in cells.items()} | {"peak": peaks})
    with np.errstate(all="ignore"):
        _check_shape(plan, cells)
        runs = [plan.run(trial) for trial in measure.trials(cells)]
        coefficients = np.concatenate([run.cells() for run in runs])
        if plan.settings.physical:
            with about("the shape and viscosities are extreme"):
                PARAMETERS["lam"].check(coefficients["lam"])
        steps = cell_steps(plan, cells)
    if steps.max() > limits.MAX_CELL_STEPS:
        raise _overlong(plan, runs, steps)
    if not all(np.isfinite(coefficients[name]).all() for name in coefficients.dtype.names or ()):
        raise SweepError(
            "the parameters leave the range of floating-point numbers; check their units"
        )
