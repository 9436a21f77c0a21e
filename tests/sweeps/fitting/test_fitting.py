"""Fits of tables: to residuals whose profiles are known in closed form, and to the real model."""

import json
import threading

import numpy as np
import pytest
from scipy.stats import chi2

import sweeps
from benchmarks.experiments import RED_CELL, axes, fit_in_memory
from benchmarks.fitting import MEMBRANE, profile_error
from sweeps import Sweep
from sweeps.fitting.minimising import run_in_lockstep

AXIS = np.linspace(-5, 5, 7)
Z_95 = 1.959964


@pytest.fixture
def fit_to(monkeypatch):
    """Fit with the integrator replaced by a function from the parameters to a list of residuals."""

    def fit(function, *, floor=9, terms=12, samples=None, cases=None, **axes):
        names = [name for name in (*(cases or ()), *axes, *(samples or ())) if name != "num"]

        def simulate(run, observed):
            given = np.broadcast_arrays(*function(*(getattr(run, name) for name in names)))
            rows = np.zeros((terms, run.shape[0]))
            rows[: len(given)] = given
            rows[-1] += floor**0.5
            # Each grid cell is run under `terms` conditions, and each shows one of its residuals.
            chosen = rows[np.arange(run.shape[0]) % terms, np.arange(run.shape[0])]
            return {"swing_period": chosen, "status": np.zeros(chosen.size, int)}

        monkeypatch.setattr("sweeps.measures.residuals.simulate", simulate)
        table = {"sigma_final": np.arange(terms) + 1, "swing_period": 0, "swing_period_sd": 1}
        fixed = {"alpha": 0.1, "lam": 0.01, "rho0": 1, "omega": 1}
        fixed = {name: value for name, value in fixed.items() if name not in names}
        sections = {"parameters": fixed | axes, "samples": samples or {}, "cases": cases or {}}
        found = fit_in_memory(Sweep(measure="misfit", measurements=table, **sections))
        json.dumps(found.to_dict(), allow_nan=False)
        return found

    return fit


def correlated(x, y, rho=0.95):
    """Residuals of x = 0.13 ± 0.2 and y = −0.31 ± 0.3, with a correlation of rho."""
    x, y = (x - 0.13) / 0.2, (y + 0.31) / 0.3
    return [x, (y - rho * x) / np.sqrt(1 - rho**2)]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_narrow_valley_between_the_cells(fit_to, sampled):
    spans = {name: {"start": -5, "stop": 5} for name in ("rho0", "rho1")}
    grid = {"samples": spans | {"num": 32}} if sampled else {"rho0": AXIS, "rho1": AXIS}
    fit = fit_to(correlated, **grid)
    assert fit.parameters["rho0"].value == pytest.approx(0.13, abs=1e-4)
    assert fit.parameters["rho0"].interval_68 == pytest.approx((-0.07, 0.33), abs=1e-3)
    assert fit.parameters["rho1"].interval_95 == pytest.approx((-0.898, 0.278), abs=1e-3)
    assert fit.correlations["rho0"]["rho1"] == pytest.approx(0.95, abs=1e-3)
    assert fit.chi_square == pytest.approx(9)
    assert fit.p_value == pytest.approx(chi2.sf(9, 10))
    assert fit.fits and len(fit.notes) == 1 and not fit.rivals
    assert all(found.resolved and found.determined for found in fit.parameters.values())


def test_a_curved_valley_has_the_intervals_of_its_profile(fit_to):
    """Along the floor y = x², x is 1 ± 0.4, so the interval of y is the square of that of x."""
    fit = fit_to(lambda x, y: [(x - 1) / 0.4, (y - x**2) / 1e-3], rho0=AXIS, rho1=AXIS)
    ends = 1 + 0.4 * np.array([-Z_95, Z_95])
    assert fit.parameters["rho0"].interval_95 == pytest.approx(ends, abs=5e-3)
    assert fit.parameters["rho1"].interval_95 == pytest.approx(ends**2, abs=5e-3)


