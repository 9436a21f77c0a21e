"""Capsules whose axis is free to leave the shear plane.

tilted.csv comes from a Taylor integrator at machine precision. Its tilts are good to 1e-4 and the
rest to 1e-7. `python -m benchmarks.tilted accuracy` makes the same comparison on random cells.
"""

from itertools import pairwise
from math import cos, pi, sin
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from capsule import (
    PhysicalRun,
    Regime,
    ScaledRun,
    ShearTable,
    Status,
    Waveform,
    mean_rates,
    observe,
    trajectory,
)
from capsule.motion.rates import replay
from capsule.motion.stability import tilt_stability
from tests.capsule.reference import CELL, RED_CELL

REFERENCE = pd.read_csv(Path(__file__).with_name("tilted.csv"))
REFERENCE_RUN = ScaledRun(**{name: REFERENCE[name].to_numpy() for name in REFERENCE.columns[:8]})
MICROCAPSULE = {"a1": 100e-6, "a2": 95e-6, "a3": 95e-6, "eta_in": 0.01, "eta_out": 1.0}
MICROCAPSULE |= {"elastic_energy": 5e-12}
# It rests, reverses, and jumps where it repeats.
TABLE = ShearTable([0, 1, 2, 5, 5.5, 6.3], [0, 0, 6, 9, -2, 4], periodic=True)
SQUARE = Waveform.preset("square", 5)
FLOWS = {
    "steady": ({"shear_rate": 2.2}, lambda t: 2.2),
    "modulated": (
        {
            "shear_rate": 4,
            "shear_amplitude": 3,
            "frequency": 0.3,
            "phase0": 0.4,
            "waveform": SQUARE,
        },
        lambda t: 4 + 3 * SQUARE(pi * 0.3 * t + 0.4),
    ),
    "reversing": (
        {"shear_rate": 0, "shear_amplitude": 7, "frequency": 0.2},
        lambda t: 7 * cos(2 * pi * 0.2 * t),
    ),
    "table": ({"shear_table": TABLE}, lambda t: np.interp(t % 6.3, TABLE.time, TABLE.rate)),
}


def field_of(run, shear_rate):
    """The rates of the two vectors, from the balance of strain, membrane motion and rotation."""
    alpha, lam = float(run.capsule.alpha), float(run.capsule.lam)
    elastic = float(run.capsule.elastic_rate) / (2 * lam)
    spin, strain = (
        np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]),
        np.array([[0, 1, 0], [1, 0, 0], [0] * 3]),
    )

    def field(t, y):
        n, m, shear = y[:3], y[3:], shear_rate(t) / (2 * lam)
        e = shear * ((n @ n) * strain @ n - (n @ strain @ n) * n)
        u = -e - 2 * elastic * (m @ n) * ((n @ n) * m - (m @ n) * n)
        v = lam * sin(alpha) * e + (1 - cos(alpha)) * u
        dn = lam * shear * spin @ n + v - u
        return [*dn, *(lam * shear * spin @ m + (m @ n) * v - (v @ m) * n)]

    return field


def by_scipy(run, shear_rate, times):
    """The two vectors at the times."""
    field = field_of(run, shear_rate)
    tilt, azimuths = float(run.tilt0), np.cumsum([run.theta0, run.phi0])
    state = [c for a in azimuths for c in (cos(tilt) * cos(a), cos(tilt) * sin(a), sin(tilt))]
    kinks = np.add.outer([0, 6.3], TABLE.time[:-1]).ravel()
    found = np.empty((6, times.size))
    for span in pairwise([*kinks[kinks < times[-1]], times[-1]]):
        piece = solve_ivp(field, span, state, "DOP853", dense_output=True, rtol=1e-9, atol=1e-9)
        inside = (times >= span[0]) & (times <= span[1])
        found[:, inside], state = piece.sol(times[inside]), piece.y[:, -1]
    return found[:3], found[3:]


