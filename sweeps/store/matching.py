"""Is a sweep the one that a store holds, or an extension of it?"""

from dataclasses import replace

import numpy as np

from sweeps.errors import SweepError
from sweeps.plan.grid import Grid, locate, same_value
from sweeps.plan.plan import Plan
from sweeps.store.gathering import Positions
from sweeps.store.layout import fingerprint, free_columns
from sweeps.store.metadata import Rewritten
from sweeps.store.store import LostCoordinate, Store
from sweeps.variables import Arrays

_LONG = ("waveform", "boundary", "measurements", "variables")  # too long to print


def _refusal(store: Store, difference: str) -> SweepError:
    return SweepError(
        f"{store.url} holds a different sweep ({difference}); it is left as it is, so choose "
        "another store, or restore the definition"
    )


def _values(name: str, there: float | None, here: float | None) -> str:
    difference = f"{name} is {there} there and {here} here"
    if there is not None and here is not None:
        with np.errstate(over="ignore"):
            if np.float32(there) == np.float32(here):
                difference += ", as if one of them had been a float32, which keeps only 7 digits"
    return difference


def _check_settings(store: Store, plan: Plan) -> None:
    old, new = store.settings.to_json(), plan.settings.to_json()
    for data in (old, new):
        data["variables"] = sorted(data["variables"])
    for key in old:
        # A higher limit is how cells that ran out of steps are retried.
        if old[key] != new[key] and key not in ("max_steps", "links"):
            shown = "" if key in _LONG else f": {old[key]} there, {new[key]} here"
            raise _refusal(store, f"{key} differs{shown}")
    if store.layout.periodic_table != (plan.table and plan.table.periodic):
        raise _refusal(store, "the shear table differs")


def _check_links(store: Store, plan: Plan) -> None:
    old, new = ({link.name: link for link in s.links} for s in (store.settings, plan.settings))
    for name in old | new:
        if name not in old or name not in new or old[name].steps != new[name].steps:
            there, here = (links.get(name, f"no formula for {name}") for links in (old, new))
            raise _refusal(store, f"it has {there} there and {here} here")


def _check_parameters(store: Store, plan: Plan) -> None:
    """Refuse any difference but in what is varied here, and was varied alike or fixed there."""
    varied, linked = [], {link.name for link in plan.settings.links}
    for dim, names in store.layout.dims.items():
        if lacking := [name for name in names if name not in plan.grid.dims.get(dim, ())]:
            how = "as an axis" if dim in names else f"by {dim}"
            raise _refusal(store, f"it varies {', '.join(lacking)} {how}")
    for dim, columns in plan.grid.dims.items():
        varied += [name for name in columns if name not in store.layout.dims.get(dim, ())]
    old, new = store.layout.fixed, plan.grid.fixed
    for name in sorted({*old, *new, *varied} - linked):
        if name in varied and name not in old:
            raise _refusal(store, f"it has no {name}")
        if name not in varied and not (
            name in old and name in new and same_value(old[name], new[name])
        ):
            raise _refusal(store, _values(name, old.get(name), new.get(name)))


def _lost(store: Store, stored: Arrays, columns: Arrays, row: int) -> SweepError:
    for name, values in stored.items():
        nearest = float(columns[name][np.abs(columns[name] - values[row]).argmin()])
        if 1e-13 * abs(nearest) < abs(nearest - values[row]) < 1e-5 * abs(nearest):
            return _refusal(store, _values(name, float(values[row]), nearest))
    shown = ", ".join(f"{name} = {values[row]:g}" for name, values in stored.items())
    return _refusal(store, f"it has {shown}, and a sweep can only gain values")


def _plainer(stored: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Of two values that differ by rounding, the one that is typed: 0.3, not 0.1 + 0.2."""
    result = stored.copy()
    for i in np.flatnonzero(stored != given):
        result[i] = min(float(stored[i]), float(given[i]), key=lambda value: len(repr(value)))
    return result


def is_stored(store: Store, plan: Plan) -> bool:
    """Whether the store has exactly these coordinates."""
    dims = [(dim, sorted(names)) for dim, names in plan.grid.dims.items()]
    return (
        dims == [(dim, sorted(names)) for dim, names in store.layout.dims.items()]
        and fingerprint(free_columns(plan).values()) == store.layout.fingerprint
    )


def is_unmoved(store: Store, positions: Positions) -> bool:
    """Whether the cells are those of the store, each in its place."""
    return list(positions) == list(store.layout.dims) and all(
        np.array_equal(where, np.arange(size))
        for where, size in zip(positions.values(), store.chunks.shape, strict=True)
    )


def match(store: Store, plan: Plan) -> tuple[Plan, Positions]:
    """The plan with the floats that the store is to have, and where its rows lie in the store."""
    _check_settings(store, plan)
    _check_links(store, plan)
    _check_parameters(store, plan)
    layout = store.layout
    fixed = {name: layout.fixed[name] for name in layout.fixed if name in plan.grid.fixed}
    plan = replace(plan, grid=Grid(fixed, plan.grid.dims))
    unmoved = dict(zip(plan.grid.dims, map(np.arange, plan.grid.shape), strict=True))
    try:
        store.check()
    except LostCoordinate:
        if store.is_copy:  # whose cells may be in any order
            raise Rewritten(store.url, "a coordinate or the shear table is missing") from None
        given = fingerprint(free_columns(plan).values())
        if given in (layout.fingerprint, layout.given) and is_unmoved(store, unmoved):
            return plan, unmoved
        raise
    if is_stored(store, plan):
        return plan, unmoved
    old = store.plan()
    if old.table is not None and plan.table is not None:
        a, b = (np.append(table.time, table.rate) for table in (old.table, plan.table))
        if a.size != b.size or not same_value(a, b).all():
            raise _refusal(store, "the shear table differs")
    dims, positions, sizes = {}, {}, dict(zip(old.grid.dims, old.grid.shape, strict=True))
    for dim, columns in plan.grid.dims.items():
        kept, rows = old.grid.dims.get(dim, {}), sizes.get(dim, 1)
        stored = {k: kept[k] if k in kept else np.full(rows, layout.fixed[k]) for k in columns}
        if (lost := np.flatnonzero(locate(stored, columns) < 0)).size:
            raise _lost(store, stored, columns, int(lost[0]))
        positions[dim] = where = locate(columns, stored)
        dims[dim] = {
            name: _plainer(np.where(where < 0, values, stored[name][where]), values)
            for name, values in columns.items()
        }
    return replace(plan, grid=Grid(fixed, dims), table=old.table), positions
