"""One adaptive step of the general kernel, for all lanes of a SIMD vector at once.

`make_step` is traced into vector instructions when a loop is compiled. Each lane has its own time
and step size. A lane whose step is rejected keeps its state, and tries again with a smaller step.
Besides the Runge–Kutta step itself (`dop853`), it gives the system its flow, weighs the errors,
and keeps the minor variables from underflowing.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf, pi
from operator import mul
from types import SimpleNamespace
from typing import Any

from capsule.integrator.common.simd import (
    BroadcastRows,
    Real,
    Vector,
    double,
    if_any,
    maximum,
    minimum,
    nearest,
    rough_exp2,
    rough_log2,
    single,
    sqrt,
    where,
    where_any,
)
from capsule.integrator.common.trigonometry import cosine
from capsule.integrator.general import dop853, functions, observe, piecewise, state
from capsule.integrator.general.functions import Dual, as_dual
from capsule.integrator.general.outlining import outlined
from capsule.integrator.general.state import MAGNIFICATION, RECOVERED, SMALLEST, PassKind, State
from capsule.integrator.general.system import Components, Flow, System, dot

# A step may turn θ or ψ by this much at most. So the turns are counted correctly, and a passage
# close to a point where an angle is undefined is made in steps that resolve it.
_LARGEST_TURN = pi / 3
_AIMED_TURN = 0.8 * _LARGEST_TURN  # what the size of the next step is chosen for
_DISPLACEMENT_TOLERANCE = 1e-6
_BLOWN_UP = 0.05  # a violation of the constraints that no acceptable step comes near
_TINY = 1e-37  # keeps the error norm finite where the minor variables are exactly 0
_LEAST_SIZE = 1e-150  # does the same for a variable whose error is relative


def _flows(
    s: State, h: Real, unit: Real, harmonics: BroadcastRows | None, rounded: Callable[[Real], Real]
) -> list[Flow]:
    """The flow at each stage, per `unit` of time. `rounded` gives the precision of the stages."""
    shares = dop853.stage_times()
    shear = rounded(unit * (s.shear + s.ramp * (s.t - s.ramp_start)))
    elastic = rounded(unit * s.elastic)
    if harmonics is None:
        forcing = [(shear + rounded(unit * h * s.ramp) * share, elastic) for share in shares]
    else:
        phase = s.phase + s.phase_rate * s.t
        phases = [rounded(phase - nearest(phase)) + (h * s.phase_rate) * share for share in shares]
        waves = harmonics.sum(lambda j, size, shift: [size * cosine(j * x + shift) for x in phases])
        shear1, elastic1 = rounded(unit * s.shear1), rounded(unit * s.elastic1)
        forcing = [(shear + shear1 * wave, elastic + elastic1 * wave) for wave in waves]
    start, twice_lam = s.t, 2.0 * s.lam
    return [
        Flow(start + h * share, twice_lam * shear, shear, elastic)
        for share, (shear, elastic) in zip(shares, forcing, strict=True)
    ]


def _rates(
    system: System, shapes: dict[str, Any], constants: Components, given: Components
) -> Components:
    """The rates of the variables, of the integrals and of any displacement.

    `given` holds the flow, followed by the values of all these. `shapes` has the name of each of
    the `constants`, with the shape of its coefficients if it is a `Piecewise`.
    """
    count, flow, values = len(system.VARIABLES), given[:4], given[4:]
    variables, displacement = values[:count], values[count + len(system.MEANS) :]
    c = SimpleNamespace()
    for (name, shape), held in zip(shapes.items(), constants, strict=True):
        number = Dual(held) if displacement else held
        setattr(c, name, partial(piecewise.evaluate, held, shape) if shape else number)
    if not displacement:
        return system.rates(variables, c, Flow(*flow), functions)
    moving = [*map(Dual, variables, displacement)]
    found = [*map(as_dual, system.rates(moving, c, Flow(*map(Dual, flow)), functions))]
    return [*(rate.value for rate in found), *(rate.change for rate in found[:count])]


def _minor_size(system: System, minor: dict[str, Vector], values: Components) -> Real:
    """The sum of the squares of the minor variables."""
    named = zip(system.VARIABLES, values, strict=False)
    return sum(where(minor[name], y * y, 0.0) for name, y in named if name in minor)


def _error_weights(system: System, s: State, start: Components, end: Components) -> list[Real]:
    """For each component, one over the error that a step may make in it.

    The errors of the minor variables are taken relative to their size, so that they grow or decay
    at the right rate however small they are. The integrals do not steer the steps.
    """
    weight = single(s.error_weight)
    rough = [*map(single, start[: len(system.VARIABLES)])]
    if minor := system.minor(rough):
        minor_weight = weight / sqrt(_minor_size(system, minor, rough) + _TINY)
    weights = []
    for name, before, after in zip(system.VARIABLES, start, end, strict=False):
        if name in system.RELATIVE:
            weights.append(s.error_weight / (maximum(abs(before), abs(after)) + _LEAST_SIZE))
        else:
            weights.append(where(minor[name], minor_weight, weight) if name in minor else weight)
    weights += [0.0] * len(system.MEANS)
    return weights + [1 / _DISPLACEMENT_TOLERANCE] * (len(start) - len(weights))


def _store(s: State, lanes: Vector, names: Iterable[str], values: Iterable[Real]) -> None:
    """Change some fields in some of the lanes."""
    for name, value in zip(names, values, strict=True):
        setattr(s, name, where(lanes, value, getattr(s, name)))


def _magnify(system: System, s: State, variables: Components) -> None:
    """Keep the minor variables from underflowing. They are judged by their recent values."""
    if not (minor := system.minor(variables)):
        return
    size = _minor_size(system, minor, variables)
    too_small = (size < SMALLEST**2) & (size > 0.0)
    recovered = (size > RECOVERED**2) & (s.magnified > 0.0)
    with where_any(too_small | recovered):
        factor = where(too_small, MAGNIFICATION, where(recovered, 1 / MAGNIFICATION, 1.0))
        for name in (name for name in system.VARIABLES if name in minor):
            _store(s, minor[name], [f"y_{name}"], [factor * getattr(s, f"y_{name}")])
        s.magnified += where(too_small, 1.0, where(recovered, -1.0, 0.0))


def _carry_displacement(system: System, s: State, accepted: Vector, end: Components) -> None:
    """Store the displacement after a step: within the constraints, and of a length near 1."""
    count = len(system.VARIABLES)
    tangent = [y.change for y in system.restored([*map(Dual, end[:count], end[-count:])])]
    doublings = nearest(0.5 * rough_log2(dot(tangent, tangent)))
    factor = double(rough_exp2(-doublings))  # which is exact for whole numbers
    _store(s, accepted, state.displacement(system), (factor * part for part in tangent))
    s.doublings += where(accepted, double(doublings), 0.0)


def _note_end_of_lap(
    system: System, s: State, h: Real, stages: dop853.Stages, variables: Components, ended: Vector
) -> None:
    """Store what `cycles` needs to know, in the lanes that have come to the end of a lap."""

    def exact() -> list[Real]:
        for name, is_minor in system.minor(variables).items():
            setattr(s, f"minor_{name}", where(is_minor, 1.0, 0.0))
        _, psi = system.angles(variables, (s.theta, s.psi), functions.refined_azimuth)
        return [psi, observe.angle_rates(system, stages.values[-1], stages.rates[-1])[1] / h]

    s.psi, s.psi_rate = if_any(ended, exact, [s.psi, s.psi_rate])


def make_step(
    system: System,
    s: State,
    shapes: dict[str, Any],
    harmonics: BroadcastRows | None,
    kind: PassKind,
    skipping: bool,
) -> Vector:
    """Try one step in every lane. Returns the lanes that need the driver's attention.

    `shapes` is as for `_rates`. `harmonics` is the waveform of a modulated flow, or else None.
    """
    time = minimum(s.t + s.h, s.stop)
    h = time - s.t
    count, names = len(system.VARIABLES), state.values(system)
    carried = names + state.displacement(system) if kind == "lyapunov" else names
    start = [getattr(s, name) for name in carried]
    rounded = single if kind == "rough" else double
    flows = _flows(s, h, h if system.LINEAR_IN_FLOW else 1.0, harmonics, rounded)
    of_variables = [1.0 if system.LINEAR_IN_FLOW else rounded(h)] * count
    factors = [*of_variables, *[rounded(h)] * len(system.MEANS), *of_variables]
    constants = [getattr(s, f"c_{name}") for name in shapes]
    rates: Any = partial(_rates, system, shapes, constants)
    if not system.SHORT_RATES:
        rates = outlined(partial(_rates, system, shapes), constants, 4 + len(start), len(start))

    def changes(stage: int, values: Components) -> list[Real]:
        return [*map(mul, factors, rates([*flows[stage], *values]))]

    stages = dop853.attempt(changes, [*map(rounded, start)])
    end = [value + double(change) for value, change in zip(start, stages.change(), strict=True)]
    variables = system.restored(end[:count])
    theta, psi = angles = system.angles(variables, (s.theta, s.psi), functions.rough_azimuth)

    error = stages.squared_error(_error_weights(system, s, start, end))
    # This is NaN where a variable is not finite.
    violation: Real = sum(abs(a - b) for a, b in zip(variables, end, strict=False))
    error = where(violation < _BLOWN_UP, error, inf)
    turn = maximum(abs(theta - s.theta), abs(psi - s.psi))
    turned_too_far = (turn > _LARGEST_TURN) & (h > s.shortest_step)
    accepted = (error <= 1.0) & ~turned_too_far
    # Close to a point where an angle is undefined, its turn does not shrink with the step. So the
    # turn halves the step at most.
    factor = minimum(maximum(_AIMED_TURN / single(turn), 0.5), dop853.step_factor(error))
    proposal = minimum(h, s.h) * double(factor)  # Rounding of the time can make h the larger.
    # A step that was cut short at a stop says little about the next one.
    stopped = accepted & (time >= s.stop)
    s.h = minimum(where(stopped, maximum(proposal, s.h), proposal), s.longest_step)
    s.steps_left -= 1.0
    earned = where(stopped, 1.0, 0.0) + where(accepted, h * s.step_allowance, 0.0)
    s.step_reserve = minimum(s.step_reserve + earned - 1.0, state.STEP_RESERVE)

    observe.record_step(system, s, h, stages, accepted, variables, angles, kind == "detailed")
    if kind == "lyapunov":
        _carry_displacement(system, s, accepted, end)
    reached = (*variables, *end[count : len(names)], theta, psi, time)
    _store(s, accepted, (*names, "theta", "psi", "t"), reached)
    if skipping:
        _note_end_of_lap(system, s, h, stages, variables, stopped)
    _magnify(system, s, start[:count])

    reach = s.t + s.h
    can_go_on = (reach > s.t) & (minimum(s.steps_left, s.step_reserve) > 0.0) & (s.t < s.stop)
    return ~can_go_on | (reach >= s.next_time)
