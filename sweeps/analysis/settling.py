"""Find out whether the motion was still changing after the transient of a sweep.

A sample of the grid cells is computed again with the sweep's own measure, but much later: once over
as long a stretch as the sweep's, and once over a far longer one. A grid cell has not settled if
these two agree with each other, and not with the sweep. Chaos and rare tumbles also make one
stretch differ from another, but then the two later ones seldom agree. Nothing here depends on the
model: the regime is compared, and every result that is an angle.
"""

import numpy as np

from capsule import Regime, Status
from capsule.status import FAILURES
from sweeps.output.wording import quantity
from sweeps.store.store import Store

_SAMPLED_CELLS = 40
_LATER = 8  # the later stretches begin after so many times the length of the run
_MAX_STEPS = 200_000  # keeps the check within about a second; a cell that needs more is not judged
_NOTICEABLE_ANGLE = np.radians(2)


def settling_advice(store: Store) -> str:
    """Say which key to raise if the motion had not settled. Otherwise the text is empty."""
    plan, measure = store.plan(), store.measure
    if not store.has("regime") or (plan.table is not None and not plan.table.periodic):
        return ""
    cells = plan.grid.typical_cells(_SAMPLED_CELLS)
    try:
        run = plan.run(measure.trials(cells)[0]).replace(max_steps=_MAX_STEPS)
    except ValueError:  # An impossible grid cell has been reported by its status already.
        return ""
    end_key, start_key = run.SPAN
    end, start = getattr(run, end_key), getattr(run, start_key)
    later = _LATER * end
    own, late, long = (
        measure.compute(run.replace(**{start_key: first, end_key: last}), cells)
        for first, last in ((start, end), (later, later + end - start), (later, 2 * later))
    )
    changed = own["regime"] != late["regime"]
    for name in (variable.name for variable in measure.others() if variable.unit == "rad"):
        scatter = np.abs(late[name] - long[name])
        changed |= np.abs(own[name] - late[name]) > _NOTICEABLE_ANGLE + 10 * scatter
    changed &= (late["regime"] == long["regime"]) & (late["regime"] != Regime.INTERMITTENT)
    for found in (own, late, long):
        changed &= ~np.isin(found["status"], (*FAILURES, Status.SENSITIVE))
    if not changed.any():
        return ""
    values = f"{_LATER} and {_LATER + 1} times the present {end_key}"
    if np.ptp(end) == 0:
        unit = store.settings.parameter(end_key).unit
        values = " and ".join(quantity(np.max(time), unit) for time in (later, later + end))
    return (
        f"The motion had not settled in {changed.sum()} of {changed.size} grid cells that were "
        f"followed further. To see only the lasting motion, raise {start_key} and {end_key} to "
        f"{values}, and run the sweep into a new store."
    )
