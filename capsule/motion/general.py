"""Compute the results and the trajectories of a run whose model needs the general kernel.

This is the counterpart of `in_plane`. Each cell is integrated at least twice, at different
tolerances. The tighter pass is reported, and its error estimate is twice its difference from the
pass before. That usually overstates the error, which is what makes it safe. If the estimate is more
than is accepted, the next pass is tighter still. A cell whose two tightest passes still differ is
chaotic, or very near the border between two motions. It is marked SENSITIVE.

The rules of `summary` then turn the outcomes into results, and the model may amend them.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.general.state import PassKind
from capsule.models.base import Model
from capsule.motion import passes, summary
from capsule.motion.general_pass import Problem, given_values
from capsule.motion.passes import ACCEPTED_TOLERANCES, SENSITIVE_ERROR
from capsule.motion.summary import ResultArrays
from capsule.runs import Run
from capsule.status import FAILURES, Status

# So many cells, or points of trajectories, are in memory at a time. A cell whose shape changes may
# need 50 kB for the functions of that shape.
_BATCH, _BATCH_OF_SHAPES = 2**14, 2**11
# The tolerance of the first pass over that of the run, and of each later pass over the one before.
# They look loose because the kernel's estimate of a step's error is far larger than that error. As
# `python -m benchmarks.tilted accuracy` shows, they give the accuracy of the in-plane kernel.
_FIRST_PASS = 1000.0
_SECOND_PASS = 0.02
_FURTHER_PASS = 0.01
_LOOSEST = 1e-3  # the limit of the first pass's tolerance
_SINGLE_PRECISION_LIMIT = 5e-5  # the first pass may be "rough" if its tolerance is not below this
_TIGHTEST = 2e-14  # the tolerance of the last pass, beyond which rounding takes over
# Where stability limits the steps, two passes make similar errors, and their difference can fall
# short of the tighter one's error. The same command shows how often this multiple of it does.
_SAFETY_FACTOR = 2.0
# Two passes that end further apart than this, in radians, or whose integrals do, have parted ways.
# They may still end on the same attractor, but only by chance.
_SAME_ORBIT = 0.05
# A flow keeps its direction if the net strain is this share of the gross strain. That allows for
# noise in a measured table, and for the overshoot of a square wave that switches the flow off.
_ONE_WAY_SHARE = 0.95
_SAMPLES_PER_HARMONIC = 32


def problems(run: Run, model: Model, cells: np.ndarray | None = None) -> Iterator[Problem]:
    """Divide a run into batches. `cells` may replace those of the run itself."""
    cells = passes.cells_of(run) if cells is None else cells
    size = _BATCH if model.FIXED_SHAPE else _BATCH_OF_SHAPES
    for first in range(0, cells.size, size):
        yield Problem.of(run, model, cells, slice(first, first + size))


def joined(parts: list[Any]) -> Any:
    """Put the results of several batches one after another. A dictionary may hold further ones."""
    if isinstance(parts[0], dict):
        return {name: joined([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


def _one_way_rotation(run: Run, cells: np.ndarray) -> Floats:
    """The net rotation of a flow that has the same direction throughout, and 0 for any other."""
    net, gross = summary.net_rotation(run, cells), cells["gross_rotation"]
    if cells["shear1"].any():
        samples = _SAMPLES_PER_HARMONIC * len(run.waveform.amplitudes)
        waves = run.waveform(np.linspace(0, np.pi, samples, endpoint=False))
        shear = sum(np.abs(cells["shear"] + cells["shear1"] * wave) for wave in waves) / samples
        gross = cells["lam"] * shear * (cells["duration"] - cells["transient"])
    return np.where(net >= _ONE_WAY_SHARE * gross, net, 0.0)


def _results(problem: Problem, outcomes: np.ndarray, observing: bool = False) -> ResultArrays:
    """The fields of `Motion` and, if `observing`, of `Observation`."""
    run, model, cells = problem.run, problem.model, problem.cells
    results = summary.rates_and_regime(cells, outcomes, outcomes["error_estimate"])
    further = {result.name: outcomes[result.name] for result in model.RESULTS}
    if observing:
        further |= summary.observables(run, cells, outcomes, results["regime"])
    failed = np.isin(results["status"], FAILURES)
    results |= {name: np.where(failed, np.nan, values) for name, values in further.items()}
    known = {name: outcomes[name] for name in outcomes.dtype.names or ()}
    known |= {f"{k}_goes_round": outcomes[f"{k}_range"] > summary.TURN for k in ("theta", "psi")}
    model.amend(known | {"one_way_rotation": _one_way_rotation(run, cells)}, results)
    return results


def _compare(problem: Problem, loose: np.ndarray, tight: np.ndarray) -> tuple[Floats, Floats]:
    """Return the error estimate of the tighter pass, and the error that decides on a further pass.

    The second is infinite if the passes have parted ways.
    """

    def difference(*names: str) -> Floats:
        return np.max([np.abs(tight[name] - loose[name]) for name in names], axis=0)

    rotation = tight["rotation"]
    distance = difference(*(name for name in tight.dtype.names or () if name.startswith("final_")))
    rate = _results(problem, tight)["tumbling_rate"]
    loose_rate = loose["theta_change"] / (loose["theta_change"] + loose["phi_change"])
    # Two angles can agree by chance, but hardly all final values.
    error = np.maximum(difference("theta_change", "phi_change"), distance) / rotation
    error, deciding = problem.model.errors(loose, tight, np.fmax(error, np.abs(rate - loose_rate)))
    # No angle is known better than its last digit.
    rounding = np.spacing(abs(tight["theta_change"]) + abs(tight["phi_change"]) + 1) / rotation
    error, deciding = (_SAFETY_FACTOR * value + rounding for value in (error, deciding))
    # Passes that have parted ways may be a turn apart, however well their ends agree.
    parted = ~(distance <= _SAME_ORBIT) | np.isnan(error)
    advance = np.where(np.isnan(rate), np.inf, abs(tight["theta_change"] + tight["phi_change"]))
    error = np.maximum(error, parted * np.pi / np.minimum(rotation, advance))
    return np.fmin(error, np.fmax(np.abs(rate), 1.0)), np.where(parted, np.inf, deciding)


def verified(
    problem: Problem, kind: PassKind = "basic", times: Floats | None = None, refine: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate as `Problem.integrate` does, and fill in the error estimates.

    Without `refine` there are only the first two passes.
    """
    aim, size = problem.run.tolerance, problem.cells.size
    tolerance = min(_FIRST_PASS * aim, _LOOSEST)
    is_rough = problem.model.SHORT_RATES and tolerance >= _SINGLE_PRECISION_LIMIT
    first_pass = problem.take(np.arange(size), tolerance=tolerance)
    outcomes, _ = first_pass.integrate("rough" if is_rough else kind)
    times = np.empty((size, 0)) if times is None else times
    logs = np.full(times.shape, np.nan, problem.positions.dtype)
    # A rough pass may have stalled by its own errors, so it gets a second chance.
    unsettled = np.flatnonzero(np.isin(outcomes["status"], (Status.OK, Status.STALLED)))
    tolerance *= _SECOND_PASS
    while unsettled.size:
        loose = outcomes.take(unsettled)
        steps_left = problem.cells["max_steps"][unsettled] - loose["steps"]
        again = problem.take(unsettled, tolerance=tolerance, max_steps=steps_left)
        tight, logs[unsettled] = again.integrate(kind, times[unsettled])
        tight["steps"] += loose["steps"]
        with np.errstate(all="ignore"):
            tight["error_estimate"], worst = _compare(again, loose, tight)
        too_large = (tight["status"] == Status.OK) & (worst > ACCEPTED_TOLERANCES * aim)
        is_last = tolerance < 2 * _TIGHTEST
        if refine and is_last:
            tight["status"][too_large & (worst > SENSITIVE_ERROR)] = Status.SENSITIVE
        outcomes.put(unsettled, tight)
        unsettled = unsettled[too_large & refine & (not is_last)]
        tolerance = max(tolerance * _FURTHER_PASS, _TIGHTEST)
    return outcomes, logs


