"""Estimate the time that `long_time_rates` will take, without integrating anything.

Most orbits settle within a few hundred crossings of the Poincaré section, and nearly all the time
goes to the few that run to the limit. Which ones do cannot be foreseen. But they occur almost only
where the flow spans the transition from swinging to tumbling. So the grid cells are put in groups
by their class of flow and by that property, and each gets the mean cost of its group.
"""

from typing import NamedTuple

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.keller_skalak import critical_lam
from capsule.long_time.flow import FlowClass, FlowTraits, with_shortest_forcing_period
from capsule.motion import cost
from capsule.motion.passes import cells_of
from capsule.runs import Run


class GroupCost(NamedTuple):
    """The mean work of a grid cell, as a constant plus a share of `max_turns`."""

    crossings: float  # that are recorded and averaged
    crossings_share: float
    integrated: float  # the steps, counted in crossings that are integrated in full
    integrated_share: float


# Fitted by `python -m benchmarks.long_time_cost`, which prints this table. The second element of a
# key says whether the flow spans the transition.
GROUP_COSTS = {
    (FlowClass.STEADY, False): GroupCost(9.4, 0.00016, 10, 3e-05),
    (FlowClass.STEADY, True): GroupCost(420, 0.012, 400, 0.016),
    (FlowClass.ZERO_MEAN, False): GroupCost(91, 0.00034, 93, 0.00023),
    (FlowClass.ZERO_MEAN, True): GroupCost(79, 0.11, 150, 0.19),
    (FlowClass.FORGETTING, False): GroupCost(370, 0.0047, 90, 0.003),
    (FlowClass.FORGETTING, True): GroupCost(410, 0.45, 130, 0.022),
    (FlowClass.MODULATED, False): GroupCost(280, 0.01, 180, 0.0056),
    (FlowClass.MODULATED, True): GroupCost(290, 0.19, 160, 0.22),
}
# The same command prints these two, from the CPU time.
CROSSING_SECONDS = 4.9e-7  # to record a crossing and to average over it
STEP_FACTOR = 1.1  # a step costs more than in a finite run, as the last orbits leave lanes idle

_FEW_CROSSINGS = 4  # so few that the integrator is not expected to skip any of them


def _spans_transition(run: Run, cells: np.ndarray, flow: FlowTraits) -> Booleans:
    """Return where χ⁻¹ is at some time within or near the steady intermittent band."""
    lam, elastic, peak = cells["lam"], np.abs(cells["elastic"]), cells["peak_shear"]
    # The lower edge vanishes at Keller and Skalak's critical λ, beyond which nothing swings.
    swings_below = np.sqrt(np.maximum(1 - lam / critical_lam(cells["alpha"]), 0))
    tumbles_above = np.maximum(swings_below, 0.4 + cells["alpha"] / 4)  # a rough upper edge
    mean = cells["table_gain"] * abs(run.table.mean) if run.table else np.abs(cells["shear"])
    omega = np.pi * flow.frequency / flow.sigma_rate + flow.periods_per_turn
    # The capsule averages over a modulation that is faster than its own flips.
    felt = 1 / (1 + lam * omega**2 / 2)
    shear1 = felt * (peak - mean)
    elastic1 = felt * np.abs(cells["elastic1"])
    return (elastic - elastic1 < tumbles_above * (mean + shear1)) & (
        elastic + elastic1 > swings_below * (mean - shear1)
    )


def groups_and_steps(run: Run) -> tuple[Indices, Booleans, Floats]:
    """Return each flat grid cell's key in `GROUP_COSTS`, and the steps of one of its crossings."""
    run = with_shortest_forcing_period(run)
    cells = cells_of(run)
    flow = FlowTraits.of(run, cells)
    by_period = (flow.frequency > 0) & (flow.flow_class != FlowClass.FORGETTING)
    crossing_rate = np.where(by_period, flow.frequency, flow.sigma_rate / np.pi)
    cells["transient"] = 0.0
    cells["duration"] = _FEW_CROSSINGS / np.where(crossing_rate > 0, crossing_rate, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        spans = _spans_transition(run, cells, flow)
    return flow.flow_class, spans, cost.estimate_steps(run, cells) / _FEW_CROSSINGS


def expected_seconds(run: Run, max_turns: int) -> Floats:
    """Return the time of each flat grid cell on one core, as the mean over its group."""
    flow_class, spans, steps_per_crossing = groups_and_steps(run)
    table = np.array([[GROUP_COSTS[kind, s] for s in (False, True)] for kind in FlowClass])
    work = GroupCost(*table[flow_class, spans.astype(int)].T)
    crossings = work.crossings + work.crossings_share * max_turns
    steps = steps_per_crossing * (work.integrated + work.integrated_share * max_turns)
    return cost.estimate_seconds(run, STEP_FACTOR * steps) + CROSSING_SECONDS * crossings
