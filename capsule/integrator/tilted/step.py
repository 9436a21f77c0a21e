"""One adaptive step of the tilted kernel, for all lanes of a SIMD vector at once.

`make_step` is traced into vector instructions when a loop is compiled. Each lane has its own time
and step size. A lane whose step is rejected keeps its state, and tries again with a smaller step.
Besides the Runge–Kutta step itself (`dop853`), it weighs the errors, restores the unit length of
the two vectors, and keeps a vanishing tilt from underflowing. `s` is always the state of all lanes.

Several grid cells (sets of parameters) are integrated at once, each in one lane, or element, of the
CPU's SIMD vectors. The state is two unit vectors: the symmetry axis n of the spheroid, and the pole
m, the point of the membrane that lies on the axis at rest. z is the vorticity axis, and the tilt is
the angle out of the shear plane. θ and ψ = θ + φ are the azimuths of n and m about z. G is
proportional to the shear rate and E to the elasticity. The minor components of a vector are those
that vanish as it nears the plane or z. See docs/out-of-plane.md.
"""

from collections.abc import Callable
from functools import partial
from math import inf, pi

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
)
from capsule.integrator.common.trigonometry import cosine
from capsule.integrator.tilted import dop853, observe
from capsule.integrator.tilted.equations import Components, dot, rates
from capsule.integrator.tilted.state import (
    DISPLACEMENT,
    MAGNIFICATION,
    RECOVERED,
    SMALLEST,
    VECTORS,
    PassKind,
    TiltedState,
)

# A step may turn a vector about z by this much at most. So the turns are counted correctly, and a
# vector that passes close to z does so in steps that resolve the passage.
_LARGEST_TURN = pi / 3
_AIMED_TURN = 0.8 * _LARGEST_TURN  # what the size of the next step is chosen for
# The variational equations are formed as a difference quotient with this offset, which balances
# truncation against rounding. They are integrated to a tolerance that lies above both.
_OFFSET = 2.0**-26
_DISPLACEMENT_TOLERANCE = 1e-6
_BLOWN_UP = 0.1  # a change of the squared lengths of n and m that no acceptable step comes near
_TINY = 1e-37  # keeps the error norm finite for a capsule that lies exactly in the plane


def _forcing(
    s: TiltedState, h: Real, harmonics: BroadcastRows | None, rounded: Callable[[Real], Real]
) -> list[tuple[Real, Real]]:
    """The coefficients G and E at each stage, times the step size. All rates are linear in them.

    `rounded` converts a number to the precision of the stages.
    """
    shares = dop853.stage_times()
    shear = rounded(h * (s.shear + s.ramp * (s.t - s.ramp_start)))
    elastic = rounded(h * s.elastic)
    if harmonics is None:
        return [(shear + rounded(h * h * s.ramp) * share, elastic) for share in shares]
    phase = s.phase + s.phase_rate * s.t
    phases = [rounded(phase - nearest(phase)) + (h * s.phase_rate) * share for share in shares]
    waves = harmonics.sum(lambda j, size, shift: [size * cosine(j * x + shift) for x in phases])
    return [
        (shear + rounded(h * s.shear1) * wave, elastic + rounded(h * s.elastic1) * wave)
        for wave in waves
    ]


def _right_hand_side(
    s: TiltedState, forcing: list[tuple[Real, Real]], stage: int, values: Components
) -> Components:
    """The rates of n and m and, if `values` holds a displacement after them, of that too."""

    def rates_at(vectors: Components) -> Components:
        return rates(vectors[:3], vectors[3:], *forcing[stage], s.lam, s.sin_alpha, s.cos_alpha)

    vectors, displacement = values[:6], values[6:]
    here = rates_at(vectors)
    if not displacement:
        return here
    nearby = rates_at([a + _OFFSET * d for a, d in zip(vectors, displacement, strict=True)])
    return [*here, *((b - a) * (1 / _OFFSET) for a, b in zip(here, nearby, strict=True))]


def _per_component(vectors: Components, minor: Real, major: Real) -> list[Real]:
    """One of two values for each component of n and m. `state.SMALLEST` says which are minor."""
    chosen = []
    for z in (vectors[2], vectors[5]):
        near_plane = z * z < 0.5
        for_x_and_y = where(near_plane, major, minor)
        chosen += [for_x_and_y, for_x_and_y, where(near_plane, minor, major)]
    return chosen


def _minor_size(vectors: Components) -> Real:
    """The sum of the squares of the minor components of n and m."""
    nx, ny, nz, mx, my, mz = vectors[:6]
    return minimum(nz * nz, nx * nx + ny * ny) + minimum(mz * mz, mx * mx + my * my)


