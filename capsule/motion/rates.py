"""Integrate a run: its mean rates and regime, what experiments observe, or the path itself."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._types import Floats
from capsule.integrator.in_plane.records import Gather, Shared
from capsule.motion import passes
from capsule.runs import Run
from capsule.status import FAILURES, Regime, Status

# An angle has gone round when it has covered this range. No threshold on the rate could do: a
# swinging run ends up to π/2 from where it began, which is half of what one tumble adds. But the
# range of a mere oscillation is π/2, or 3π/4 with the approach to it, and that of a turn is π.
TURN = 0.9 * np.pi
_NEARLY_A_TURN = 0.8 * np.pi  # what the ends of the steps may make of a range of TURN

_PATH_TOLERANCE = 1e-9  # every point of a path is read, and not only its end
_BATCH = 2**16
_GATHERED = {
    "mean_inclination": Gather.AREA | Gather.PHI_TURNS,
    "swing_amplitude": Gather.EXTREMES,
    "swing_period": Gather.PHI_TURNS,
    "tank_treading_frequency": Gather.PHI_TURNS,
    "tumbling_period": Gather.THETA_TURNS,
    "lyapunov_exponent": Gather(0),
}


@dataclass(frozen=True)
class Motion:
    """The motion after the transient. Rates are per τ in a scaled run, per second otherwise.

    Failed cells are NaN, with regime −1, and `status` says why. `error_estimate` is that of the
    tumbling rate or, without one, of the angles' change over the gross rotation.
    """

    tumbling_rate: Floats
    mean_theta_rate: Floats
    mean_phi_rate: Floats
    regime: NDArray[np.int8]
    status: NDArray[np.uint8]
    steps: Floats
    error_estimate: Floats = field(default_factory=lambda: np.array(np.nan), kw_only=True)


@dataclass(frozen=True)
class Observation(Motion):
    """A `Motion` with what experiments report. What a regime does not have is NaN."""

    mean_inclination: Floats
    swing_amplitude: Floats
    swing_period: Floats
    tank_treading_frequency: Floats
    tumbling_period: Floats
    lyapunov_exponent: Floats


@dataclass(frozen=True)
class Trajectory:
    """The angles, not wrapped, against τ or seconds. Time is the last axis of each."""

    time: Floats
    theta: Floats
    phi: Floats

    @property
    def sigma(self) -> Floats:
        return -(self.phi + self.theta + np.pi / 4)

    @property
    def delta(self) -> Floats:
        return self.phi - self.theta + np.pi / 4


def _outcomes(run: Run, cells: np.ndarray, shared: Shared, verify: bool = True) -> np.ndarray:
    outcomes, _ = (passes.verified if verify else passes.integrate)(run, cells, shared)
    # Where the regime hangs on the extremes between the steps, the same steps are made once more.
    ranges = np.array([outcomes["theta_range"], outcomes["phi_range"]])
    close = np.flatnonzero(((ranges > _NEARLY_A_TURN) & (ranges <= TURN)).any(axis=0))
    if close.size and not shared.gather & Gather.EXTREMES:
        again = cells.take(close)
        again["tolerance"] = outcomes["tolerance"][close]
        found, _ = passes.integrate(run, again, shared._replace(gather=int(Gather.EXTREMES)))
        for name in ("theta_range", "phi_range"):
            outcomes[name][close] = found[name]
    return outcomes


def _summarise(cells: np.ndarray, outcomes: np.ndarray) -> dict[str, np.ndarray]:
    status = outcomes["status"].astype(np.uint8)
    failed = np.isin(status, FAILURES)
    theta, phi = (
        np.where(failed, np.nan, outcomes[name]) for name in ("theta_change", "phi_change")
    )
    undefined = ~failed & ((cells["has_net_rotation"] == 0) | (theta + phi == 0))
    status[undefined & (status == Status.OK)] = Status.NO_NET_ROTATION
    body, membrane = outcomes["theta_range"] > TURN, outcomes["phi_range"] > TURN
    regime = np.select(
        [failed, body & membrane, body, membrane],
        [-1, Regime.INTERMITTENT, Regime.TUMBLING, Regime.SWINGING],
        Regime.UNDETERMINED,
    )
    window = cells["duration"] - cells["transient"]
    return {
        "tumbling_rate": theta / np.where(undefined, np.nan, theta + phi),
        "mean_theta_rate": theta / window,
        "mean_phi_rate": phi / window,
        "regime": regime.astype(np.int8),
        "status": status,
        "steps": outcomes["steps"],
        "error_estimate": np.where(failed, np.nan, passes.error_estimate(cells, outcomes)),
    }


def _shaped(run: Run, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: value.reshape(run.shape)[()] for name, value in values.items()}


def mean_rates(run: Run, *, verify: bool = True) -> Motion:
    """Integrate every cell of a run.

    With `verify`, a cell whose estimated global error is too large is integrated again at a tighter
    tolerance, and marked SENSITIVE if that cannot help.
    """
    cells = passes.cells_of(run)
    outcomes = _outcomes(run, cells, passes.shared_by(run), verify)
    return Motion(**_shaped(run, _summarise(cells, outcomes)))


def _one_way(run: Run, cells: np.ndarray) -> NDArray[np.bool_]:
    """Whether the flow keeps one direction for the most part, so that the angles go round."""
    strain = cells["shear"] * (cells["duration"] - cells["transient"])
    if run.table is not None:
        start, end = (run.table.strain(cells[name]) for name in ("transient", "duration"))
        strain = cells["table_gain"] * (end - start)
    return cells["lam"] * np.abs(strain) > cells["gross_rotation"] / 2


def observe(run: Run, *, only: Collection[str] | None = None) -> Observation:
    """`mean_rates`, with what experiments report. With `only`, the other observables are NaN."""
    wanted = set(_GATHERED if only is None else [only] if isinstance(only, str) else only)
    if unknown := wanted - set(_GATHERED):
        raise ValueError(f"{min(unknown)!r} is no observable; choose from {', '.join(_GATHERED)}")
    gather = reduce(or_, (_GATHERED[name] for name in wanted), 0)
    cells, shared = passes.cells_of(run), passes.shared_by(run, observing=True, gather=gather)
    outcomes = _outcomes(run, cells, shared)
    values = _summarise(cells, outcomes)
    upright = np.isin(values["regime"], (Regime.SWINGING, Regime.UNDETERMINED))
    inclination = np.pi / 2 - (np.pi / 2 - outcomes["inclination"]) % np.pi
    # Where the flow undoes itself the angles rock, and the time in which they drift is no period.
    theta_period, phi_period = (
        np.where(_one_way(run, cells), outcomes[name], np.nan)
        for name in ("theta_period", "phi_period")
    )
    observed = {
        "mean_inclination": np.where(upright, inclination, np.nan),
        "swing_amplitude": np.where(upright, outcomes["theta_range"] / 2, np.nan),
        # The shape memory repeats twice in a revolution of the membrane.
        "swing_period": np.where(upright, phi_period, np.nan),
        "tank_treading_frequency": 1 / (2 * phi_period),
        "tumbling_period": theta_period,
        "lyapunov_exponent": outcomes["lyapunov"],
    }
    values |= {k: v if k in wanted else np.full_like(v, np.nan) for k, v in observed.items()}
    return Observation(**_shaped(run, values))


def _succeeded(outcomes: np.ndarray) -> np.ndarray:
    for status in FAILURES:
        if np.any(outcomes["status"] == status):
            raise ArithmeticError(status.explanation)
    return outcomes


def replay(run: Run, times: ArrayLike, *, observing: bool = False) -> Trajectory:
    """The very orbit that `mean_rates` follows, or `observe` if `observing`, even in chaos."""
    cells, times = passes.cells_of(run), np.array(times, dtype=float, ndmin=1)
    end = cells["duration"].min()
    if times.ndim > 1 or not np.all(np.diff(times, prepend=0, append=end * (1 + 1e-12)) >= 0):
        raise ValueError(f"times must increase and lie between 0 and the end of the run, {end:g}")
    due = np.minimum(times, end)
    shared = passes.shared_by(run, observing=observing, times=due)
    outcomes, logs = passes.verified(run, cells, shared)
    _succeeded(outcomes)
    # To stop at these times would change the steps. So the run leaves the last state that it knew
    # before each, and the rest of the way is a short run of its own.
    logs, due = logs.reshape(-1, 4), np.tile(due, cells.size)
    shared = passes.shared_by(run, observing=True)
    for first in range(0, due.size, _BATCH):
        rows = first + np.flatnonzero(logs[first:][:_BATCH, 0] < due[first:][:_BATCH])
        pieces = cells.take(rows // times.size)
        pieces["start"], pieces["theta0"], pieces["phi0"], pieces["phase"] = logs[rows].T
        pieces["transient"], pieces["duration"] = pieces["start"], due[rows]
        pieces["tolerance"] = min(run.tolerance, _PATH_TOLERANCE)
        found = _succeeded(passes.integrate(run, pieces, shared)[0])
        logs[rows, 1] += found["theta_change"]
        logs[rows, 2] += found["phi_change"]
    theta, phi = logs[:, 1:3].T.reshape(2, *run.shape, times.size)
    return Trajectory(times, theta, phi)


def trajectory(run: Run, *, points: int = 2001, times: ArrayLike | None = None) -> Trajectory:
    """The angles at `points` even times from start to end, or at the increasing `times` given."""
    if times is None:
        ends = run.cells()["duration"]
        if ends.max() > ends.min():
            raise ValueError("the cells run for different times; give times that suit them all")
        times = np.linspace(0, ends.min(), points)
    return replay(run.replace(tolerance=min(run.tolerance, _PATH_TOLERANCE)), times, observing=True)
