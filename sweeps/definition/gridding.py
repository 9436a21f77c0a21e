"""Build the grid of a definition: fixed parameters, axes, cases and samples."""

import math
from typing import Any

from sweeps.definition import values
from sweeps.definition.schema import Definition, Sampling, parse, unknown
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.plan import limits
from sweeps.plan.grid import Grid
from sweeps.plan.parameters import ALIASES, PARAMETERS


def canonical(key: str) -> str:
    """The parameter that a key names."""
    name = ALIASES.get(key, key)
    if name in Definition.model_fields:
        raise SweepError(f"{key} is no parameter; move it to the top, above the first [section]")
    if name not in PARAMETERS:
        raise SweepError(unknown("parameter", key, PARAMETERS))
    return name


def _named(*sections: dict[str, Any]) -> list[dict[str, Any]]:
    names = [canonical(key) for section in sections for key in section]
    for name in names:
        if names.count(name) > 1:
            raise SweepError(f"{name} is given twice; keep one")
    return [{canonical(key): given for key, given in section.items()} for section in sections]


def _length(name: str, given: Any) -> int:
    with about(name):
        if values.is_scalar(given):
            raise SweepError("a case column is a list; move a single value to [parameters]")
        return values.length(name, given)


def build_grid(definition: Definition) -> Grid:
    options = {k: v for k, v in definition.samples.items() if k in Sampling.model_fields}
    spans = {k: v for k, v in definition.samples.items() if k not in options}
    parameters, cases, spans = _named(definition.parameters, definition.cases, spans)
    axes = {name: given for name, given in parameters.items() if not values.is_scalar(given)}

    # Sizes come first, so that an absurd sweep is refused before any memory is spent on it.
    shape = [_length(name, given) for name, given in axes.items()]
    lengths = {name: _length(name, given) for name, given in cases.items()}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise SweepError(f"the lists of [cases] must be of equal length, but {listing}")
    shape += set(lengths.values())
    if definition.samples:
        with about("samples"):
            sampling = parse(Sampling, options)
            if not spans:
                raise SweepError("add a parameter to sample, as in lam = { start = 0.1, stop = 2 }")
        shape.append(sampling.num)
    if math.prod(shape) > limits.MAX_CELLS:
        raise SweepError(
            f"the sweep has {math.prod(shape):.3g} cells, and the limit is {limits.MAX_CELLS:,}; "
            "use fewer values, or split it"
        )

    grid = Grid({}, {})
    for name, given in (parameters | cases).items():
        with about(name):
            if name in axes:
                grid.dims[name] = {name: values.axis(name, given)}
            elif name in cases:
                grid.dims.setdefault("case", {})[name] = values.column(name, given)
            else:
                grid.fixed[name] = values.number(name, given)
    if spans:
        grid.dims["sample"] = values.sample(sampling, spans)
    return grid
