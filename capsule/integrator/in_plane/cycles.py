"""Notice that an orbit has reached a limit cycle, and skip the repeats of that cycle.

A cycle may span any number of crossings of the Poincaré section (see `crossings`). As in Brent's
method of cycle detection, crossings are compared with an earlier one, the reference, which is moved
up ever more rarely. Examining a crossing costs as much as a few steps, so only a stretch of
crossings after each reference is compared, whose length grows with the work done.

An orbit never closes exactly. The monodromy matrix, which takes a small displacement once round the
cycle, tells how far the remaining miss would make the orbit drift over all the repeats. They are
skipped only if that drift is within the tolerance, and the drift is added to the error estimate. A
cycle that repels is not accepted, however closely the orbit follows it for now.

The checkpoint is the latest examined crossing, and noise is the covariance of the steps' errors
(see `variational`).
"""

from math import log, log2, sqrt

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane import moves, observe, output, variational
from capsule.integrator.in_plane.records import Cell, Outcome
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.stepping import TINY
from capsule.integrator.in_plane.variational import (
    IDENTITY,
    NO_NOISE,
    Covariance,
    Matrix,
    product,
    propagated,
)

STEPS_PER_COMPARISON = 48  # the work that earns the comparison of one more crossing
REFERENCE_LIFE = 0.4  # how long a reference is kept, as a share of the search so far
NEAR = 3e-3  # the miss in turns below which an orbit is tested for a cycle
# If the Floquet multiplier is below this, an orbit that is not yet closed is tested on each repeat.
STRONGLY_ATTRACTING = 0.9
ERROR_PER_REPEAT = 3.0  # the error that skipping may add to one repeat, in tolerances
# Any drift but a lead in time changes the motion itself. So it may add up over this many repeats
# only, and not at all if the motion is observed.
MAX_DRIFTING_REPEATS = 100.0
ENDLESS_REPEATS = 1e7  # stands for infinite time, in a run that ends where it finds a cycle
MAX_REPULSION = 2.0  # the factor by which a displacement may grow over all skipped repeats
# What the rounding of single precision may add to a multiplier in each step
MULTIPLIER_ERROR = 1e-6
_MAX_REPEATS = 2.0**62  # fits a 64-bit integer
# Rounding must not carry a skip onto the end of the run, so the repeats are reduced by this much.
_RELATIVE_MARGIN, _ABSOLUTE_MARGIN = 1e-14, 1e-6

OPEN, CLOSING, CLOSED = range(3)


@compiled
def restart_search(s: State) -> None:
    """Drop the reference. The next crossing becomes the first of a new search."""
    s.reference_crossing = -1.0
    s.next_reference = s.compare_until = 0.0
    s.reference_steps_left = s.steps_left
    s.search_from = s.crossings + s.stride


@compiled
def _set_reference(s: State, compared: float, kept: float) -> None:
    """Make this crossing the reference for `kept` crossings, of which `compared` are examined."""
    s.reference_crossing = s.crossings
    s.reference_t = s.t
    s.reference_x = s.x
    s.reference_theta, s.reference_theta_whole = s.theta, s.theta_whole
    s.reference_phi, s.reference_phi_whole = s.phi, s.phi_whole
    s.reference_theta_integral = s.theta_integral
    s.reference_steps_left = s.steps_left
    s.compare_until = s.crossings + compared
    s.next_reference = s.crossings + kept
    s.monodromy_11, s.monodromy_12, s.monodromy_21, s.monodromy_22 = IDENTITY
    s.monodromy_log_scale = 0.0
    s.cycle_noise_first, s.cycle_noise_both, s.cycle_noise_second = NO_NOISE


@inlined
def _since_reference(s: State) -> tuple[Matrix, Covariance]:
    """Return the transition matrix from the reference to now, and the error added on the way."""
    noise = s.cycle_noise_first, s.cycle_noise_both, s.cycle_noise_second
    return (s.monodromy_11, s.monodromy_12, s.monodromy_21, s.monodromy_22), noise


