from math import cos, pi

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from capsule import Regime, ScaledRun, Status, Waveform, mean_rates, trajectory
from tests.capsule.reference import FIG8, rows, scaled_field, scaled_rate, solve


@pytest.mark.parametrize("row", rows("scaled"))
def test_reference_rows(row):
    run = ScaledRun(**{key: value for key, value in row.items() if key != "tumbling_rate"})
    assert mean_rates(run).tumbling_rate == pytest.approx(row["tumbling_rate"], abs=1e-5)


def random_point(seed):
    rng = np.random.default_rng(seed)
    alpha, lam, stiffness = np.exp(rng.uniform(np.log([1e-3, 2e-3, 1e-2]), np.log([1.5, 100, 100])))
    # Every other point lies near the transition, where the rate is neither 0 nor 1.
    chi_inv = stiffness if seed % 2 else max(1 - lam * rng.uniform(0, 1.5), rng.uniform(0, 0.7))
    return {
        "alpha": alpha,
        "lam": lam,
        "chi_inv": chi_inv,
        "chi_inv1": rng.choice([0, 1, 1]) * min(lam, chi_inv) * rng.uniform(0, 1),
        "omega": rng.uniform(0, 6),
        "phase0": rng.uniform(0, pi),
        "clock": rng.choice(["time", "tracer"]),
        "sigma_transient": rng.uniform(0, 10),
        "sigma_final": rng.uniform(20, 60),
    }


@pytest.mark.parametrize("seed", range(40))
def test_random_points_agree_with_scipy(seed):
    point = random_point(seed)
    motion = mean_rates(ScaledRun(**point))
    assert motion.status == Status.OK
    assert motion.tumbling_rate == pytest.approx(scaled_rate(**point), abs=1e-5)


@pytest.mark.parametrize("clock", ["time", "tracer"])
@pytest.mark.parametrize("name", ["square", "triangle", "sawtooth"])
def test_fourier_forcing_agrees_with_scipy(name, clock):
    wave = Waveform.preset(name, 5)
    terms = list(wave.harmonics())
    point = {"alpha": 0.02, "lam": 0.05, "chi_inv": 0.96, "chi_inv1": 0.06, "omega": 0.618}
    point |= {"phase0": 0.4, "sigma_final": 25 * pi, "clock": clock}
    expected = scaled_rate(
        **point, wave=lambda x: sum(a * cos(2 * (j * x + p)) for j, a, p in terms)
    )
    assert 0.1 < expected < 0.9
    found = mean_rates(ScaledRun(**point, waveform=wave)).tumbling_rate
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("clock", ["time", "tracer"])
def test_another_start_agrees_with_scipy(clock):
    point = {"alpha": 0.3, "lam": 0.1, "chi_inv": 0.9, "chi_inv1": 0.2, "omega": 1.3}
    point |= {"sigma_final": 40, "clock": clock}
    found = mean_rates(ScaledRun(**point, theta0=-2.0, phi0=7.3)).tumbling_rate
    assert found == pytest.approx(scaled_rate(**point, start=(-2.0, 7.3)), abs=1e-5)


@pytest.mark.parametrize("omega", [0.37, 2.9, 9.1])
def test_skipped_turns_agree_with_scipy(omega):
    point = {"alpha": 0.01, "lam": 0.03, "chi_inv": 0.97, "chi_inv1": 0.06, "omega": omega}
    runs = (ScaledRun(**point, sigma_final=n * pi) for n in (20, 400))
    short, long = (mean_rates(run, verify=False) for run in runs)
    assert long.steps < 2 / 3 * 20 * short.steps, "no turns were skipped"
    expected = scaled_rate(**point, sigma_final=400 * pi, atol=1e-11)
    assert long.tumbling_rate == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("lam", "chi_inv", "closes"),
    [(5, 1.2, True), (3, 0.3, True), (2.3, 0.72, False), (4.5, 0.3, False)],
)
def test_long_steady_runs_agree_with_scipy(lam, chi_inv, closes):
    point = {"alpha": 1.05, "lam": lam, "chi_inv": chi_inv, "sigma_final": 300 * pi}
    motion = mean_rates(ScaledRun(**point))
    assert motion.tumbling_rate == pytest.approx(scaled_rate(**point), abs=1e-5)
    assert (motion.regime != Regime.INTERMITTENT) == closes
    assert motion.steps < 1500 or not closes, "the limit cycle was integrated again and again"


def test_long_steps_do_not_stride_over_junctions():
    run = ScaledRun(alpha=0, lam=1e-6, rho0=[-0.2, 0.2], sigma_final=30 * pi)
    assert_allclose(mean_rates(run).tumbling_rate, [0, 1], atol=1e-5)


def test_slopes_and_inverse_capillary_numbers_are_one_forcing():
    point = {"alpha": 0.01, "lam": 0.02, "omega": 0.77, "sigma_final": 100}
    by_slope = mean_rates(ScaledRun(**point, rho0=-1, rho1=2))
    by_chi = mean_rates(ScaledRun(**point, chi_inv=0.98, chi_inv1=0.02))
    assert by_slope.tumbling_rate == pytest.approx(by_chi.tumbling_rate, abs=1e-9)


