"""One step of Rodas5P, an L-stable Rosenbrock method of order 5, for cells that are stiff.

At small λ a capsule spends most of its time creeping along a strongly attracting line in the plane
of its two angles, the stable line. Twice in a revolution the attraction vanishes at a junction,
and the capsule flips quickly to the next line. On the line, stability limits an explicit method to
about 1/λ steps in a turn. A Rosenbrock method has no such limit. It also needs no iteration, so all
lanes do the same work, and each of its 2 × 2 linear systems costs four multiplications.

The coefficients are those of G. Steinebach, BIT Numerical Mathematics 63, 27 (2023), with an error
estimate of order 4, in the transformed form

    (1/(γh) − J) kᵢ = f(t + cᵢh, y + Σ aᵢⱼkⱼ) + Σ Cᵢⱼkⱼ/h + dᵢ h ∂f/∂t.

Here y is (u, φ) in units of π radians, and `records` has the equations.
"""

from functools import partial
from math import pi, tau
from typing import NamedTuple

from capsule.integrator.common.compiling import compiled
from capsule.integrator.common.simd import BroadcastRows, Real, maximum, minimum, sqrt, where
from capsule.integrator.common.trigonometry import cosine, sine
from capsule.integrator.in_plane import equations, stepping
from capsule.integrator.in_plane.equations import phase_of, rates, sigma_of, theta_of
from capsule.integrator.in_plane.records import Cell, KernelVariant
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.stepping import ON_SECTION, TINY, DenseOutput, TrialStep
from capsule.integrator.in_plane.variational import Matrix

# fmt: off
GAMMA = 0.21193756319429014
NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664)
D = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069)
# Stages 7 and 8, and the result, each add the last k to the point before.
A2 = (3.0,)
A3 = (2.849394379747939, 0.45842242204463923)
A4 = (-6.954028509809101, 2.489845061869568, -10.358996098473584)
A5 = (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641)
A6 = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
      0.030198172008377946)
C2 = (-14.155112264123755,)
C3 = (-17.97296035885952, -2.859693295451294)
C4 = (147.12150275711716, -1.41221402718213, 71.68940251302358)
C5 = (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306)
C6 = (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
      -0.6610691825249471)
C7 = (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
      -19.097331116725623, -28.087943162872662)
C8 = (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
      -40.06618937091002, -54.66780262877968, -9.48861652309627)
# Within a step the change is zΔ + z(1 − z)(d₁ + d₂z + d₃z²), with these weights of the k in each d.
# Interpolating the rates at the ends would not do: in a stiff cell they magnify every error.
DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on

# Limits on a step that hold whatever the error estimate says, as it cannot see between the stages
MAX_FORCING_PERIODS = 0.5  # of the highest harmonic
MAX_U_TURN = 0.2
# A limit on h times the growth rate. An L-stable method damps whatever it does not resolve, even an
# instability, so a long step would pass a junction and go on along the unstable line.
MAX_GROWTH = 2.0
GROWTH_MARGIN = 1.3  # steps are planned this much shorter, since the growth rate rises within them

# A rejection wastes a whole step, so the controller aims well below the error that it accepts.
SAFETY = 0.8
ACCEPTED_ERROR = 3.0  # in tolerances
MIN_FACTOR, MAX_FACTOR = 0.2, 4.0  # between one step and the next
UNRESOLVED_FACTOR = 0.5  # after a step that has broken MAX_GROWTH

# The slack is the factor by which the error in φ may exceed the tolerance; see `_slack`.
MAX_SLACK_ERROR = 1e-3  # radians; larger errors no longer propagate linearly
MAX_OBSERVED_SLACK = 5.0  # where every point of the path is read
DECAY_MARGIN = 4.0  # the decay of an error is understated by this factor in the exponent
# The end of a long step on the stable line is accurate, but the dense output on the way to it errs
# by about this share of its last coefficient.
DENSE_OUTPUT_ERROR = 1e-3

UPhi = tuple[Real, Real]  # the components of something along u and along φ


class Linearisation(NamedTuple):
    """The rates at a point, with the exact derivatives that a Rosenbrock method needs."""

    rates: UPhi
    by_u: UPhi
    by_phi: UPhi
    by_t: UPhi

    @property
    def growth(self) -> Real:
        """The trace of the Jacobian, which is the rate at which areas grow."""
        return self.by_u[0] + self.by_phi[1]


