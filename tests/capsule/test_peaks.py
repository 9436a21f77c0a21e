from math import pi

import numpy as np
import pytest

from capsule import ScaledRun, Status, find_peak, mean_rates
from tests.capsule.reference import FIG8, rows, scaled_rate

SHORT = FIG8 | {"sigma_final": 40 * pi}


@pytest.mark.parametrize("row", rows("peaks"))
def test_reference_rows(row):
    run = ScaledRun(**{k: v for k, v in row.items() if not k.startswith("peak")})
    found = find_peak(run, peak=row["peak"])
    assert found.peak_width == pytest.approx(row["peak_width"], rel=1e-3)
    assert found.peak_centre == pytest.approx(row["peak_centre"], abs=1e-3 * row["peak_width"])
    assert found.peak_height > 0.999
    assert found.integrations < 50


def test_widths_over_the_formula_are_the_known_ratios():
    rho1 = np.array([2, 1.4, 1.1, 1.04])
    formula = np.arccos(np.exp(0.01 / 2) / rho1) / (40 * pi)
    found = find_peak(ScaledRun(**SHORT | {"rho1": rho1}))
    assert found.peak_width / formula == pytest.approx([1.024, 1.022, 1.014, 0.996], abs=1e-3)


@pytest.mark.parametrize("clock", ["time", "tracer"])
@pytest.mark.parametrize(
    ("rho0", "phase0", "peak", "height"),
    [(1, pi / 2, 1, 0), (-1, 0, 1 / 2, 0.5), (-1, 0, 2 / 3, 1 / 3)],
)
def test_edges_of_dips_and_fractional_peaks_agree_with_scipy(rho0, phase0, peak, height, clock):
    point = {"alpha": 0.003, "lam": 0.03, "chi_inv": 1 + (rho0 - 1) * 0.015, "chi_inv1": 0.03}
    point |= {"phase0": phase0, "sigma_final": 18 * pi, "clock": clock}
    found = find_peak(ScaledRun(**point), peak=peak, threshold=0.99)
    assert found.peak_height == pytest.approx(height, abs=0.01)
    for offset in (-0.502, -0.498, 0.498, 0.502):
        rate = scaled_rate(**point, omega=found.peak_centre + offset * found.peak_width, atol=1e-10)
        assert (abs(rate - found.peak_height) < 0.01) == (abs(offset) < 0.5)


@pytest.mark.parametrize(
    ("change", "peak"), [({"rho1": 0.5}, 1), ({"rho1": 0}, 1), ({}, 13), ({"rho0": 5}, 1)]
)
def test_a_flat_spectrum_has_no_peak(change, peak):
    found = find_peak(ScaledRun(**SHORT | change), peak=peak)
    assert found.status == Status.NO_PEAK
    assert np.isnan([found.peak_width, found.peak_centre, found.peak_height]).all()


def test_a_search_does_not_depend_on_its_neighbours():
    run = ScaledRun(**SHORT | {"rho1": [0.5, 1.2, 2, 3]})
    alone = [find_peak(run.take([i]), peak=2).peak_width[0] for i in range(4)]
    np.testing.assert_array_equal(find_peak(run, peak=2).peak_width, alone)


def test_a_failed_integration_fails_the_search():
    assert find_peak(ScaledRun(**SHORT, max_steps=50)).status == Status.TOO_MANY_STEPS


@pytest.mark.parametrize(
    ("clock", "rates"), [("tracer", [1, 1, 1, 1]), ("time", [1, 0.63, 0.41, 0.22])]
)
def test_peaks_leave_the_integers_on_the_time_clock(clock, rates):
    found = mean_rates(ScaledRun(**FIG8, omega=[1, 2, 3, 5], clock=clock))
    assert found.tumbling_rate == pytest.approx(rates, abs=0.005)


def test_a_peak_must_be_a_fraction():
    with pytest.raises(ValueError, match="no positive fraction"):
        find_peak(ScaledRun(**SHORT), peak=0.333)
