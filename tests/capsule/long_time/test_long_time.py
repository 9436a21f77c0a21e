from itertools import pairwise
from math import cos, pi, sin, sqrt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from capsule import (
    Orbit,
    PhysicalRun,
    ScaledRun,
    ShearTable,
    Status,
    Waveform,
    long_time_rates,
    mean_rates,
)
from capsule.long_time.sections import continued, sections
from capsule.motion.passes import cells_of
from tests.capsule.reference import CELL, RED_CELL, physical_field, rows, scaled_field, solve


def limit(max_turns=2**15, **given):
    return long_time_rates(ScaledRun(**given, sigma_final=1), max_turns=max_turns)


def test_reference_rows():
    table = pd.DataFrame(rows("long_time"))
    exact = table.pop("tumbling_rate").values
    found = limit(**{name: column.values for name, column in table.items()})
    assert (found.status == Status.OK).all()
    assert (abs(found.tumbling_rate - exact) <= found.error_estimate + 1e-9).all()
    assert found.error_estimate.max() <= 1e-6
    locked = abs(exact * 30 - np.rint(exact * 30)) < 1e-9
    assert list(found.tumbling_rate[locked]) == list(np.rint(exact[locked] * 30) / 30)


@pytest.mark.parametrize(
    ("point", "turns"),
    [
        ({"alpha": 0.967805, "lam": 2.67413, "chi_inv": 0.461711}, [1, 2]),
        (
            {"alpha": 0.116666, "lam": 0.757059, "chi_inv": 0.410383}
            | {"chi_inv1": 0.293896, "omega": 0.678172},
            [3, 12],
        ),
    ],
)
def test_scipy_comes_back_after_one_period_and_no_sooner(point, turns):
    found = limit(**point)
    assert (found.orbit, found.error_estimate) == (Orbit.PERIODIC, 0)
    times = found.period * np.array([0, 60, 60 + 1 / 3, 61])
    _, start, third, end = solve(scaled_field(**point), times, atol=1e-10)
    assert (start - end) / pi == pytest.approx([found.tumbles, found.swings], abs=1e-4)
    assert [found.tumbles, found.swings] == turns
    assert abs(np.sin(third - start)).max() > 1e-3


def keller_skalak(alpha, lam):
    """Without elasticity dθ/dτ = b cos 2θ − λ, and dφ/dτ = −cos 2θ."""
    b = cos(alpha) + lam * sin(alpha)
    theta = -sqrt(lam**2 - b**2)
    return theta, -(theta + lam) / b


@pytest.mark.parametrize("excess", [1, 1e-2, 1e-4, 1e-6, 1e-8])
def test_the_estimate_holds_where_the_orbit_lingers_beside_a_plateau(excess):
    alpha = 0.3
    lam = cos(alpha) / (1 - sin(alpha)) + excess
    theta, phi = keller_skalak(alpha, lam)
    found = limit(alpha=alpha, lam=lam, chi_inv=0)
    assert abs(found.tumbling_rate - theta / (theta + phi)) <= found.error_estimate
    assert found.status == (Status.OK if found.error_estimate <= 1e-6 else Status.UNCONVERGED)
    assert found.status == Status.OK or excess < 1e-4


def test_a_limit_of_turns_is_reported():
    found = limit(256, alpha=0.003, lam=0.01, rho0=-1, rho1=2, omega=sqrt(2), clock="tracer")
    assert (found.status, found.orbit) == (Status.UNCONVERGED, Orbit.UNDECIDED)
    background = np.arccos(np.exp(0.01) / 2) / pi
    assert abs(found.tumbling_rate - background) < found.error_estimate < 0.05