def test_the_reference_table_is_met():
    motion = mean_rates(REFERENCE_RUN)
    for name, tolerance in (("tilt_min", 2e-4), ("tilt_max", 2e-4), ("tumbling_rate", 1e-5)):
        np.testing.assert_allclose(getattr(motion, name), REFERENCE[name], rtol=0, atol=tolerance)
    expected = np.where(REFERENCE.tumbling_rate.isna(), Status.OUT_OF_PLANE, Status.OK)
    np.testing.assert_array_equal(motion.status, expected)
    assert np.all(motion.error_estimate < 5e-6)


def test_the_reference_exponents_are_met_and_change_nothing_else():
    run = REFERENCE_RUN.replace(tilt0=None)
    seen = observe(run, only=["swing_period", "tilt_exponent"])
    np.testing.assert_allclose(seen.tilt_exponent, REFERENCE.tilt_exponent, rtol=0, atol=1e-5)
    for name, without in vars(observe(run, only=["swing_period"])).items():
        if name not in ("tilt_exponent", "steps"):
            np.testing.assert_array_equal(getattr(seen, name), without)


def test_the_red_cell_tilts_rolls_hovers_and_swings():
    tumbling, rolling = Regime.TUMBLING, (Regime.ROLLING, 90, 90)
    swinging = (Regime.SWINGING, 0, 0)
    # The regime and the range of tilts in degrees, from 5° and, if that differs, from 85°.
    table = {
        0.2: [(tumbling, 16.0, 37.8)],
        1: [(tumbling, 18.5, 49.3)],
        1.5: [(tumbling, 24.7, 62.8)],
        2.05: [rolling],
        2.45: [rolling],
        2.6: [(Regime.FRISBEE, 68.8, 68.8)],
        3: [(Regime.FRISBEE, 49.4, 49.4)],
        3.3: [(Regime.FRISBEE, 40.2, 40.2)],
        4: [swinging, (Regime.FRISBEE, 22.8, 22.8)],
        4.7: [swinging, (Regime.FRISBEE, 0, 0)],  # Here it is the pole that stands on z.
        4.8: [swinging],
    }
    rate = np.array(list(table))
    flow = {"shear_rate": rate, "duration": 20_000 / rate, "transient": 15_000 / rate}
    motion = mean_rates(PhysicalRun(**RED_CELL, **flow, tilt0=np.radians([[5], [85]])))
    regime, *tilts = np.transpose([(row[0], row[-1]) for row in table.values()])
    np.testing.assert_array_equal(motion.regime, regime)
    np.testing.assert_allclose(np.degrees([motion.tilt_min, motion.tilt_max]), tilts, atol=0.05)
    no_rate = regime >= Regime.ROLLING
    np.testing.assert_array_equal(np.isnan(motion.tumbling_rate), no_rate)
    np.testing.assert_array_equal(motion.status, np.where(no_rate, Status.OUT_OF_PLANE, Status.OK))
    assert np.isfinite([motion.mean_theta_rate, motion.mean_phi_rate]).all()


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("capsule", [RED_CELL, MICROCAPSULE], ids=["red cell", "microcapsule"])
def test_every_flow_agrees_with_scipy(capsule, flow):
    fields, shear_rate = FLOWS[flow]
    duration = 11.3 if capsule is RED_CELL else 3.3
    start = {"tilt0": 0.7, "theta0": 0.2, "phi0": -0.5}
    run = PhysicalRun(**capsule, **fields, **start, duration=duration, transient=duration / 4)
    times = np.linspace(0, duration, 4001)
    n, m = by_scipy(run, shear_rate, times)
    theta, psi = (np.unwrap(np.arctan2(v[1], v[0])) for v in (n, m))
    tilt = np.arcsin(abs(n[2]))

    path = trajectory(run, times=times)
    np.testing.assert_allclose(
        [path.theta, path.phi, path.tilt], [theta, psi - theta, tilt], atol=2e-6
    )
    # The axis of the oblate red cell is its short one.
    turn = [[0, -1, 0], [1, 0, 0], [0, 0, 1]] if capsule is RED_CELL else np.eye(3)
    np.testing.assert_allclose([path.axis, path.pole], [turn @ n, turn @ m], atol=2e-6)

    motion = mean_rates(run)
    rates = [(angle[-1] - angle[1000]) / (0.75 * duration) for angle in (theta, psi - theta)]
    np.testing.assert_allclose([motion.mean_theta_rate, motion.mean_phi_rate], rates, atol=1e-5)
    lowest = tilt[1000:].min() * (np.ptp(np.sign(n[2, 1000:])) == 0)
    np.testing.assert_allclose(
        [motion.tilt_min, motion.tilt_max], [lowest, tilt[1000:].max()], atol=1e-4
    )
    assert (motion.status == Status.NO_NET_ROTATION) == (flow == "reversing")


