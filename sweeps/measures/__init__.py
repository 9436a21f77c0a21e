"""What a sweep can measure. A measure is one file, and one line here."""

from sweeps.measures.base import Measure
from sweeps.measures.boundary import Boundary
from sweeps.measures.long_time import LongTime
from sweeps.measures.misfit import Misfit
from sweeps.measures.peak_width import PeakWidth
from sweeps.measures.tumbling_rate import TumblingRate
from sweeps.plan.plan import Settings

MEASURES: dict[str, type[Measure]] = {
    "tumbling_rate": TumblingRate,
    "peak_width": PeakWidth,
    "boundary": Boundary,
    "long_time": LongTime,
    "misfit": Misfit,
}


def measure_of(settings: Settings) -> Measure:
    return MEASURES[settings.measure](settings)
