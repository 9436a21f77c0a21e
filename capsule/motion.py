"""Integrate a run: its mean rates and regime, what experiments observe, or the path itself."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capsule._types import Floats
from capsule.cost import estimate_steps
from capsule.integrator.records import OUTCOME, Shared
from capsule.runs import Run
from capsule.status import FAILURES, Regime, Status

# An angle has gone round when it has covered this range. No threshold on the rate could do: a
# swinging run ends up to π/2 from where it began, which is half of what one tumble adds. But the
# range of a mere oscillation is π/2, or 3π/4 with the approach to it, and that of a turn is π.
TURN = 0.9 * np.pi

# Extremes and the tangent vector are of lower order than the steps, so they need shorter ones.
_OBSERVING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Motion:
    """The motion after the transient. Rates are per τ in a scaled run, per second otherwise.

    Failed cells are NaN, with regime −1, and `status` says why.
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


def _integrate(
    run: Run,
    cells: np.ndarray,
    *,
    verify: bool = True,
    observe: bool = False,
    times: ArrayLike = (),
) -> tuple[np.ndarray, Floats]:
    from capsule.integrator import driver  # numba takes half a second to import

    series = [(j, amplitude, phase / np.pi) for j, amplitude, phase in run.waveform.harmonics()]
    table = run.table
    shared = Shared(
        series=np.array(series, dtype=float),
        table=np.column_stack([table.time - table.time[0], table.rate] if table else [[], []]),
        periodic=bool(table and table.periodic),
        times=np.array(times, dtype=float),
        tolerance=float(min(run.tolerance, _OBSERVING_TOLERANCE) if observe else run.tolerance),
        max_steps=float(run.max_steps),
        verify=verify,
        observe=observe,
    )
    # The dearest cells go first, so that the lanes run dry at nearly the same time.
    order = np.argsort(-estimate_steps(run, cells, observe=observe))
    modulated = ((cells["elastic1"] != 0) | (cells["shear1"] != 0))[order]
    outcomes = np.empty(cells.size, OUTCOME)
    paths = np.empty((cells.size, shared.times.size, 2))
    # Steady cells have a loop of their own, which rounds differently, so they never join the rest.
    for part, rows in ((order[modulated], shared.series), (order[~modulated], shared.series[:0])):
        if part.size:
            # `take` and `put` move records several times as fast as indexing does.
            found, paths[part] = driver.integrate(cells.take(part), shared._replace(series=rows))
            outcomes.put(part, found)
    return outcomes, paths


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
        "error_estimate": np.where(failed, np.nan, outcomes["error"]),
    }


def _shaped(run: Run, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: value.reshape(run.shape)[()] for name, value in values.items()}


def mean_rates(run: Run, *, verify: bool = True) -> Motion:
    """Integrate every cell of a run.

    With `verify`, a cell whose estimated global error is too large is integrated again at a tighter
    tolerance, and marked SENSITIVE if that does not help.
    """
    cells = run.cells()
    outcomes, _ = _integrate(run, cells, verify=verify)
    return Motion(**_shaped(run, _summarise(cells, outcomes)))


def observe(run: Run, *, only: Collection[str] | None = None) -> Observation:
    """`mean_rates`, with what experiments report. It follows every turn, and so takes longer."""
    cells = run.cells()
    outcomes, _ = _integrate(run, cells, observe=True)
    values = _summarise(cells, outcomes)
    upright = np.isin(values["regime"], (Regime.SWINGING, Regime.UNDETERMINED))
    inclination = np.pi / 2 - (np.pi / 2 - outcomes["inclination"]) % np.pi
    values |= {
        "mean_inclination": np.where(upright, inclination, np.nan),
        "swing_amplitude": np.where(upright, outcomes["theta_range"] / 2, np.nan),
        # The shape memory repeats twice in a revolution of the membrane.
        "swing_period": np.where(upright, outcomes["phi_period"], np.nan),
        "tank_treading_frequency": 1 / (2 * outcomes["phi_period"]),
        "tumbling_period": outcomes["theta_period"],
        "lyapunov_exponent": outcomes["lyapunov"],
    }
    return Observation(**_shaped(run, values))


def trajectory(run: Run, *, points: int = 2001, times: ArrayLike | None = None) -> Trajectory:
    """The angles at `points` even times from start to end, or at the increasing `times` given."""
    cells = run.cells()
    end = cells["duration"].min()
    if times is None:
        if cells["duration"].max() > end:
            raise ValueError("the cells run for different times; give times that suit them all")
        times = np.linspace(0, end, points)
    times = np.array(times, dtype=float, ndmin=1)
    if times.ndim > 1 or not np.all(np.diff(times, prepend=0, append=end * (1 + 1e-12)) >= 0):
        raise ValueError(f"times must increase and lie between 0 and the end of the run, {end:g}")
    outcomes, paths = _integrate(run, cells, observe=True, times=np.minimum(times, end))
    for status in FAILURES:
        if np.any(outcomes["status"] == status):
            raise ArithmeticError(status.explanation)
    theta, phi = np.moveaxis(paths, -1, 0).reshape(2, *run.shape, times.size)
    return Trajectory(times, theta, phi)