def linearise(
    s: State, variant: KernelVariant, series: BroadcastRows, dt: Real, du: Real, dphi: Real
) -> Linearisation:
    """Evaluate the equations at an offset from the state. Unused derivatives are not compiled."""
    theta = s.theta + theta_of(s, du, dphi)
    phi = s.phi + dphi
    wave = wave_slope = 0.0
    if equations.has_wave(variant.flow):
        x = s.x + phase_of(s, dt, du, dphi)
        wave, wave_slope = series.sum(
            lambda j, size, shift: (size * cosine(j * x + shift), size * j * sine(j * x + shift))
        )
    elastic = s.elastic + s.elastic1 * wave
    shear = s.shear + s.ramp * dt + s.shear1 * wave
    cos_theta, sin_phi = cosine(theta), sine(phi)
    shear_torque_by_theta = -tau * shear * sine(theta)
    elastic_torque_by_phi = tau * elastic * cosine(phi)

    def derivative(t: float, u: float, phi: float) -> UPhi:
        """Return the derivative of the rates in the direction (t, u, φ)."""
        dwave = -tau * phase_of(s, t, u, phi) * wave_slope
        dshear = s.ramp * t + s.shear1 * dwave
        shear_torque = dshear * cos_theta + shear_torque_by_theta * theta_of(s, u, phi)
        elastic_torque = s.elastic1 * dwave * sin_phi + elastic_torque_by_phi * phi
        return rates(s, dshear, shear_torque, elastic_torque)

    now = rates(s, shear, shear * cos_theta, elastic * sin_phi)
    return Linearisation(now, derivative(0, 1, 0), derivative(0, 0, 1), derivative(1, 0, 0))


def _combine(weights: tuple[Real, ...], pairs: list[UPhi]) -> UPhi:
    """Return the weighted sum of the pairs."""
    u, phi = (sum(w * pair[i] for w, pair in zip(weights, pairs, strict=True)) for i in (0, 1))
    return u, phi


def step(
    s: State, variant: KernelVariant, series: BroadcastRows, h: Real, start: Linearisation
) -> tuple[UPhi, list[UPhi], Linearisation]:
    """Make a step of size h. Return the changes, the stages k, and the equations at the far end.

    The last stage is the error estimate.
    """
    per_h = 1.0 / h
    # The inverse of 1/(γh) − J, by columns
    uu = per_h * (1 / GAMMA) - start.by_u[0]
    pp = per_h * (1 / GAMMA) - start.by_phi[1]
    scale = 1.0 / (uu * pp - start.by_phi[0] * start.by_u[1])
    inverse = [(pp * scale, start.by_u[1] * scale), (start.by_phi[0] * scale, uu * scale)]
    k: list[UPhi] = []

    def add_stage(rate: UPhi, c: tuple[float, ...], d: float = 0.0) -> None:
        by_time = (h * start.by_t[0], h * start.by_t[1])
        right_side = _combine((1.0, per_h, d), [rate, _combine(c, k), by_time])
        k.append(_combine(right_side, inverse))

    add_stage(start.rates, (), D[0])
    for i, (a, c) in enumerate(((A2, C2), (A3, C3), (A4, C4), (A5, C5)), 1):
        add_stage(linearise(s, variant, series, NODES[i] * h, *_combine(a, k)).rates, c, D[i])
    sixth = _combine(A6, k)
    end = linearise(s, variant, series, h, *sixth)
    # Stages 7 and 8 are taken at the same time as stage 6 and O(h⁴) away from it. Linearising
    # about it errs by O(h⁸), which keeps the order and saves six sines.
    rest: UPhi = (0.0, 0.0)
    for last in (C6, C7, C8):
        add_stage(_combine((1.0, *rest), [end.rates, end.by_u, end.by_phi]), last)
        rest = _combine((1.0, 1.0), [rest, k[-1]])
    return _combine((1.0, 1.0), [sixth, rest]), k, end


def _transition(h: Real, start: Linearisation, end: Linearisation) -> Matrix:
    """Solve the variational equations over a step: exp(Z), where Z is h times the mean Jacobian.

    The exponential is replaced by the L-stable Padé approximant (1 + Z/3) / (1 − 2Z/3 + Z²/6). For
    2 × 2 matrices Z² = Z tr Z − det Z, so any function of Z has the form a + bZ.
    """
    uu, pu = _combine((0.5 * h, 0.5 * h), [start.by_u, end.by_u])
    up, pp = _combine((0.5 * h, 0.5 * h), [start.by_phi, end.by_phi])
    trace = uu + pp
    determinant = uu * pp - up * pu
    p, q = 1.0 - determinant * (1 / 6), trace * (1 / 6) - 2 / 3  # the denominator is p + qZ
    scale = 1.0 / (p * p + q * (p * trace + q * determinant))
    a, b = (p + q * (trace + determinant * (1 / 3))) * scale, (p * (1 / 3) - q) * scale
    return a + b * uu, b * up, b * pu, a + b * pp


