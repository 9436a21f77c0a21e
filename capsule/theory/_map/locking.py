"""The circle map over a whole period of the forcing: its fixed points, and its limit."""

import math
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.theory._map import entry, part
from capsule.theory._map.errors import slip_error, slope_error
from capsule.theory._map.flip import Flip, flip_at
from capsule.theory._map.forcing import Drive, Shared, periodic, prepare
from capsule.theory._map.orbit import first_reading, start_of

_MIN_PHASES = 64
_HALVINGS = 22  # to place an edge between swinging and tumbling
_RUNGS, _RUNG = 28, 0.6  # distances from an edge, each so much of the last


@part
def _flip(drive: Drive, work: Any, phase: float) -> Flip:
    return flip_at(drive.alpha, drive.lam, periodic(work, drive.terms, phase))


@part
def _edge(drive: Drive, work: Any, phase: float, width: float, side: float) -> float:
    """Where the junctions leave `side`, in the `width` after `phase`."""
    for _ in range(_HALVINGS):
        width /= 2
        if _flip(drive, work, phase + width).side == side:
            phase += width
    return phase + width / 2


@part
def _ceiling(drive: Drive, work: Any, edge: float, side: float) -> float:
    """The largest slip that holds an orbit on the arc that begins at `edge`.

    The slip rises without bound towards the edge. The fixed point there doubles its period, and
    the orbit escapes once the map's lowest value falls short of the edge.
    """
    lowest, distance = math.inf, math.pi / 8
    for _ in range(_RUNGS):
        flip = _flip(drive, work, edge + math.copysign(distance, drive.omega))
        if flip.side == side:
            lowest = min(lowest, flip.slip + distance / abs(drive.omega))
        distance *= _RUNG
    return lowest


@part
def _survey(drive: Drive, work: Any, phases: int, out: Any) -> None:
    width, highest = math.copysign(math.pi / phases, drive.omega), -math.inf
    for k in range(2):
        out.least[k], out.most[k], out.share[k] = math.inf, -math.inf, 0.0
    out.slip = out.error = out.doubt = 0.0
    edges, flip = 0, _flip(drive, work, 0.0)
    for i in range(phases):
        local = periodic(work, drive.terms, (i + 1) * width)
        following, k = flip_at(drive.alpha, drive.lam, local), int(flip.side > 0)
        out.least[k], highest = min(out.least[k], flip.slip), max(highest, flip.slip)
        out.slip += flip.slip / phases
        out.error += slip_error(drive.alpha, drive.lam, drive.omega, drive.swing, flip) / phases
        error, share = slope_error(drive.alpha, drive.lam, drive.swing, local), 1.0
        if following.side != flip.side:
            edge = _edge(drive, work, i * width, width, flip.side)
            out.most[1 - k] = max(out.most[1 - k], _ceiling(drive, work, edge, following.side))
            out.doubt += min(error / abs(following.slope - flip.slope), 1.0) / phases
            edges, share = edges + 1, edge / width - i
        elif abs(following.slope) < error:
            out.doubt += 1 / phases
        out.share[k] += share / phases
        out.share[1 - k] += (1 - share) / phases
        flip = following
    if not edges:
        k = int(flip.side > 0)
        out.most[k], out.share[k] = highest, 1.0


@part
def _limit(drive: Drive, work: Any, phases: int, start: float, out: Any) -> float:
    """The share of tumbles in infinite time, as far as whole resonances decide it."""
    omega = abs(drive.omega)
    if out.share[0] == 0 or out.share[1] == 0:
        return out.share[1]
    if drive.tracer:
        whole = omega == np.rint(omega)
        return (1 + _flip(drive, work, start).side) / 2 if whole else out.share[1]
    # The slip that would keep the capsule in step with the nearest resonance.
    wanted = math.pi * (np.rint(omega * (1 + out.slip / math.pi)) / omega - 1)
    swings, tumbles = out.least[0] <= wanted <= out.most[0], out.least[1] <= wanted <= out.most[1]
    if swings != tumbles:
        return 1.0 if tumbles else 0.0
    width, tumbling, total, even = math.copysign(math.pi / phases, drive.omega), 0.0, 0.0, 0.0
    for i in range(phases):
        flip = _flip(drive, work, start + i * width)
        # Where both can lock, the phase moves on until the slip is too small to carry it further.
        if swings and flip.slip < wanted:
            return (1 + flip.side) / 2
        # Otherwise the orbit lingers where it is slow.
        dwell = 1 / max(abs(flip.slip - wanted), out.error)
        tumbling, total = tumbling + dwell * (flip.side > 0), total + dwell
        even += (flip.side > 0) / phases
    if swings:
        return 1.0 if out.least[1] < out.least[0] else 0.0
    # The phases above are too few to measure the arcs, so only the effect of lingering is theirs.
    return min(max(out.share[1] + tumbling / total - even, 0.0), 1.0)


@entry
def survey(cells: Any, shared: Shared, out: Any) -> None:
    for i in range(len(cells)):
        drive = prepare(cells[i], shared)
        if drive.terms >= 0:
            phases = max(_MIN_PHASES, 8 * drive.terms) if drive.terms else 1
            _survey(drive, shared.work, phases, out[i])
            start = first_reading(drive, start_of(cells[i])[0])[1]
            out[i].rate = _limit(drive, shared.work, phases, start, out[i])


@entry
def slips(cells: Any, shared: Shared, phase: Floats, out: Floats) -> None:
    for i in range(len(cells)):
        drive = prepare(cells[i], shared)
        if drive.terms >= 0:
            out[i] = _flip(drive, shared.work, phase[i]).slip