@pytest.mark.parametrize("model", [{"alpha": 0.003, "clock": "tracer"}, {"alpha": 0}])
def test_a_slow_drift_off_a_resonance_does_not_pass_for_a_lock(model):
    found = limit(512, lam=0.01, rho0=-1, rho1=2, omega=[1, 1.00001], **model)
    assert list(found.status) == [Status.OK, Status.UNCONVERGED]
    assert found.tumbling_rate[0] == 1
    assert abs(found.tumbling_rate[1] - 1 / 3) < found.error_estimate[1]


def test_on_the_tracer_clock_a_period_waits_for_the_forcing():
    found = limit(alpha=0.003, lam=0.01, rho0=3, rho1=1, omega=[2, 1 / 2, 2 / 3], clock="tracer")
    assert list(found.tumbles) == [1, 2, 3]


def test_a_capsule_that_only_swings_need_not_be_periodic():
    # It is on the stable line at every return, but the forcing is not where it was.
    point = {"alpha": 0.13, "lam": 0.03, "chi_inv": 0.95, "chi_inv1": 0.02, "omega": 1.4054}
    found = limit(**point)
    assert (found.tumbling_rate, found.orbit) == (0, Orbit.QUASI_PERIODIC)
    x = (np.arange(400) + 0.5) / 400
    times = np.linspace(0, 200 * pi / 0.03, 401)
    steps = np.diff(solve(scaled_field(**point), times, atol=1e-9)[:, 1]) / times[1]
    mean = np.average(steps, weights=np.exp(-1 / (x * (1 - x))))
    assert found.mean_phi_rate == pytest.approx(mean, rel=1e-4)


def test_chaos_has_the_exponent_by_which_scipy_sees_neighbours_part():
    given, frequency = CELL | {"a2": 1.5e-6, "elastic_energy": 2e-17}, 0.2
    amplitudes = np.geomspace(2, 20, 32)
    run = PhysicalRun(
        **given, shear_rate=0, shear_amplitude=amplitudes, frequency=frequency, duration=1
    )
    found = long_time_rates(run, max_turns=2048)
    i = np.argmax(found.lyapunov_exponent)
    assert (found.orbit[i], found.status[i]) == (Orbit.CHAOTIC, Status.SENSITIVE)
    assert 1e-6 < found.error_estimate[i] < 0.1

    field = physical_field(lambda t: amplitudes[i] * cos(2 * pi * frequency * t), **given)
    state, offset, growth = np.array([pi / 4, 0]), np.array([1e-6, 0]), []
    for _ in range(150):
        state, other = (
            solve(field, [0, 1 / frequency], s, 1e-10)[-1] for s in (state, state + offset)
        )
        growth.append(np.linalg.norm(other - state) / 1e-6)
        offset = (other - state) / growth[-1]
    assert found.lyapunov_exponent[i] == pytest.approx(np.log(growth).mean() * frequency, rel=0.25)


def test_a_flow_that_undoes_itself_has_no_rate():
    # Without elasticity the motion is reversible. With it and a weak flow, the capsule only rocks.
    cell = RED_CELL | {"shear_modulus": [0, 1.6, 1.6]}
    run = PhysicalRun(**cell, shear_rate=0, shear_amplitude=[3, 1, 0], frequency=0.1, duration=1)
    found = long_time_rates(run)
    assert (found.status == Status.NO_NET_ROTATION).all()
    assert (found.orbit == Orbit.PERIODIC).all()
    assert found.period == pytest.approx([10, 10, np.nan], nan_ok=True)
    assert not (found.mean_theta_rate.any() or found.mean_phi_rate.any())


def test_a_periodic_table_has_the_limit_of_its_flow():
    time = np.linspace(0, 4, 201)
    table = ShearTable(time, 6 + 2 * np.cos(pi * time / 2), periodic=True)
    tabled = long_time_rates(PhysicalRun(**RED_CELL, shear_table=table, duration=1))
    wave = PhysicalRun(**RED_CELL, shear_rate=6, shear_amplitude=2, frequency=0.25, duration=1)
    assert tabled.status == Status.OK
    assert tabled.mean_phi_rate == pytest.approx(long_time_rates(wave).mean_phi_rate, rel=1e-4)