@compiled
def prepare(s: State, cell: Cell) -> None:
    """Set the scales that `_slack` needs for a new cell."""
    sigma_speed, forcing_speed = stepping.speed_bounds(s, cell)
    # This bounds how fast the attraction of the stable line changes, as Σ and the forcing move on.
    change = 4 * sigma_speed * cell.peak_shear / s.cos_alpha
    change += 2 * forcing_speed * (abs(cell.elastic1) + abs(cell.shear1))
    s.decay_scale = 0.0 if cell.table_gain else 1 / (2 * DECAY_MARGIN * change + TINY)
    s.flip_scale = pi / sigma_speed
    most = MAX_OBSERVED_SLACK if s.observing else MAX_SLACK_ERROR / cell.tolerance
    s.max_slack = max(min(cell.gross_rotation, most), 1.0)


def _slack(s: State, h: Real, dphi: Real, end: Linearisation) -> Real:
    """Return the factor by which φ may err more than the tolerance, as the error does little harm.

    On the stable line, an error decays by exp(growth²/(2·change)) before the next junction, with
    the `change` of `prepare`. In a flip, an error only shifts the flip in time, during which Σ
    hardly moves. That leaves the junctions, where the outcome is decided, to be integrated closely.
    """
    attraction = minimum(end.growth, 0.0)
    decay = attraction * attraction * s.decay_scale
    speed = minimum(abs(end.rates[1]), abs(dphi) / h)
    exp_of_decay = 1.0 + decay * (1.0 + decay * (0.5 + decay * (1 / 6)))  # a lower bound
    return minimum(exp_of_decay + speed * s.flip_scale, s.max_slack)


def _dense_output(s: State, h: Real, change: UPhi, k: list[UPhi]) -> DenseOutput:
    dense = (_combine(weights, k) for weights in DENSE)
    u, phi = (
        [0.0, whole + d1, d2 - d1, d3 - d2, -d3]
        for whole, d1, d2, d3 in zip(change, *dense, strict=True)
    )
    theta = [theta_of(s, *terms) for terms in zip(u, phi, strict=True)]
    return DenseOutput(theta, phi, unit=h, end=h / h)  # h / h is 1 as a vector


def _limited_size(
    s: State, variant: KernelVariant, series: BroadcastRows, start: Linearisation
) -> Real:
    """Return the expected size of the step, cut down to the limits on turns and on growth."""
    frequency = stepping.forcing_frequency(s, variant, series, *start.rates)
    per_h = abs(start.rates[0]) * (1 / MAX_U_TURN)
    per_h = maximum(per_h, start.growth * (GROWTH_MARGIN / MAX_GROWTH))
    per_h = maximum(per_h, frequency * (1 / MAX_FORCING_PERIODS))
    return minimum(s.h, 1.0 / maximum(per_h, TINY))


def attempt(s: State, variant: KernelVariant, series: BroadcastRows) -> TrialStep:
    """Try one step in every lane, as `stepping` describes."""
    start = linearise(s, variant, series, 0.0, 0.0, 0.0)
    allowed = _limited_size(s, variant, series, start)
    time_to_section = s.to_section / maximum(sigma_of(s, *start.rates), TINY)
    time_left = minimum(time_to_section, s.stop_time - s.t)
    h = minimum(time_left, allowed)
    cut_short = time_left < allowed
    (du, dphi), k, end = step(s, variant, series, h, start)
    u_error, phi_error = k[-1]
    path = partial(_dense_output, s, h, (du, dphi), k)

    # A step that is cut short ends where the angles are read, so it gets no slack.
    slack = where(cut_short, 1.0, _slack(s, h, dphi, end))
    error = maximum(abs(u_error) * s.u_weight, abs(phi_error) / slack)
    if variant.observing:
        error = maximum(abs(path().phi[-1]) * DENSE_OUTPUT_ERROR, error)
    error = error / s.tolerance
    # The power −1/4 stands in for −1/5: square roots have vector instructions, powers have none.
    factor = minimum(maximum(SAFETY / sqrt(sqrt(error)), MIN_FACTOR), MAX_FACTOR)
    resolved = h * end.growth <= MAX_GROWTH
    accurate = (error <= ACCEPTED_ERROR) & resolved
    next_h = h * where(resolved, factor, minimum(factor, UNRESOLVED_FACTOR))
    next_h = where(accurate & cut_short, maximum(next_h, s.h), next_h)
    # A step that has passed the section is tried again, shortened in proportion.
    sigma = sigma_of(s, du, dphi)
    s.h = where(accurate & (sigma > s.to_section + ON_SECTION), h * s.to_section / sigma, next_h)

    return TrialStep(
        accepted=accurate & (sigma <= s.to_section + ON_SECTION),
        h=h,
        u=du,
        phi=dphi,
        u_error=u_error,
        phi_error=phi_error,
        transition=_transition(h, start, end),
        log_determinant=0.5 * h * (start.growth + end.growth),
        path=path,
    )
