"""Skip the turns of Σ whose outcome is already known.

Lanes land on the section Σ = −π/2 mod π, half-way between two junctions. Two things can be learnt
there.

- In steady flow, a lane that comes back to where it was is on a limit cycle.
- Under periodic forcing at small λ, the stable line has wiped out all memory by the time the
  section is reached. The next turn then depends on the forcing phase alone. Each integrated turn is
  kept as a node of that function, and a turn is interpolated where the nodes around it allow.
"""

from math import inf, nan
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.simd import compiled

# Columns of a node: the phase and φ it set out from; then the time it took, the change of φ, the
# logarithm of its amplification, and what it added to the estimated error of u.
X, PHI, DURATION, PHI_CHANGE, RISE, ERROR = range(6)
MAX_NODES = 512
STENCIL = 6
# The store of one lane: its nodes, sorted by phase, and then room for a stencil.
NODES_SHAPE = (MAX_NODES + STENCIL, 6)

# A cycle's miss counts once a turn, not once a step, so it may exceed the tolerance. But only while
# it shrinks fast: an orbit that creeps through a bottleneck also misses by little, and then leaves.
CLOSING_SLACK = 30.0

FORGOTTEN = 25.0  # e-foldings of attraction after which the past is gone
# The amplification is 1/|mean slope|, which diverges where a junction changes sides. A stencil over
# which it varies little cannot hide such a place, provided it is also narrow and well spread.
MAX_RISE_SPREAD = 1.2
MAX_WIDTH = 0.4  # periods of the highest harmonic
MAX_LEBESGUE = 4.0
SAME_PHASE = 1e-10
SAME_BRANCH = 1e-4  # turns of φ


@compiled
def prepare(s: Any, i: int, cell: Any, enabled: bool) -> None:
    """Aim a new cell at its first section."""
    enabled = enabled and cell.table_gain == 0
    if cell.elastic1 != 0 or cell.shear1 != 0:
        # The stable line offers about 4/λ e-foldings; with fewer, landing would only cost steps.
        enabled = enabled and cell.lam * FORGOTTEN < 4
    gap = (s.theta[i] + s.phi[i] - 0.25) % 1.0
    s.gap[i] = (gap if gap > 0.01 else gap + 1) if enabled else inf
    s.mark_t[i], s.mark_miss[i] = -inf, nan
    s.rise[i] = s.fall[i] = s.returns[i] = s.nodes[i] = s.mark_settled[i] = 0.0


@compiled
def land(s: Any, i: int, harmonic: float, nodes: Floats) -> None:
    """Learn from a lane that has reached the section, and move it ahead if possible."""
    rest = -s.gap[i] / (s.last_theta[i] + s.last_phi[i])  # of the last step, to the section proper
    dt, dtheta, dphi = rest * s.last_h[i], rest * s.last_theta[i], rest * s.last_phi[i]
    duration = s.t[i] + dt - s.mark_t[i]
    theta, phi = s.theta_whole[i] + s.theta[i] + dtheta, s.phi_whole[i] + s.phi[i] + dphi
    theta_change, phi_change = theta - s.mark_theta[i], phi - s.mark_phi[i]
    steady = s.elastic1[i] == 0 and s.shear1[i] == 0
    if not steady and s.mark_settled[i] and s.fall[i] > FORGOTTEN:
        _keep(s, i, nodes, duration, phi_change)
    s.mark_t[i], s.mark_theta[i], s.mark_phi[i] = s.t[i] + dt, theta, phi
    s.mark_x[i] = (s.x[i] + _phase_change(s, i, dt, dtheta, dphi)) % 1.0
    s.mark_settled[i] = s.fall[i] > FORGOTTEN
    if steady:
        miss = abs(phi_change - np.rint(phi_change)) if duration < inf else nan
        closing, s.mark_miss[i] = miss < s.mark_miss[i] / 2, miss
        if miss < s.tolerance[i] * (CLOSING_SLACK if closing else 1.0):
            _repeat_cycle(s, i, duration, np.rint(theta_change), np.rint(phi_change))
        # A landing costs a few steps, so an orbit that does not close is checked ever more rarely.
        s.returns[i] += 1
        s.gap[i] += s.returns[i] // 4
    elif s.mark_settled[i]:
        while _interpolate_turn(s, i, harmonic, nodes):
            pass
    s.gap[i] += 1
    s.mark_error[i] = s.u_error[i]
    s.rise[i] = s.fall[i] = 0.0


@compiled
def _phase_change(s: Any, i: int, dt: float, dtheta: float, dphi: float) -> float:
    return (
        s.x_per_t[i] * dt + s.x_per_u[i] * (dtheta + s.cos_alpha[i] * dphi) + s.x_per_phi[i] * dphi
    )


@compiled
def _leap(s: Any, i: int, dt: float, dtheta: float, dphi: float) -> None:
    dx = _phase_change(s, i, dt, dtheta, dphi)
    s.t[i], s.mark_t[i] = s.t[i] + dt, s.mark_t[i] + dt
    s.x[i], s.mark_x[i] = (s.x[i] + dx) % 1.0, (s.mark_x[i] + dx) % 1.0
    s.theta_whole[i] += np.rint(dtheta)
    s.phi_whole[i] += np.rint(dphi)
    s.theta[i] += dtheta - np.rint(dtheta)
    s.phi[i] += dphi - np.rint(dphi)
    s.mark_theta[i] += dtheta
    s.mark_phi[i] += dphi
    s.theta_low[i] = min(s.theta_low[i], s.mark_theta[i])
    s.phi_low[i] = min(s.phi_low[i], s.mark_phi[i])


