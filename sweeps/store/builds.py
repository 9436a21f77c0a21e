"""Which builds have computed the cells of a store, and what a user should know of that."""

import json
from collections.abc import Mapping
from contextlib import suppress

from sweeps.output.wording import plural
from sweeps.store import records
from sweeps.store.layout import FORMAT_1
from sweeps.store.store import Store

_PACKAGE = "capsule-sweeps"
RECOMPUTE = "Run with --recompute (recompute=True) to compute them again."


def names_of_builds(store: Store) -> list[str]:
    """What the values of `computed_by` stand for. Format 1 knows the builds of whole jobs only."""
    if store.layout.format > 1:
        return store.layout.builds
    found = {record.versions.get(_PACKAGE) for record, _ in records.history(store.files)}
    with suppress(KeyError, TypeError, ValueError):
        found.add(json.loads(store.description.versions)[_PACKAGE])
    return [f"{found.pop() if len(found) == 1 else 'several'}{FORMAT_1}"]


def caution(store: Store, cells: Mapping[str, int], build: str, more: bool) -> str | None:
    """What to warn of as `build` takes up a store. `more` is whether there are cells to compute."""
    others = {name: count for name, count in cells.items() if name != build}
    old = sum(count for name, count in others.items() if name.endswith(FORMAT_1))
    if old and store.settings.measure == "peak_width":
        return (
            f"{plural(old, 'peak width')} in {store.url} came from the old rule, which tested the "
            f"rate of a finite run and can miss a plateau or cut it short. {RECOMPUTE}"
        )
    if others and (more or len(cells) > 1):
        listed = ", ".join(f"{plural(count, 'cell')} by {name}" for name, count in others.items())
        return (
            f"{store.url} mixes builds: this is {build}, and it holds {listed}. "
            f"The variable computed_by tells them apart. {RECOMPUTE}"
        )
    return None