def test_a_log_axis(fit_to):
    fit = fit_to(lambda x: [np.log(x / 0.3) / 0.2], lam=np.geomspace(0.01, 10, 6))
    assert fit.parameters["lam"].interval_68 == pytest.approx(0.3 * np.exp([-0.2, 0.2]), rel=1e-3)
    assert fit.best == {"lam": pytest.approx(0.01 * 1000 ** (2 / 5))}


def test_the_best_on_the_edge(fit_to):
    fit = fit_to(lambda x: [x - 5.2], rho0=AXIS)
    found = fit.parameters["rho0"]
    assert found.value == 5 and found.on_edge and not found.determined
    assert found.interval_68 == (pytest.approx(5.2 - 1.04**0.5, abs=2e-3), None)
    assert "rho0 is at the upper end of its range; widen" in str(fit)


def test_an_edge_that_is_the_least_possible_value_closes_the_interval(fit_to):
    fit = fit_to(lambda x: [x + 0.1], omega=AXIS[3:])
    assert fit.parameters["omega"].interval_68 == pytest.approx((0, 1.01**0.5 - 0.1), abs=2e-3)
    assert "can go no further" in str(fit)


def test_a_parameter_without_effect_leaves_the_other_determined(fit_to):
    fit = fit_to(lambda x, y: [x], rho0=AXIS, rho1=AXIS)
    assert fit.parameters["rho0"].interval_68 == pytest.approx((-1, 1), abs=2e-3)
    assert fit.parameters["rho1"].interval_95 == (None, None)
    assert "rho1 is not determined" in str(fit) and not fit.rivals


def test_parameters_of_which_only_a_sum_counts(fit_to):
    """The valley leaves the grid through the edges of rho1, well inside the range of rho0."""
    fit = fit_to(lambda x, y: [(x + y / 3) / 0.1], rho0=AXIS, rho1=AXIS)
    for found in fit.parameters.values():
        assert found.interval_68 == found.interval_95 == (None, None)
    assert "a change in rho1 makes up for it" in " ".join(fit.notes)
    assert fit.correlations["rho0"]["rho1"] == pytest.approx(-1, abs=1e-2)
    assert not fit.rivals


def test_only_the_end_that_another_range_holds_is_open(fit_to):
    """The range of rho1 ends 1.4 standard deviations below its best value."""
    fit = fit_to(correlated, rho0=AXIS, rho1=np.linspace(-0.73, 5, 7))
    found = fit.parameters["rho0"]
    assert found.interval_68 == pytest.approx((-0.07, 0.33), abs=1e-3)
    assert found.interval_95 == (None, pytest.approx(0.13 + 0.2 * Z_95, abs=1e-3))
    assert not found.determined


def test_two_minima(fit_to):
    fit = fit_to(lambda x: [x**2 - 4], rho0=AXIS)
    inner, outer = np.sqrt([4 - Z_95, 4 + Z_95])
    expected = [(-outer, -inner), (inner, outer)]
    np.testing.assert_allclose(fit.parameters["rho0"].minima, expected, atol=2e-3)
    assert fit.parameters["rho0"].interval_95 == pytest.approx((-outer, outer), abs=2e-3)
    (rival,) = fit.rivals
    assert rival.values["rho0"] == pytest.approx(-fit.parameters["rho0"].value, abs=0.02)
    assert "2 separate minima" in str(fit) and "cannot tell it from the best" in str(fit)


def test_the_best_basin_need_not_hold_the_best_grid_cell(fit_to):
    """A broad minimum of 4 lies on a grid cell, and a narrow one of 0 between two others."""

    def two_basins(x):
        return [np.where(x < 0, np.hypot(x + 10 / 3, 2), 10 * (x - 2.5))]

    fit = fit_to(two_basins, rho0=AXIS)
    assert fit.best["rho0"] == pytest.approx(-10 / 3)
    assert fit.parameters["rho0"].interval_95 == pytest.approx((2.304, 2.696), abs=1e-3)
    assert [rival.chi_square for rival in fit.rivals] == [pytest.approx(13, abs=0.01)]


