"""Find where a capsule locks to a periodic forcing, and its tumbling rate in infinite time.

The `side` of a flip is +1 for a tumble and −1 for a swing, and its `slope` is the signed distance
from the threshold between them. Both depend on the phase of the forcing, whose period is π. The
phases of one side form arcs, which end at edges.

From one junction to the next the phase advances by ω̃(π + slip). The capsule is locked to resonance
n at a phase where ω̃(π + slip) = nπ. The range of slips on the phases that tumble therefore gives
the band of frequencies in which it can tumble for ever, and likewise for swinging.

The results are MAP_SURVEY records (see `theory._map_calls`), in whose pairs index 0 stands for
swinging and 1 for tumbling. `series` holds the Fourier series that `prepare_periodic` makes.
"""

import math
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.cache import cached
from capsule.integrator.common.compiling import compiled, stop_requested
from capsule.theory._circle_map import DIGEST
from capsule.theory._circle_map.flip import Flip, flip_at
from capsule.theory._circle_map.forcing import CellForcing, WaveArrays
from capsule.theory._circle_map.orbit import (
    first_junction,
    slip_error,
    slope_error,
    starting_angles,
)
from capsule.theory._circle_map.periodic import periodic_forcing, prepare_periodic

_MIN_PHASES = 64  # at which the map is sampled
_PHASES_PER_HARMONIC = 8
_HALVINGS = 22  # place an edge between swinging and tumbling to about 1e-8
# The map is probed at this many distances from an edge, which shrink from π/8 down to 4e-7.
_PROBE_COUNT = 28
_DISTANCE_RATIO = 0.6


@compiled
def _flip(forcing: CellForcing, series: Any, phase: float) -> Flip:
    """Return the flip of a junction that meets this phase."""
    return flip_at(forcing.alpha, forcing.lam, periodic_forcing(series, forcing.harmonics, phase))


@compiled
def _edge(forcing: CellForcing, series: Any, phase: float, width: float, side: float) -> float:
    """Find by bisection where the flips stop going to `side`, within `width` after `phase`."""
    for _ in range(_HALVINGS):
        width /= 2
        if _flip(forcing, series, phase + width).side == side:
            phase += width
    return phase + width / 2


@compiled
def _largest_locked_slip(forcing: CellForcing, series: Any, edge: float, side: float) -> float:
    """Return the largest slip with which an orbit can stay on the arc that begins at `edge`.

    If locking needs the slip L, the map moves a phase that is d inside the edge to d + ω̃(slip − L).
    The orbit stays on the arc if that is positive for every d. So the largest L is the minimum of
    slip + d/ω̃. An arc that is too narrow for every probe gives infinity, which `locked_band`
    reports as NaN.
    """
    lowest = math.inf
    distance = math.pi / 8
    for _ in range(_PROBE_COUNT):
        flip = _flip(forcing, series, edge + math.copysign(distance, forcing.omega))
        if flip.side == side:
            lowest = min(lowest, flip.slip + distance / abs(forcing.omega))
        distance *= _DISTANCE_RATIO
    return lowest


@compiled
def _survey_cell(forcing: CellForcing, series: Any, phases: int, result: Any) -> None:
    """Fill in all fields of a MAP_SURVEY but `rate`, from so many evenly spaced phases."""
    width = math.copysign(math.pi / phases, forcing.omega)
    for kind in range(2):
        result.least_slip[kind] = math.inf
        result.most_slip[kind] = -math.inf
        result.share[kind] = 0.0
    result.mean_slip = result.slip_error = result.share_error = 0.0
    highest_slip = -math.inf
    has_edge = False
    flip = _flip(forcing, series, 0.0)
    for i in range(phases):
        kind = int(flip.side > 0)
        result.least_slip[kind] = min(result.least_slip[kind], flip.slip)
        highest_slip = max(highest_slip, flip.slip)
        result.mean_slip += flip.slip / phases
        result.slip_error += slip_error(forcing, forcing.m_amplitude, flip) / phases

        junction = periodic_forcing(series, forcing.harmonics, (i + 1) * width)
        following = flip_at(forcing.alpha, forcing.lam, junction)
        error = slope_error(forcing, forcing.m_amplitude, junction)
        same_side = 1.0  # the share of the interval up to the following phase
        # The error of a slope moves an edge, or can hide one where the slope is nearly 0.
        if following.side != flip.side:
            has_edge = True
            edge = _edge(forcing, series, i * width, width, flip.side)
            same_side = edge / width - i
            largest = _largest_locked_slip(forcing, series, edge, following.side)
            result.most_slip[1 - kind] = max(result.most_slip[1 - kind], largest)
            result.share_error += min(error / abs(following.slope - flip.slope), 1.0) / phases
        elif abs(following.slope) < error:
            result.share_error += 1 / phases
        result.share[kind] += same_side / phases
        result.share[1 - kind] += (1 - same_side) / phases
        flip = following
    if not has_edge:
        kind = int(flip.side > 0)
        result.most_slip[kind] = highest_slip
        result.share[kind] = 1.0


