"""The circle map over a finite run, from junction to junction."""

import math
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.theory._map import entry, part
from capsule.theory._map.errors import LOCKED, Doubt, in_doubt, weigh
from capsule.theory._map.flip import Flip, flip_at, turned
from capsule.theory._map.forcing import Drive, Shared, periodic, prepare, tabulated

_VISIBLE = 0.8 * math.pi  # so much of a flip must lie in a run for its angles to show it


@part
def _reduced(phase: float) -> float:
    return phase - math.pi * np.rint(phase * (1 / math.pi))


@part
def _place(alpha: float, flip: Flip, late: float) -> tuple[float, float]:
    """Σ and |Δ| from a junction, when the clock reads `late` more than it did there."""
    sigma = late - flip.slip * turned(flip, late) / math.pi + alpha * abs(math.sin(late))
    return sigma, turned(flip, sigma)


@part
def start_of(cell: Any) -> tuple[float, float]:
    """Σ and Δ at the start, from the junction ahead or from one that has only just passed."""
    mirror = -1.0 if cell.shear + cell.table_gain < 0 else 1.0
    theta, phi = mirror * cell.theta0, mirror * cell.phi0
    sigma, delta = -(phi + theta + math.pi / 4), phi - theta + math.pi / 4
    junction = math.pi * np.floor(sigma / math.pi + 0.75)
    return sigma - junction, delta - junction


@part
def first_reading(drive: Drive, sigma: float) -> tuple[float, float]:
    """The clock and the forcing's phase at the first junction, for a start at `sigma` from it."""
    s = drive.alpha * abs(math.sin(sigma)) - sigma
    return s, drive.phase + drive.omega * (-sigma if drive.tracer else s)


@part
def _transient(flip: Flip, sigma: float, delta: float) -> tuple[float, float]:
    """How far the start is from the orbit that attracts it, and whether that choice is in doubt."""
    # The orbit that divides the basins is the mirror image of the attracting one.
    divide = (flip.side * delta + turned(flip, -sigma)) % math.tau
    offset = flip.side * (divide - turned(flip, -sigma) - turned(flip, sigma))
    unsure = min(divide, math.tau - divide) < 0.5 or abs(sigma) < 2 * flip.scale
    return offset, 1.0 if unsure else 0.0


@part
def _follow(cell: Any, shared: Shared, begin: float, end: float, out: Any) -> None:
    """Fill in `out` for the part of the orbit between the clock readings `begin` and `end`."""
    drive = prepare(cell, shared)
    if drive.terms < 0:
        return
    alpha, lam, omega, tabular = drive.alpha, drive.lam, drive.omega, len(shared.table) > 0
    sigma0, delta0 = start_of(cell)
    s, phase = first_reading(drive, sigma0)
    whole_step, feedback = _reduced(math.pi * omega), 0.0 if drive.tracer else omega
    swing, offset, doubt = drive.swing, 0.0, Doubt(math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    junctions = tumbles = 0.0  # passed so far
    # The angles are read at two marks, and counting goes on between them.
    mark, counting = begin, False
    out.theta_change = out.phi_change = out.tumbles = out.swings = out.doubt = 0.0
    while True:
        if tabular:
            local, swing = tabulated(shared, drive, s)
        else:
            local = periodic(shared.work, drive.terms, phase)
        flip = flip_at(alpha, lam, local)
        if not abs(flip.slip) < 1:
            out.theta_change = out.phi_change = math.nan
            return
        tumbling = (1 + flip.side) / 2
        if junctions == 0:
            offset, out.doubt = _transient(flip, sigma0, delta0)
            if sigma0 > -flip.scale:  # part of this slip came before the start
                spent = flip.slip * turned(flip, sigma0) / math.pi
                s, phase = s - spent, phase - feedback * spent

        # Further junctions that repeat this one, up to the next mark, are taken in one stride.
        step, repeats = _reduced(whole_step + feedback * flip.slip), 1.0
        if not tabular and (drive.terms == 0 or abs(step) < LOCKED):
            repeats = max(np.floor((mark - s) / (math.pi + flip.slip)), 1.0)
        counted = repeats if counting or mark < s + math.pi / 2 else 0.0
        doubt = weigh(doubt, drive, (local, flip, swing), step, counted, end - s)

        while mark < s + math.pi / 2 + flip.slip:
            sigma, angle = _place(alpha, flip, mark - s)
            fading = math.exp(-4 * mark / lam * max(abs(math.sin(sigma0)), flip.scale / 2))
            if mark == 0:
                sigma, angle = sigma0, turned(flip, sigma0)
            out.doubt += 0.3 * (abs(sigma - flip.delay) < flip.scale + abs(flip.m)) + 0.03
            delta = math.pi * (2 * tumbles - junctions) + flip.side * angle + fading * offset
            sigma += math.pi * junctions
            sign = 1.0 if counting else -1.0
            passed = 1.0 if angle > (_VISIBLE if counting else math.pi - _VISIBLE) else 0.0
            out.theta_change -= sign * (sigma + delta) / 2
            out.phi_change -= sign * (sigma - delta) / 2
            out.tumbles += sign * (tumbles + passed * tumbling)
            out.swings += sign * (junctions - tumbles + passed * (1 - tumbling))
            if counting:
                out.doubt += in_doubt(doubt)
                return
            mark, counting = end, True

        junctions, tumbles = junctions + repeats, tumbles + repeats * tumbling
        s += repeats * (math.pi + flip.slip)
        phase = _reduced(phase) + whole_step + feedback * flip.slip


@entry
def follow(cells: Any, shared: Shared, begin: Floats, end: Floats, out: Any) -> None:
    for i in range(len(cells)):
        if math.isfinite(end[i]):
            _follow(cells[i], shared, begin[i], end[i], out[i])