def test_the_mirror_image_has_the_same_rate():
    run = PhysicalRun(**RED_CELL, shear_rate=[2.62, -2.62], theta0=[pi / 4, -pi / 4], duration=1)
    found = long_time_rates(run)
    assert found.tumbling_rate[0] == pytest.approx(found.tumbling_rate[1], abs=1e-6)
    assert found.mean_phi_rate[0] == pytest.approx(-found.mean_phi_rate[1], abs=1e-5)


def test_a_cell_does_not_depend_on_its_neighbours():
    run = ScaledRun(
        alpha=0.5, lam=2.4, chi_inv=0.18, chi_inv1=0.1, omega=[0, 0.4, 3.1], sigma_final=1
    )
    alone = [long_time_rates(run.take([i])).mean_theta_rate[0] for i in range(3)]
    assert list(long_time_rates(run).mean_theta_rate) == alone


def test_a_failure_is_reported():
    found = limit(alpha=0.5, lam=2.4, chi_inv=0.18, max_steps=50)
    assert (found.status, found.orbit) == (Status.TOO_MANY_STEPS, -1)
    assert np.isnan(found.tumbling_rate)


@pytest.mark.parametrize("clock", ["time", "tracer"])
def test_an_orbit_followed_in_segments_is_the_one_that_scipy_follows_in_one(clock):
    point = {"alpha": 0.4, "lam": 1.3, "chi_inv": 0.3, "chi_inv1": 0.1, "omega": 1.37}
    run = ScaledRun(**point, clock=clock, phase0=0.4, sigma_final=1).take()
    orbit = continued(run, 12, cells_of(run), sections(run, 5))
    field = scaled_field(**point, clock=clock, phase0=0.4)
    theta, phi = solve(field, np.append(0, orbit.time[0]), atol=1e-10)[1:].T
    assert orbit.theta[0] == pytest.approx(theta, abs=1e-4)
    assert orbit.phi[0] == pytest.approx(phi, abs=1e-4)


def test_the_median_modulated_red_cell_needs_fewer_steps_than_500_turns():
    shear, frequency = np.geomspace(0.5, 10, 9)[:, None], np.geomspace(0.021, 1, 9)
    flow = {"shear_rate": shear, "shear_amplitude": shear / 2, "frequency": frequency}
    run = PhysicalRun(**RED_CELL, **flow, duration=1000 * pi / shear)
    found = long_time_rates(run, max_turns=1024)
    steps = np.where(found.status == Status.OK, found.steps, np.inf)
    assert np.median(steps) <= np.median(mean_rates(run).steps)


SURFACE_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
SURFACE_CELL |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7, "duration": 1}


@pytest.mark.parametrize("max_turns", [512, 2**15])
def test_an_orbit_that_starts_beside_a_repelling_cycle_is_not_periodic(max_turns):
    # In so weak a flow, the cell drifts from 45° to 0° over some 100,000 periods.
    run = PhysicalRun(**SURFACE_CELL, shear_rate=0, shear_amplitude=[1, 0.1], frequency=5)
    found = long_time_rates(run, max_turns=max_turns)
    assert (found.orbit == Orbit.UNDECIDED).all()
    assert (found.status == Status.UNCONVERGED).all()
    assert (found.error_estimate > 1e-6).all()
    assert found.lyapunov_exponent[0] > 0


