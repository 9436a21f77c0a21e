"""Single steps of both methods, without any control, against SciPy."""

import numpy as np
import pytest
from numba import njit

from capsule.integrator.common import loops, polynomials, trigonometry
from capsule.integrator.common.simd import FEW_LANES
from capsule.integrator.in_plane import equations, rodas, state, taylor
from capsule.integrator.in_plane.records import KernelVariant
from tests.capsule.reference import scaled_field, solve

MODEL = {"alpha": 0.5, "lam": 0.7, "chi_inv": 0.8, "chi_inv1": 0.4, "omega": 1.3}
START = np.array([0.3, 0.9])
WAVE = np.array([[1.0, 1.0, 0.0]])


def on_lanes(work, flow, **fields):
    """The lanes after `work(s, series)`, which starts from START under MODEL."""
    alpha, lam, chi_inv, chi_inv1, omega = MODEL.values()
    rows, lanes = state.LAYOUT.allocate()
    values = {"lam": lam, "cos_alpha": np.cos(alpha), "sin_alpha": np.sin(alpha), "direction": 1}
    values |= {"elastic": chi_inv / np.pi, "elastic1": chi_inv1 / np.pi, "shear": 1 / np.pi}
    values |= {"theta": START[0] / np.pi, "phi": START[1] / np.pi, "x_per_t": omega * lam / np.pi}
    values |= {"x_per_u": -omega, "x_per_phi": (np.cos(alpha) - 1) * omega, "u_weight": 1}
    values["x"] = -omega * (START.sum() / np.pi + 0.25 if flow == "tracer" else 0.5)
    for name, value in (values | fields).items():
        lanes[name][:FEW_LANES] = value

    def step(s, series, flag):
        work(s, series)
        return flag(1)

    flow_fields = equations.absent_fields(flow)
    loop = loops.loop_function(state.LAYOUT, FEW_LANES, step, flow_fields)
    stop = np.zeros(1, np.uint8)
    njit(loop)(rows.ctypes.data, WAVE.ctypes.data, 1, 1, 1, stop.ctypes.data)
    return lanes[:FEW_LANES]


def exact(h, clock="time", start=START):
    """The changes of u and φ."""
    theta, phi = solve(scaled_field(**MODEL, clock=clock), [0, h], start, atol=1e-14)[-1] - start
    return np.array([theta + np.cos(MODEL["alpha"]) * phi, phi])


def misses(lanes, clock="time"):
    found = np.pi * np.array([lanes["last_theta"], lanes["last_phi"]]).T
    return np.hypot(*(found - [exact(h, clock) for h in lanes["last_h"]]).T)


@pytest.mark.parametrize(("flow", "clock"), [("elastic", "time"), ("tracer", "tracer")])
def test_a_rodas_step_errs_as_the_sixth_power(flow, clock):
    def work(s, series):
        variant = KernelVariant("rodas", flow, "usual", False)
        f = rodas.linearise(s, variant, series, 0.0, 0.0, 0.0)
        s.last_theta, s.last_phi = rodas.step(s, variant, series, s.last_h, f)[0]

    errors = misses(on_lanes(work, flow, last_h=np.resize([0.04, 0.02], FEW_LANES)), clock)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.4)


@pytest.mark.parametrize("precision", ["usual", "fine"])
def test_a_taylor_step_keeps_its_tolerance_and_knows_its_matrix(precision):
    def work(s, series):
        step = taylor.attempt(s, KernelVariant("taylor", "elastic", precision, False), series)
        s.last_h, s.last_theta, s.last_phi = step.h, step.u, step.phi
        s.monodromy_11, s.monodromy_12, s.monodromy_21, s.monodromy_22 = step.transition
        s.noise_phi, s.expansion = step.phi_error + step.u_error, step.log_determinant
        s.theta_integral = polynomials.value(step.path().phi, step.path().end * 0.5)

    tolerance = np.geomspace(1e-8, 3e-9 if precision == "usual" else 1e-12, FEW_LANES)
    lanes = on_lanes(work, "elastic", tolerance=tolerance, h=0.3, stop_time=9, to_section=9)
    assert (misses(lanes) < np.pi * lanes["noise_phi"]).all()
    assert (lanes["noise_phi"] < 3 * tolerance).all()
    last, h = lanes[-1], lanes[-1]["last_h"]
    assert np.pi * last["theta_integral"] == pytest.approx(exact(h / 2)[1], abs=1e-7)
    shifts = 1e-5 * np.array([[1, 0], [-np.cos(MODEL["alpha"]), 1]])
    columns = [(exact(h, start=START + d) - exact(h, start=START - d)) / 2e-5 for d in shifts]
    matrix = np.eye(2) + np.transpose(columns)
    found = [last[f"monodromy_{place}"] for place in (11, 12, 21, 22)]
    assert found == pytest.approx(matrix.ravel(), abs=1e-3)
    assert last["expansion"] == pytest.approx(np.log(np.linalg.det(matrix)), abs=1e-3)


def test_polynomial_cosine():
    turns = np.linspace(-3, 3, 4001)
    found = njit(lambda turns: [trigonometry.cosine(x) for x in turns])(turns)
    np.testing.assert_allclose(found, np.cos(2 * np.pi * turns), rtol=0, atol=2e-13)
