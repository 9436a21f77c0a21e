"""A number that reads as good is good, and its estimated error says how good."""

from math import cos, pi

import numpy as np
import pytest
from scipy.optimize import brentq

from capsule import PhysicalRun, Regime, ScaledRun, Status, mean_rates, observe
from capsule.motion.rates import replay
from capsule.motion.summary import TURN
from tests.capsule.cells import PLAIN_RED_CELL
from tests.capsule.motion.test_motion import random_point
from tests.capsule.reference import START, physical_field, scaled_rate, solve

AMPLITUDES, FREQUENCY, DURATION = np.geomspace(2, 16, 24), 0.083, 50.3 / 0.083
OSCILLATED = PhysicalRun(
    **PLAIN_RED_CELL,
    shear_rate=0,
    shear_amplitude=AMPLITUDES,
    frequency=FREQUENCY,
    duration=DURATION,
)


def oscillated_path(amplitude, times, frequency=FREQUENCY, **options):
    field = physical_field(lambda t: amplitude * cos(2 * pi * frequency * t), **PLAIN_RED_CELL)
    return solve(field, times, **options)


def test_the_estimate_covers_the_error_without_being_idle():
    ratios = []
    for point in map(random_point, range(100, 300)):
        found = mean_rates(ScaledRun(**point))
        error = abs(found.tumbling_rate - scaled_rate(**point, atol=1e-13))
        # SciPy's own error is up to about 1e-11.
        ratios.append((found.error_estimate + 2e-11) / error)
    assert np.mean(np.greater(ratios, 1)) >= 0.99
    assert np.median(ratios) < 100


def test_sensitive_wins_over_no_net_rotation_and_marks_chaos_alone():
    found = mean_rates(OSCILLATED)
    chaotic = found.status == Status.SENSITIVE
    assert set(found.status) == {Status.SENSITIVE, Status.NO_NET_ROTATION}
    assert np.isnan(found.tumbling_rate).all()
    assert ((found.error_estimate > 1e-5) == chaotic).all()
    changes = np.transpose([found.mean_theta_rate, found.mean_phi_rate]) * DURATION
    for i in [*np.flatnonzero(chaotic)[:2], *np.flatnonzero(~chaotic)[::4]]:
        gross, ends = AMPLITUDES[i] * DURATION / 4, [0, DURATION]
        one, other = (oscillated_path(AMPLITUDES[i] * k, ends)[-1] for k in (1, 1 + 1e-10))
        assert (np.abs(one - other).max() / gross > 1e-5) == chaotic[i]
        assert chaotic[i] or np.abs(one - START - changes[i]).max() / gross < 1e-5


def test_a_chaotic_cell_is_replayed_to_the_very_value_stored():
    found = mean_rates(OSCILLATED)
    cells = np.flatnonzero(found.status == Status.SENSITIVE)
    path = replay(OSCILLATED.take(cells), np.linspace(0, DURATION, 500))
    assert path.theta[:, -1] - START[0] == pytest.approx(
        found.mean_theta_rate[cells] * DURATION, abs=1e-5
    )


def test_the_regime_changes_where_the_true_range_is_a_turn():
    times = np.linspace(0, 9.1, 20_001)

    def excess(amplitude):
        return np.ptp(oscillated_path(amplitude, times, 0.3)[:, 1]) - TURN

    edge = brentq(excess, 3, 9, xtol=1e-7)
    run = OSCILLATED.replace(
        shear_amplitude=edge + np.array([-1e-4, 1e-4]), frequency=0.3, duration=9.1
    )
    assert list(mean_rates(run, verify=False).regime) == [Regime.UNDETERMINED, Regime.SWINGING]


@pytest.mark.parametrize(
    ("lam", "chi_inv"),
    [(2.1069208632695204, 0.7379000739052198), (2.772166424706891, 0.6394528692171731)],
)
def test_an_intermittent_cell_whose_signed_errors_cancel_is_still_right(lam, chi_inv):
    point = {"alpha": 0.667 * pi / 2, "lam": lam, "chi_inv": chi_inv, "sigma_final": 120 * pi}
    found = mean_rates(ScaledRun(**point))
    assert found.status == Status.OK
    assert abs(found.tumbling_rate - scaled_rate(**point, atol=1e-13)) < found.error_estimate < 1e-5


def test_a_rigid_body_with_a_stiff_membrane_is_not_sensitive():
    found = mean_rates(ScaledRun(alpha=[0, 1.5], lam=1e8, chi_inv=1e8, sigma_final=33.3))
    assert (found.status == Status.OK).all()
    assert found.tumbling_rate == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("integrate", [mean_rates, observe])
def test_further_passes_and_narrow_packs_do_not_depend_on_the_neighbours(integrate):
    together = vars(integrate(OSCILLATED))
    for cells in np.split(np.random.default_rng(0).permutation(AMPLITUDES.size), [1, 4, 9]):
        for name, values in vars(integrate(OSCILLATED.take(cells))).items():
            np.testing.assert_array_equal(values, together[name][cells], name)


def test_a_junction_that_is_barely_passed_goes_the_right_way():
    point = {"alpha": 0.001 * pi, "lam": 0.01, "omega": 1.4078725189943302, "sigma_final": 500 * pi}
    found = mean_rates(ScaledRun(**point, rho0=-1, rho1=2))
    expected = scaled_rate(**point, chi_inv=0.99, chi_inv1=0.01, atol=1e-11)
    assert found.tumbling_rate == pytest.approx(expected, abs=1e-6)