def test_an_orbit_that_leaves_a_repelling_cycle_ends_on_the_attracting_one():
    given = CELL | {"a2": 1.5e-6, "elastic_energy": 2e-17}
    run = PhysicalRun(**given, shear_rate=0, shear_amplitude=3, frequency=1, duration=1)
    found = long_time_rates(run)
    # SciPy's monodromy matrix, at the end of a long run
    late = mean_rates(run.replace(duration=3e4))
    state = np.array([pi / 4 + 3e4 * late.mean_theta_rate, 3e4 * late.mean_phi_rate])
    field = physical_field(lambda t: 3 * cos(2 * pi * t), **given)
    ends = [solve(field, [0, 1], state + d, 1e-12)[-1] for d in 1e-5 * np.eye(3, 2)]
    multiplier = abs(np.linalg.eigvals((ends[:2] - ends[2]) / 1e-5)).max()
    assert (found.orbit, found.period) == (Orbit.PERIODIC, 1)
    assert found.lyapunov_exponent == pytest.approx(np.log(multiplier), rel=0.02)
    assert found.lyapunov_exponent < 0


@pytest.mark.parametrize("cycles", [1, 2, 3, 12])
def test_the_period_does_not_depend_on_how_many_cycles_a_table_holds(cycles):
    # Each cycle rises twice, and the first has a further row on a straight piece.
    time = 7 + np.arange(6 * cycles + 1) / 6
    rate = np.resize([0.0, 9, -4, 4, -9, -3], time.size) + 0.5
    rows = np.insert([time, rate], 1, [7 + 1 / 18, 3.5], axis=1)
    found = long_time_rates(
        PhysicalRun(**SURFACE_CELL, shear_table=ShearTable(*rows, periodic=True))
    )
    assert found.orbit == Orbit.PERIODIC
    assert found.period == pytest.approx(1)


def test_cycles_of_a_table_that_differ_a_little_are_not_merged():
    rate = np.resize([0.0, 3, 0, -3], 13) * np.where(np.arange(13) < 4, 1.001, 1)
    table = ShearTable(np.arange(13) / 4, rate, periodic=True)
    assert long_time_rates(PhysicalRun(**SURFACE_CELL, shear_table=table)).period == 3


def test_a_constant_table_has_the_period_of_steady_flow():
    table = ShearTable([0, 1, 2], [1, 1, 1], periodic=True)
    tabled = long_time_rates(PhysicalRun(**SURFACE_CELL, shear_table=table))
    assert tabled.period == long_time_rates(PhysicalRun(**SURFACE_CELL, shear_rate=1)).period
    assert tabled.tumbles == 1


@pytest.mark.parametrize("clock", ["time", "tracer"])
def test_a_waveform_of_higher_harmonics_has_the_period_of_the_flow(clock):
    point = {"alpha": 0.5, "lam": 1.6, "chi_inv": 2, "chi_inv1": 1.5, "clock": clock}
    plain = limit(**point, omega=0.8, phase0=0.6, waveform=Waveform((1, 0.1), (0.2, 0)))
    doubled = limit(
        **point, omega=0.4, phase0=0.3, waveform=Waveform((0, 1, 0, 0.1), (0, 0.2, 0, 0))
    )
    assert plain.orbit == Orbit.PERIODIC
    assert (doubled.period, doubled.tumbles) == (plain.period, plain.tumbles)


def test_a_weakly_attracting_cycle_and_a_long_chaotic_transient_end_as_cycles():
    cell = {"a1": 4.1e-6, "a2": 1.3e-6, "a3": 4.1e-6, "eta_in": 0.008, "eta_out": 0.04}
    cell |= {"membrane_thickness": 50e-9, "membrane_viscosity": 0.6, "shear_modulus": 0.9}
    flow = {"shear_rate": 0, "shear_amplitude": [7.5, 10], "frequency": [0.05, 0.36]}
    run = PhysicalRun(**cell, **flow, duration=1)
    early, late = (long_time_rates(run, max_turns=turns) for turns in (512, 2**15))
    # The exponents are those of SciPy's solutions.
    assert early.orbit[0] != Orbit.QUASI_PERIODIC
    assert early.lyapunov_exponent[0] == pytest.approx(-0.0007, rel=0.25)
    assert (late.orbit == Orbit.PERIODIC).all()
    assert late.period[0] == pytest.approx(5 / 0.05)  # its multiplier is about −0.93
    assert late.lyapunov_exponent == pytest.approx([-0.0007, -0.049], rel=0.25)