@pytest.mark.parametrize("model", ["full", "quasi_spherical"])
def test_no_tilt_gives_the_results_of_the_plane(model):
    random = np.random.default_rng(3)
    low, high = np.transpose([(0.02, 1.5), np.log([0.01, 20]), (0, 1.3), (-0.2, 0.2), (5, 60)])
    alpha, log_lam, chi_inv, chi_inv1, end = random.uniform(low, high, (200, 5)).T
    forcing = {"chi_inv": chi_inv, "chi_inv1": np.maximum(chi_inv1, 0), "omega": 1.7}
    span = {"sigma_final": end, "sigma_transient": end / 5}
    run = ScaledRun(alpha=alpha, lam=np.exp(log_lam), **forcing, **span, model=model)
    held, free = observe(run), observe(run.replace(tilt0=0))
    np.testing.assert_array_equal([free.regime, free.status], [held.regime, held.status])
    np.testing.assert_array_equal([free.tilt_max, held.tilt_max], 0)
    np.testing.assert_allclose(free.tumbling_rate, held.tumbling_rate, atol=2e-6)
    for name in ("mean_inclination", "swing_amplitude"):
        np.testing.assert_allclose(getattr(free, name), getattr(held, name), atol=1e-4)
    # In this cell θ grazes a whole turn, falls back and passes it again. Either passage may count.
    grazing = 108
    for name in ("swing_period", "tank_treading_frequency", "tumbling_period"):
        periods = (np.delete(getattr(seen, name), grazing) for seen in (free, held))
        np.testing.assert_allclose(*periods, rtol=1e-4)


def test_the_rigid_limit_gives_jefferys_orbits():
    ratio, tilt0 = 3.0, np.array([0.1, 0.8, 1.3])
    alpha = np.arctan((ratio**2 - 1) / (2 * ratio))
    run = ScaledRun(alpha=alpha, lam=1e8, chi_inv=0, tilt0=tilt0, theta0=0, sigma_final=40)
    path = trajectory(run, points=200)
    # An axis that starts along the flow, stretched as a material line, traces an ellipse.
    phase = 2 * 1e8 * path.time / (ratio + 1 / ratio)
    x, y = np.outer(np.cos(tilt0), np.cos(phase)), np.outer(np.cos(tilt0), -np.sin(phase) / ratio)
    jeffery = np.stack([x, y, np.outer(np.sin(tilt0), 1 + 0 * phase)], axis=1)
    jeffery /= np.linalg.norm(jeffery, axis=1, keepdims=True)
    np.testing.assert_allclose(path.axis, jeffery, atol=2e-6)
    seen = observe(run)
    np.testing.assert_allclose(seen.tilt_min, tilt0, atol=2e-5)
    np.testing.assert_allclose(seen.tilt_max, np.arctan(ratio * np.tan(tilt0)), atol=2e-5)
    np.testing.assert_allclose(seen.tumbling_period[:2] * 2e8, pi * (ratio + 1 / ratio), rtol=1e-5)


def test_the_exponent_is_the_growth_of_a_tiny_tilt():
    run = PhysicalRun(**RED_CELL, shear_rate=[1, 2.2, 3, 6], duration=61.7, transient=10)
    path = trajectory(run.replace(tilt0=1e-8), times=[10, 61.7])
    first, last = np.log(np.hypot(path.axis[:, 2], path.pole[:, 2])).T
    exponent = observe(run, only="tilt_exponent").tilt_exponent
    np.testing.assert_allclose(exponent, (last - first) / 51.7, atol=1e-6)
    np.testing.assert_array_equal(exponent > 0, [True, True, True, False])