@compiled
def _long_time_rate(
    forcing: CellForcing, series: Any, phases: int, start: float, result: Any
) -> float:
    """Return the share of tumbles in infinite time, for an orbit that starts at the phase `start`.

    It allows for locking at whole resonances, but not at fractions.
    """
    omega = abs(forcing.omega)
    # All phases go the same way. This covers ω̃ = 0, which `Run.cells` has made a steady flow.
    if result.share[0] == 0 or result.share[1] == 0:
        return result.share[1]
    if forcing.on_tracer_clock:  # the forcing follows Σ, so the slip does not shift its phase
        at_resonance = omega == np.rint(omega)
        return (1 + _flip(forcing, series, start).side) / 2 if at_resonance else result.share[1]

    # The slip that would keep the capsule in step with the nearest resonance.
    locking_slip = math.pi * (np.rint(omega * (1 + result.mean_slip / math.pi)) / omega - 1)
    can_swing = result.least_slip[0] <= locking_slip <= result.most_slip[0]
    can_tumble = result.least_slip[1] <= locking_slip <= result.most_slip[1]
    if can_swing != can_tumble:
        return 1.0 if can_tumble else 0.0
    both_lock = can_swing
    width = math.copysign(math.pi / phases, forcing.omega)
    time_tumbling = total_time = unweighted_share = 0.0
    for i in range(phases):
        flip = _flip(forcing, series, start + i * width)
        # If both can lock, the phase moves on until the slip is too small to carry it further.
        if both_lock and flip.slip < locking_slip:
            return (1 + flip.side) / 2
        # If neither can, the orbit passes all phases, and stays longest where it moves slowest.
        time = 1 / max(abs(flip.slip - locking_slip), result.slip_error)
        time_tumbling += time * (flip.side > 0)
        total_time += time
        unweighted_share += (flip.side > 0) / phases
    if both_lock:
        # No sampled slip was small enough to stop the phase. It then stops between two samples,
        # near the least slip of all, so the side that has that slip wins.
        return 1.0 if result.least_slip[1] < result.least_slip[0] else 0.0
    # These phases are too few to give the length of the arcs, so they give only the correction.
    return min(max(result.share[1] + time_tumbling / total_time - unweighted_share, 0.0), 1.0)


def _survey(cells: Any, wave: WaveArrays, results: Any, stop: int) -> None:
    """Fill in a MAP_SURVEY for each of `cells` that the theory can describe."""
    for i in range(len(cells)):
        if stop_requested(stop):
            return
        forcing = prepare_periodic(cells[i], wave.waveform, wave.samples, wave.series)
        if forcing.harmonics >= 0:  # it is −1 for a flow that the theory cannot describe
            harmonics = forcing.harmonics
            phases = max(_MIN_PHASES, _PHASES_PER_HARMONIC * harmonics) if harmonics else 1
            _survey_cell(forcing, wave.series, phases, results[i])
            start = first_junction(forcing, starting_angles(cells[i])[0])[1]
            results[i].rate = _long_time_rate(forcing, wave.series, phases, start, results[i])


def _slips(cells: Any, wave: WaveArrays, phases: Floats, results: Floats, stop: int) -> None:
    """Fill in the slip of each of `cells` after a junction that meets its element of `phases`."""
    for i in range(len(cells)):
        if stop_requested(stop):
            return
        forcing = prepare_periodic(cells[i], wave.waveform, wave.samples, wave.series)
        if forcing.harmonics >= 0:  # it is −1 for a flow that the theory cannot describe
            results[i] = _flip(forcing, wave.series, phases[i]).slip


survey = cached(_survey, DIGEST)
slips = cached(_slips, DIGEST)
