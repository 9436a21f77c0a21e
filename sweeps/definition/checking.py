"""Refuse a plan that is impossible or would take too long, and warn of likely mistakes.

A grid may be too large to visit every cell, so the checks are made on the cells with the most
extreme values. Building their runs also brings the checks of `capsule` to bear on them.

Most warnings concern units: a number without a unit is read in SI, so ``a1 = 4`` is a capsule of
four metres. The sweep still runs as it is written.
"""

from collections.abc import Iterator

import numpy as np

from capsule.geometry import surface_area
from capsule.motion.rates import check_observables
from capsule.runs import Run
from sweeps.definition.naming import Entries
from sweeps.definition.scope import Scope
from sweeps.errors import SweepError, about, warn
from sweeps.formulas.quantity import texts, warn_of_mixed_units
from sweeps.formulas.tokens import words
from sweeps.measures import Measure, measure_of
from sweeps.measures.sizing import cell_steps
from sweeps.plan import limits
from sweeps.plan.grid import Grid
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

# A link across several dimensions is evaluated on at most so many cells, which takes milliseconds.
_LINKED_CELLS = 2**17
_ROUNDING = 1e-12  # of an elasticity that should be 0

_IN_METRES = 'a bare number is in metres, so write a unit, as in "4 um"'
_SEMI_AXES = ("a1", "a2", "a3")
# No real capsule is so flat, and writing mm for um exceeds this even if the shape is 1 to 5.
_MAX_AXIS_RATIO = 200
_MAX_SEMI_AXIS = 0.1  # m; the largest laboratory capsules measure some millimetres
_FREQUENCY_OF_AMPLITUDE = {"shear_amplitude": "frequency", "rho1": "omega", "chi_inv1": "omega"}


def _cells_to_check(plan: Plan) -> Arrays:
    """The grid cells in which something is most likely to be wrong."""
    grid = plan.grid
    cells = grid.extreme_cells()
    if not any(link.follows or len(link.dims) > 1 for link in plan.settings.links):
        return cells
    # Such a link may have its extremes anywhere. Add a small sample of the grid, and those cells of
    # a large sample in which a link is least or greatest.
    few, many = grid.typical_cells(), grid.typical_cells(_LINKED_CELLS)
    linked = [many[link.name] for link in grid.links]
    ends = [end for column in linked for end in (column.argmin(), column.argmax())]
    return {name: np.concatenate([v, few[name], many[name][ends]]) for name, v in cells.items()}


def _check_measure(plan: Plan, measure: Measure, cells: Arrays) -> None:
    """Refuse what the measure cannot do."""
    chosen = f'measure = "{plan.settings.measure}"'
    if not plan.settings.physics.IN_PLANE and measure.PLANE_ONLY_REASON:
        raise SweepError(
            f"{chosen} cannot be used with tilt0, because {measure.PLANE_ONLY_REASON}; remove "
            'tilt0, or use measure = "tumbling_rate"'
        )
    measure.check(plan, cells)
    for link in () if measure.LINKS_FOLLOW else plan.settings.links:
        if names := [name for name in link.inputs if name in measure.supplied()]:
            raise SweepError(
                f"{link} names {names[0]}, which {chosen} sets itself; write the formula without it"
            )


def _check_variable_names(plan: Plan, measure: Measure) -> None:
    """Refuse a variable of the user's whose array would take the place of a result's."""
    own = {name.lower() for name, _ in plan.settings.variables}
    for variable in measure.variables():
        if variable.name.lower() in own and variable not in measure.linked():
            raise SweepError(f"{variable.name} is the name of a result; rename your variable")


def _check_ranges(plan: Plan, cells: Arrays) -> None:
    """Refuse given and linked values that are out of their parameter's range."""
    settings = plan.settings
    for name, column in cells.items():
        if not settings.parameter(name).formula:
            settings.parameter(name).check(column)
    for link in plan.grid.links:
        settings.check(link, cells)


def _check_semi_axes(plan: Plan, cells: Arrays) -> None:
    """Refuse a2 > a1 where there is better advice than that of `capsule`, which is to swap them."""
    if not {"a1", "a2"} <= cells.keys():
        return
    worst = (cells["a2"] / cells["a1"]).argmax()
    a1, a2 = cells["a1"][worst], cells["a2"][worst]
    if a2 <= a1:
        return
    if a2 > _MAX_AXIS_RATIO * a1:
        remedy = _IN_METRES
    elif {"a1", "a2"} & plan.grid.dims.get("sample", {}).keys():
        remedy = 'bound the samples with start and stop, or link them, as in a2 = "0.95 * a1"'
    elif links := [link for link in plan.settings.links if link.name in ("a1", "a2")]:
        remedy = f"a1 must be the long axis in the shear plane, so check {links[-1]}"
    else:
        return
    raise SweepError(f"a2 = {a2:g} m exceeds a1 = {a1:g} m; {remedy}")


