"""Name the builds that have computed a store's results, and warn when a run would mix builds.

A build is a release of this package together with a digest of its source. Two builds may give
slightly different numbers, so the variable `computed_by` records the build of each grid cell.
"""

import json
from collections.abc import Mapping
from contextlib import suppress

from sweeps.output.wording import plural
from sweeps.store.format import records
from sweeps.store.format.layout import FORMAT_1, lacking_results
from sweeps.store.format.provenance import DISTRIBUTION
from sweeps.store.store import Store

RECOMPUTE_ADVICE = "Run with --recompute (recompute=True) to compute them again."


def names_of_builds(store: Store) -> list[str]:
    """Return the builds for which the values 0, 1, ... of `computed_by` stand."""
    if store.layout.format > 1:
        return store.layout.builds
    # Format 1 recorded only the build of each job, so all of its results get one name.
    found = {record.versions.get(DISTRIBUTION) for record, _ in records.history(store.files)}
    with suppress(KeyError, TypeError, ValueError):
        found.add(json.loads(store.description.versions)[DISTRIBUTION])
    return [f"{found.pop() if len(found) == 1 else 'several'}{FORMAT_1}"]


def warning_about_builds(
    store: Store, cells_by_build: Mapping[str, int], build: str, has_work_left: bool
) -> str | None:
    """Return the warning, if any, that is due when `build` starts to work on a store."""
    others = {name: count for name, count in cells_by_build.items() if name != build}
    notes = []
    from_format_1 = sum(count for name, count in others.items() if FORMAT_1 in name)
    if from_format_1 and store.has("peak_width"):
        notes.append(
            f"{plural(from_format_1, 'peak width')} in {store.url} came from the old rule, which "
            "tested the rate of a finite run and can miss a plateau or cut it short."
        )
    elif others and (has_work_left or len(cells_by_build) > 1):
        listed = " and ".join(f"{plural(n, 'grid cell')} by {name}" for name, n in others.items())
        notes.append(
            f"{store.url} mixes builds (versions of the code): this is {build}, and the store has "
            f"{listed}. The variable computed_by tells them apart."
        )
    for name, cells in others.items():
        if lacking := ", ".join(lacking_results(name)):
            notes.append(f"{store.url} has no {lacking} in {plural(cells, 'older grid cell')}.")
    return " ".join([*notes, RECOMPUTE_ADVICE]) if notes else None