def _repeated(
    problem: Problem, outcomes: np.ndarray, chosen: Any, kind: PassKind
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the chosen cells at the tolerance that settled them, to learn more of them."""
    index = np.flatnonzero(chosen & ~np.isin(outcomes["status"], FAILURES))
    again = problem.take(index, tolerance=outcomes["tolerance"][index])
    return index, again.integrate(kind)[0] if index.size else outcomes[:0]


def _observed(problem: Problem, wanted: Collection[str], refine: bool) -> ResultArrays:
    """Integrate the cells, with extremes that are exact enough to give the regime."""
    detailed = any(name != "lyapunov_exponent" for name in wanted)
    outcomes, _ = verified(problem, "detailed" if detailed else "basic", refine=refine)
    if not detailed:
        close = summary.is_nearly_a_turn(*(outcomes[f"{k}_range"] for k in ("theta", "phi", "psi")))
        close |= problem.model.is_borderline(outcomes)
        index, found = _repeated(problem, outcomes, close, "detailed")
        for name in ("status", "steps", "error_estimate"):
            found[name] = outcomes[name][index]
        outcomes.put(index, found)
    if "lyapunov_exponent" in wanted:
        index, found = _repeated(problem, outcomes, True, "lyapunov")
        outcomes["lyapunov"][index] = found["lyapunov"]
        outcomes["steps"][index] += found["steps"]
        failed = found["status"] != Status.OK
        outcomes["status"][index[failed]] = found["status"][failed]
    return _results(problem, outcomes, observing=bool(wanted))


def mean_rates(run: Run, verify: bool) -> ResultArrays:
    """The fields of `Motion`."""
    return joined([_observed(problem, (), verify) for problem in problems(run, run.physics)])


def observe(run: Run, wanted: Collection[str]) -> ResultArrays:
    """The fields of `Observation` but the tilt exponent. Only the `wanted` ones are valid."""
    return joined([_observed(problem, wanted, True) for problem in problems(run, run.physics)])


def path(run: Run, times: Floats, observing: bool, path_tolerance: float) -> dict[str, Any]:
    """The fields of `Trajectory`, at one row of times for all cells or at a row for each.

    Observing does not change the steps of the general kernel, so `observing` has no effect.
    """
    cells, parts = passes.cells_of(run), []
    all_times = np.broadcast_to(times, (cells.size, times.shape[1]))
    batch = slice(0, 0)
    for problem in problems(run, run.physics, cells):
        batch = slice(batch.stop, batch.stop + problem.cells.size)
        due = all_times[batch]
        outcomes, logs = verified(problem, times=due)
        summary.raise_on_failure(outcomes["status"])
        # To stop at these times would change the steps. So the run logs its last position before
        # each, and the rest of the way is a short run of its own.
        unfinished = np.flatnonzero(logs["t"] < due)
        for first in range(0, unfinished.size, _BATCH):
            points = np.unravel_index(unfinished[first : first + _BATCH], logs.shape)
            pieces = problem.take(points[0], duration=due[points], tolerance=path_tolerance)
            logs[points] = replace(pieces, positions=logs[points]).final_positions()
        columns = {k: v[:, None] for k, v in vars(given_values(run, cells, batch)).items()}
        further = problem.model.path(SimpleNamespace(**columns), problem.variables(logs))
        parts.append(dict(zip(("theta", "phi"), problem.angles(logs), strict=True)) | further)
    return joined(parts)
