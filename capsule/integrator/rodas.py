"""One step of Rodas5P, an L-stable Rosenbrock method of order 5 with an error estimate of order 4.

At small λ a capsule spends most of its time creeping along a strongly attracting line, where an
explicit step is bound by stability to 1/λ steps a turn. A linearly implicit step is not, needs no
iteration, so all lanes do the same work, and its 2 × 2 systems cost four multiplications each.

Coefficients: G. Steinebach, BIT Numerical Mathematics 63, 27 (2023), in the transformed form

    (1/(γh) − J) kᵢ = f(t + cᵢh, y + Σ aᵢⱼkⱼ) + Σ Cᵢⱼkⱼ/h + dᵢ h ∂f/∂t.
"""

from typing import Any, NamedTuple

from capsule.integrator.equations import Series, Slopes, rates, slopes
from capsule.integrator.simd import Pack, inlined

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
# fmt: on

Pair = tuple[Pack, Pack]  # components along u and φ


class Step(NamedTuple):
    """Increments and error estimates, and the slopes at the far end."""

    u: Pack
    phi: Pack
    u_error: Pack
    phi_error: Pack
    end: Slopes


@inlined
def _combine(weights: tuple[float, ...], k: tuple[Pair, ...]) -> Pair:
    u, phi = weights[0] * k[0][0], weights[0] * k[0][1]
    for j in range(1, len(weights)):
        u, phi = u + weights[j] * k[j][0], phi + weights[j] * k[j][1]
    return u, phi


@inlined
def _solve(inverse: tuple[Pack, ...], u: Pack, phi: Pack) -> Pair:
    return inverse[0] * u + inverse[1] * phi, inverse[2] * u + inverse[3] * phi


@inlined
def step(s: Any, series: Series, h: Pack, f: Slopes) -> Step:
    """Step by h from the lanes' state, where the slopes are f."""
    per_h = 1.0 / h
    uu, pp = per_h * (1 / GAMMA) - f.u_u, per_h * (1 / GAMMA) - f.phi_phi
    scale = 1.0 / (uu * pp - f.u_phi * f.phi_u)
    inverse = (pp * scale, f.u_phi * scale, f.phi_u * scale, uu * scale)

    def solve(i: int, u: Pack, phi: Pack) -> Pair:
        if series is not None:
            u, phi = u + D[i] * (h * f.u_t), phi + D[i] * (h * f.phi_t)
        return _solve(inverse, u, phi)

    def stage(i: int, a: Pair, c: Pair) -> Pair:
        u, phi = rates(s, series, NODES[i] * h, a[0], a[1])
        return solve(i, u + c[0] * per_h, phi + c[1] * per_h)

    k1 = (solve(0, f.u, f.phi),)
    k2 = k1 + (stage(1, _combine(A2, k1), _combine(C2, k1)),)
    k3 = k2 + (stage(2, _combine(A3, k2), _combine(C3, k2)),)
    k4 = k3 + (stage(3, _combine(A4, k3), _combine(C4, k3)),)
    k5 = k4 + (stage(4, _combine(A5, k4), _combine(C5, k4)),)
    u, phi = _combine(A6, k5)
    end = slopes(s, series, h, u, phi)

    # Stages 7 and 8 are taken at the same time as stage 6 and O(h⁴) away from it. Linearising
    # about it errs by O(h⁸), which keeps the order and saves six sines.
    def last_stage(du: Pack, dphi: Pack, c: Pair) -> Pair:
        return _solve(
            inverse,
            end.u + end.u_u * du + end.u_phi * dphi + c[0] * per_h,
            end.phi + end.phi_u * du + end.phi_phi * dphi + c[1] * per_h,
        )

    c = _combine(C6, k5)
    k6 = k5 + (_solve(inverse, end.u + c[0] * per_h, end.phi + c[1] * per_h),)
    du, dphi = k6[5]
    k7 = k6 + (last_stage(du, dphi, _combine(C7, k6)),)
    du, dphi = du + k7[6][0], dphi + k7[6][1]
    u_error, phi_error = last_stage(du, dphi, _combine(C8, k7))
    return Step(u + du + u_error, phi + dphi + phi_error, u_error, phi_error, end)


@inlined
def transport(h: Pack, start: Slopes, end: Slopes, u: Pack, phi: Pack) -> Pair:
    """Carry a small displacement (u, phi) across a step.

    This is exp(Z) for Z = h × the mean Jacobian, by the L-stable Padé approximant
    (1 + Z/3) / (1 − 2Z/3 + Z²/6). For 2 × 2 matrices Z² = Z tr Z − det Z, so the denominator
    is p + qZ.
    """
    half = 0.5 * h
    uu, up = half * (start.u_u + end.u_u), half * (start.u_phi + end.u_phi)
    pu, pp = half * (start.phi_u + end.phi_u), half * (start.phi_phi + end.phi_phi)
    p, q = 1.0 - (uu * pp - up * pu) * (1 / 6), (uu + pp) * (1 / 6) - 2 / 3
    u, phi = u + (uu * u + up * phi) * (1 / 3), phi + (pu * u + pp * phi) * (1 / 3)
    uu, up, pu, pp = p + q * uu, q * up, q * pu, p + q * pp
    scale = 1.0 / (uu * pp - up * pu)
    return (pp * u - up * phi) * scale, (uu * phi - pu * u) * scale
