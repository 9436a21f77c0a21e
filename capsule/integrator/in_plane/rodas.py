"""One step of Rodas5P, an L-stable Rosenbrock method of order 5 with an error estimate of order 4.

At small λ a capsule spends most of its time creeping along a strongly attracting line, where an
explicit step is bound by stability to 1/λ steps a turn. A linearly implicit step is not, needs no
iteration, so all lanes do the same work, and its 2 × 2 systems cost four multiplications each.

Coefficients: G. Steinebach, BIT Numerical Mathematics 63, 27 (2023), in the transformed form

    (1/(γh) − J) kᵢ = f(t + cᵢh, y + Σ aᵢⱼkⱼ) + Σ Cᵢⱼkⱼ/h + dᵢ h ∂f/∂t.
"""

from functools import partial
from math import pi, tau
from typing import NamedTuple

from capsule.integrator.common.compiling import compiled
from capsule.integrator.common.simd import BroadcastRows, Real, maximum, minimum, sqrt, where
from capsule.integrator.in_plane import control, equations
from capsule.integrator.in_plane.control import LANDING, TINY, Path, Step
from capsule.integrator.in_plane.equations import cosine, phase_of, rates, sigma_of, sine, theta_of
from capsule.integrator.in_plane.records import Cell, KernelVariant
from capsule.integrator.in_plane.state import State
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
# The slopes at the ends would not do: on a stiff line they magnify every error.
DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on

# Bounds that hold whatever the error estimate says, since it is blind to what falls between stages.
MAX_FORCING_TURN = 0.5  # periods of the highest harmonic in a step
MAX_U_TURN = 0.2
# h × growth rate. An L-stable method damps what it does not resolve, even an instability, so a long
# step would stride over a junction and go on along the unstable line.
MAX_GROWTH = 2.0

# A rejection wastes a whole step, so the controller aims well below what it accepts.
SAFETY, ACCEPTED_ERROR = 0.8, 3.0
MIN_FACTOR, MAX_FACTOR = 0.2, 4.0

MAX_SLACK_ERROR = 1e-3  # radians; beyond this, errors are no longer linear
MAX_OBSERVED_SLACK = 5.0  # tolerances, where every point of the path is read
# The end of a long step on a stiff line is exact, but the path to it errs by about this share of
# its last term.
PATH_ERROR = 1e-3
DECAY_MARGIN = 4.0  # the decay of an error is understated by this factor in the exponent

Pair = tuple[Real, Real]  # components along u and φ


class Slopes(NamedTuple):
    """The rates, with the exact derivatives that a Rosenbrock method needs to reach its order."""

    rates: Pair
    by_u: Pair
    by_phi: Pair
    by_t: Pair

    @property
    def growth(self) -> Real:
        return self.by_u[0] + self.by_phi[1]


def slopes(
    s: State, design: KernelVariant, series: BroadcastRows, dt: Real, du: Real, dphi: Real
) -> Slopes:
    """At an offset from the lanes' state. Derivatives that go unused are not compiled."""
    theta, phi = s.theta + theta_of(s, du, dphi), s.phi + dphi
    wave, wave_slope = 0.0, 0.0
    if equations.has_wave(design.flow):
        x = s.x + phase_of(s, dt, du, dphi)
        wave, wave_slope = series.sum(
            lambda j, size, shift: (size * cosine(j * x + shift), size * j * sine(j * x + shift))
        )
    elastic, shear = s.elastic + s.elastic1 * wave, s.shear + s.ramp * dt + s.shear1 * wave
    cos_theta, sin_phi = cosine(theta), sine(phi)
    drag_slope, memory_slope = -tau * shear * sine(theta), tau * elastic * cosine(phi)

    def derivative(t: float, u: float, phi: float) -> Pair:
        dwave = -tau * phase_of(s, t, u, phi) * wave_slope
        dshear = s.ramp * t + s.shear1 * dwave
        drag = dshear * cos_theta + drag_slope * theta_of(s, u, phi)
        return rates(s, dshear, drag, s.elastic1 * dwave * sin_phi + memory_slope * phi)

    now = rates(s, shear, shear * cos_theta, elastic * sin_phi)
    return Slopes(now, derivative(0, 1, 0), derivative(0, 0, 1), derivative(1, 0, 0))


def _combine(weights: tuple[Real, ...], k: list[Pair]) -> Pair:
    u, phi = (sum(w * pair[i] for w, pair in zip(weights, k, strict=True)) for i in (0, 1))
    return u, phi


def step(
    s: State, design: KernelVariant, series: BroadcastRows, h: Real, f: Slopes
) -> tuple[Pair, list[Pair], Slopes]:
    """The changes, the k and the slopes at the far end. The last k is the error estimate."""
    per_h = 1.0 / h
    uu, pp = per_h * (1 / GAMMA) - f.by_u[0], per_h * (1 / GAMMA) - f.by_phi[1]
    scale = 1.0 / (uu * pp - f.by_phi[0] * f.by_u[1])
    inverse = [(pp * scale, f.by_u[1] * scale), (f.by_phi[0] * scale, uu * scale)]
    k: list[Pair] = []

    def stage(rate: Pair, c: tuple[float, ...], d: float = 0.0) -> None:
        right = _combine((1.0, per_h, d), [rate, _combine(c, k), (h * f.by_t[0], h * f.by_t[1])])
        k.append(_combine(right, inverse))

    stage(f.rates, (), D[0])
    for i, (a, c) in enumerate(((A2, C2), (A3, C3), (A4, C4), (A5, C5)), 1):
        stage(slopes(s, design, series, NODES[i] * h, *_combine(a, k)).rates, c, D[i])
    sixth = _combine(A6, k)
    end = slopes(s, design, series, h, *sixth)
    # Stages 7 and 8 are taken at the same time as stage 6 and O(h⁴) away from it. Linearising
    # about it errs by O(h⁸), which keeps the order and saves six sines.
    rest: Pair = (0.0, 0.0)
    for last in (C6, C7, C8):
        stage(_combine((1.0, *rest), [end.rates, end.by_u, end.by_phi]), last)
        rest = _combine((1.0, 1.0), [rest, k[-1]])
    return _combine((1.0, 1.0), [sixth, rest]), k, end


