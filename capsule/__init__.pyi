from . import geometry as geometry, scaling as scaling, theory as theory
from .history import ShearTable as ShearTable
from .long_time.rates import LongTime as LongTime, long_time_rates as long_time_rates
from .motion.rates import mean_rates as mean_rates, observe as observe, trajectory as trajectory
from .motion.results import Motion as Motion, Observation as Observation, Trajectory as Trajectory
from .runs import PhysicalRun as PhysicalRun, ScaledRun as ScaledRun
from .scaling import Capsule as Capsule
from .searches.boundary import (
    Boundaries as Boundaries,
    critical_shear_rates as critical_shear_rates,
    find_boundaries as find_boundaries,
)
from .searches.peaks import Peak as Peak, find_peak as find_peak
from .status import Orbit as Orbit, Regime as Regime, Status as Status
from .waveform import Waveform as Waveform
