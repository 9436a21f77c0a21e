"""Put the links of a sweep in order, and find what each varies with."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from sweeps.definition.scope import Scope
from sweeps.definition.values import about
from sweeps.errors import SweepError
from sweeps.measures import measure_of
from sweeps.plan.grid import Grid
from sweeps.plan.links import Link
from sweeps.plan.plan import Plan

_NOMINAL = {"frequency": "(peak * shear_rate / (2*pi))", "omega": "peak"}


def resolve_names(scope: Scope, single: Mapping[str, Any], varied: Mapping[str, Any]) -> None:
    """Fill `scope` with the units of the variables, the fixed values and the links."""
    entries = {k: v for k, v in varied.items() if k in scope.variables} | dict(single)
    inputs = {}
    # Sorted, so that the order of the links does not depend on that of the file.
    for name in sorted(entries):
        with about(name):
            inputs[name] = scope.inputs(name, entries[name])
    try:
        order = [name for name in TopologicalSorter(inputs).static_order() if name in entries]
    except CycleError as error:
        cycle = " needs ".join(reversed(error.args[1]))
        raise SweepError(f"the links form a cycle: {cycle}; give one of them a value") from None
    for name in order:
        with about(name):
            if name in scope.variables:
                scope.declare(name, entries[name])
            if name in single:
                scope.assign(name, single[name])


def _unfollowed(plan: Plan, link: Link, name: str) -> SweepError:
    measure = plan.settings.measure
    if measure == "peak_width":
        return SweepError(
            f"{link} would change as the search varies {name}, but a width belongs to one run; "
            f"for the nominal frequency, write {_NOMINAL[name]} in the place of {name}"
        )
    return SweepError(f'{link} names {name}, which measure = "{measure}" sets; do without it')


def tie(plan: Plan, links: Mapping[str, Link]) -> Plan:
    """The plan with its links. Those of fixed values are fixed values too."""
    measure, grid = measure_of(plan.settings), plan.grid
    fixed, tied = dict(grid.fixed), []
    dims = {name: {dim} for dim, columns in grid.dims.items() for name in columns}
    following = set(measure.supplied())
    for link in links.values():
        for name in link.inputs:
            if name in following and not measure.LINKS_FOLLOW:
                raise _unfollowed(plan, link, name)
            if name not in fixed and name not in dims and name not in following:
                raise SweepError(
                    f"{link} names {name}, which this sweep does not set; a formula can name "
                    "only what is given or has a default"
                )
        if not following.isdisjoint(link.inputs):
            following.add(link.name)
            tied.append(replace(link, follows=True))
        elif along := {dim for name in link.inputs for dim in dims.get(name, ())}:
            dims[link.name] = along
            tied.append(replace(link, dims=tuple(dim for dim in grid.dims if dim in along)))
        else:
            tied.append(link)
            fixed[link.name] = float(link(fixed))
            plan.settings.check(link, {name: np.array(value) for name, value in fixed.items()})
    settings = replace(plan.settings, links=tuple(tied))
    return replace(plan, settings=settings, grid=Grid(fixed, grid.dims))
