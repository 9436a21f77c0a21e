"""Make one pass of the general kernel over some grid cells, and read off what became of each.

The kernel only advances states. A `Problem` builds them from a run and its model, advances them
through the transient, resets what is recorded, advances them to the end, and compares the two.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.periods import mean_period, turns_regularly
from capsule.integrator.general import state
from capsule.integrator.general.state import PassKind, Shared
from capsule.integrator.general.system import Piecewise, azimuth
from capsule.models.base import Model
from capsule.motion import cost, passes
from capsule.motion.summary import raise_on_failure
from capsule.runs import Run
from capsule.status import Status

# In units of the fastest time scale: the size of the first step, and the size below which a step
# may jump across a point where an angle is undefined.
_FIRST_STEP = 0.1
_SHORTEST_STEP = 1e-7
# Any direction will do for the first displacement, if it has a part in every mode.
_FIRST_DISPLACEMENT = (0.3, -0.5, 0.4, -0.2, 0.6, 0.3, -0.4, 0.2)
_SMALLEST_ROTATION = 1e-2  # the yardstick of errors where the flow hardly turns the capsule at all


def _records(fields: dict[str, Floats]) -> np.ndarray:
    """Join some flat arrays into an array of records."""
    return np.column_stack([*fields.values()]).view(state.record_type(fields)).ravel()


def given_values(run: Run, cells: np.ndarray, index: Any) -> SimpleNamespace:
    """What a model is given of the grid cells at `index`: their parameters, with α and λ."""
    shape = run.shape
    values = {name: np.broadcast_to(v, shape).flat[index] for name, v in run._all_values().items()}
    return SimpleNamespace(**values | {name: cells[name][index] for name in ("alpha", "lam")})


@dataclass(frozen=True)
class Problem:
    """Some grid cells of a run, as the general kernel needs them."""

    run: Run
    model: Model
    shared: Shared
    cells: np.ndarray  # as `passes.cells_of` gives them
    constants: np.ndarray  # records with the fields of the state that the model sets, and keeps
    positions: np.ndarray  # where each cell starts

    @classmethod
    def of(cls, run: Run, model: Model, cells: np.ndarray, index: Any) -> Self:
        """The problem of the grid cells at `index` among all `cells` of a run."""
        given = given_values(run, cells, index)
        cells = cells[index]
        held = model.constants(given)
        functions = {name: f for name, f in held.items() if isinstance(f, Piecewise)}
        for name, (table, chosen) in functions.items():
            held[name] = table.ctypes.data + table.strides[0] * chosen
        constants = {f"c_{name}": values for name, values in (held or {"none": 0.0}).items()}
        start = dict(zip(state.values(model), model.start(given), strict=False))
        start |= {"theta": cells["theta0"], "psi": cells["theta0"] + cells["phi0"]}
        start["magnified"] = model.magnified(given)
        positions = {name: start.get(name, 0.0) for name in (*state.POSITION, *state.values(model))}
        flow = passes.shared_by(run)
        shared = Shared(model, functions, flow.series, flow.table, flow.periodic)
        records = (
            _records({name: values + np.zeros(cells.size) for name, values in fields.items()})
            for fields in (constants, positions)
        )
        return cls(run, model, shared, cells, *records)

    def take(self, index: Any, **changes: Any) -> Self:
        """The problem of some of these cells, with some fields of `cells` changed."""
        # NumPy indexes records field by field, but `take` and `put` move them as a whole.
        parts = {k: getattr(self, k).take(index) for k in ("cells", "constants", "positions")}
        for name, values in changes.items():
            parts["cells"][name] = values
        return replace(self, **parts)

    def variables(self, positions: np.ndarray) -> list[Floats]:
        """The model's variables in some positions or states."""
        return [positions[f"y_{name}"] for name in self.model.VARIABLES]

    def angles(self, positions: np.ndarray) -> tuple[Floats, Floats]:
        """θ and φ, not wrapped. The kernel's own angles may be rough, and only pick a branch."""
        near = positions["theta"], positions["psi"]
        theta, psi = self.model.angles(self.variables(positions), near, azimuth)
        return theta, psi - theta

    def _initial_states(self) -> np.ndarray:
        cells, model = self.cells, self.model
        constants = [name[2:] for name in self.constants.dtype.names or ()]
        fields = [*state.FIELDS, *state.own_fields(model, constants)]
        states = np.zeros(cells.size, state.record_type(fields))
        for part in (self.positions, self.constants):
            for name in part.dtype.names or ():
                states[name] = part[name]
        for name in ("lam", "elastic", "elastic1", "shear", "shear1", "table_gain"):
            states[name] = cells[name]
        for name, size in zip(model.VARIABLES, np.resize(_FIRST_DISPLACEMENT, 99), strict=False):
            states[f"d_{name}"] = size * (states[f"y_{name}"] if name in model.RELATIVE else 1)
        states["phase"] = cells["phase"] / np.pi
        states["phase_rate"] = cells["phase_rate"] / np.pi
        states["error_weight"] = 1 / cells["tolerance"]
        states["steps_left"] = cells["max_steps"]
        highest_frequency = np.abs(states["phase_rate"]) * len(self.run.waveform.amplitudes)
        # A step must not span a period of the forcing, even if the capsule hardly responds to it.
        states["longest_step"] = 1 / (highest_frequency + 1 / cells["duration"])
        rotation_rate = cells["lam"] * cells["peak_shear"]
        fastest_rate = rotation_rate + cells["peak_shear"] + 1 / states["longest_step"]
        fastest_rate += np.abs(cells["elastic"]) + np.abs(cells["elastic1"])
        states["h"] = _FIRST_STEP / fastest_rate
        states["shortest_step"] = _SHORTEST_STEP / fastest_rate
        turns_in_unit_time = rotation_rate / np.pi + 1 / states["longest_step"]
        states["step_allowance"] = model.MOST_STEPS_PER_TURN * turns_in_unit_time
        states["step_reserve"] = state.STEP_RESERVE
        with np.errstate(all="ignore"):  # The first guess is that θ + φ turns with the fluid.
            states["lap_time"] = model.LAP / rotation_rate
        return states

    def _reset_records(self, states: np.ndarray) -> None:
        """Forget the extremes, turns and area of the transient."""
        states["theta_start"] = states["theta"]
        states["phi_start"] = states["psi"] - states["theta"]
        names = ("theta", "psi", *(f"y_{name}" for name in self.model.EXTREMES))
        for name, value in ({k: states[k] for k in names} | {"phi": states["phi_start"]}).items():
            states[f"{name}_low"] = states[f"{name}_high"] = value
        for name in ("theta_turns", "phi_turns", "area"):
            states[name] = 0.0

    def _log_stretch(self, states: np.ndarray) -> Floats:
        """The logarithm of the length of the displacement."""
        squared_length = sum(states[name] ** 2 for name in state.displacement(self.model))
        return np.log(squared_length) / 2 + states["doublings"] * np.log(2)

    def _outcomes(self, first: np.ndarray, last: np.ndarray, kind: PassKind) -> np.ndarray:
        """Compare the states at the end of the transient and at the end of the run."""
        cells, model = self.cells, self.model
        window = cells["duration"] - cells["transient"]
        unknown = ("error_estimate", "lyapunov", "inclination", "theta_period", "phi_period")
        found = dict.fromkeys(unknown, np.full(cells.size, np.nan))
        found |= {name: cells[name] for name in ("tolerance", "alpha", "lam", "has_net_rotation")}
        found["rotation"] = np.maximum(cells["gross_rotation"], _SMALLEST_ROTATION)
        found["status"] = _statuses(last)
        found["steps"] = cells["max_steps"] - last["steps_left"]
        changes = np.subtract(self.angles(last), self.angles(first))
        found["theta_change"], found["phi_change"] = changes
        for angle in ("theta", "phi", "psi"):
            found[f"{angle}_range"] = last[f"{angle}_high"] - last[f"{angle}_low"]
        # The fields "final" tell one orbit from another. They are the last values of the variables,
        # and the integrals over the whole run, which the rate of rotation turns into angles.
        found |= {f"final_{k}": last[f"y_{k}"] for k in model.VARIABLES if k not in model.RELATIVE}
        for name in model.MEANS:
            found[name] = (last[f"y_{name}"] - first[f"y_{name}"]) / window
            found[f"final_{name}"] = cells["lam"] * cells["peak_shear"] * last[f"y_{name}"]
        if kind == "lyapunov":
            found["lyapunov"] = (self._log_stretch(last) - self._log_stretch(first)) / window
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
        return _records(found | model.outcomes(first, last))

    def _groups(self) -> list[np.ndarray]:
        """The indices of the modulated cells and of the others, which the kernel takes apart."""
        # The costliest cells go first, so that all lanes run out of work at nearly the same time.
        order = np.argsort(-cost.general_steps(self.run, self.cells))
        modulated = ((self.cells["elastic1"] != 0) | (self.cells["shear1"] != 0))[order]
        return [group for group in (order[modulated], order[~modulated]) if group.size]

    def _advance(self, states: np.ndarray, end: str, kind: PassKind, *logging: Any) -> None:
        """Have the kernel advance the states in place, until the time in a field of `cells`."""
        from capsule.integrator.general import driver  # numba takes half a second to import

        states["end"] = self.cells[end]
        driver.advance(states, self.shared, kind, *logging)

    def integrate(
        self, kind: PassKind = "basic", times: Floats | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Integrate each cell from its position to the end of its run.

        Returns a record of outcomes for each cell, and its last position before each time in its
        row of `times`.
        """
        times = np.empty((self.cells.size, 0)) if times is None else times
        logs = np.full(times.shape, np.nan, self.positions.dtype)
        groups, outcomes = self._groups(), []
        for group in groups:
            part, log = self.take(group), logs[group]
            states = part._initial_states()
            if part.cells["transient"].any():
                part._advance(states, "transient", kind, times[group], log)
            part._reset_records(states)
            first = states.view(float).copy().view(states.dtype)
            part._advance(states, "duration", kind, times[group], log)
            with np.errstate(all="ignore"):
                outcomes.append(part._outcomes(first, states, kind))
            logs[group] = log
        joined = np.concatenate([found.view(float) for found in outcomes]).view(outcomes[0].dtype)
        return joined.take(np.argsort(np.concatenate(groups))), logs

    def final_positions(self) -> np.ndarray:
        """Where each cell is at the end of a run that lasts only a step or two."""
        final = np.empty_like(self.positions)
        for group in self._groups():
            part = self.take(group)
            states = part._initial_states()
            states["h"] = states["longest_step"]
            no_times = np.empty((group.size, 0))
            part._advance(states, "duration", "basic", no_times, no_times.astype(final.dtype))
            raise_on_failure(_statuses(states))
            final[group] = states[list(final.dtype.names or ())]
        return final


def _statuses(states: np.ndarray) -> np.ndarray:
    """Why the kernel left each state where it is."""
    reasons = [states["t"] >= states["end"], states["steps_left"] <= 0, states["step_reserve"] <= 0]
    statuses = [Status.OK, Status.TOO_MANY_STEPS, Status.TOO_STIFF]
    return np.select(reasons, statuses, Status.STALLED).astype(float)
