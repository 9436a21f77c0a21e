"""The summary of a fit, on landscapes whose intervals are known."""

import json

import numpy as np
import pytest

from benchmarks.coverage import coverage, plan_of
from sweeps import Sweep
from sweeps.analysis.fitting import assess, profiles_of
from sweeps.analysis.landscape import Best, Landscape
from sweeps.definition.sweep import resolve

AXIS = np.linspace(-5, 5, 21)


def summary(chi_square, *, samples=None, missed=0, terms=12, **axes):
    """`chi_square` takes the parameters in their order."""
    fixed = {"alpha": 0.1, "lam": 1, "chi_inv": 0.5, "sigma_final": 1}
    table = {"tumbling_rate": [0] * (terms + missed), "tumbling_rate_sd": 1}
    sweep = Sweep(
        measure="misfit", measurements=table, parameters=fixed | axes, samples=samples or {}
    )
    plan = resolve(sweep).plan
    cells = plan.grid.cells(np.arange(plan.grid.size))
    names = [name for columns in plan.grid.dims.values() for name in columns]
    values = np.reshape(chi_square(*map(cells.get, names)), plan.grid.shape).astype(float)
    best = Best(missed, values.min(), np.unravel_index(values.argmin(), values.shape), terms, False)
    fit = assess(plan, profiles_of(Landscape(plan.grid, values), plan.settings), best)
    json.dumps(fit.to_dict(), allow_nan=False)
    return fit


def correlated(x, y, rho=0.95):
    x, y = (x - 0.13) / 0.2, (y + 0.31) / 0.3
    return 9 + (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)


def test_a_narrow_valley_between_the_cells():
    fit = summary(correlated, theta0=AXIS, phi0=AXIS)
    assert fit.parameters["theta0"].interval_68 == pytest.approx((-0.07, 0.33), abs=2e-3)
    assert fit.parameters["phi0"].interval_95 == pytest.approx((-0.898, 0.278), abs=2e-3)
    assert fit.p_value == pytest.approx(0.5321, abs=1e-3)  # of 9, with 10 degrees of freedom
    assert fit.fits and len(fit.notes) == 1


def test_a_log_axis():
    fit = summary(lambda x: 9 + (np.log(x / 0.3) / 0.2) ** 2, lam=np.geomspace(0.01, 10, 13))
    assert fit.parameters["lam"].interval_68 == pytest.approx(0.3 * np.exp([-0.2, 0.2]), rel=2e-3)


def test_samples():
    spans = {name: {"start": -2, "stop": 2} for name in ("theta0", "phi0")}
    dense = summary(correlated, samples=spans | {"num": 16384}).parameters["phi0"]
    assert dense.resolved and dense.interval_95 == pytest.approx((-0.898, 0.278), abs=0.04)
    sparse = summary(correlated, samples=spans | {"num": 256})
    assert "too coarse" in str(sparse) and sparse.fits is not False


@pytest.mark.parametrize("seed", range(8))
def test_on_a_rough_landscape_the_interval_holds_the_best_cell(seed):
    noise = 9 + 100 * np.random.default_rng(seed).standard_normal(AXIS.size) ** 2
    fit = summary(lambda x: noise, theta0=AXIS)
    low, high = fit.parameters["theta0"].interval_68
    assert low is None or low < fit.best["theta0"]
    assert high is None or fit.best["theta0"] < high


@pytest.mark.parametrize(("floor", "width"), [(9, 1), (200, 1.5), (200, 2.5)])
def test_the_interval_holds_the_whole_floor_of_a_staircase(floor, width):
    fit = summary(lambda x: floor + 100 * np.floor((x + 0.1) / width) ** 2, theta0=AXIS)
    low, high = fit.parameters["theta0"].interval_68
    assert low <= -0.1 and width - 0.1 <= high


def test_the_best_on_the_edge():
    fit = summary(lambda x: 9 + (x - 5.2) ** 2, theta0=AXIS)
    found = fit.parameters["theta0"]
    assert found.on_edge and not found.determined
    assert found.interval_68 == (pytest.approx(5.2 - 1.04**0.5, abs=2e-3), None)
    assert "on the grid's edge in theta0; widen" in str(fit)


def test_an_edge_that_is_the_least_possible_value_closes_the_interval():
    fit = summary(lambda x: 9 + x**2, omega=AXIS[10:])
    assert fit.parameters["omega"].interval_68 == pytest.approx((0, 1), abs=2e-3)
    assert "can go no further" in str(fit)


def test_a_parameter_without_effect_leaves_the_other_determined():
    fit = summary(lambda x, y: 9 + x**2, theta0=AXIS, phi0=AXIS)
    assert fit.parameters["theta0"].interval_68 == pytest.approx((-1, 1), abs=2e-3)
    assert fit.parameters["phi0"].interval_95 == (None, None)
    assert "phi0 is not determined" in str(fit)


def test_parameters_of_which_only_a_sum_counts():
    """The valley leaves the grid through the edges of phi0, well inside the range of theta0."""
    fit = summary(lambda x, y: 9 + ((x + y / 3) / 0.1) ** 2, theta0=AXIS, phi0=AXIS)
    assert [found.interval_95 for found in fit.parameters.values()] == [(None, None)] * 2
    assert "a change in phi0 makes up for it" in " ".join(fit.notes)


def test_two_minima():
    fit = summary(lambda x: 9 + (x**2 - 4) ** 2, theta0=AXIS)
    inner, outer = np.sqrt([4 - 1.96, 4 + 1.96])
    expected = [(-outer, -inner), (inner, outer)]
    np.testing.assert_allclose(fit.parameters["theta0"].minima, expected, atol=2e-3)
    assert "2 separate minima" in str(fit)


def test_a_coarse_grid_gives_bounds_that_hold():
    fit = summary(lambda x: 9 + (np.sinh(x - 0.9) / 0.01) ** 2, theta0=AXIS[::4])
    low, high = fit.parameters["theta0"].interval_95
    assert low < 0.88 and high > 0.92
    assert "too coarse" in str(fit) and fit.fits is not False


@pytest.mark.parametrize(
    ("floor", "options", "fits", "words"),
    [
        (200, {}, False, "does not fit"),
        (9, {"missed": 2}, False, "lacks 2 observations"),
        (0.1, {}, True, "uncertainties too large"),
        (0, {"terms": 1}, None, "cannot be tested"),
    ],
)
def test_verdicts(floor, options, fits, words):
    fit = summary(lambda x: floor + x**2, theta0=AXIS, **options)
    assert fit.fits is fits and words in fit.notes[0]


def test_intervals_cover_the_truth_as_often_as_they_claim():
    """The margins are three standard errors of 200 trials."""
    found = coverage(plan_of(2, 21), trials=200)
    assert found["68%"] == pytest.approx(0.683, abs=0.099)
    assert found["95%"] == pytest.approx(0.95, abs=0.046)
    assert found["determined"] == 1 and found["rejected"] < 0.031