def test_the_region_that_has_all_observations_need_not_hold_a_grid_cell(fit_to):
    def narrow(x):
        return [(x - 0.8) / 0.01, np.where(x > 0.5, 0, np.nan), np.where(x < 1, 0, np.nan)]

    fit = fit_to(narrow, rho0=AXIS)
    assert fit.missed == 0 and fit.fits
    assert fit.parameters["rho0"].interval_68 == pytest.approx((0.79, 0.81), abs=1e-4)


def test_an_observation_that_vanishes_gives_outer_bounds(fit_to):
    def vanishing(x, y):
        return [x, y, np.where(x + y > -0.5, 0, np.nan)]

    fit = fit_to(vanishing, rho0=AXIS, rho1=AXIS)
    # The lower end is where the line x + y = −0.5 meets the circle of radius Z_95.
    least = -0.25 - np.sqrt(Z_95**2 / 2 - 0.25**2)
    low, high = fit.parameters["rho0"].interval_95
    assert least - 0.5 < low < least and Z_95 < high < Z_95 + 0.5
    assert not fit.parameters["rho0"].resolved and not fit.correlations
    assert "loses an observation" in fit.notes[1] and "outer bounds" in fit.notes[1]


@pytest.mark.parametrize("width", [0.3, 2.5])
def test_the_bounds_hold_the_whole_floor_of_a_staircase(fit_to, width):
    fit = fit_to(lambda x: [10 * np.floor((x + 0.1) / width)], rho0=AXIS)
    low, high = fit.parameters["rho0"].interval_68
    assert -0.1 - 0.2 * width < low <= -0.1 and width - 0.1 <= high < 1.2 * width - 0.1
    assert "not smooth" in fit.notes[1]


def test_an_angle_that_is_swept_through_its_period_has_no_edge(fit_to):
    fit = fit_to(lambda x: [np.arctan(np.tan(x + 0.02)) / 0.1], phi0=np.arange(6) * np.pi / 6)
    found = fit.parameters["phi0"]
    assert found.interval_68 == pytest.approx((np.pi - 0.12, np.pi + 0.08), abs=1e-3)
    assert found.determined and not found.on_edge and not fit.rivals
    weak = fit_to(lambda x: [np.sin(x)], phi0=np.arange(6) * np.pi / 6).parameters["phi0"]
    assert weak.interval_95 == (None, None)


def test_a_few_samples_of_half_a_period_keep_the_fit_within_their_range(fit_to):
    samples = {"phi0": {"start": 0, "stop": 1.8}, "num": 8}
    found = fit_to(lambda x: [np.sin(x - 2.2) / 0.1], samples=samples).parameters["phi0"]
    assert found.on_edge and 1.5 < found.value < 1.8


def test_the_interval_spans_the_minima_of_all_cases_that_fit(fit_to):
    # Case k has its minimum at rho0 = k/4 ± 0.05, and a χ² that is higher by 0.05 k.
    k = np.arange(12.0)
    fit = fit_to(
        lambda rho1, omega, rho0: [(rho0 - rho1 / 4) / 0.05, np.sqrt(0.05 * rho1)],
        cases={"rho1": k, "omega": k + 1},
        rho0=AXIS,
    )
    expected = (-0.05 * Z_95, 11 / 4 + 0.05 * np.sqrt(Z_95**2 - 0.55))
    assert fit.parameters["rho0"].interval_95 == pytest.approx(expected, abs=1e-3)


