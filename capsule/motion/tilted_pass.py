"""Make one pass of the tilted kernel over some grid cells, and read off what became of each.

The kernel only advances states. This module builds them from the cells of a run, advances them
through the transient, resets what is recorded, advances them to the end, and compares the two
states. `cells` is an array as `passes.cells_of` gives it, with the tolerance of this pass.

The tilted kernel is the compiled integrator for a capsule that may leave the shear plane, and a
pass is one integration. The state is two unit vectors: the symmetry axis n of the spheroid, and the
pole m, the point of the membrane that lies on the axis at rest. z is the vorticity axis, and the
tilt is the angle out of the shear plane. θ and ψ = θ + φ are the azimuths of n and m about z.
Components that become tiny are magnified, that is, multiplied by a counted factor, so that they
cannot underflow (see `integrator.tilted.state`). See docs/out-of-plane.md.
"""

from collections.abc import Iterator

import numpy as np

from capsule._types import Floats, Indices
from capsule.integrator.common.periods import mean_period, turns_regularly
from capsule.integrator.tilted.state import (
    DISPLACEMENT,
    MAGNIFICATION,
    POSITION,
    RECOVERED,
    SMALLEST,
    STATE,
    VECTORS,
    PassKind,
    TiltedForcing,
)
from capsule.motion import passes
from capsule.motion.summary import raise_on_failure
from capsule.motion.tilted_cost import tilted_steps
from capsule.runs import Run
from capsule.status import Status

# What became of a cell between the transient and the end of the run. Angles are in radians.
TILTED_OUTCOME = np.dtype(
    [
        ("status", "f8"),
        ("steps", "f8"),
        ("tolerance", "f8"),
        ("error_estimate", "f8"),  # which `tilted_verification` fills in
        ("theta_change", "f8"),
        ("phi_change", "f8"),
        ("theta_range", "f8"),  # The ranges and the pole's tilts are taken over the ends of
        ("phi_range", "f8"),  # the steps, unless the pass is detailed.
        ("psi_range", "f8"),
        ("tilt_min", "f8"),
        ("tilt_max", "f8"),
        ("pole_tilt_min", "f8"),
        ("pole_tilt_max", "f8"),
        ("tilt_growth", "f8"),  # the change of ln |(nz, mz)|, for an infinitesimal tilt
        # The final vectors and two integrals over the whole run, which tell one orbit from another
        ("fingerprint", "f8", 8),
        ("inclination", "f8"),  # These three need a detailed pass,
        ("theta_period", "f8"),
        ("phi_period", "f8"),
        ("lyapunov", "f8"),  # and this one needs a pass of its own.
    ]
)

_BATCH = 2**14  # cells whose states are in memory at a time
# A count of magnifications so high that they are never all undone. A tilt that starts with it stays
# infinitesimal, however much it grows.
_FOR_EVER = 2.0**40
_INFINITESIMAL = 32 * SMALLEST
# In units of the fastest time scale: the size of the first step, and the size below which a step
# may jump across the vorticity axis.
_FIRST_STEP = 0.1
_SHORTEST_STEP = 1e-7
# Any direction will do for the first displacement, if it has a part in every mode.
_FIRST_DISPLACEMENT = (0.3, -0.5, 0.4, -0.2, 0.6, 0.3)


def start_positions(cells: np.ndarray, tilt: Floats) -> np.ndarray:
    """The first POSITION of each cell: that of the plane, with both vectors raised by `tilt`.

    A capsule that starts on the vorticity axis stays there, as one in the plane stays in it.
    """
    positions = np.zeros(cells.size, POSITION)
    on_axis = tilt >= np.pi / 2
    radius = np.where(on_axis, _INFINITESIMAL, np.cos(tilt))
    positions["magnified"] = _FOR_EVER * on_axis
    positions["theta"] = cells["theta0"]
    positions["psi"] = cells["theta0"] + cells["phi0"]
    for vector, azimuth in (("n", "theta"), ("m", "psi")):
        positions[f"{vector}x"] = radius * np.cos(positions[azimuth])
        positions[f"{vector}y"] = radius * np.sin(positions[azimuth])
        positions[f"{vector}z"] = np.where(on_axis, 1.0, np.sin(tilt))
    return positions


def infinitesimal_tilts(cells: np.ndarray) -> np.ndarray:
    """Starts whose tilt stays so small that it obeys the equations linearised about the plane."""
    positions = start_positions(cells, np.full(cells.size, _INFINITESIMAL))
    positions["magnified"] = _FOR_EVER
    return positions


