from math import pi

import numpy as np
import pandas as pd
import pytest

from capsule import PhysicalRun, ScaledRun, Status, find_peak, mean_rates
from tests.capsule.reference import FIG8, RED_CELL, rows, scaled_field, scaled_rate, solve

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


def microcapsules():
    table = pd.DataFrame(rows("plateaus"))
    return table, PhysicalRun(**{k: table[k].values for k in table if not k.startswith("peak")})


def test_plateaus_of_microcapsules():
    table, run = microcapsules()
    found, exists = find_peak(run), table.peak_width.notna()
    assert list(found.status) == list(np.where(exists, Status.OK, Status.NO_PEAK))
    for name in ("peak_width", "peak_centre"):
        assert (abs(getattr(found, name) - table[name]) / table.peak_width)[exists].max() < 0.03


def swings(omega, *, sigma_final, sigma_transient=0, **model):
    """Counted by SciPy."""
    times = np.array([0, sigma_transient, sigma_final]) / model["lam"]
    _, first, last = solve(scaled_field(**model, omega=omega), times, atol=1e-10)
    return round((first - last)[1] / pi)


def test_the_ripple_of_a_finite_run_does_not_cut_a_plateau_short():
    point = {"alpha": 0.0553, "lam": 0.0411, "chi_inv": 0.9641, "chi_inv1": 0.0614}
    point |= {"sigma_final": 60 * pi, "clock": "tracer"}
    found = find_peak(ScaledRun(**point))
    omega = found.peak_centre + np.array([-0.502, -0.498, 0.498, 0.502]) * found.peak_width
    assert [swings(w, **point) for w in omega] == [1, 0, 0, 1]
    assert mean_rates(ScaledRun(**point, omega=omega[2])).tumbling_rate < 0.999


def test_a_lower_threshold_admits_whole_swings():
    point = {"alpha": 0.05, "lam": 0.05, "chi_inv": 0.9, "chi_inv1": 0.15, "sigma_final": 30 * pi}
    point |= {"clock": "tracer"}
    found = find_peak(ScaledRun(**point), threshold=0.85)
    omega = found.peak_centre + np.array([-0.502, -0.498, 0.498, 0.502]) * found.peak_width
    assert [swings(w, **point) for w in omega] == [5, 4, 4, 5]


def test_a_plateau_in_pieces_says_so():
    # The arc of phases that swing is so narrow that a detuned run can step over it.
    point = {"alpha": 0.003, "lam": 0.02, "chi_inv": 1.0, "chi_inv1": 0.0104}
    point |= {"sigma_final": 12 * pi}
    found = find_peak(ScaledRun(**point))
    assert found.status == Status.IN_PIECES
    beyond = found.peak_centre + found.peak_width * np.linspace(0.502, 1.2, 12)
    counts = [swings(w, **point) for w in beyond]
    assert counts[0] > 0
    assert 0 in counts


def test_mirroring_the_flow_changes_no_peak():
    _, run = microcapsules()
    run = run.take([0, 4])
    mirrored = run.replace(
        shear_rate=-run.shear_rate, shear_amplitude=-run.shear_amplitude, theta0=-pi / 4
    )
    assert find_peak(mirrored).peak_width == pytest.approx(find_peak(run).peak_width, rel=1e-3)


def test_a_search_amid_chaos_is_sensitive_and_not_empty():
    found = find_peak(PhysicalRun(**RED_CELL, shear_rate=0.3, shear_amplitude=3, duration=2000))
    assert found.status == Status.SENSITIVE
