"""Put the links of a sweep in order, and find the dimensions along which each varies.

A link is a parameter or variable that is given by a formula, as in ``a2 = "0.95 * a1"``. The user
may write links in any order, but each must be evaluated after those that it names.

A variable is a name of the user's own. The `Scope` records the unit and the value of each name, and
the plan is the sweep resolved to numbers. The measure, which is what the sweep computes, may supply
a parameter itself, such as one along which it searches.
"""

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


def resolve_names(scope: Scope, single: Mapping[str, Any], varied: Mapping[str, Any]) -> None:
    """Enter the units of the variables, the fixed values and the links into `scope`.

    `single` holds what the user wrote for the names that have one value or a formula, and `varied`
    for those that have a list, a range or a distribution.
    """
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
        raise SweepError(
            f"the formulas form a cycle, in which {cycle}; give one of them a value"
        ) from None
    for name in order:
        with about(name):
            if name in scope.variables:
                scope.declare(name, entries[name])
            if name in single:
                scope.assign(name, single[name])


def attach_links(plan: Plan, links: Mapping[str, Link]) -> Plan:
    """Add the links to a plan, each with the dimensions along which it varies.

    A link that names only fixed values is evaluated here, and becomes a fixed value too.
    """
    grid = plan.grid
    fixed = dict(grid.fixed)
    dims = {name: {dim} for dim, columns in grid.dims.items() for name in columns}
    # The names that the measure sets. Each link that depends on one of them is added below.
    following = set(measure_of(plan.settings).supplied())
    attached = []
    for link in links.values():
        for name in link.inputs:
            if name not in fixed and name not in dims and name not in following:
                raise SweepError(
                    f"{link} names {name}, which this sweep does not set; a formula can name "
                    "only what is given or has a default"
                )
        if not following.isdisjoint(link.inputs):
            following.add(link.name)
            attached.append(replace(link, follows=True))
        elif along := {dim for name in link.inputs for dim in dims.get(name, ())}:
            dims[link.name] = along
            attached.append(replace(link, dims=tuple(dim for dim in grid.dims if dim in along)))
        else:
            attached.append(link)
            fixed[link.name] = float(link(fixed))
            plan.settings.check(link, {name: np.array(value) for name, value in fixed.items()})
    settings = replace(plan.settings, links=tuple(attached))
    return replace(plan, settings=settings, grid=Grid(fixed, grid.dims))
