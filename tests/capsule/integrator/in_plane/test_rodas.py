import numpy as np
import pytest

from capsule.integrator.in_plane import rodas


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