def test_an_exponent_is_exactly_zero_only_where_a_symmetry_makes_it_so():
    point = {"lam": 1.3, "chi_inv1": [0.1, 0, 0.1], "chi_inv": 0.1, "omega": 1.37}
    found = limit(**point, alpha=[0.4, 0.4, 0])
    assert (found.orbit <= Orbit.QUASI_PERIODIC).all()
    assert found.orbit[0] == Orbit.QUASI_PERIODIC
    assert 0 < abs(found.lyapunov_exponent[0]) < 1e-2
    assert list(found.lyapunov_exponent[1:]) == [0, 0]


def test_a_family_of_neutral_cycles_is_periodic():
    # Without elasticity and at α = 0, θ turns at √(λ² − 1) = 3/4 and φ at 1/2.
    found = limit(alpha=0, lam=1.25, chi_inv=0)
    assert (found.orbit, found.tumbles, found.swings) == (Orbit.PERIODIC, 3, 2)
    assert found.period == pytest.approx(4 * pi)


def random_flows(cells):
    """Red cells in zero-mean and in modulated shear, and microcapsules, all near the transition."""
    u, v = np.random.default_rng(3).random((2, cells))
    amplitude = 3 * 4**u
    mean = np.where(np.arange(cells) % 2, 0, 0.6 * amplitude**0.8)
    flow = {"shear_rate": mean, "shear_amplitude": np.where(mean, mean / 2, amplitude)}
    yield PhysicalRun(**RED_CELL, **flow, frequency=0.1 * 5**v, duration=1)
    yield ScaledRun(alpha=0.05, lam=0.06, rho0=-2, rho1=5 * u, omega=3 * v, sigma_final=1)
    yield ScaledRun(alpha=0.5, lam=1.6, chi_inv=0.28 + 0.3 * u, sigma_final=1)


@pytest.mark.parametrize("run", random_flows(32), ids=["red cell", "microcapsule", "steady"])
def test_a_settled_orbit_has_the_same_bits_at_any_higher_limit(run):
    results = [vars(long_time_rates(run, max_turns=turns)) for turns in (256, 700, 2048, 9000)]
    for lower, higher in pairwise(results):
        settled = lower["orbit"] <= Orbit.QUASI_PERIODIC
        assert 0 < settled.sum() <= (higher["orbit"] <= Orbit.QUASI_PERIODIC).sum()
        for name in lower.keys() - {"steps"}:
            assert_array_equal(lower[name][settled], higher[name][settled], err_msg=name)
    assert (results[0]["orbit"] > Orbit.QUASI_PERIODIC).any()


def test_replicas_give_the_mean_of_one_long_chaotic_orbit():
    flow = {"shear_rate": 3, "shear_amplitude": 1.5, "frequency": np.geomspace(0.03, 0.3, 16)}
    run = PhysicalRun(**RED_CELL, **flow, duration=1)
    found = long_time_rates(run, max_turns=2**14)
    index = np.flatnonzero((found.turns < 2**14) & (found.status == Status.SENSITIVE))[-2:]
    assert index.size
    assert (found.orbit[index] == Orbit.CHAOTIC).all()
    chaotic = run.take(index)
    assert_array_equal(
        long_time_rates(chaotic.take([0]), max_turns=2**14).tumbling_rate,
        found.tumbling_rate[index[0]],
    )
    plain = mean_rates(chaotic.replace(duration=2**14 / chaotic.frequency)).tumbling_rate
    assert (abs(plain - found.tumbling_rate[index]) < 2 * found.error_estimate[index] + 1e-4).all()


def test_a_capsule_that_may_tilt_is_refused():
    with pytest.raises(ValueError, match="shear plane"):
        limit(alpha=0.5, lam=1.6, chi_inv=0.4, tilt0=0.1)