def _check_elasticity(coefficients: np.ndarray) -> None:
    """Refuse a slope rho0 that stands for a negative elasticity, by more than rounding."""
    worst = coefficients[coefficients["elastic"].argmin()]
    if worst["elastic"] < -_ROUNDING:
        raise SweepError(
            f"with lam = {worst['lam']:g}, rho0 stands for chi_inv = {worst['elastic']:.3g}, "
            "which is a negative elasticity; raise rho0, or give chi_inv in its place"
        )


def _blocks_of_shapes(grid: Grid) -> Iterator[Arrays]:
    """Grid cells that hold every shape in the grid, or a sample if there are very many shapes."""
    linked = {dim for link in grid.links if link.name in _SEMI_AXES for dim in link.dims}
    shapes = grid.select(
        [
            slice(None) if dim in linked or columns.keys() & _SEMI_AXES else slice(1)
            for dim, columns in grid.dims.items()
        ]
    )
    if shapes.size > limits.MAX_DIMENSION:
        yield shapes.typical_cells(_LINKED_CELLS)
        return
    for start in range(0, shapes.size, _LINKED_CELLS):
        yield shapes.cells(np.arange(start, min(start + _LINKED_CELLS, shapes.size)))


def _check_shapes(plan: Plan, measure: Measure) -> None:
    """Let the model judge the grid's least symmetric, its roundest and its flattest shape.

    The extreme cells need not hold these: a3 = [a2, something between, a1] is a spheroid at both
    ends. The paper's equations take any shape.
    """
    takes_any = plan.settings.physics.TWO_ANGLES and "tilt_exponent" not in measure.observables()
    if takes_any or not set(_SEMI_AXES) <= set(plan.grid.names):
        return
    for cells in _blocks_of_shapes(plan.grid):
        a1, a2, a3 = (cells[name] for name in _SEMI_AXES)
        asymmetry = np.minimum(np.abs(a3 / a1 - 1), np.abs(a3 / a2 - 1))
        flatness = surface_area(a1, a2, a3) / np.cbrt(a1 * a2 * a3) ** 2
        for worst in (asymmetry.argmax(), (a2 / a1).argmax(), flatness.argmax()):
            cell = {name: values[[worst]] for name, values in cells.items()}
            shape = ", ".join(f"{name} = {cell[name][0]:.7g} m" for name in _SEMI_AXES)
            with about(shape if a1.size > 1 or asymmetry.any() else ""):
                check_observables(plan.run(measure.trials(cell)[0]), measure.observables())


def _too_long(plan: Plan, runs: list[Run], steps: np.ndarray) -> SweepError:
    """The refusal of the costliest grid cell. It quotes the values that the user could lower."""
    worst = [run.take(steps.argmax()).numbers() for run in runs]
    measure = measure_of(plan.settings)
    # The user cannot lower a value that the measure chooses by itself.
    stand_ins = () if measure.LINKS_FOLLOW else measure.supplied()

    def quoted(*names: str) -> str:
        values = {k: max(abs(float(w.get(k, 0))) for w in worst) for k in names}
        units = {k: f" {PARAMETERS[k].unit}" if plan.settings.physical else "" for k in names}
        chosen = (k for k in names if values[k] and k not in stand_ins)
        return " or ".join(f"{k} = {values[k]:g}{units[k]}" for k in chosen)

    length = quoted(runs[0].SPAN[0])  # "duration" or "sigma_final"
    rates = quoted("shear_rate", "shear_amplitude", "frequency", "omega")
    return SweepError(
        f"one grid cell would take about {steps.max():.0e} steps, and the limit is "
        f"{limits.MAX_CELL_STEPS:.0e}; shorten the run"
        + (f" from {length}" if length else "")
        + (f", or lower {rates}" if rates else "")
    )