def test_a_tilt_that_has_decayed_beyond_all_floats_grows_again_on_time():
    held = PhysicalRun(**RED_CELL, shear_rate=[10, 2.2], duration=3000, transient=100)
    decay, growth = observe(held, only="tilt_exponent").tilt_exponent
    switch = 800 / -decay  # when the tilt is exp(−800)
    table = ShearTable([0, switch, switch + 1, 1e6], [10, 10, 2.2, 2.2])
    times = switch + np.array([0.98, 1.02]) * 800 / growth
    run = PhysicalRun(**RED_CELL, shear_table=table, tilt0=0.1, duration=times[-1])
    before, after = replay(run, times).tilt
    assert before < 1e-4 and after > 0.1


def test_a_capsule_that_starts_on_the_vorticity_axis_stays_there():
    motion = mean_rates(PhysicalRun(**RED_CELL, shear_rate=[1, 10], tilt0=pi / 2, duration=3000))
    np.testing.assert_array_equal(motion.regime, Regime.ROLLING)
    np.testing.assert_allclose(motion.tilt_min, pi / 2, atol=1e-6)


def test_a_short_run_or_a_reversing_flow_makes_no_frisbee():
    flow = {"shear_rate": [3, 3, 0.5], "shear_amplitude": [0, 0, 3], "frequency": 2}
    run = PhysicalRun(**RED_CELL, **flow, tilt0=0.8, transient=200, duration=[300, 201, 300])
    regime = mean_rates(run).regime
    assert regime[0] == Regime.FRISBEE and regime[1] == Regime.UNDETERMINED
    assert regime[2] != Regime.FRISBEE


def test_the_lyapunov_exponent_of_a_frisbee_is_its_largest_eigenvalue():
    run = PhysicalRun(**RED_CELL, shear_rate=4, tilt0=1.4, duration=4000, transient=200)
    path = trajectory(run, times=[4000])
    rest = np.ravel([[y, -x, z] for x, y, z in (path.axis[:, 0], path.pole[:, 0])])
    field = field_of(run, lambda t: 4)
    jacobian = [
        np.subtract(field(0, rest + d), field(0, rest - d)) / 2e-6 for d in 1e-6 * np.eye(6)
    ]
    # The two largest eigenvalues are 0, and belong to the lengths of the vectors.
    largest = np.sort(np.linalg.eigvals(jacobian).real)[-3]
    assert observe(run).lyapunov_exponent == pytest.approx(largest, rel=0.005)


def test_chaotic_cells_are_sensitive_and_are_replayed_as_they_were_computed():
    flow = {"shear_rate": 0, "shear_amplitude": np.linspace(6, 12, 24), "frequency": 0.1}
    run = PhysicalRun(**RED_CELL, **flow, tilt0=0.3, duration=2000)
    seen = observe(run, only="lyapunov_exponent")
    sensitive = seen.status == Status.SENSITIVE
    assert 0 < sensitive.sum() < 24
    assert np.all(seen.lyapunov_exponent[sensitive] > 0.005)
    assert np.all(seen.error_estimate[sensitive] > 1e-5)
    assert sensitive[seen.lyapunov_exponent > 0.02].all()
    chaotic = np.flatnonzero(sensitive)[:1]
    theta = replay(run.take(chaotic), [0, 2000]).theta
    np.testing.assert_allclose(
        np.diff(theta)[:, 0] / 2000, seen.mean_theta_rate[chaotic], atol=1e-9
    )


def test_a_cell_has_the_same_bits_alone_in_company_and_when_observed():
    together = vars(mean_rates(REFERENCE_RUN))
    observed = vars(observe(REFERENCE_RUN, only="swing_period"))
    for index in ([0], [7, 1], slice(None, None, -3)):
        for name, values in vars(mean_rates(REFERENCE_RUN.take(index))).items():
            np.testing.assert_array_equal(values, together[name][index])
            np.testing.assert_array_equal(values, observed[name][index])


@pytest.mark.parametrize("tolerance", [1e-13, 1e-10, 1e-3])
def test_the_estimate_follows_the_tolerance(tolerance):
    motion = mean_rates(REFERENCE_RUN.replace(tolerance=tolerance))
    assert np.all(motion.error_estimate <= 50 * tolerance)
    errors = abs(motion.tumbling_rate - REFERENCE.tumbling_rate).dropna()
    assert np.all(errors <= motion.error_estimate[errors.index] + 1e-7)