def test_cases_are_alternatives_within_which_the_axes_are_refined(fit_to):
    cases = {"alpha": [0.1, 0.2, 0.3, 0.4], "lam": [4, 1, 2, 3]}
    fit = fit_to(lambda a, b, x: [(a - 0.21) / 0.02, (x - b) / 0.1], cases=cases, rho1=AXIS)
    assert fit.chi_square == pytest.approx(9.25) and fit.degrees_of_freedom == 10
    assert fit.parameters["rho1"].interval_68 == pytest.approx((0.9, 1.1), abs=1e-3)
    alpha = fit.parameters["alpha"]
    assert (alpha.value, alpha.interval_95, alpha.resolved) == (0.2, (0.1, 0.3), False)


@pytest.mark.parametrize(
    ("options", "further", "fits", "words"),
    [
        ({"floor": 200}, [], False, "does not fit"),
        ({}, [np.nan, np.nan], False, "lacks 2 observations"),
        ({"floor": 0.1}, [], True, "uncertainties too large"),
        ({"floor": 0, "terms": 1}, [], None, "cannot be tested"),
    ],
)
def test_verdicts(fit_to, options, further, fits, words):
    fit = fit_to(lambda x: [x, *further], rho0=AXIS, **options)
    assert fit.fits is fits and words in fit.notes[0]


def test_a_sweep_that_varies_nothing_is_only_tested(fit_to):
    fit = fit_to(lambda: [np.array([2.0])])
    assert (fit.chi_square, fit.degrees_of_freedom, fit.parameters) == (13, 12, {})


def test_the_notebook_table_has_the_values_and_the_notes(fit_to):
    html = fit_to(correlated, rho0=AXIS, rho1=AXIS)._repr_html_()
    assert all(text in html for text in (">-0.07 to 0.33<", ">+0.950<", "The model fits"))


@pytest.mark.parametrize("fitted", [MEMBRANE, [*MEMBRANE, "a2"]], ids=len)
def test_a_coarse_grid_gives_the_intervals_of_an_independent_profile(fitted):
    least_error, end_error = profile_error("table", fitted)
    assert least_error < 1e-3 and end_error < 0.01


def test_an_end_that_the_range_of_the_modulus_holds_is_not_determined():
    """Tank-treading frequencies fix the membrane's viscosity, but hardly its modulus."""
    table = {"shear_rate": [10, 20, 40], "tank_treading_frequency": [0.444, 0.91, 1.84]}
    cell = RED_CELL | {"transient": "50 / shear_rate", "duration": "200 / shear_rate"}
    cell |= {"surface_viscosity": np.linspace(1e-7, 2e-7, 6)}
    cell |= {"surface_shear_modulus": np.linspace(3e-7, 5e-7, 6)}
    table |= {"tank_treading_frequency_sd": "3%"}
    fit = fit_in_memory(Sweep(measure="misfit", measurements=table, parameters=cell))
    found = fit.parameters["surface_viscosity"]
    assert not found.determined and found.interval_95[0] is None


def test_a_counted_rate_gives_bounds_that_hold_a_dense_scan():
    run = {"alpha": 0.01, "lam": 0.03, "rho0": -1, "omega": 0.37, "sigma_final": "10*pi"}
    table = {"tumbling_rate": [0.3], "tumbling_rate_sd": 0.03}

    def sweep(points):
        axis = {"rho1": np.linspace(1, 4, points)}
        return Sweep(measure="misfit", measurements=table, parameters=run | axis)

    dense = sweeps.lazy(sweep(1000)).chi_square.compute()
    inside = dense.rho1.values[dense.values < dense.values.min() + Z_95**2]
    fit = fit_in_memory(sweep(7))
    low, high = fit.parameters["rho1"].interval_95
    assert inside[0] - 0.2 * np.ptp(inside) < low < inside[0]
    assert inside[-1] < high < inside[-1] + 0.2 * np.ptp(inside)
    assert "as the run gains a turn" in fit.notes[1]