def test_quasi_spherical_model_ignores_alpha_and_the_clock():
    point = {"lam": 0.02, "chi_inv": 0.98, "chi_inv1": 0.02, "omega": 1.7, "sigma_final": 70}
    expected = scaled_rate(**point, alpha=0)
    for clock in ("time", "tracer"):
        run = ScaledRun(**point, alpha=0.4, model="quasi_spherical", clock=clock)
        assert mean_rates(run).tumbling_rate == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1.3])
def test_keller_skalak_limit(alpha):
    critical = np.cos(alpha) / (1 - np.sin(alpha))
    run = ScaledRun(alpha=alpha, lam=0.7 * critical, chi_inv=0, sigma_final=200 * pi)
    inclination = trajectory(run, points=2).theta[-1]
    assert np.cos(2 * inclination) == pytest.approx(
        run.lam / (np.cos(alpha) + run.lam * np.sin(alpha)), abs=1e-7
    )
    near = run.replace(lam=critical * np.array([0.99, 1.01]), sigma_final=2000 * pi)
    below, above = mean_rates(near).regime
    assert below == Regime.SWINGING
    assert above in (Regime.INTERMITTENT, Regime.TUMBLING)


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1.3])
def test_jeffery_limit(alpha):
    # A half turn takes γ̇T = π(r + 1/r) = 2π/cos α, and Σ would advance by half of that.
    run = ScaledRun(alpha=alpha, lam=1e7, chi_inv=0, sigma_final=10 * pi / np.cos(alpha))
    motion = mean_rates(run)
    assert motion.mean_theta_rate / run.lam == pytest.approx(-np.cos(alpha), abs=1e-5)
    assert motion.regime == Regime.TUMBLING


def test_results_do_not_depend_on_the_neighbours():
    rng = np.random.default_rng(0)
    size = 150
    run = ScaledRun(
        alpha=rng.uniform(0, 1, size),
        lam=10 ** rng.uniform(-2.5, 1, size),
        chi_inv=rng.uniform(0.5, 1.1, size),
        chi_inv1=rng.choice([0, 0.02, 0.2], size),
        omega=rng.uniform(0, 5, size),
        sigma_final=rng.uniform(1, 300, size),
    )
    together, order = vars(mean_rates(run)), rng.permutation(size)
    for cells in np.split(order, [1, 2, 3, 6, 13, 30, 71]):
        for name, values in vars(mean_rates(run.take(cells))).items():
            assert_array_equal(values, together[name][cells], name)


@pytest.mark.parametrize("turns", [2.5, 3, 3.3, 7.77, 50])
def test_regime_holds_wherever_the_run_ends(turns):
    run = ScaledRun(alpha=0.003, lam=0.01, rho0=[-1, 1], sigma_final=turns * pi)
    assert list(mean_rates(run).regime) == [Regime.SWINGING, Regime.TUMBLING]


def test_one_tumble_among_many_swings_is_intermittent():
    # Only junction 0 comes near the crest of so slow a forcing.
    run = ScaledRun(alpha=0, lam=0.01, rho0=-1, rho1=1.5, omega=0.002, sigma_final=300 * pi)
    motion = mean_rates(run.replace(phase0=0.417))
    assert 0 < motion.tumbling_rate < 0.01
    assert motion.regime == Regime.INTERMITTENT


def test_a_run_too_short_for_a_turn_has_no_regime():
    run = ScaledRun(alpha=0.1, lam=0.01, rho0=1, sigma_final=1)
    assert mean_rates(run).regime == Regime.UNDETERMINED


def test_a_cell_out_of_steps_says_so_and_spares_the_others():
    motion = mean_rates(ScaledRun(**FIG8 | {"sigma_final": [pi, 500]}, omega=0.31, max_steps=1000))
    assert list(motion.status) == [Status.OK, Status.TOO_MANY_STEPS]
    assert list(np.isnan(motion.tumbling_rate)) == [False, True]
    assert motion.regime[1] == -1


def test_trajectory_agrees_with_scipy():
    model = {"alpha": 0.4, "lam": 0.3, "chi_inv": 0.8, "chi_inv1": 0.3, "omega": 1.1}
    path = trajectory(ScaledRun(**model, sigma_final=30), points=301)
    theta, phi = solve(scaled_field(**model), path.time).T
    assert path.time[-1] == pytest.approx(100)
    assert_allclose([path.theta, path.phi], [theta, phi], atol=1e-6)
    assert_allclose(path.sigma, -(phi + theta + pi / 4), atol=1e-6)
    assert_allclose(path.delta, phi - theta + pi / 4, atol=1e-6)


@pytest.mark.parametrize("times", [[2, 1], [-1, 1], [0, 1e3]])
def test_trajectory_refuses_times_outside_the_run_or_out_of_order(times):
    with pytest.raises(ValueError, match="times must increase"):
        trajectory(ScaledRun(alpha=0, lam=1, chi_inv=0, sigma_final=10), times=times)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lam": 0}, "lam must be positive"),
        ({"omega": np.nan}, "omega must be finite"),
        ({"chi_inv": 1}, "one form"),
        ({"alpha": None}, "alpha is missing"),
        ({"sigma_transient": 1e9}, "less than sigma_final"),
        ({"clock": "wall"}, "clock is"),
    ],
)
def test_bad_runs_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        ScaledRun(**FIG8 | change)
