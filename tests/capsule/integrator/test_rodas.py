import numpy as np
import pytest
from numba import njit

from capsule.integrator import equations, rodas
from capsule.integrator.simd import load, spread, store
from capsule.integrator.state import LANES, STATE
from tests.capsule.reference import START, scaled_field, solve

MODEL = {"alpha": 0.5, "lam": 0.7, "chi_inv": 0.8, "chi_inv1": 0.4, "omega": 1.3}


@njit
def march(state, series, h, steps):
    """Fixed steps, without any control."""
    s, zero = state[0], spread(0.0)
    for _ in range(steps):
        step = rodas.step(s, series, spread(h), equations.slopes(s, series, zero, zero, zero))
        theta, phi, x = equations.displaced(s, spread(h), step.u, step.phi)
        store(s.theta, theta)
        store(s.phi, phi)
        store(s.x, x)


@pytest.mark.parametrize("clock", ["time", "tracer"])
def test_order_of_convergence_is_five(clock):
    alpha, lam, chi_inv, chi_inv1, omega = MODEL.values()
    exact, errors = solve(scaled_field(**MODEL, clock=clock), [0, 4], atol=1e-14)[-1], []
    for steps in (40, 80, 160):
        state = np.zeros(1, STATE)
        state["lam"], state["cos_alpha"], state["sin_alpha"] = lam, np.cos(alpha), np.sin(alpha)
        state["elastic"], state["elastic1"], state["shear"] = np.divide(
            [chi_inv, chi_inv1, 1], np.pi
        )
        state["theta"], state["phi"], state["x"] = *np.divide(START, np.pi), -omega / 2
        if clock == "time":
            state["x_per_t"] = omega * lam / np.pi
        else:
            state["x_per_u"], state["x_per_phi"] = -omega, (np.cos(alpha) - 1) * omega
        march(state, np.array([[1.0, 1.0, 0.0]]), 4 / steps, steps)
        errors.append(
            np.hypot(*(np.pi * np.array([state[0]["theta"][0], state[0]["phi"][0]]) - exact))
        )
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(5, abs=0.4)


def tableau():
    """α, Γ and the weights b of the untransformed method, as in Hairer and Wanner, IV.7."""
    a, c = np.zeros((2, 8, 8))
    for i in range(1, 8):
        c[i, :i] = getattr(rodas, f"C{i + 1}")
        a[i, :i] = getattr(rodas, f"A{i + 1}") if i < 6 else [*a[i - 1, : i - 1], 1]
    gamma = np.linalg.inv(np.eye(8) / rodas.GAMMA - c)
    return a @ gamma, gamma, np.append(a[7, :7], 1) @ gamma


def test_tableau_meets_its_identities():
    alpha, gamma, b = tableau()
    nodes, beta = alpha.sum(1), alpha + gamma
    assert nodes == pytest.approx([*rodas.NODES, 1, 1, 1], abs=1e-12)
    assert gamma.sum(1) == pytest.approx([*rodas.D, 0, 0, 0], abs=1e-12)
    for k, factorial in enumerate((1, 2, 6, 24, 120)):
        assert b @ np.linalg.matrix_power(beta, k) @ np.ones(8) == pytest.approx(1 / factorial)
    assert [b @ nodes**k for k in (2, 3, 4)] == pytest.approx([1 / 3, 1 / 4, 1 / 5])
    # L-stability: the stability function vanishes at infinity.
    assert b @ np.linalg.solve(beta, np.ones(8)) == pytest.approx(1)


def test_polynomial_cosine():
    @njit
    def cosines(rows):
        for i in range(len(rows)):
            store(rows[i], equations.cosine(load(rows[i])))

    turns = np.linspace(-3, 3, 500 * LANES).reshape(-1, LANES)
    found = turns.copy()
    cosines(found)
    np.testing.assert_allclose(found, np.cos(2 * np.pi * turns), rtol=0, atol=2e-13)
