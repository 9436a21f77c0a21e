"""The measures: what a sweep can compute in each grid cell.

Each measure is a subclass of `Measure` in a file of its own. `MEASURES` gives it the name by which
the key ``measure`` of a sweep file chooses it.
"""

from collections.abc import Collection, Mapping
from typing import Any

from sweeps.measures.base import Measure
from sweeps.measures.boundary import Boundary
from sweeps.measures.long_time import LongTimeLimit
from sweeps.measures.misfit import Misfit
from sweeps.measures.peak_width import PeakWidth
from sweeps.measures.tumbling_rate import TumblingRate
from sweeps.plan.plan import Settings, settings_in

MEASURES: dict[str, type[Measure]] = {
    "tumbling_rate": TumblingRate,
    "peak_width": PeakWidth,
    "boundary": Boundary,
    "long_time": LongTimeLimit,
    "misfit": Misfit,
}


def measure_of(settings: Settings) -> Measure:
    """The measure that a sweep's settings name."""
    return MEASURES[settings.measure](settings)


def plotted_by_default(attrs: Mapping[str, Any], present: Collection[Any]) -> list[list[str]]:
    """The groups of results to draw when the user names none, the best first.

    `attrs` are the attributes of a Dataset of results, and `present` are the names of its
    variables. A Dataset that has lost its attributes is recognised by these names. The list is
    empty if it holds none of the results that a measure would draw.
    """
    kinds = [MEASURES[attrs["measure"]]] if attrs.get("measure") in MEASURES else MEASURES.values()
    groups = [group for kind in kinds for group in kind.PLOTTED]
    if not groups and (settings := settings_in(attrs)):
        groups = [(measure_of(settings).results()[0].name,)]
    found = ([name for name in group if name in present] for group in dict.fromkeys(groups))
    return [group for group in found if group]
