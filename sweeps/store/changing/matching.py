"""Decide whether a sweep is the one that a store holds, an extension of it, or a different one.

An extension has more values along its axes, has them in another order, or varies a parameter that
was fixed. Any change that would alter a finished grid cell makes it a different sweep, which is
refused with a message that names the difference.

A later release may have more parameters. A store that lacks one was computed at its default, so the
default of a new parameter must always give the physics of the releases before it.
"""

import json
from dataclasses import replace
from itertools import chain

import numpy as np

from sweeps.errors import SweepError
from sweeps.plan.grid import Grid, locate, same_value
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Plan
from sweeps.store.format.layout import plan_fingerprint
from sweeps.store.format.metadata import Rewritten
from sweeps.store.gathering import Positions
from sweeps.store.store import LostCoordinate, Store
from sweeps.variables import Arrays

# Limits on the effort may change. That is how failed and unsettled grid cells are computed again.
_EFFORT_LIMITS = ("max_steps", "max_turns")
# The formulas have a check of their own, and `tilted` only says whether tilt0 is a parameter.
_CHECKED_ELSEWHERE = ("links", "tilted")
_TOO_LONG_TO_PRINT = ("waveform", "boundary", "measurements", "variables", "equations")
# Two values whose relative difference lies in this range were probably meant to be the same.
_NEAR_MISS = (1e-13, 1e-5)


def _refusal(store: Store, difference: str) -> SweepError:
    return SweepError(
        f"{store.url} holds a different sweep ({difference}); it is left as it is, so choose "
        "another store, or restore the definition"
    )


def _describe_values(name: str, stored: float, given: float) -> str:
    difference = f"{name} is {stored} in the store and {given} in this sweep"
    with np.errstate(over="ignore"):
        if np.float32(stored) == np.float32(given):
            difference += ", as if one of them had been a float32, which keeps only 7 digits"
    return difference


def _check_settings(store: Store, plan: Plan) -> None:
    stored = store.settings.to_json()
    given = plan.settings.to_json()
    for data in (stored, given):
        data["variables"] = sorted(data["variables"])
    # `observables = true` may stand for more names than it did when the store was made.
    if stored["observables"] and set(stored["observables"]) <= set(given["observables"]):
        stored["observables"] = given["observables"]
    for key in stored | given:
        if stored.get(key) != given.get(key) and key not in (*_EFFORT_LIMITS, *_CHECKED_ELSEWHERE):
            values = f": {stored.get(key)} in the store, {given.get(key)} in this sweep"
            raise _refusal(store, f"{key} differs{'' if key in _TOO_LONG_TO_PRINT else values}")
    if store.layout.periodic_table != (plan.table and plan.table.periodic):
        raise _refusal(store, "the shear table differs")


def _check_links(store: Store, plan: Plan) -> None:
    """Refuse a formula that computes anything else. It may be written differently."""
    # Earlier releases kept some plain values, such as "5/s * 2", as formulas without inputs.
    stored = {link.name: link for link in store.settings.links if link.inputs}
    given = {link.name: link for link in plan.settings.links if link.inputs}
    for name in stored | given:
        there, here = stored.get(name), given.get(name)
        if there and here and there.steps == here.steps:
            continue
        if there and here and there.formula == here.formula:
            raise SweepError(
                f"{store.url} was computed by a release that misread {there}, so its results are "
                f"for other values of {name} than you meant; run the sweep into a new store"
            )
        none = f"no formula for {name}"
        raise _refusal(store, f"the store has {there or none}, and this sweep has {here or none}")


def _check_parameters(store: Store, plan: Plan) -> dict[str, float]:
    """Refuse a changed fixed value, and a parameter that is no longer varied as it was.

    Returns the store's fixed values, with the defaults of the plan's parameters that it lacks.
    """
    for dim, names in store.layout.dims.items():
        if lacking := [name for name in names if name not in plan.grid.dims.get(dim, ())]:
            how = "as an axis" if dim in names else f"by {dim}"
            raise _refusal(store, f"it varies {', '.join(lacking)} {how}")
    newly_varied = set(chain(*plan.grid.dims.values())) - set(chain(*store.layout.dims.values()))
    linked = {link.name for link in plan.settings.links}
    stored = dict(store.layout.fixed)
    given = plan.grid.fixed
    for name in sorted({*stored, *given, *newly_varied} - linked):
        if name not in stored:
            if name not in PARAMETERS or (default := PARAMETERS[name].default) is None:
                raise _refusal(store, f"it has no {name}")
            stored[name] = float(default)
        if name in newly_varied:
            continue
        if name not in given:
            raise _refusal(store, f"it has {name} = {stored[name]}, which this sweep does not give")
        if not same_value(stored[name], given[name]):
            raise _refusal(store, _describe_values(name, stored[name], given[name]))
    return stored


