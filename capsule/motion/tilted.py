"""Compute the results and the trajectories of a run with `tilt0`, whose axis is free.

This is the counterpart of `in_plane`. It has the cells integrated and verified, applies the rules
of the plane to the azimuths (`summary`), and then those for rolling and hovering
(`tilted_regimes`).

The state is two unit vectors: the symmetry axis n of the spheroid, and the pole m, the point of the
membrane that lies on the axis at rest. z is the vorticity axis, and the tilt is the angle out of
the shear plane. θ and ψ = θ + φ are the azimuths of n and m about z. A pass is one integration of a
grid cell. A "basic" pass gives the rates, a "detailed" one also the observables, and a "lyapunov"
one that exponent. See docs/out-of-plane.md.
"""

from collections.abc import Collection

import numpy as np

from capsule._types import Floats
from capsule.integrator.tilted.state import PassKind
from capsule.motion import passes, summary, tilted_pass, tilted_regimes
from capsule.motion.summary import ResultArrays
from capsule.motion.tilted_verification import verified
from capsule.runs import Run, is_oblate
from capsule.status import FAILURES, Regime, Status

_BATCH = 2**16  # points of trajectories that are worked out at a time


def _starts(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the run, and the position of each at the start."""
    cells = passes.cells_of(run)
    return cells, tilted_pass.start_positions(cells, np.broadcast_to(run.tilt0, run.shape).ravel())


def _repeat_last_pass(
    run: Run,
    cells: np.ndarray,
    positions: np.ndarray,
    outcomes: np.ndarray,
    index: np.ndarray,
    kind: PassKind,
) -> np.ndarray:
    """Integrate the cells at `index` at the tolerance that settled them, to learn more of them."""
    again = cells.take(index)
    again["tolerance"] = outcomes["tolerance"][index]
    return tilted_pass.integrate(run, again, positions.take(index), kind)[0]


def _outcomes(
    run: Run, cells: np.ndarray, positions: np.ndarray, kind: PassKind, refine: bool = True
) -> np.ndarray:
    """Integrate the cells, with extremes that are exact enough to give the regime."""
    outcomes, _ = verified(run, cells, positions, kind, refine=refine)
    if kind == "basic":
        computed = ~np.isin(outcomes["status"], FAILURES)
        close = np.flatnonzero(computed & tilted_regimes.is_borderline(outcomes))
        found = _repeat_last_pass(run, cells, positions, outcomes, close, "detailed")
        for name in ("theta_range", "phi_range", "psi_range", "pole_tilt_min", "pole_tilt_max"):
            outcomes[name][close] = found[name]
    return outcomes


def _rates_and_regime(run: Run, cells: np.ndarray, outcomes: np.ndarray) -> ResultArrays:
    """The fields of `Motion`: those of the plane, amended where the capsule is far from it."""
    results = summary.rates_and_regime(cells, outcomes, outcomes["error_estimate"])
    computed = ~np.isin(results["status"], FAILURES)
    frisbee = computed & tilted_regimes.is_frisbee(run, cells, outcomes)
    results["regime"][frisbee] = Regime.FRISBEE
    results["regime"][computed & tilted_regimes.is_rolling(outcomes)] = Regime.ROLLING
    no_rate = frisbee | tilted_regimes.comes_near_z(outcomes)
    results["tumbling_rate"][no_rate] = np.nan
    # A frisbee at rest has no net rotation either, but its flow has.
    explained = (outcomes["status"] == Status.OK) & (cells["has_net_rotation"] != 0)
    results["status"][no_rate & explained] = Status.OUT_OF_PLANE
    for name in ("tilt_min", "tilt_max"):
        results[name] = np.where(computed, outcomes[name], np.nan)
    return results


def mean_rates(run: Run, verify: bool) -> ResultArrays:
    """The fields of `Motion`."""
    cells, positions = _starts(run)
    return _rates_and_regime(run, cells, _outcomes(run, cells, positions, "basic", verify))


def observe(run: Run, wanted: Collection[str]) -> ResultArrays:
    """The fields of `Observation` but the tilt exponent. Only the `wanted` ones are valid."""
    cells, positions = _starts(run)
    detailed = any(name != "lyapunov_exponent" for name in wanted)
    outcomes = _outcomes(run, cells, positions, "detailed" if detailed else "basic")
    if "lyapunov_exponent" in wanted:
        computed = np.flatnonzero(~np.isin(outcomes["status"], FAILURES))
        found = _repeat_last_pass(run, cells, positions, outcomes, computed, "lyapunov")
        outcomes["lyapunov"][computed] = found["lyapunov"]
        outcomes["steps"][computed] += found["steps"]
        failed = found["status"] != Status.OK
        outcomes["status"][computed[failed]] = found["status"][failed]
    results = _rates_and_regime(run, cells, outcomes)
    observed = summary.observables(run, cells, outcomes, results["regime"])
    # An azimuth means little once its vector has been near z. θ needs the axis, and φ needs both.
    for name in ("mean_inclination", "swing_amplitude", "tumbling_period"):
        observed[name][outcomes["tilt_max"] > tilted_regimes.NEAR_Z] = np.nan
    for name in ("swing_period", "tank_treading_frequency"):
        observed[name][tilted_regimes.comes_near_z(outcomes)] = np.nan
    failed = np.isin(results["status"], FAILURES)
    return results | {name: np.where(failed, np.nan, value) for name, value in observed.items()}


def _unit_vectors(run: Run, positions: np.ndarray, vector: str) -> Floats:
    """The true axis ("n") or pole ("m"), with the components on the second of three axes."""
    x, y, z = (tilted_pass.unmagnified(positions[vector + component]) for component in "xyz")
    # The axis of an oblate spheroid is its short one, at a right angle to the inclination.
    x, y = np.where(is_oblate(run).reshape(-1, 1), [-y, x], [x, y])
    return np.stack([x, y, z], axis=1)


def path(run: Run, times: Floats, observing: bool, path_tolerance: float) -> ResultArrays:
    """The fields of `Trajectory`, at one row of times for all cells or at a row for each.

    Observing does not change the steps of the tilted kernel, so `observing` has no effect.
    """
    cells, positions = _starts(run)
    due = np.broadcast_to(times, (cells.size, times.shape[1]))
    outcomes, logs = verified(run, cells, positions, times=due)
    summary.raise_on_failure(outcomes["status"])
    # To stop at these times would change the steps. So the run logs its last position before each,
    # and the rest of the way is a short run of its own.
    unfinished = np.flatnonzero(logs["t"] < due)
    for first in range(0, unfinished.size, _BATCH):
        points = np.unravel_index(unfinished[first : first + _BATCH], logs.shape)
        pieces = cells.take(points[0])
        pieces["duration"] = due[points]
        pieces["tolerance"] = path_tolerance
        logs[points] = tilted_pass.final_positions(run, pieces, logs[points])
    theta, phi = tilted_pass.exact_azimuths(logs)
    axis = _unit_vectors(run, logs, "n")
    tilt = np.arctan2(np.abs(axis[:, 2]), np.hypot(axis[:, 0], axis[:, 1]))
    pole = _unit_vectors(run, logs, "m")
    return {"theta": theta, "phi": phi, "tilt": tilt, "axis": axis, "pole": pole}
