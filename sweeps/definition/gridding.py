"""Build the grid of a sweep from its fixed values, axes, cases and samples.

Each axis is a dimension of its own. All lists of `[cases]` together are the dimension "case", and
all distributions of `[samples]` together are the dimension "sample".

An axis is a parameter with a list or a range of values, and the grid holds all combinations of the
axes. Cases are lists that vary together, and samples are random draws. A link is a value that the
user gave as a formula of others, as in ``a2 = "0.95 * a1"``. The `Scope` converts each written
value to SI.
"""

import math
from typing import Any

from sweeps.definition import values
from sweeps.definition.naming import Entries
from sweeps.definition.sampling import sample
from sweeps.definition.schema import Definition, Sampling, parse
from sweeps.definition.scope import Scope
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.plan import limits
from sweeps.plan.grid import Grid


def _length(name: str, given: Any, scope: Scope) -> int:
    """The number of values in an axis or in a list of cases."""
    with about(name):
        if values.is_scalar(given):
            section = "variables" if name in scope.variables else "parameters"
            raise SweepError(
                f"each entry of [cases] must be a list; move a single value to [{section}]"
            )
        return values.length(name, given, scope)


def build_grid(definition: Definition, entries: Entries, scope: Scope) -> Grid:
    """The grid of the given values. Links are attached later, since they may name defaults."""
    # Sizes come first, so that an absurd sweep is refused before any memory is spent on it.
    shape = [_length(name, given, scope) for name, given in entries.axes.items()]
    lengths = {name: _length(name, given, scope) for name, given in entries.cases.items()}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise SweepError(f"the lists of [cases] must be of equal length, but {listing}")
    shape += set(lengths.values())
    if definition.samples:
        options = {k: v for k, v in definition.samples.items() if k in Sampling.model_fields}
        with about("samples"):
            sampling = parse(Sampling, options)
            if not entries.samples:
                raise SweepError(
                    "nothing is sampled; add a line such as lam = { start = 0.1, stop = 2 }"
                )
        shape.append(sampling.num)
    if math.prod(shape) > limits.MAX_CELLS:
        raise SweepError(
            f"the sweep has {math.prod(shape):.3g} cells in its grid, and the limit is "
            f"{limits.MAX_CELLS:,}; use fewer values, or split it into several sweeps"
        )

    grid = Grid({name: scope.fixed[name] for name in entries.single if name not in scope.links}, {})
    for name, given in (entries.axes | entries.cases).items():
        with about(name):
            if name in entries.axes:
                grid.dims[name] = {name: values.axis(name, given, scope)}
            else:
                grid.dims.setdefault("case", {})[name] = values.column(name, given, scope)
    if entries.samples:
        grid.dims["sample"] = sample(sampling, entries.samples, scope)
    return grid