@compiled
def _repeat_cycle(s: Any, i: int, period: float, theta_turns: float, phi_turns: float) -> None:
    # Rounding must not carry the lane onto its stop.
    laps = np.floor((s.stop[i] - s.t[i]) / period * (1 - 1e-9))
    # The error of the period is repeated with it.
    scale = 1 + laps * period / s.t[i]
    s.u_error[i] *= scale
    s.phi_error[i] *= scale
    _leap(s, i, laps * period, laps * theta_turns, laps * phi_turns)


@compiled
def _keep(s: Any, i: int, nodes: Floats, duration: float, phi_change: float) -> None:
    k = int(s.nodes[i])
    if k == MAX_NODES:
        return
    while k > 0 and nodes[k - 1, X] > s.mark_x[i]:
        for column in range(nodes.shape[1]):
            nodes[k, column] = nodes[k - 1, column]
        k -= 1
    nodes[k, X], nodes[k, PHI] = s.mark_x[i], s.mark_phi[i] - np.rint(s.mark_phi[i])
    nodes[k, DURATION], nodes[k, PHI_CHANGE] = duration, phi_change
    nodes[k, RISE], nodes[k, ERROR] = s.rise[i], s.u_error[i] - s.mark_error[i]
    s.nodes[i] += 1


@compiled
def _gather(nodes: Floats, count: int, x: float, stencil: Floats) -> int:
    """Copy the nodes around x to the stencil, from alternate sides, with X relative to x.

    Returns how many rows are of use: 1 where x is itself a node, and 0 where there are too few.
    """
    above, high = 0, count
    while above < high:
        middle = (above + high) // 2
        above, high = (middle + 1, high) if nodes[middle, X] <= x else (above, middle)

    def offset(k: int) -> float:
        return nodes[k % count, X] + k // count - x

    def copy(k: int, row: int) -> None:
        for column in range(nodes.shape[1]):
            stencil[row, column] = nodes[k % count, column]
        stencil[row, X] = offset(k)

    for k in (above - 1, above):
        if abs(offset(k)) < SAME_PHASE:
            copy(k, 0)
            return 1
    if count < STENCIL:
        return 0
    # Nodes that crowd together add noise and no knowledge.
    spacing = 0.3 * (offset(above) - offset(above - 1))
    for side, k, direction in ((0, above - 1, -1), (1, above, 1)):
        for row in range(side, STENCIL, 2):
            while row > 1 and abs(offset(k) - stencil[row - 2, X]) < spacing:
                k += direction
            copy(k, row)
    return STENCIL


@compiled
def _interpolate_turn(s: Any, i: int, harmonic: float, nodes: Floats) -> bool:
    """Leap over the next turn if its neighbours fix it within the tolerance."""
    stencil = nodes[MAX_NODES:]
    size = _gather(nodes, int(s.nodes[i]), s.mark_x[i], stencil) if s.nodes[i] else 0
    if size == 0 or (size > 1 and (stencil[-1, X] - stencil[-2, X]) * harmonic > MAX_WIDTH):
        return False
    phi = duration = phi_change = duration_error = phi_error = lebesgue = 0.0
    least, most = inf, -inf
    # Leaving out the farthest node multiplies each Lagrange weight by 1 − X/X_far. The difference
    # that this makes is the error estimate.
    far = stencil[-1, X] if stencil[-1, X] > -stencil[-2, X] else stencil[-2, X]
    per_far = 1 / far if size > 1 else 0.0
    for j in range(size):
        above = below = 1.0
        for k in range(size):
            if k != j:
                above *= stencil[k, X]
                below *= stencil[k, X] - stencil[j, X]
        weight = above / below
        lebesgue += abs(weight)
        phi += weight * stencil[j, PHI]
        duration += weight * stencil[j, DURATION]
        phi_change += weight * stencil[j, PHI_CHANGE]
        duration_error += weight * stencil[j, X] * per_far * stencil[j, DURATION]
        phi_error += weight * stencil[j, X] * per_far * stencil[j, PHI_CHANGE]
        least, most = min(least, stencil[j, RISE]), max(most, stencil[j, RISE])
    # At a fixed Σ an error in φ dies out, but for the part (1 − cos α) that it leaves in u.
    u_error = abs(duration_error / duration) + abs(phi_error) * max(1 - s.cos_alpha[i], 0.01)
    mismatch = s.mark_phi[i] - phi
    if not (
        u_error * s.u_weight[i] < s.tolerance[i]
        and most - least < MAX_RISE_SPREAD
        and lebesgue < MAX_LEBESGUE
        and abs(mismatch - np.rint(mismatch)) < SAME_BRANCH
        and s.t[i] + duration < s.stop[i]
    ):
        return False
    if size > 1:
        slope = (stencil[1, DURATION] - stencil[0, DURATION]) / (stencil[1, X] - stencil[0, X])
        s.u_error[i] *= 1 + slope * s.x_per_t[i]
    s.u_error[i] += stencil[0, ERROR] + duration_error / duration
    _leap(s, i, duration, -1 - phi_change, phi_change)
    return True