@compiled
def add_transition(s: State, matrix: Matrix, noise: Covariance, log_scale: float) -> None:
    """Move the checkpoint to this crossing, and extend the way from the reference to it."""
    variational.move_checkpoint(s, matrix, noise, log_scale)
    monodromy, cycle_noise = _since_reference(s)
    monodromy, log_factor = variational.rescaled(product(matrix, monodromy))
    s.monodromy_11, s.monodromy_12, s.monodromy_21, s.monodromy_22 = monodromy
    s.monodromy_log_scale += log_scale + log_factor
    cycle_noise = propagated(matrix, cycle_noise, noise)
    s.cycle_noise_first, s.cycle_noise_both, s.cycle_noise_second = cycle_noise


@compiled
def _power_and_sum(m: Matrix, count: float) -> tuple[Matrix, Matrix]:
    """Return mⁿ and 1 + m + … + mⁿ⁻¹ for n = `count`, by repeated squaring."""
    power = IDENTITY
    total = (0.0, 0.0, 0.0, 0.0)
    for digit in range(int(log2(count)), -1, -1):
        total = product(total, (1 + power[0], power[1], power[2], 1 + power[3]))
        power = product(power, power)
        if int(count) >> digit & 1:
            a, b, c, d = total
            total = a + power[0], b + power[1], c + power[2], d + power[3]
            power = product(m, power)
    return power, total


@compiled
def _floquet_multiplier(m: Matrix) -> float:
    """Return the modulus of the larger eigenvalue of a monodromy matrix."""
    half_trace = (m[0] + m[3]) / 2
    determinant = m[0] * m[3] - m[1] * m[2]
    if half_trace * half_trace > determinant:
        return abs(half_trace) + sqrt(half_trace * half_trace - determinant)
    return sqrt(determinant)


@inlined
def _misses(s: State) -> tuple[float, float, float]:
    """Return by how much θ, φ and the forcing phase differ from the reference, modulo a turn."""
    theta, phi, x = s.theta - s.reference_theta, s.phi - s.reference_phi, s.x - s.reference_x
    return theta - np.rint(theta), phi - np.rint(phi), x - np.rint(x)


@inlined
def _repeats_left(s: State, cell: Cell, duration: float) -> float:
    """Return how many repeats of a cycle of this duration can be skipped from now."""
    if s.crossings_wanted:
        return ENDLESS_REPEATS
    end = moves.end_of_stage(s, cell)
    if s.interpolating:
        end = min(end, s.next_output_time)
    repeats = np.floor((end - s.t) / duration * (1 - _RELATIVE_MARGIN) - _ABSOLUTE_MARGIN)
    # The observables need the last repeat to be integrated.
    return repeats - 1 if s.observing and s.past_transient else repeats


@inlined
def _may_repel(s: State, multiplier: float, repeats: float) -> bool:
    """Tell whether an orbit might leave a cycle with this Floquet multiplier within the repeats.

    The multiplier has an error of its own, which counts against the cycle. It counts for it only
    where symmetry makes one multiplier exactly 1: in a sphere, and without elasticity.
    """
    error = MULTIPLIER_ERROR * (s.reference_steps_left - s.steps_left)
    neutral = s.sin_alpha == 0 or (s.elastic == 0 and s.elastic1 == 0)
    growth = log(max(multiplier, TINY)) + (-error if neutral else error)
    return repeats * growth > log(MAX_REPULSION)


