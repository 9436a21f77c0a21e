"""The wide inner loops leave out code that a call does not need, and the narrow ones never do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from capsule import ScaledRun
from capsule.integrator.common.simd import LANES
from capsule.integrator.in_plane import driver
from capsule.integrator.in_plane.records import KernelVariant
from capsule.motion import passes


@pytest.mark.parametrize(("method", "lam"), [("taylor", 0.5), ("rodas", 0.01)])
def test_a_cell_has_the_same_bits_among_many_as_alone(method, lam):
    omega = np.linspace(0.3, 4, LANES + 3)
    run = ScaledRun(alpha=0.3, lam=lam, chi_inv=0.9, chi_inv1=0.2, omega=omega, sigma_final=200)
    cells, shared = passes.cells_of(run), passes.shared_by(run)
    variant = KernelVariant(method, "elastic", "usual", False)
    together, _ = driver.integrate(cells, variant, shared)
    alone = [driver.integrate(cell, variant, shared)[0] for cell in np.split(cells, len(cells))]
    assert np.isfinite(together["phi_change"]).all()
    assert_array_equal(together.view(float), np.concatenate(alone).view(float))
