"""The observables that experiments report: extremes, mean inclination and periods of the angles.

They need the solution between the ends of the steps. So on request (see `records.Gather`) the inner
loop calls `gather` with each step, which reads them from the step's dense output. Single precision
is enough for that. Angles are in turns, counted from the end of the transient.

Periods and the mean inclination are taken over whole turns, so that they do not depend on where in
a turn the run ends. `summarise` computes them from the gathered sums when the run is over.

The dense output is the polynomial in z, the scaled time within a step, that gives the angles there.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from capsule.integrator.common.compiling import compiled
from capsule.integrator.common.periods import mean_period, turns_regularly
from capsule.integrator.common.polynomials import derivative, integral, solve, value
from capsule.integrator.common.simd import (
    Real,
    Vector,
    double,
    if_any,
    maximum,
    minimum,
    single,
    where,
    where_any,
)
from capsule.integrator.in_plane.equations import theta_of
from capsule.integrator.in_plane.records import Gather, KernelVariant, Outcome
from capsule.integrator.in_plane.state import PHI_PATH, THETA_PATH, State
from capsule.integrator.in_plane.stepping import DenseOutput, TrialStep

_ROUNDING_MARGIN = 1e-3  # turns; far more than single precision can shift the end of a step


def _single_path(step: TrialStep) -> DenseOutput:
    theta, phi, unit, end = step.path()
    return DenseOutput([*map(single, theta)], [*map(single, phi)], unit, single(end))


def _angle(s: State, name: str) -> Real:
    """Return "theta" or "phi" at the start of the step, with its whole turns."""
    return getattr(s, f"{name}_whole") + getattr(s, name)


def _extremes(s: State, step: TrialStep, name: str) -> list[Real]:
    """Return the lowest and the highest value that an angle has had, including this step."""
    path = _single_path(step)
    p = getattr(path, name)
    # If the derivative has no root, this is some other point of the path, which does no harm.
    extreme = _angle(s, name) + double(value(p, solve(derivative(p), 0.0, path.end)))
    return [
        minimum(extreme, getattr(s, f"{name}_low")),
        maximum(extreme, getattr(s, f"{name}_high")),
    ]


def _theta_integral(s: State, path: DenseOutput, z: Real) -> Real:
    """Return ∫θ dt from the transient to the point z of the step."""
    level = (_angle(s, "theta") - s.theta_start) * double(z)
    return s.theta_integral + path.unit * (level + double(value(integral(path.theta), single(z))))


def _last_turn(s: State, step: TrialStep, name: str, fields: list[str]) -> list[Real]:
    """Return the `fields` of an angle's last whole turn: its number, its time and ∫θ dt there."""
    path = _single_path(step)
    p = getattr(path, name)
    known = [getattr(s, field) for field in fields]
    before = _angle(s, name) - getattr(s, f"{name}_start")
    after = before + double(value(p, path.end))
    level = where(after < 0.0, -1.0 - known[0], 1.0 + known[0])

    def completed() -> list[Real]:
        z = solve(p, level - before, path.end)
        found = [known[0] + 1.0, s.t + path.unit * double(z), _theta_integral(s, path, z)]
        return found[: len(fields)]

    return if_any(abs(after) >= abs(level), completed, known)


def _polynomials(step: TrialStep) -> list[Real]:
    """Return the step's dense output as the fields THETA_PATH, PHI_PATH and `path_unit` hold it."""
    path = step.path()
    padding = [0.0] * (len(THETA_PATH) - len(path.theta))
    return [*path.theta, *padding, *path.phi, *padding, path.unit]


