"""The analytic theory of a quasi-spherical capsule, for small λ. See docs/theory.md.

Every function broadcasts its numeric arguments.
"""

from capsule.theory.counting import JunctionCount, junction_count, rational_rate
from capsule.theory.junction import (
    harmonic_junction_solution,
    junction_solution,
    mean_slope,
    mean_slope_of,
)
from capsule.theory.matched import limit_cycle, region_i, region_ii, region_iii, region_iv
from capsule.theory.spectrum import (
    amplitude_threshold,
    background,
    cutoff_frequency,
    peak_width,
    tumbling_arc,
)
from capsule.theory.steady import FixedPoints, fixed_points, steady_boundary

__all__ = [
    "FixedPoints",
    "JunctionCount",
    "amplitude_threshold",
    "background",
    "cutoff_frequency",
    "fixed_points",
    "harmonic_junction_solution",
    "junction_count",
    "junction_solution",
    "limit_cycle",
    "mean_slope",
    "mean_slope_of",
    "peak_width",
    "rational_rate",
    "region_i",
    "region_ii",
    "region_iii",
    "region_iv",
    "steady_boundary",
    "tumbling_arc",
]
