from .counting import (
    JunctionCount as JunctionCount,
    junction_count as junction_count,
    rational_rate as rational_rate,
)
from .junction import (
    harmonic_junction_solution as harmonic_junction_solution,
    junction_solution as junction_solution,
    mean_slope as mean_slope,
    mean_slope_of as mean_slope_of,
)
from .matched import (
    limit_cycle as limit_cycle,
    region_i as region_i,
    region_ii as region_ii,
    region_iii as region_iii,
    region_iv as region_iv,
)
from .refined import (
    locked_band as locked_band,
    refine_limit as refine_limit,
    refine_peak as refine_peak,
    refine_rate as refine_rate,
    slip as slip,
)
from .spectrum import (
    amplitude_threshold as amplitude_threshold,
    background as background,
    cutoff_frequency as cutoff_frequency,
    peak_width as peak_width,
    tumbling_arc as tumbling_arc,
)
from .steady import (
    FixedPoints as FixedPoints,
    fixed_points as fixed_points,
    steady_boundary as steady_boundary,
)
