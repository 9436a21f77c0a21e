"""Turns that are skipped must give what integrating them gives, at a cost that stops growing."""

from math import cos, pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

from capsule import PhysicalRun, ScaledRun, ShearTable, Status, mean_rates, observe
from capsule.long_time.sections import sections
from capsule.motion.rates import replay
from tests.capsule.reference import (
    CELL,
    START,
    physical_field,
    scaled_field,
    scaled_rate,
    solve,
    through_knots,
)

ELASTIC = CELL | {"elastic_energy": 1.5e-17}
# Rates of 1/3 and 4/5 in steady flow, and three orbits in step with a forcing.
LOCKED = [
    {"alpha": 0.967805, "lam": 2.67413, "chi_inv": 0.461711},
    {"alpha": 0.235213, "lam": 1.56038, "chi_inv": 0.370087},
    {"alpha": 0.3, "lam": 0.5, "chi_inv": 0.9, "chi_inv1": 0.5, "omega": 0.95},
    {"alpha": 0.05, "lam": 0.05, "chi_inv": 0.95, "chi_inv1": 0.08, "omega": 0.99},
    {
        "alpha": 0.01,
        "lam": 0.02,
        "chi_inv": 0.98,
        "chi_inv1": 0.02,
        "omega": 1.5,
        "clock": "tracer",
    },
]


@pytest.mark.parametrize("point", LOCKED)
def test_a_locked_orbit_costs_the_same_however_long_the_run(point):
    span = {"sigma_transient": 31.7, "sigma_final": 777.7}
    found = mean_rates(ScaledRun(**point, **span))
    assert found.tumbling_rate == pytest.approx(scaled_rate(**point, **span), abs=1e-6)
    long, longer = (
        mean_rates(ScaledRun(**point, sigma_transient=n / 3, sigma_final=n, max_steps=10**6))
        for n in (1e5, 1e7)
    )
    assert longer.status == Status.OK
    assert longer.steps < 3 * long.steps


@pytest.mark.parametrize("shear", [3.0, -3.0])
def test_steady_flow_closes_in_either_direction(shear):
    found = mean_rates(PhysicalRun(**ELASTIC, shear_rate=shear, duration=333.3))
    expected = through_knots(physical_field(lambda t: shear, **ELASTIC), [0, 333.3]) - START
    assert_allclose(
        np.array([found.mean_theta_rate, found.mean_phi_rate]) * 333.3, expected, atol=1e-4
    )
    assert found.steps < 200


def test_an_orbit_locked_to_a_periodic_table_is_closed():
    time, rate, laps = np.array([0, 0.7, 2.1, 3.3]), [1, 5, 3, 1], 241
    table, end = ShearTable(time, rate, periodic=True), 3.3 * laps - 0.9
    run = PhysicalRun(**ELASTIC, shear_table=table, duration=[end, 1e7], max_steps=10**5)
    field = physical_field(lambda t: np.interp(t % 3.3, time, rate), **ELASTIC)
    knots = np.append((time[:-1] + 3.3 * np.arange(laps)[:, None]).ravel(), end)
    found = mean_rates(run)
    changes = np.array([found.mean_theta_rate[0], found.mean_phi_rate[0]]) * end
    assert_allclose(changes, through_knots(field, knots) - START, atol=1e-5 * laps / 10)
    assert found.steps[1] < 1.5 * found.steps[0]


def test_an_open_steady_orbit_is_iterated_and_not_integrated():
    point = {"alpha": 0.699384, "lam": 2.52457, "chi_inv": 0.193418}
    found = mean_rates(ScaledRun(**point, sigma_final=[1500.5 * pi, 2e4 * pi]))
    expected = scaled_rate(**point, sigma_final=1500.5 * pi, atol=1e-11)
    assert found.tumbling_rate[0] == pytest.approx(expected, abs=1e-6)
    assert found.tumbling_rate[1] == pytest.approx(0.565933707060502, abs=1 / 2e4)  # the limit
    assert found.steps[1] < 1.1 * 2e4, "a turn that is integrated takes five steps"


@pytest.mark.parametrize("observing", [False, True])
@pytest.mark.parametrize("point", [LOCKED[0], LOCKED[2], LOCKED[3] | {"omega": 0.618}])
def test_a_replayed_orbit_fills_in_what_was_skipped(point, observing):
    run = ScaledRun(**point, sigma_final=600.1)
    times = np.linspace(0, 600.1 / point["lam"], 257)
    path = replay(run, times, observing=observing)
    assert_allclose([path.theta, path.phi], solve(scaled_field(**point), times).T, atol=2e-3)
    theta, phi = path.theta[-1] - START[0], path.phi[-1] - START[1]
    found = (observe if observing else mean_rates)(run)
    assert theta / (theta + phi) == pytest.approx(found.tumbling_rate, abs=1e-8)


def test_sections_are_whole_periods_of_an_open_orbit_and_end_where_one_closes():
    flow = {"shear_rate": 4, "shear_amplitude": 1, "frequency": 0.37}
    found = sections(PhysicalRun(**ELASTIC, **flow, duration=1), 30)
    assert_allclose(found.time[0], np.arange(1, 31) / 0.37)
    field = physical_field(lambda t: 4 + cos(2 * pi * 0.37 * t), **ELASTIC)
    assert_allclose(found.phi[0], solve(field, [0, *found.time[0]])[1:, 1], atol=1e-5)
    closed = sections(ScaledRun(**LOCKED[0], sigma_final=1), 500)
    assert (closed.cycle_theta, closed.cycle_phi) == (-1, -2)
    assert np.isnan(closed.time[0, -1])


@pytest.mark.parametrize("shear_amplitude", [0.03, 0.1, 0.3])
def test_a_weakly_repelling_cycle_is_neither_a_limit_nor_skipped(shear_amplitude):
    # In weak oscillating shear, a red cell at 45° sits on a cycle that repels it towards 0°. The
    # Floquet multiplier is about 1 + 4.7e-5 times the square of the amplitude.
    flow = {"shear_rate": 0, "shear_amplitude": shear_amplitude, "frequency": 5}
    shape = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
    membrane = {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7}
    periods = 3 / (4.7e-5 * shear_amplitude**2)  # in which a displacement grows twentyfold
    starts = pi / 4 + np.linspace(-1e-5, 1e-5, 41)
    run = PhysicalRun(**shape, **membrane, **flow, theta0=starts, duration=periods / 5)
    assert np.isnan(sections(run, 300).cycle_duration).all()
    assert (mean_rates(run.replace(max_steps=3000)).status == Status.TOO_MANY_STEPS).all()
