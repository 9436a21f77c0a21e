"""Is a sweep the one that a store holds, or an extension of it?"""

from dataclasses import replace

import numpy as np

from sweeps.errors import SweepError
from sweeps.plan.grid import Grid, locate, same_value
from sweeps.plan.plan import Plan
from sweeps.store.layout import fingerprint
from sweeps.store.store import Store


def _refusal(store: Store, difference: str) -> SweepError:
    return SweepError(
        f"{store.url} holds a different sweep ({difference}); it is left as it is, so choose "
        "another store, or restore the definition"
    )


def _check_alike(store: Store, plan: Plan) -> None:
    """Refuse any difference but in the values along the dimensions."""
    old, new = store.settings.to_json(), plan.settings.to_json()
    for key in old:
        # A higher limit is how cells that ran out of steps are retried.
        if old[key] != new[key] and key != "max_steps":
            shown = (
                "" if key in ("waveform", "boundary") else f": {old[key]} there, {new[key]} here"
            )
            raise _refusal(store, f"{key} differs{shown}")
    old_dims = [(dim, sorted(names)) for dim, names in store.layout["dims"].items()]
    if old_dims != [(dim, sorted(columns)) for dim, columns in plan.grid.dims.items()]:
        there = ", ".join(name for _, names in old_dims for name in names) or "nothing"
        raise _refusal(store, f"it varies {there}, in that order")
    old, new = store.layout["fixed"], plan.grid.fixed
    for name in sorted(old | new):
        if name not in old or name not in new or not same_value(old[name], new[name]):
            raise _refusal(store, f"{name} is {old.get(name)} there and {new.get(name)} here")
    if store.layout["periodic_table"] != (plan.table and plan.table.periodic):
        raise _refusal(store, "the shear table differs")


def match(store: Store, plan: Plan) -> tuple[Plan, list[np.ndarray] | None]:
    """The plan with the store's own floats, and where each of its rows lies in the store.

    The positions, −1 for a new row, are None if nothing has moved.
    """
    _check_alike(store, plan)
    fixed = store.layout["fixed"]
    if store.layout["fingerprint"] == fingerprint(plan):
        return replace(plan, grid=Grid(fixed, plan.grid.dims)), None
    old = store.plan()
    if old.table is not None and plan.table is not None:
        a, b = (np.append(table.time, table.rate) for table in (old.table, plan.table))
        if a.size != b.size or not same_value(a, b).all():
            raise _refusal(store, "the shear table differs")
    dims, sources = {}, []
    for dim, columns in plan.grid.dims.items():
        stored = old.grid.dims[dim]
        source = locate(columns, stored)
        lost = np.flatnonzero(locate(stored, columns) < 0)
        if lost.size:
            row = ", ".join(f"{name} = {values[lost[0]]:g}" for name, values in stored.items())
            raise _refusal(store, f"it has {row}, and a sweep can only gain values")
        dims[dim] = {k: np.where(source < 0, v, stored[k][source]) for k, v in columns.items()}
        sources.append(source)
    plan = replace(plan, grid=Grid(fixed, dims), table=old.table)
    return plan, None if store.layout["fingerprint"] == fingerprint(plan) else sources
