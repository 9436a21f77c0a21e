"""What is kept of each cell in flight. Each class is named after the module that writes its fields.

Angles are in turns, units of their period π, which makes the range reduction of a sine one
rounding. A displacement is a pair (δu, δφ); see `spread` for its other basis.
"""

from capsule.integrator.common.loops import StateLayout
from capsule.integrator.common.simd import Real


class Lanes:
    """The equations of the lane's cell, and where in its run the cell is."""

    lam: Real
    cos_alpha: Real
    sin_alpha: Real
    elastic: Real
    elastic1: Real
    shear: Real  # with the table's present value
    shear1: Real
    ramp: Real  # the slope of the table's present piece
    x_per_t: Real  # the forcing phase advances with time, or with u and φ
    x_per_u: Real
    x_per_phi: Real
    cell: Real  # its index
    chart: Real  # that of its atlas
    stop: Real  # the next time that a step must end on
    alarm: Real  # the next time at or after which the lane must halt
    measuring: Real  # 1 once the transient is over
    theta_start: Real  # the angles at that time
    phi_start: Real
    theta_start_error: Real
    phi_start_error: Real
    knot: Real  # the row of the table that comes next
    next_knot: Real  # its time
    lap: Real  # how often the table has been repeated
    logged: Real  # the rows of the log that are filled


class Control:
    """The solution, and what any method needs to step it."""

    t: Real
    # θ and φ are a whole number and a fraction, so that rounding does not grow with the run.
    theta: Real
    theta_whole: Real
    phi: Real
    phi_whole: Real
    x: Real
    theta_low: Real  # the extremes since the transient; `observe` adds those within steps
    theta_high: Real
    phi_low: Real
    phi_high: Real
    h: Real  # the size that the method expects of its next step
    tolerance: Real
    u_weight: Real  # how much more an error in u counts than one in φ
    steps_left: Real
    last_h: Real  # the step just made
    last_theta: Real
    last_phi: Real


class Rodas:
    """Where an error in φ does little harm."""

    decay_scale: Real
    flip_scale: Real
    slack: Real  # the most by which the tolerance may be exceeded


class Spread:
    """How displacements grow. The mark is the last return, or the last change of basis."""

    u_from_first: Real  # the matrix that takes a displacement from the mark to now
    u_from_second: Real
    phi_from_first: Real
    phi_from_second: Real
    log_scale: Real  # of a factor taken out of that matrix to keep it in range
    noise_u: Real  # the covariance that the steps since the mark have added
    noise_both: Real
    noise_phi: Real
    error_first: Real  # the covariance of the error at the mark
    error_both: Real
    error_second: Real
    doubt: Real  # the largest variance that φ has had
    tangent_first: Real  # any displacement, at the mark
    tangent_second: Real
    stretch: Real  # the logarithm of a factor taken out of it


class Returns:
    """The orbit is looked at when it returns to a section of Σ, or after a whole forcing period."""

    sense: Real  # +1 if Σ grows, −1 if it falls
    gap: Real  # the turns of Σ left to the section; infinite where periods are used
    period: Real  # of the forcing; 0 where the section is used
    next_return: Real  # the time of the next whole period to be looked at
    returns: Real  # how many there have been
    stride: Real  # how many lie between the last look and the next
    charting: Real  # 1 if the turns go into the atlas
    rise: Real  # e-foldings of repulsion since the last look
    fall: Real  # e-foldings of attraction since the last repulsion
    marked: Real  # 1 if the mark is a return, at which the next fields hold
    mark_t: Real
    mark_phi: Real
    mark_key: Real  # what alone decides the next turn, or NaN


class Cycles:
    """An earlier return, the anchor, to which later ones are compared."""

    search_from: Real  # the first return since the start, the transient or a leap
    anchor_returns: Real  # −1 if there is none
    anchor_t: Real
    anchor_theta: Real
    anchor_theta_whole: Real
    anchor_phi: Real
    anchor_phi_whole: Real
    anchor_x: Real
    anchor_area: Real
    anchor_steps: Real
    watch_until: Real  # the last return to be compared
    next_anchor: Real  # the return at which the anchor moves up
    lap_11: Real  # the matrix from the anchor to the mark
    lap_12: Real
    lap_21: Real
    lap_22: Real
    lap_log_scale: Real
    lap_noise_first: Real  # the covariance added on that way
    lap_noise_both: Real
    lap_noise_second: Real


class Observe:
    """Sums and events since the transient. Angles count from there."""

    area: Real  # ∫θ dt
    theta_turns: Real  # the whole turns made
    theta_turn_time: Real  # when the last was completed
    phi_turns: Real
    phi_turn_time: Real
    whole_area: Real  # the area at that time


class State(Lanes, Control, Rodas, Spread, Returns, Cycles, Observe):
    pass


LAYOUT = StateLayout(State)