def test_searches_in_lockstep_share_their_calls_and_leave_no_thread_behind():
    def adding(count):
        return lambda ask: sum(ask(number) for number in range(count))

    def squares(requests):
        batches.append(requests)
        if 3 in requests:
            raise KeyboardInterrupt
        return [request**2 for request in requests]

    batches, before = [], set(threading.enumerate())
    assert run_in_lockstep(map(adding, (3, 0, 2)), squares) == [5, 0, 1]
    assert batches == [[0, 0], [1, 1], [2]]
    with pytest.raises(KeyboardInterrupt):
        run_in_lockstep(map(adding, (9, 9)), squares)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    ("rate", "regime", "unstable"), [(1, "tumbling", True), (10, "swinging", False)]
)
def test_the_report_warns_if_the_fitted_cell_would_leave_the_plane(rate, regime, unstable):
    # A free red cell of these constants tilts at 1/s, and swings in the plane from 4.8/s.
    cell = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
    membrane = {"membrane_viscosity": 0.7, "shear_modulus": 1.6, "membrane_thickness": 50e-9}
    sweep = Sweep(
        measure="misfit",
        measurements={"shear_rate": [rate], "regime": [regime]},
        parameters=cell | membrane | {"duration": 60},
    )
    assert any("a small tilt would grow" in note for note in fit_in_memory(sweep).notes) == unstable


@pytest.mark.parametrize(("row", "outliers"), [(7, 1), (0, 0)])
def test_a_wild_row_of_a_table_is_left_out_only_between_good_rows(fit_to, row, outliers):
    """At the end of the range of conditions it may show where the model begins to fail."""

    def residuals(x):
        return [x - 1 + (-1) ** i + 30 * (i == row) for i in range(20)]

    fit = fit_to(residuals, floor=0, terms=20, rho0=AXIS)
    assert fit.outliers == outliers and fit.fits == bool(outliers)
    if outliers:
        assert fit.parameters["rho0"].value == pytest.approx(1 - 1 / 19, abs=1e-3)
        assert "swing_period at sigma_final = 8." in fit.notes[1]


def test_correlations_do_not_depend_on_the_ranges_and_only_strong_ones_are_printed(fit_to):
    narrow = fit_to(correlated, rho0=[0.12, 0.14], rho1=[-0.32, -0.3])
    assert narrow.correlations["rho0"]["rho1"] == pytest.approx(0.95, abs=1e-3)
    weak = fit_to(lambda x, y: correlated(x, y, 0.5), rho0=AXIS, rho1=AXIS)
    assert "rho0 and rho1" in str(narrow) and "rho0 and rho1" not in str(weak)


def test_outer_bounds_contain_the_interval():
    """eta_in acts only together with the surface viscosity, so freeing it narrows nothing."""
    none = [np.nan] * 2
    table = {
        "shear_rate": [1, 2, 4, 6, 10, 20, 40],
        "tumbling_period": [10.0, 6.0, *[np.nan] * 5],
        "tumbling_period_sd": "0.3 s",
        "mean_inclination": np.radians([*none, 14.5, 14.8, 17.8, 17.7, 16.8]),
        "mean_inclination_sd": "1 deg",
        "swing_amplitude": np.radians([*none, 7.7, 4.8, 3.0, 1.2, 0.7]),
        "swing_amplitude_sd": "0.3 deg",
        "tank_treading_frequency": [*none, 0.169, 0.264, 0.444, 0.910, 1.840],
        "tank_treading_frequency_sd": "3%",
    }
    lengths = {"transient": "50 / shear_rate", "duration": "200 / shear_rate"}

    def modulus(**changes):
        parameters = RED_CELL | lengths | axes(MEMBRANE, 7) | changes
        sweep = Sweep(measure="misfit", measurements=table, parameters=parameters)
        return fit_in_memory(sweep).parameters["surface_shear_modulus"]

    fixed, free = modulus(), modulus(eta_in={"start": 1e-3, "stop": 0.1, "num": 5, "scale": "log"})
    assert fixed.resolved
    for level in ("interval_68", "interval_95"):
        (low, high), (below, above) = getattr(fixed, level), getattr(free, level)
        accuracy = 1e-3 * (high - low)  # of a profile, in case rounding lets this one be followed
        assert below < low + accuracy and above > high - accuracy