def _check_shear_table(store: Store, plan: Plan) -> None:
    """Refuse a shear table that differs by more than rounding."""
    if store.table and plan.table:
        stored, given = (np.append(table.time, table.rate) for table in (store.table, plan.table))
        if stored.size != given.size or not same_value(stored, given).all():
            raise _refusal(store, "the shear table differs")


def _dropped_value_error(store: Store, stored: Arrays, given: Arrays, row: int) -> SweepError:
    """Explain that one row of a stored dimension is missing from the sweep, or nearly there."""
    least, most = _NEAR_MISS
    for name, values in stored.items():
        nearest = float(given[name][np.abs(given[name] - values[row]).argmin()])
        if least * abs(nearest) < abs(nearest - values[row]) < most * abs(nearest):
            return _refusal(store, _describe_values(name, float(values[row]), nearest))
    shown = ", ".join(f"{name} = {values[row]:g}" for name, values in stored.items())
    difference = f"it has {shown}, and a sweep can only gain values"
    definition = json.loads(store.description.definition)
    written = ((definition.get("parameters") or {}) | (definition.get("variables") or {})).get(name)
    if isinstance(written, dict) and "num" in written and values.size > 1:
        steps = np.diff(values)
        remedy = f"step = {steps.mean():.15g}" if np.ptp(steps) < 1e-9 * abs(steps[0]) else "a list"
        difference += f"; num spreads the values of {name} anew, so give {remedy} in its place"
    return _refusal(store, difference)


def _with_fewer_digits(stored: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Of two values that differ by rounding, take the one a user would type: 0.3, not 0.1 + 0.2."""
    result = stored.copy()
    for i in np.flatnonzero(stored != given):
        result[i] = min(float(stored[i]), float(given[i]), key=lambda value: len(repr(value)))
    return result


def has_same_coordinates(store: Store, plan: Plan) -> bool:
    """Whether the store has the coordinates of the plan, in the same order and to the last bit."""
    given = [(dim, sorted(names)) for dim, names in plan.grid.dims.items()]
    stored = [(dim, sorted(names)) for dim, names in store.layout.dims.items()]
    return given == stored and plan_fingerprint(plan) == store.layout.fingerprint


def is_unmoved(store: Store, positions: Positions) -> bool:
    """Whether the positions are those of all grid cells of the store, each in its present place."""
    return list(positions) == list(store.layout.dims) and all(
        np.array_equal(where, np.arange(size))
        for where, size in zip(positions.values(), store.chunks.shape, strict=True)
    )


def match(store: Store, plan: Plan) -> tuple[Plan, Positions]:
    """Match a plan with a store, and raise `SweepError` if it is a different sweep.

    Returns the plan with the exact values that the store is to have, which may differ from the
    given ones by rounding, and the positions at which the store now has the plan's grid cells.
    """
    _check_settings(store, plan)
    _check_links(store, plan)
    was_fixed = _check_parameters(store, plan)
    layout = store.layout
    fixed = {name: value for name, value in was_fixed.items() if name in plan.grid.fixed}
    plan = replace(plan, grid=Grid(fixed, plan.grid.dims))
    unmoved = dict(zip(plan.grid.dims, map(np.arange, plan.grid.shape), strict=True))
    try:
        store.check()
    except LostCoordinate:
        if store.is_copy:  # Its grid cells may be in any order.
            raise Rewritten(store.url, "a coordinate or the shear table is missing") from None
        # The unchanged sweep is recognised by its fingerprint, and will restore the coordinate.
        is_unchanged = plan_fingerprint(plan) in (layout.fingerprint, layout.given)
        if is_unchanged and is_unmoved(store, unmoved):
            return plan, unmoved
        raise
    if has_same_coordinates(store, plan):
        return plan, unmoved

    _check_shear_table(store, plan)
    old = store.plan()
    old_sizes = dict(zip(old.grid.dims, old.grid.shape, strict=True))
    dims = {}
    positions = {}
    for dim, given in plan.grid.dims.items():
        # A parameter that was fixed had the same value in every row of this dimension.
        rows = old_sizes.get(dim, 1)
        varied = old.grid.dims.get(dim, {})
        stored = {k: varied[k] if k in varied else np.full(rows, was_fixed[k]) for k in given}
        if (dropped := np.flatnonzero(locate(stored, given) < 0)).size:
            raise _dropped_value_error(store, stored, given, int(dropped[0]))
        positions[dim] = where = locate(given, stored)
        dims[dim] = {
            name: _with_fewer_digits(np.where(where < 0, values, stored[name][where]), values)
            for name, values in given.items()
        }
    return replace(plan, grid=Grid(fixed, dims), table=old.table), positions
