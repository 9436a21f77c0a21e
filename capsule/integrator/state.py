"""How many cells are stepped together, and what is kept of each."""

from numba.core import codegen, config

from capsule.integrator.records import floats

_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN

# Two vector registers. A step is one long chain of dependent operations, so a single register
# leaves the pipelines idle; four spend what they gain on spilling. Results do not depend on it.
LANES = 16 if "+avx512f" in _FEATURES else 8

# The cells in flight. Angles are in turns, units of their period π, which makes the range reduction
# of a sine one rounding. θ and φ are split into a whole number and a fraction, so that rounding
# errors do not grow with the length of the run.
STATE = floats(
    # the equations
    "lam cos_alpha sin_alpha elastic elastic1 shear shear1 ramp x_per_t x_per_u x_per_phi",
    # the solution
    "t theta phi x theta_whole phi_whole theta_low theta_high phi_low phi_high",
    # `control`
    "h stop tolerance u_weight decay_scale flip_scale slack steps",
    "u_error phi_error error_limit last_h last_theta last_phi",
    # `returns`
    "gap rise fall returns nodes mark_t mark_theta mark_phi mark_x mark_error mark_settled",
    "mark_miss",
    # `lanes`
    "cell setting doubtful measuring theta_start phi_start knot lap next_knot sample",
    # `observe`
    "theta_rate0 theta_rate1 phi_rate0 phi_rate1 tangent_u tangent_phi stretch log_stretch",
    "area whole_area theta_turns phi_turns theta_turn_time phi_turn_time",
    shape=(LANES,),
)