def _transition(h: Real, start: Slopes, end: Slopes) -> Matrix:
    """exp(Z) for Z = h × the mean Jacobian, as the L-stable (1 + Z/3) / (1 − 2Z/3 + Z²/6).

    For 2 × 2 matrices Z² = Z tr Z − det Z, so any function of Z is a + bZ.
    """
    uu, pu = _combine((0.5 * h, 0.5 * h), [start.by_u, end.by_u])
    up, pp = _combine((0.5 * h, 0.5 * h), [start.by_phi, end.by_phi])
    trace, determinant = uu + pp, uu * pp - up * pu
    p, q = 1.0 - determinant * (1 / 6), trace * (1 / 6) - 2 / 3  # the denominator is p + qZ
    scale = 1.0 / (p * p + q * (p * trace + q * determinant))
    a, b = (p + q * (trace + determinant * (1 / 3))) * scale, (p * (1 / 3) - q) * scale
    return a + b * uu, b * up, b * pu, a + b * pp


@compiled
def prepare(s: State, cell: Cell, harmonic: float, observing: bool) -> None:
    slow, forcing = control.speeds(cell, harmonic)
    # How fast the attraction of the stable line can change, as Σ or the forcing moves on.
    change = 4 * slow * cell.peak_shear / s.cos_alpha
    change += 2 * forcing * (abs(cell.elastic1) + abs(cell.shear1))
    s.decay_scale = 0.0 if cell.table_gain else 1 / (2 * DECAY_MARGIN * change + TINY)
    s.flip_scale = pi / slow
    most = MAX_OBSERVED_SLACK if observing else MAX_SLACK_ERROR / cell.tolerance
    s.slack = max(min(cell.gross_rotation, most), 1.0)


def _slack(s: State, h: Real, dphi: Real, end: Slopes) -> Real:
    """By what factor φ may err more than the tolerance, because the error does little harm.

    On the stable line an error decays by exp(growth²/(2·change)) before the next junction. In a
    flip it only shifts the flip in time, during which Σ hardly moves. That leaves the junctions,
    where the outcome is decided, to be integrated closely.
    """
    attraction = minimum(end.growth, 0.0)
    decay = attraction * attraction * s.decay_scale
    speed = minimum(abs(end.rates[1]), abs(dphi) / h)
    slack = 1.0 + decay * (1.0 + decay * (0.5 + decay * (1 / 6))) + speed * s.flip_scale
    return minimum(slack, s.slack)


def path(s: State, h: Real, change: Pair, k: list[Pair]) -> Path:
    dense = (_combine(weights, k) for weights in DENSE)
    u, phi = (
        [0.0, whole + d1, d2 - d1, d3 - d2, -d3]
        for whole, d1, d2, d3 in zip(change, *dense, strict=True)
    )
    return Path([theta_of(s, *terms) for terms in zip(u, phi, strict=True)], phi, h, h / h)


def attempt(s: State, design: KernelVariant, series: BroadcastRows) -> Step:
    f = slopes(s, design, series, 0.0, 0.0, 0.0)
    pace = maximum(abs(f.rates[0]) * (1 / MAX_U_TURN), f.growth * (1.3 / MAX_GROWTH))
    pace = maximum(pace, control.forcing_pace(s, design, series, *f.rates) * (1 / MAX_FORCING_TURN))
    free = minimum(s.h, 1.0 / maximum(pace, TINY))
    cut = minimum(s.gap / maximum(sigma_of(s, *f.rates), TINY), s.stop - s.t)
    h, short = minimum(cut, free), cut < free
    (du, dphi), k, end = step(s, design, series, h, f)
    (u_error, phi_error), way = k[-1], partial(path, s, h, (du, dphi), k)

    # A step cut short ends where the angles are read, so it gets no slack.
    slack = where(short, 1.0, _slack(s, h, dphi, end))
    error = maximum(abs(u_error) * s.u_weight, abs(phi_error) / slack)
    if design.observing:
        error = maximum(abs(way().phi[-1]) * PATH_ERROR, error)
    error = error / s.tolerance
    # The power −1/4 stands in for −1/5: square roots have vector instructions, powers have none.
    factor = minimum(maximum(SAFETY / sqrt(sqrt(error)), MIN_FACTOR), MAX_FACTOR)
    resolved = h * end.growth <= MAX_GROWTH
    good = (error <= ACCEPTED_ERROR) & resolved
    following = h * where(resolved, factor, minimum(factor, 0.5))
    following = where(good & short, maximum(following, s.h), following)
    sigma = sigma_of(s, du, dphi)
    s.h = where(good & (sigma > s.gap + LANDING), h * s.gap / sigma, following)

    return Step(
        accepted=good & (sigma <= s.gap + LANDING),
        h=h,
        u=du,
        phi=dphi,
        u_error=u_error,
        phi_error=phi_error,
        transition=_transition(h, f, end),
        growth=0.5 * h * (f.growth + end.growth),
        path=way,
    )