def log_height(positions: np.ndarray) -> Floats:
    """The logarithm of |(nz, mz)|, up to a constant, on an orbit from `infinitesimal_tilts`."""
    magnified = positions["magnified"] - _FOR_EVER
    with np.errstate(divide="ignore"):
        size = np.log(np.hypot(positions["nz"], positions["mz"]))
    return size - magnified * np.log(MAGNIFICATION)


def unmagnified(component: Floats) -> Floats:
    """A component of a unit vector, or 0 if it is so small that it may have been magnified."""
    # A magnified component can grow past RECOVERED for two steps before that is undone.
    return np.where(np.abs(component) < 16 * RECOVERED, 0.0, component)


def exact_azimuths(positions: np.ndarray) -> tuple[Floats, Floats]:
    """θ and φ, not wrapped. The kernel's own azimuths are rough, and only choose the branch."""
    found = []
    for vector, rough in (("n", "theta"), ("m", "psi")):
        angle = np.arctan2(positions[f"{vector}y"], positions[f"{vector}x"])
        found.append(angle + 2 * np.pi * np.rint((positions[rough] - angle) / (2 * np.pi)))
    theta, psi = found
    return theta, psi - theta


def _initial_states(run: Run, cells: np.ndarray, positions: np.ndarray) -> np.ndarray:
    states = np.zeros(cells.size, STATE)
    for name in POSITION.names or ():
        states[name] = positions[name]
    for name in ("lam", "elastic", "elastic1", "shear", "shear1", "table_gain"):
        states[name] = cells[name]
    for name, component in zip(DISPLACEMENT, _FIRST_DISPLACEMENT, strict=True):
        states[name] = component
    states["sin_alpha"] = np.sin(cells["alpha"])
    states["cos_alpha"] = np.cos(cells["alpha"])
    states["phase"] = cells["phase"] / np.pi
    states["phase_rate"] = cells["phase_rate"] / np.pi
    states["error_weight"] = 1 / cells["tolerance"]
    states["steps_left"] = cells["max_steps"]
    highest_frequency = np.abs(states["phase_rate"]) * len(run.waveform.amplitudes)
    # A step must not span a period of the forcing, even if the capsule hardly responds to it.
    states["longest_step"] = 1 / (highest_frequency + 1 / cells["duration"])
    fastest_rate = (1 + cells["lam"]) * cells["peak_shear"] + 1 / states["longest_step"]
    fastest_rate += np.abs(cells["elastic"]) + np.abs(cells["elastic1"])
    states["h"] = _FIRST_STEP / fastest_rate
    states["shortest_step"] = _SHORTEST_STEP / fastest_rate
    with np.errstate(divide="ignore"):  # The first guess is that the pole turns with the fluid.
        states["lap_time"] = 2 * np.pi / (cells["lam"] * cells["peak_shear"])
    return states


def _reset_records(states: np.ndarray) -> None:
    """Forget the extremes, turns and area of the transient."""
    states["theta_start"] = states["theta"]
    states["phi_start"] = states["psi"] - states["theta"]
    present = {name: states[name] for name in ("nz", "mz", "theta", "psi")}
    present["phi"] = states["phi_start"]
    for name, value in present.items():
        states[f"{name}_low"] = states[f"{name}_high"] = value
    for name in ("theta_turns", "phi_turns", "area"):
        states[name] = 0.0


