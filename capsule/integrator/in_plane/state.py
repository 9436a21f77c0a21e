"""What the kernel keeps of each grid cell while it integrates it, in one lane of the SIMD vectors.

All modules call this state `s`. In the inner loop a field is a vector of all lanes, and in the
outer loop it is the float of one lane. The fields are grouped by the module that writes them.

Angles are in turns. One turn is π, the period of both angles in the equations of `records`.
"""

from capsule.integrator.common.loops import StateLayout
from capsule.integrator.common.simd import Real


class CallFields:
    """What is the same for all cells of a call. `driver` sets these from `SharedInputs`."""

    highest_harmonic: Real  # of the waveform; 0 if there is none
    table_period: Real  # 0 unless there is a shear table that repeats
    observing: Real  # 1 if the whole path must be accurate
    interpolating: Real  # 1 if the log gets the angles at exactly the output times
    crossings_wanted: Real  # the number of section crossings to log, or 0


class CellFields:
    """The equations of the cell, and where in its run it is. See `lanes`, `moves` and `output`."""

    lam: Real
    cos_alpha: Real
    sin_alpha: Real
    elastic: Real
    elastic1: Real
    shear: Real  # including the present value of the shear table
    shear1: Real
    ramp: Real  # the slope of the present piece of the table
    x_per_t: Real  # the phase of the forcing advances with time, or with u and φ
    x_per_u: Real
    x_per_phi: Real
    cell_index: Real
    map_index: Real  # of the block of memory that holds the cell's Poincaré map
    stop_time: Real  # the next time at which a step must end exactly
    halt_time: Real  # the next time at or after which the lane needs attention
    past_transient: Real  # 1 once the transient is over
    theta_start: Real  # the angles at the end of the transient
    phi_start: Real
    theta_start_error: Real
    phi_start_error: Real
    next_knot: Real  # the row of the shear table that comes next
    next_knot_time: Real
    table_repeats: Real  # how often a periodic table has been run through
    logged: Real  # the number of rows of the log that are filled
    next_output_time: Real  # infinite if there is none


class SolutionFields:
    """The solution, and what both methods need to step it. See `stepping`."""

    t: Real
    # Each angle is a whole number plus a fraction, so that rounding does not grow with the run.
    theta: Real
    theta_whole: Real
    phi: Real
    phi_whole: Real
    x: Real  # the phase of the forcing
    theta_low: Real  # the extremes since the transient; `observe` adds those within steps
    theta_high: Real
    phi_low: Real
    phi_high: Real
    h: Real  # the size that the method expects of its next step
    tolerance: Real
    u_weight: Real  # how much more an error in u counts than one in φ
    steps_left: Real
    last_h: Real  # the size of the step just made, and its changes of the angles
    last_theta: Real
    last_phi: Real
    path_unit: Real  # the unit of time of that step's polynomials, THETA_PATH and PHI_PATH below


class RodasFields:
    """The scales with which `rodas` judges where an error in φ does little harm."""

    decay_scale: Real
    flip_scale: Real
    max_slack: Real  # the largest factor by which the error in φ may exceed the tolerance


class VariationalFields:
    """How small displacements and errors grow. `variational` explains the checkpoint and basis."""

    u_from_first: Real  # the matrix that takes a displacement from the checkpoint to now
    u_from_second: Real
    phi_from_first: Real
    phi_from_second: Real
    log_scale: Real  # the logarithm of a factor taken out of that matrix to keep it in range
    noise_u: Real  # the error covariance that the steps since the checkpoint have added
    noise_both: Real
    noise_phi: Real
    error_first: Real  # the error covariance at the checkpoint
    error_both: Real
    error_second: Real
    peak_phi_variance: Real  # the largest error variance that φ has had
    tangent_first: Real  # a tangent vector at the checkpoint, for the Lyapunov exponent
    tangent_second: Real
    tangent_log_scale: Real


class CrossingFields:
    """The crossings of the Poincaré section, which is one of Σ or one of time. See `crossings`."""

    direction: Real  # +1 if Σ grows, −1 if it falls
    to_section: Real  # the turns of Σ to the next crossing of interest; infinite if time is used
    period: Real  # of the forcing; 0 if the section is one of Σ
    next_crossing_time: Real  # the end of the next period of interest; infinite if Σ is used
    crossings: Real  # how many there have been
    stride: Real  # the number of crossings from the last one examined to the next
    uses_map: Real  # 1 if turns are recorded in the Poincaré map, and skipped with it
    expansion: Real  # e-foldings by which areas have grown since the last examined crossing
    contraction: Real  # e-foldings by which they have shrunk since they last grew
    from_crossing: Real  # 1 if the checkpoint is a crossing, at which the next fields hold
    crossing_t: Real
    crossing_phi: Real
    crossing_coordinate: Real  # the one number that decides the next turn, or NaN if none does


class CycleFields:
    """An earlier crossing, the reference, with which later ones are compared. See `cycles`."""

    search_from: Real  # the first crossing since the start, the transient or a skip
    reference_crossing: Real  # its number, or −1 if there is no reference
    reference_t: Real
    reference_theta: Real
    reference_theta_whole: Real
    reference_phi: Real
    reference_phi_whole: Real
    reference_x: Real
    reference_theta_integral: Real
    reference_steps_left: Real
    compare_until: Real  # the last crossing that is compared with this reference
    next_reference: Real  # the crossing that becomes the next reference
    monodromy_11: Real  # the matrix that takes a displacement from the reference to the checkpoint
    monodromy_12: Real
    monodromy_21: Real
    monodromy_22: Real
    monodromy_log_scale: Real
    cycle_noise_first: Real  # the error covariance that was added on that way
    cycle_noise_both: Real
    cycle_noise_second: Real


class ObservableFields:
    """Sums and events since the transient, with the angles counted from there. See `observe`."""

    theta_integral: Real  # ∫θ dt
    theta_turns: Real  # the number of whole turns made
    theta_turn_time: Real  # when the last of them was completed
    phi_turns: Real
    phi_turn_time: Real
    theta_integral_at_turn: Real  # at the last whole turn of φ


class State(
    CallFields,
    CellFields,
    SolutionFields,
    RodasFields,
    VariationalFields,
    CrossingFields,
    CycleFields,
    ObservableFields,
):
    """All fields of a lane."""


# Further fields hold the coefficients of the last step's polynomials, for dense output.
PATH_TERMS = 17
THETA_PATH = tuple(f"theta_path_{k}" for k in range(PATH_TERMS))
PHI_PATH = tuple(f"phi_path_{k}" for k in range(PATH_TERMS))

LAYOUT = StateLayout(State, first=(*THETA_PATH, *PHI_PATH))
