"""Surface moduli, against the dissipation summed over the surface from its definition."""

import numpy as np
import pytest

from capsule import Capsule, PhysicalRun, geometry, mean_rates

CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}


def sheared(a1, a2, a3):
    """The area and 2∫e′:e′ dA of tank-treading at unit rate, from the change of the metric."""
    u, weights = np.polynomial.legendre.leggauss(200)
    u, v = u[:, None], np.arange(400) * np.pi / 200

    def metric(v):
        r, zero = np.sqrt(1 - u**2), 0 * u * v
        du = np.stack([-a1 * u / r * np.cos(v), -a2 * u / r * np.sin(v), a3 + zero], -1)
        dv = np.stack([-a1 * r * np.sin(v), a2 * r * np.cos(v), zero], -1)
        tangents = np.stack([du, dv], -2)
        return tangents @ tangents.swapaxes(-1, -2)

    # A point of the membrane keeps its u, and its v grows at unit rate.
    strain = np.linalg.solve(metric(v), metric(v + 1e-20j).imag / 2e-20)
    square = np.einsum("...ij,...ji", strain, strain) - np.einsum("...ii", strain) ** 2 / 2
    area = np.sqrt(np.linalg.det(metric(v))) * weights[:, None] * np.pi / 200
    return area.sum(), 2 * (square * area).sum()


@pytest.mark.parametrize("axes", [(4, 1.5, 4), (1, 0.95, 1), (5, 1, 2), (2, 1.5, 9), (3, 2, 0.5)])
def test_the_surface_factor_follows_from_its_definition(axes):
    area, dissipation = sheared(*axes)
    expected = geometry.shape_factors(*axes).f1 * area / dissipation
    assert geometry.surface_factor(*axes) == pytest.approx(expected, rel=1e-9)


def test_limits_of_the_surface_factor():
    assert geometry.surface_factor(1, 1, 1) == pytest.approx(2.5, rel=1e-10)
    # The mean of n3² + n1²n2² is 1 on a disc in the shear plane, and 1/8 on a rod across it.
    assert geometry.surface_factor([1, 1], 1, [1e-6, 1e6]) == pytest.approx([1, 8], rel=1e-8)


def test_a_surface_viscosity_dissipates_what_it_adds_to_the_inner_fluid():
    cell = Capsule(**CELL, surface_viscosity=2e-7, surface_shear_modulus=4e-7)
    _, dissipation = sheared(4e-6, 1.5e-6, 4e-6)
    added = cell.viscosity_ratio * 0.034 - 0.01
    assert added * cell.shape_factors.f1 * cell.volume / (2e-7 * dissipation) == pytest.approx(1)
    assert cell.energy_barrier / (4e-7 * dissipation / 2) == pytest.approx(1)


def test_a_run_with_surface_moduli_has_a_twin_with_a_thickness():
    flow = CELL | {"shear_rate": [0.3, 9], "duration": 40}
    area, dissipation = sheared(4, 1.5, 4)
    depth = 5e-8 * geometry.shape_factors(4, 1.5, 4).f1 * area / dissipation
    thin = PhysicalRun(**flow, surface_viscosity=0.7 * depth, surface_shear_modulus=1.6 * depth)
    thick = PhysicalRun(**flow, membrane_viscosity=0.7, shear_modulus=1.6, membrane_thickness=5e-8)
    expected = mean_rates(thick).mean_phi_rate
    assert mean_rates(thin).mean_phi_rate == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("membrane", "message"),
    [
        ({"elastic_energy": 0}, "exactly one"),
        ({"surface_viscosity": -1}, "zero or positive"),
        ({"surface_viscosity": 1, "membrane_viscosity": 1, "membrane_thickness": 1}, "keep one"),
    ],
)
def test_a_membrane_is_given_once(membrane, message):
    with pytest.raises(ValueError, match=message):
        Capsule(**CELL, surface_shear_modulus=1e-6, **membrane)