def _tilt_range(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest tilt of a unit vector whose z runs from `low` to `high`."""
    low, high = unmagnified(low), unmagnified(high)
    nearest = np.maximum(np.maximum(low, -high), 0.0)  # 0 if the vector crosses the plane
    farthest = np.maximum(np.abs(low), np.abs(high))
    return np.arcsin(np.minimum(nearest, 1.0)), np.arcsin(np.minimum(farthest, 1.0))


def _log_stretch(states: np.ndarray) -> Floats:
    """The logarithm of the length of the displacement."""
    squared_length = sum(states[name] ** 2 for name in DISPLACEMENT)
    return np.log(squared_length) / 2 + states["doublings"] * np.log(2)


def _statuses(states: np.ndarray) -> np.ndarray:
    """Why the kernel left each state where it is."""
    return np.select(
        [states["t"] >= states["end"], states["steps_left"] <= 0],
        [Status.OK, Status.TOO_MANY_STEPS],
        Status.STALLED,
    )


def _outcomes(cells: np.ndarray, first: np.ndarray, last: np.ndarray, kind: PassKind) -> np.ndarray:
    """Compare the states at the end of the transient and at the end of the run."""
    found = np.full(cells.size * TILTED_OUTCOME.itemsize // 8, np.nan).view(TILTED_OUTCOME)
    found["status"] = _statuses(last)
    found["steps"] = cells["max_steps"] - last["steps_left"]
    found["tolerance"] = cells["tolerance"]
    changes = np.subtract(exact_azimuths(last), exact_azimuths(first))
    found["theta_change"], found["phi_change"] = changes
    for angle in ("theta", "phi", "psi"):
        found[f"{angle}_range"] = last[f"{angle}_high"] - last[f"{angle}_low"]
    found["tilt_min"], found["tilt_max"] = _tilt_range(last["nz_low"], last["nz_high"])
    found["pole_tilt_min"], found["pole_tilt_max"] = _tilt_range(last["mz_low"], last["mz_high"])
    found["tilt_growth"] = log_height(last) - log_height(first)
    rotation_rate = cells["lam"] * cells["peak_shear"]  # which makes the integrals angles
    integrals = [rotation_rate * last[name] for name in ("nx_integral", "mx_integral")]
    found["fingerprint"] = np.transpose([*(last[name] for name in VECTORS), *integrals])

    window = cells["duration"] - cells["transient"]
    if kind == "lyapunov":
        found["lyapunov"] = (_log_stretch(last) - _log_stretch(first)) / window
    if kind == "detailed":
        elapsed = {angle: last[f"{angle}_turn_time"] - first["t"] for angle in ("theta", "phi")}
        for angle, change in zip(elapsed, changes, strict=True):
            turns = last[f"{angle}_turns"]
            found[f"{angle}_period"] = mean_period(change, turns, elapsed[angle], window)
        # The mean is taken over whole swings where there are such.
        found["inclination"] = last["theta_start"] + np.where(
            turns_regularly(last["phi_turns"], elapsed["phi"], window),
            last["area_at_phi_turn"] / elapsed["phi"],
            last["area"] / window,
        )
    return found


def _batches(run: Run, cells: np.ndarray) -> Iterator[Indices]:
    """Divide the cells into groups that the kernel can take in one call."""
    # The costliest cells go first, so that all lanes run out of work at nearly the same time.
    order = np.argsort(-tilted_steps(run, cells))
    modulated = ((cells["elastic1"] != 0) | (cells["shear1"] != 0))[order]
    for group in (order[modulated], order[~modulated]):
        for start in range(0, group.size, _BATCH):
            yield group[start : start + _BATCH]


def _advance(
    run: Run, states: np.ndarray, end: Floats, kind: PassKind, times: Floats, log: np.ndarray
) -> None:
    """Have the kernel advance the states in place, until the time `end`."""
    from capsule.integrator.tilted import driver  # numba takes half a second to import

    shared = passes.shared_by(run)
    forcing = TiltedForcing(shared.series, shared.table, shared.periodic)
    states["end"] = end
    driver.advance(states, forcing, kind, times, log)


def integrate(
    run: Run,
    cells: np.ndarray,
    positions: np.ndarray,
    kind: PassKind = "basic",
    times: Floats | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate each cell from its position to the end of its run.

    Returns TILTED_OUTCOME for each cell, and its last POSITION before each time in its row of
    `times`.
    """
    times = np.empty((cells.size, 0)) if times is None else times
    outcomes = np.empty(cells.size, TILTED_OUTCOME)
    logs = np.empty(times.shape, POSITION)
    for part in _batches(run, cells):
        batch = cells.take(part)
        states = _initial_states(run, batch, positions.take(part))
        log = np.full((part.size, times.shape[1]), np.nan, POSITION)
        if batch["transient"].any():
            _advance(run, states, batch["transient"], kind, times[part], log)
        _reset_records(states)
        # NumPy copies records field by field, but floats, `take` and `put` move them as a whole.
        first = states.view(float).copy().view(STATE)
        _advance(run, states, batch["duration"], kind, times[part], log)
        with np.errstate(all="ignore"):
            outcomes.put(part, _outcomes(batch, first, states, kind))
        logs[part] = log
    return outcomes, logs


def final_positions(run: Run, cells: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Where each cell is at the end of a run that lasts only a step or two from its position."""
    final = np.empty(cells.size, POSITION)
    for part in _batches(run, cells):
        states = _initial_states(run, cells.take(part), positions.take(part))
        states["h"] = states["longest_step"]
        no_times = np.empty((part.size, 0))
        _advance(run, states, cells["duration"][part], "basic", no_times, no_times.astype(POSITION))
        raise_on_failure(_statuses(states))
        final[part] = states[list(POSITION.names or ())]
    return final