def test_a_cell_that_runs_out_of_steps_says_so_and_spares_the_others():
    run = ScaledRun(alpha=0.5, lam=1, chi_inv=1, tilt0=0.4, sigma_final=[10, 1e4], max_steps=2000)
    held = observe(run.replace(tilt0=None), only="tilt_exponent")
    for seen in (observe(run), held):
        assert seen.status.tolist() == [Status.OK, Status.TOO_MANY_STEPS]
        assert seen.regime[1] == -1
        values = [v[1] for k, v in vars(seen).items() if k not in ("status", "regime", "steps")]
        assert np.isnan(values).all()
    with pytest.raises(ArithmeticError, match="max_steps"):
        trajectory(run, times=[1])


@pytest.mark.parametrize("tilt0", [None, 0.4])
def test_each_cell_may_have_times_of_its_own(tilt0):
    run = ScaledRun(alpha=0.5, lam=1, chi_inv=[0.3, 1], tilt0=tilt0, sigma_final=[10, 20])
    path = trajectory(run, times=[[1, np.nan, 10], [np.nan, 3, 20]])
    for cell, times in enumerate(([1, 10], [3, 20])):
        found = path.theta[cell]
        assert np.isnan(found[1 - cell])
        alone = trajectory(run.take(cell), times=times).theta
        np.testing.assert_allclose(found[~np.isnan(found)], alone, atol=1e-7)
    with pytest.raises(ValueError, match="end of the run, 10"):
        trajectory(run, times=[[1, 11], [1, 11]])


def test_what_the_equations_do_not_cover_is_refused_with_the_reason():
    scaled = {"alpha": 0.5, "lam": 1, "chi_inv": 1, "sigma_final": 10}
    triaxial = PhysicalRun(**CELL, elastic_energy=1e-17, shear_rate=1, duration=10)
    tracer = ScaledRun(**scaled, clock="tracer")
    for run, reason in ((triaxial, "needs a spheroid"), (tracer, "tracer clock")):
        with pytest.raises(ValueError, match=f"tilt0 .*{reason}"):
            run.replace(tilt0=0.1)
        with pytest.raises(ValueError, match=f"tilt_exponent .*{reason}"):
            observe(run, only="tilt_exponent")
        verdict = tilt_stability(run)
        assert not verdict.unstable and np.isnan(verdict.exponent)
    with pytest.raises(ValueError, match="remove tilt0"):
        observe(ScaledRun(**scaled, tilt0=0.1), only="tilt_exponent")
    for tilt0 in (-0.1, 5):
        with pytest.raises(ValueError, match="between 0 and pi/2"):
            ScaledRun(**scaled, tilt0=tilt0)


def test_the_red_cell_is_unstable_in_the_plane_until_it_swings_fast_however_short_the_run():
    run = PhysicalRun(**RED_CELL, shear_rate=[0, 0.2, 1, 3, 3.5, 10], duration=0.01)
    verdict = tilt_stability(run)
    assert verdict.unstable.tolist() == [False, True, True, True, False, False]
    long = observe(run.replace(duration=20_000, transient=1000), only="tilt_exponent")
    np.testing.assert_allclose(verdict.exponent, long.tilt_exponent, rtol=0.03, atol=1e-4)


def test_neutral_orbits_are_not_called_unstable():
    # Without shape memory, a capsule that tumbles follows Jeffery's orbits.
    run = ScaledRun(alpha=[[0.01], [0.8], [1.4]], lam=[20, 37, 1e4], chi_inv=0, sigma_final=7)
    run = run.replace(theta0=0)  # where the tilt is least, so that it ends larger than it began
    assert (observe(run, only="tilt_exponent").tilt_exponent > 0).any()
    assert not tilt_stability(run).unstable.any()


def test_a_ramp_is_unstable_if_it_dwells_where_the_tilt_grows():
    def ramp(start):
        return PhysicalRun(**RED_CELL, shear_table=ShearTable([0, 2000], [start, 8]), duration=2000)

    assert tilt_stability(ramp(1)).unstable
    assert not tilt_stability(ramp(5)).unstable
