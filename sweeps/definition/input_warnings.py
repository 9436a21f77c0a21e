"""Warnings about input that is valid, but is probably not what the user meant.

Most concern units: a number without a unit is read in SI, so ``a1 = 4`` is a capsule of four
metres. The sweep still runs as it is written.

`entries` holds the values as the user wrote them, `scope` knows their units and formulas, and
`plan` is the sweep resolved to numbers.
"""

from collections.abc import Iterator

import numpy as np

from sweeps.definition.naming import Entries
from sweeps.definition.scope import Scope, texts
from sweeps.definition.values import mixed_unit_warnings
from sweeps.formulas.tokens import words
from sweeps.measures import measure_of
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

IN_METRES = 'a bare number is in metres, so write a unit, as in "4 um"'
SEMI_AXES = ("a1", "a2", "a3")
# No real capsule is so flat, and writing mm for um exceeds this even if the shape is 1 to 5.
MAX_AXIS_RATIO = 200
_MAX_SEMI_AXIS = 0.1  # m; the largest laboratory capsules measure some millimetres
_FREQUENCY_OF_AMPLITUDE = {"shear_amplitude": "frequency", "rho1": "omega", "chi_inv1": "omega"}


def _about_dimensions(entries: Entries) -> Iterator[str]:
    """Warn of a DataArray that has the dimension of another axis, and so should vary with it."""
    owners = {name: name for name in entries.axes}
    for dim, columns in (("case", entries.cases), ("sample", entries.samples)):
        owners |= {key: name for name in columns for key in (dim, name)}
    for name, given in entries.axes.items():
        for dim in getattr(given, "dims", ()):
            other = owners.setdefault(dim, name)
            if other != name:
                yield (
                    f"{name} is an array on the dimension {dim}, but becomes an axis of its own; "
                    f"to pair it with {other}, link it by a formula or put both in cases"
                )


def _about_sizes(entries: Entries, cells: Arrays) -> Iterator[str]:
    """Warn of lengths that seem to lack their unit."""
    axes = np.array([cells[name] for name in SEMI_AXES])
    shape = axes[:, (axes.max(axis=0) / axes.min(axis=0)).argmax()]  # the least round one
    long, short = (f"{SEMI_AXES[i]} = {shape[i]:g} m" for i in (shape.argmax(), shape.argmin()))
    if shape.max() > MAX_AXIS_RATIO * shape.min():
        yield f"{long} is {shape.max() / shape.min():.3g} times {short}; {IN_METRES}"
    elif shape.max() > _MAX_SEMI_AXIS and _only_lengths_lack_units(entries):
        yield f"{long} is large for a capsule; {IN_METRES}"
    thickness = cells.get("membrane_thickness", np.zeros(1))
    if np.any(thickness > axes.min(axis=0)):
        yield f"membrane_thickness = {thickness.max():g} m exceeds a semi-axis; {IN_METRES}"


def _only_lengths_lack_units(entries: Entries) -> bool:
    """Whether some values are written with units, but no semi-axis is.

    A sweep without any units may well be in arbitrary ones, in which a1 = 1 is a natural choice.
    """
    named = entries.single | entries.varied
    having = {name for name, given in named.items() if any(map(words, texts(given)))}
    return bool(having) and having.isdisjoint(SEMI_AXES)


def input_warnings(entries: Entries, scope: Scope, plan: Plan) -> Iterator[str]:
    """The text of each warning that a checked sweep deserves. Each names the key concerned."""
    for name, given in entries.varied.items():
        yield from mixed_unit_warnings(name, given, scope.parameter(name).unit)
    yield from _about_dimensions(entries)

    measure = measure_of(plan.settings)
    trials = measure.trials(plan.grid.extreme_cells())
    runs = [plan.run(trial).take().numbers() for trial in trials]
    cells = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    if plan.settings.physical:
        yield from _about_sizes(entries, cells)
    given = {*entries.single, *entries.varied, *measure.supplied()}
    for amplitude, frequency in _FREQUENCY_OF_AMPLITUDE.items():
        if frequency not in given and np.any(cells.get(amplitude, 0)):
            yield (
                f"{amplitude} is set but {frequency} is not, so the flow is steady and {amplitude} "
                f"only shifts its mean; add {frequency}"
            )
    used = {name for link in scope.links.values() for name in link.inputs}
    for name in entries.varied:
        if name in scope.variables and name not in used:
            yield (
                f"no formula names {name}, so all of its values give the same results; use it in "
                "a formula, or remove it"
            )