@compiled
def _skip_if_closed(s: State, cell: Cell, log_rows: Floats, outcome: Outcome) -> int:
    """Test the way from the reference to here as a cycle, and skip its repeats if it is one.

    Return CLOSED if it is, CLOSING if the orbit is quickly attracted to one, and else OPEN.
    """
    theta_miss, phi_miss, x_miss = _misses(s)
    crossings = s.crossings - s.reference_crossing
    # If time does not enter the equations, a lead in time neither grows nor decays.
    time_enters = s.period > 0 or s.x_per_t != 0
    # The miss is a displacement in the basis of the checkpoint; see `variational`.
    if s.period:
        duration = crossings * s.period
        miss = theta_miss + s.cos_alpha * phi_miss, phi_miss
    else:
        lead = -x_miss / s.x_per_t if time_enters else 0.0
        duration = s.t - s.reference_t + lead
        miss = phi_miss, lead
    repeats = _repeats_left(s, cell, duration)
    if repeats < 1:
        return OPEN

    # Skipping undoes the miss in every repeat, so the same error is made each time.
    monodromy, noise = _since_reference(s)
    power, total = _power_and_sum(monodromy, min(repeats, _MAX_REPEATS))
    first_drift = total[0] * miss[0] + total[1] * miss[1]
    second_drift = total[2] * miss[0] + total[3] * miss[1]
    per_repeat = ERROR_PER_REPEAT * s.tolerance
    allowed = per_repeat * (1.0 if s.observing else min(repeats, MAX_DRIFTING_REPEATS))
    if s.period:
        closed = max(abs(first_drift), abs(second_drift)) < allowed
    else:
        phase_drift = second_drift * s.x_per_t if time_enters else repeats * x_miss
        closed = max(abs(first_drift), abs(phase_drift)) < allowed
        closed = closed and abs(second_drift) < per_repeat * repeats * duration
    multiplier = _floquet_multiplier(monodromy) if time_enters else abs(monodromy[0])
    if not closed:
        keeps_phase = time_enters or abs(repeats * x_miss) < per_repeat
        return CLOSING if multiplier < STRONGLY_ATTRACTING and keeps_phase else OPEN
    if _may_repel(s, multiplier, repeats):
        return OPEN

    theta_turns = np.rint(s.theta_whole - s.reference_theta_whole + s.theta - s.reference_theta)
    phi_turns = np.rint(s.phi_whole - s.reference_phi_whole + s.phi - s.reference_phi)
    log_multiplier = log(max(multiplier, TINY)) + s.monodromy_log_scale if time_enters else 0.0
    outcome.cycle_duration = duration
    outcome.cycle_exponent = log_multiplier / duration
    outcome.cycle_theta, outcome.cycle_phi = theta_turns, phi_turns
    if s.crossings_wanted:
        return CLOSED

    drift = first_drift * first_drift, first_drift * second_drift, second_drift * second_drift
    error = propagated(power, variational.checkpoint_error(s), propagated(total, noise, drift))
    s.error_first, s.error_both, s.error_second = error
    s.tangent_log_scale += repeats * log_multiplier
    output.before_skip(s, log_rows, repeats, duration, theta_turns, phi_turns)
    moves.skip(s, repeats * duration, repeats * theta_turns, repeats * phi_turns)
    observe.add_repeats(s, repeats, theta_turns, phi_turns)
    s.crossings += repeats * crossings
    return CLOSED


@inlined
def search(s: State, cell: Cell, log_rows: Floats, outcome: Outcome) -> bool:
    """Compare a crossing with the reference, and return whether the orbit has closed.

    This also sets `s.stride`, the number of crossings to the next one that is worth examining.
    """
    theta_miss, phi_miss, x_miss = _misses(s)
    near = abs(theta_miss) < NEAR and abs(phi_miss) < NEAR and abs(x_miss) < NEAR
    found = OPEN
    if near and s.reference_crossing >= 0:
        found = _skip_if_closed(s, cell, log_rows, outcome)
    s.stride = 1.0
    if found == CLOSED:
        restart_search(s)
    elif found == CLOSING:
        s.stride = s.crossings - s.reference_crossing
        _set_reference(s, s.stride, s.stride)
    elif s.crossings >= s.next_reference:
        compared = 1 + np.floor((s.reference_steps_left - s.steps_left) / STEPS_PER_COMPARISON)
        searched = max(s.crossings - s.search_from + 1, 0.0)
        _set_reference(s, compared, 1 + np.floor(REFERENCE_LIFE * searched))
    elif s.crossings >= s.compare_until:
        s.stride = s.next_reference - s.crossings
    return found == CLOSED