def _error_weights(s: TiltedState, start: Components) -> list[Real]:
    """For each component, one over the error that a step may make in it.

    The errors of the minor components are taken relative to their size. So a tiny tilt, or a tiny
    distance from the vorticity axis, grows or decays at the right rate.
    """
    start = [*map(single, start)]
    weight = single(s.error_weight)
    minor_weight = weight / sqrt(_minor_size(start) + _TINY)
    of_displacement = [1 / _DISPLACEMENT_TOLERANCE] * (len(start) - len(VECTORS))
    return _per_component(start, minor_weight, weight) + of_displacement


def _unit(vector: Components) -> list[Real]:
    """A vector of nearly unit length, brought back to it by one step of Newton's method."""
    factor = 1.5 - 0.5 * dot(vector, vector)
    return [factor * component for component in vector]


def _magnify(s: TiltedState, size: Real) -> None:
    """Keep the minor components from underflowing. `size` is a recent `_minor_size` of them."""
    too_small = (size < SMALLEST**2) & (size > 0.0)
    recovered = (size > RECOVERED**2) & (s.magnified > 0.0)
    names = (*VECTORS, "magnified")
    *vectors, count = present = [getattr(s, name) for name in names]

    def rescaled() -> list[Real]:
        factors = _per_component(vectors, where(too_small, MAGNIFICATION, 1 / MAGNIFICATION), 1.0)
        scaled = [factor * component for factor, component in zip(factors, vectors, strict=True)]
        return [*scaled, count + where(too_small, 1.0, -1.0)]

    for name, value in zip(names, if_any(too_small | recovered, rescaled, present), strict=True):
        setattr(s, name, value)


def _carry_displacement(s: TiltedState, accepted: Vector, end: Components) -> None:
    """Store the displacement after a step: tangent to both spheres, and of a length near 1."""
    tangent = []
    for vector, change in ((end[0:3], end[6:9]), (end[3:6], end[9:12])):
        radial = dot(vector, change)
        tangent += [d - radial * a for a, d in zip(vector, change, strict=True)]
    doublings = nearest(0.5 * rough_log2(dot(tangent, tangent)))
    factor = double(rough_exp2(-doublings))  # which is exact for whole numbers
    for name, component in zip(DISPLACEMENT, tangent, strict=True):
        setattr(s, name, where(accepted, factor * component, getattr(s, name)))
    s.doublings += where(accepted, double(doublings), 0.0)


def make_step(s: TiltedState, harmonics: BroadcastRows | None, kind: PassKind) -> Vector:
    """Try one step in every lane. Returns the lanes that need the driver's attention.

    `harmonics` is the waveform of a modulated flow, and None for a steady or tabulated one.
    """
    time = minimum(s.t + s.h, s.stop)
    h = time - s.t
    names = VECTORS + DISPLACEMENT if kind == "lyapunov" else VECTORS
    start = [getattr(s, name) for name in names]
    rounded = single if kind == "rough" else double
    right_hand_side = partial(_right_hand_side, s, _forcing(s, h, harmonics, rounded))
    stages = dop853.attempt(right_hand_side, [*map(rounded, start)])
    end = [value + double(change) for value, change in zip(start, stages.change(), strict=True)]
    vectors = _unit(end[0:3]) + _unit(end[3:6])
    theta = observe.azimuth(vectors[0], vectors[1], near=s.theta)
    psi = observe.azimuth(vectors[3], vectors[4], near=s.psi)

    error = stages.squared_error(_error_weights(s, start))
    # In a step that has blown up, the estimate can overflow and read as 0.
    length_error = abs(dot(end[0:3], end[0:3]) - 1.0) + abs(dot(end[3:6], end[3:6]) - 1.0)
    error = where(length_error < _BLOWN_UP, error, inf)
    turn = maximum(abs(theta - s.theta), abs(psi - s.psi))
    turned_too_far = (turn > _LARGEST_TURN) & (h > s.shortest_step)
    accepted = (error <= 1.0) & ~turned_too_far
    # Close to z the turn does not shrink with the step, so it halves the step at most.
    factor = minimum(maximum(_AIMED_TURN / single(turn), 0.5), dop853.step_factor(error))
    proposal = minimum(h, s.h) * double(factor)  # Rounding of the time can make h the larger.
    # A step that was cut short at a stop says little about the next one.
    proposal = where(accepted & (time >= s.stop), maximum(proposal, s.h), proposal)
    s.h = minimum(proposal, s.longest_step)
    s.steps_left -= 1.0

    observe.record_step(s, h, stages, accepted, vectors, theta, psi, detailed=kind == "detailed")
    if kind == "lyapunov":
        _carry_displacement(s, accepted, vectors + end[6:])
    moved = zip((*VECTORS, "theta", "psi", "t"), (*vectors, theta, psi, time), strict=True)
    for name, value in moved:
        setattr(s, name, where(accepted, value, getattr(s, name)))
    _magnify(s, _minor_size(start))

    reach = s.t + s.h
    can_go_on = (reach > s.t) & (s.steps_left > 0.0) & (s.t < s.stop)
    return ~can_go_on | (reach >= s.next_time)