def gather(
    s: State, variant: KernelVariant, step: TrialStep, wanted: Callable[[Gather], Vector]
) -> None:
    """Add a step to the observables, before the lanes move. `wanted` is the same in all lanes."""

    def update(mask: Vector, fields: list[str], work: Callable[[], list[Real]]) -> None:
        """Set the fields to the results of `work` in the lanes of the mask, if there are any."""
        mask &= step.accepted
        with where_any(mask):
            for field, number in zip(fields, work(), strict=True):
                setattr(s, field, where(mask, number, getattr(s, field)))

    def rocks(name: str) -> Vector:
        """Tell where an angle has not gone round. Once it has, its extremes mean nothing."""
        return getattr(s, f"{name}_high") - getattr(s, f"{name}_low") <= 1.0

    counts = s.past_transient > 0.0
    for name in ("theta", "phi"):
        mask = wanted(Gather.EXTREMES) & counts & rocks(name)
        update(mask, [f"{name}_low", f"{name}_high"], partial(_extremes, s, step, name))
    if not variant.observing:
        return

    for name, part, change, further in (
        ("theta", Gather.THETA_TURNS, theta_of(s, step.u, step.phi), []),
        ("phi", Gather.PHI_TURNS, step.phi, ["theta_integral_at_turn"]),
    ):
        fields = [f"{name}_turns", f"{name}_turn_time", *further]
        after = _angle(s, name) - getattr(s, f"{name}_start") + change
        may_complete = abs(after) >= getattr(s, fields[0]) + (1.0 - _ROUNDING_MARGIN)
        mask = wanted(part) & counts & may_complete
        update(mask, fields, partial(_last_turn, s, step, name, fields))

    # This comes after the turns, which need the integral up to the start of the step.
    update(
        wanted(Gather.AREA) & counts & rocks("theta"),
        ["theta_integral"],
        lambda: [_theta_integral(s, _single_path(step), step.path().end)],
    )
    fields = [*THETA_PATH, *PHI_PATH, "path_unit"]
    update(wanted(Gather.DENSE_OUTPUT), fields, partial(_polynomials, step))


@compiled
def reset(s: State) -> None:
    """Start the sums, at the end of the transient."""
    s.theta_integral = s.theta_turns = s.phi_turns = 0.0


@compiled
def add_repeats(s: State, repeats: float, theta_turns: float, phi_turns: float) -> None:
    """Account for repeats of a cycle that have just been skipped.

    At least one more repeat will be integrated, which gives the times of the last turns.
    """
    s.theta_integral += repeats * (s.theta_integral - s.reference_theta_integral)
    if theta_turns:
        s.theta_turns = max(s.theta_turns, np.floor(abs(s.theta_whole + s.theta - s.theta_start)))
    if phi_turns:
        s.phi_turns = max(s.phi_turns, np.floor(abs(s.phi_whole + s.phi - s.phi_start)))


@compiled
def report(s: State, outcome: Outcome) -> None:
    """Copy the sums of a finished cell to its outcome."""
    outcome.theta_start = s.theta_start
    outcome.theta_integral = s.theta_integral
    outcome.theta_integral_at_turn = s.theta_integral_at_turn
    outcome.theta_turns = s.theta_turns
    outcome.theta_turn_time = s.theta_turn_time
    outcome.phi_turns = s.phi_turns
    outcome.phi_turn_time = s.phi_turn_time


def summarise(cells: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill in the periods and the mean inclination of an array of OUTCOME, from its sums."""
    window = cells["duration"] - cells["transient"]
    for name in ("theta", "phi"):
        elapsed = outcomes[f"{name}_turn_time"] - cells["transient"]
        change, turns = outcomes[f"{name}_change"], outcomes[f"{name}_turns"]
        outcomes[f"{name}_period"] = mean_period(change, turns, elapsed, window)
    elapsed = outcomes["phi_turn_time"] - cells["transient"]
    with np.errstate(all="ignore"):
        mean = np.where(
            turns_regularly(outcomes["phi_turns"], elapsed, window),
            outcomes["theta_integral_at_turn"] / elapsed,
            outcomes["theta_integral"] / window,
        )
    inclination = np.pi * (outcomes["theta_start"] + mean)
    outcomes["inclination"] = np.where(outcomes["theta_range"] <= np.pi, inclination, np.nan)
