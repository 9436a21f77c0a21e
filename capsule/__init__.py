"""The physics of an elastic capsule in shear flow, after Kessler, Finken and Seifert.

Describe the cells with a `ScaledRun` or a `PhysicalRun`, and pass that to one of the functions.
The closed forms are in `capsule.theory`, and the conversions of units in `capsule.scaling`.
"""

from capsule.boundary import Boundaries, critical_shear_rates, find_boundaries
from capsule.history import ShearTable
from capsule.motion import Motion, Observation, Trajectory, mean_rates, observe, trajectory
from capsule.peaks import Peak, find_peak
from capsule.runs import PhysicalRun, ScaledRun
from capsule.scaling import Capsule
from capsule.status import Regime, Status
from capsule.waveform import Waveform

__all__ = [
    "Boundaries",
    "Capsule",
    "Motion",
    "Observation",
    "Peak",
    "PhysicalRun",
    "Regime",
    "ScaledRun",
    "ShearTable",
    "Status",
    "Trajectory",
    "Waveform",
    "critical_shear_rates",
    "find_boundaries",
    "find_peak",
    "mean_rates",
    "observe",
    "trajectory",
]