def check_plan(plan: Plan) -> None:
    """Raise `SweepError`, or the `ValueError` of `capsule`, if the plan cannot be computed."""
    measure = measure_of(plan.settings)
    cells = _cells_to_check(plan)
    _check_variable_names(plan, measure)
    _check_ranges(plan, cells)
    _check_measure(plan, measure, cells)
    with np.errstate(all="ignore"):
        _check_semi_axes(plan, cells)
        _check_shapes(plan, measure)
        runs = [plan.run(trial) for trial in measure.trials(cells)]
        for run in runs:
            check_observables(run, measure.observables())
        coefficients = np.concatenate([run.cells() for run in runs])
        if plan.settings.physical:
            with about("the shape and the viscosities are too extreme"):
                PARAMETERS["lam"].check(coefficients["lam"])
        elif "rho0" in cells or (plan.settings.boundary and measure.searched() == "rho0"):
            _check_elasticity(coefficients)
        steps = cell_steps(plan, cells)
    if steps.max() > limits.MAX_CELL_STEPS:
        raise _too_long(plan, runs, steps)
    if not all(np.isfinite(coefficients[name]).all() for name in coefficients.dtype.names or ()):
        raise SweepError(
            "the parameters are so large or small that floating-point numbers cannot hold the "
            "coefficients of the equations; check their units"
        )


def _warn_of_dimensions(entries: Entries) -> None:
    """Warn of a DataArray that has the dimension of another axis, and so should vary with it."""
    owners = {name: name for name in entries.axes}
    for dim, columns in (("case", entries.cases), ("sample", entries.samples)):
        owners |= {key: name for name in columns for key in (dim, name)}
    for name, given in entries.axes.items():
        for dim in getattr(given, "dims", ()):
            other = owners.setdefault(dim, name)
            if other != name:
                warn(
                    f"{name} is an array on the dimension {dim}, but becomes an axis of its own; "
                    f"to pair it with {other}, link it by a formula or put both in cases"
                )


def _warn_of_sizes(entries: Entries, cells: Arrays) -> None:
    """Warn of lengths that seem to lack their unit."""
    axes = np.array([cells[name] for name in _SEMI_AXES])
    shape = axes[:, (axes.max(axis=0) / axes.min(axis=0)).argmax()]  # the least round one
    long, short = (f"{_SEMI_AXES[i]} = {shape[i]:g} m" for i in (shape.argmax(), shape.argmin()))
    if shape.max() > _MAX_AXIS_RATIO * shape.min():
        warn(f"{long} is {shape.max() / shape.min():.3g} times {short}; {_IN_METRES}")
    elif shape.max() > _MAX_SEMI_AXIS and _only_lengths_lack_units(entries):
        warn(f"{long} is large for a capsule; {_IN_METRES}")
    thickness = cells.get("membrane_thickness", np.zeros(1))
    if np.any(thickness > axes.min(axis=0)):
        warn(f"membrane_thickness = {thickness.max():g} m exceeds a semi-axis; {_IN_METRES}")


def _only_lengths_lack_units(entries: Entries) -> bool:
    """Whether some values are written with units, but no semi-axis is.

    A sweep without any units may well be in arbitrary ones, in which a1 = 1 is a natural choice.
    """
    named = entries.single | entries.varied
    having = {name for name, given in named.items() if any(map(words, texts(given)))}
    return bool(having) and having.isdisjoint(_SEMI_AXES)


def warn_of_likely_mistakes(entries: Entries, scope: Scope, plan: Plan) -> None:
    """Issue the warnings that a checked sweep deserves. Each names the key concerned."""
    for name, given in entries.varied.items():
        warn_of_mixed_units(name, given, scope.parameter(name).unit)
    _warn_of_dimensions(entries)

    measure = measure_of(plan.settings)
    trials = measure.trials(plan.grid.extreme_cells())
    runs = [plan.run(trial).take().numbers() for trial in trials]
    cells = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    if plan.settings.physical:
        _warn_of_sizes(entries, cells)
    given = {*entries.single, *entries.varied, *measure.supplied()}
    for amplitude, frequency in _FREQUENCY_OF_AMPLITUDE.items():
        if frequency not in given and np.any(cells.get(amplitude, 0)):
            warn(
                f"{amplitude} is set but {frequency} is not, so the flow is steady and {amplitude} "
                f"only shifts its mean; add {frequency}"
            )
    used = {name for link in scope.links.values() for name in link.inputs}
    for equation in plan.settings.equations:
        used.update(equation.inputs, [f"{equation.name}0"])
    for name in entries.varied:
        if name in scope.variables and name not in used:
            warn(
                f"no formula names {name}, so all of its values give the same results; use it in "
                "a formula, or remove it"
            )
