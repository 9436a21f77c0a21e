"""The circle map against the integration of the full model, which shares nothing with it."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from capsule import (
    PhysicalRun,
    ScaledRun,
    ShearTable,
    Waveform,
    find_boundaries,
    find_peak,
    mean_rates,
    theory,
)
from capsule.prediction import compile_ahead
from capsule.theory._circle_map import flip
from capsule.theory.steady import steady_edges
from tests.capsule.reference import FIG8, rows

PI = np.pi
# 5% off round, and 10% above its critical shear rate.
MICROCAPSULE = {
    "a1": 51.25e-6,
    "a2": 48.75e-6,
    "a3": 50e-6,
    "eta_in": 6.0,
    "eta_out": 10.0,
    "elastic_energy": 1.25e-11,
}
MODULATED = MICROCAPSULE | {"shear_rate": 10.0, "shear_amplitude": 2.0, "duration": 61.7}


def test_the_table_holds_the_integrals_of_the_junction():
    z, end = flip.STEP * np.arange(1, len(flip.INTEGRALS)), 20
    p = 1 / np.sqrt(np.expm1(z**2))

    def rates(x, state):
        delta, by_q, by_alpha = state.reshape(7, -1)[:3]
        sin, cos = np.sin(delta), np.cos(delta)
        rate, slope = 4 * x * sin + 2 * p * cos, 4 * x * cos - 2 * p * sin
        variations = slope * by_q - 2 * np.sin(delta / 2) ** 2, slope * by_alpha + cos * rate
        return np.ravel([rate, *variations, cos, -sin * by_q, sin, -sin * (by_alpha + sin)])

    start = np.append(np.arctan2(p, 2 * end), np.zeros(6 * p.size))
    solved = solve_ivp(rates, (-end, end), start, "DOP853", rtol=1e-6, atol=np.tile(1e-7 * p, 7))
    f, t, s, g = solved.y[:, -1].reshape(7, -1)[3:]
    # Beyond the ends Δ rests on its fixed point, where the integrals are elementary.
    beyond = np.arctan2(p, 2 * end)
    s += p * (np.log(1 + p**-2) / 2 - np.arcsinh(2 * end / p))
    expected = np.column_stack([f, t + beyond / 2, s, g + p * (PI / 2 - beyond)])
    assert_allclose(flip.INTEGRALS[1:], expected, atol=3e-4)


def slip_error(lam):
    """On the tracer clock at ω̃ = 1 all junctions meet one phase, so a run measures its slip."""
    p, phase = np.meshgrid([-1, -0.4, 0.4, 1], np.arange(4) * PI / 4 + 0.3)
    slopes = {"rho0": 2 * p / np.sqrt(lam), "rho1": 0.5 / np.sqrt(lam), "phase0": phase}
    run = ScaledRun(alpha=lam, lam=lam, **slopes, omega=1, sigma_final=9, clock="tracer")
    predicted = theory.slip(run, phase)
    run = run.replace(sigma_transient=2 * PI, sigma_final=2 * PI + 20 * (PI + predicted))
    motion = mean_rates(run)
    measured = PI * (-lam / (motion.mean_theta_rate + motion.mean_phi_rate) - 1)
    return np.abs(predicted - measured).max() / measured.max()


def test_the_relative_error_of_a_slip_falls_in_proportion_to_alpha_and_lam():
    for lam in (0.08, 0.02, 0.005, 0.00125):
        assert slip_error(lam) < lam


def test_a_rigid_capsule_slips_as_jeffery_says():
    run = ScaledRun(alpha=0.05, lam=1e-6, chi_inv=1.2, sigma_final=9)
    assert theory.slip(run) == pytest.approx(PI / np.cos(0.05) - PI, rel=0.005)


def test_figure_8_is_predicted_on_the_time_clock():
    run = ScaledRun(**FIG8 | {"omega": np.arange(261) * 0.05, "sigma_final": 500 * PI})
    errors = np.abs(theory.refine_rate(run)[0] - mean_rates(run).tumbling_rate)
    assert np.mean(errors <= 0.01) > 0.95


def test_the_peaks_of_microcapsules_are_predicted():
    table = rows("plateaus")
    columns = {k: np.array([row[k] or np.nan for row in table], float) for k in table[0]}
    width, centre = columns.pop("peak_width"), columns.pop("peak_centre")
    found = theory.refine_peak(PhysicalRun(**columns))
    assert_array_equal(np.isnan(found[0]), np.isnan(width))
    assert not found[2][np.isnan(width)].any()
    assert np.nanmax(np.abs(found[0] / width - 1)) < 0.15
    assert np.nanmax(np.abs(found[1] - centre) / width) < 0.03


@pytest.mark.parametrize(("peak", "phase0"), [(2, 0.0), (2, PI / 2), (1, 0.3)])
def test_dips_and_higher_peaks_are_predicted(peak, phase0):
    run = PhysicalRun(**MODULATED, phase0=phase0)
    measured, (width, centre, _) = find_peak(run, peak=peak), theory.refine_peak(run, peak=peak)
    assert width == pytest.approx(measured.peak_width, rel=0.15)
    assert centre == pytest.approx(measured.peak_centre, abs=0.1 * measured.peak_width)


def anywhere(cells=300):
    """Random frequencies, starts, phases, lengths and transients."""
    rng = np.random.default_rng(5)
    theta0, phi0, phase0 = rng.uniform(-PI, PI, (3, cells))
    final = rng.uniform(20, 100, cells) * PI
    angles = {"theta0": theta0, "phi0": phi0, "phase0": phase0}
    return angles, rng.uniform(0, 3, cells), final, final * rng.uniform(-0.5, 0.5, cells).clip(0)


def scaled_anywhere(**settings):
    angles, omega, final, transient = anywhere()
    spans = {"sigma_final": final, "sigma_transient": transient}
    return ScaledRun(
        alpha=0.02, lam=0.03, rho0=-1, rho1=3, omega=omega, **angles | spans | settings
    )


def physical_anywhere(**changes):
    angles, omega, final, transient = anywhere()
    spans = {"duration": final / 5, "transient": transient / 5, "frequency": omega * 5 / PI}
    return PhysicalRun(**MODULATED | angles | spans | changes)


@pytest.mark.parametrize(
    "run",
    [
        scaled_anywhere(),
        scaled_anywhere(clock="tracer"),
        scaled_anywhere(model="quasi_spherical", waveform=Waveform.preset("sawtooth", 7)),
        physical_anywhere(),
        physical_anywhere(shear_rate=-10.0),
        physical_anywhere(shear_amplitude=0.0),
        physical_anywhere(waveform=Waveform.preset("square", 7)),
    ],
    ids=["time", "tracer", "sphere", "physical", "backwards", "steady", "square"],
)
def test_any_start_phase_transient_and_waveform(run):
    rate, applies = theory.refine_rate(run)
    errors = np.abs(rate - mean_rates(run).tumbling_rate)
    assert np.median(errors) < 1e-3  # the count of junctions alone would be off by 3e-3
    assert applies.sum() >= 30
    assert np.mean(errors[applies] <= 0.01) > 0.95


def test_a_flow_that_runs_backwards_is_the_mirror_image():
    run = physical_anywhere()
    names = ("shear_rate", "shear_amplitude", "theta0", "phi0")
    mirrored = run.replace(**{name: -getattr(run, name) for name in names})
    assert_array_equal(theory.refine_rate(mirrored), theory.refine_rate(run))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_table_of_a_cosine_gives_what_the_cosine_does(sign):
    time = np.linspace(0, 0.7, 201)
    table = ShearTable(time, sign * (10 + 2 * np.cos(2 * PI * time / 0.7)), periodic=True)
    durations = {"duration": np.linspace(20, 60, 40), "transient": 3.0}
    cosine = {"shear_rate": 10 * sign, "shear_amplitude": 2 * sign, "frequency": 1 / 0.7}
    tabulated, harmonic = (
        theory.refine_rate(PhysicalRun(**MICROCAPSULE | durations | flow))[0]
        for flow in ({"shear_table": table}, cosine)
    )
    assert np.median(np.abs(tabulated - harmonic)) < 1e-4


def test_a_rough_table_is_predicted():
    rng = np.random.default_rng(6)
    table = ShearTable(np.cumsum(rng.uniform(0.05, 0.6, 200)), rng.uniform(8, 12, 200))
    energies = {"elastic_energy": np.linspace(1.1e-11, 1.6e-11, 40)}
    run = PhysicalRun(**MICROCAPSULE | energies, shear_table=table, duration=table.span)
    errors = np.abs(theory.refine_rate(run)[0] - mean_rates(run).tumbling_rate)
    assert np.mean(errors < 0.011) > 0.8  # one junction in a hundred


@pytest.mark.parametrize("tumbling", [True, False])
def test_the_locked_band_holds_for_ever_and_no_further(tumbling):
    slopes = {"alpha": 0.02, "lam": 0.03, "rho0": -1, "rho1": 3}
    run = ScaledRun(**slopes, sigma_final=3000 * PI, sigma_transient=1000 * PI)
    lower, upper = theory.locked_band(run, tumbling=tumbling)
    # From both arcs, since the two bands overlap.
    omega = lower + (upper - lower) * np.array([-0.15, 0.1, 0.5, 0.9, 1.1])
    run = run.replace(omega=omega, phase0=PI / 2 * np.array([[0], [1]]))
    rate = mean_rates(run).tumbling_rate
    assert_array_equal((np.abs(rate - tumbling) < 5e-4).any(axis=0), [0, 1, 1, 1, 0])
    limit, applies = theory.refine_limit(run)
    assert_allclose(limit[applies], rate[applies], atol=0.01)
    assert (limit[:, 2] == tumbling).any()


def test_the_limit_off_the_resonances_and_in_steady_flow():
    run = ScaledRun(**FIG8 | {"omega": [0, 2**0.5, 4.37, 20], "sigma_final": 3000 * PI})
    limit, applies = theory.refine_limit(run)
    assert applies[[0, 1, 3]].all()
    assert_allclose(limit, mean_rates(run).tumbling_rate, atol=1.5e-3)


@pytest.mark.parametrize(
    "changes",
    [{"a2": 20e-6}, {"shear_rate": 0.0}, {"shear_amplitude": 10.0}, {"shear_amplitude": 15.0}],
    ids=["far from round", "no mean", "stops", "reverses"],
)
def test_nothing_is_claimed_beyond_the_theory(changes):
    run = PhysicalRun(**MODULATED | changes, frequency=1.0)
    for value, applies in (theory.refine_rate(run), theory.refine_limit(run)):
        assert np.isnan(value)
        assert not applies
    assert np.isnan([*theory.locked_band(run), *theory.refine_peak(run)[:2]]).all()


def test_a_band_needs_a_whole_resonance():
    with pytest.raises(ValueError, match="whole resonance"):
        theory.locked_band(PhysicalRun(**MODULATED), peak=0.5)


def test_a_cell_does_not_depend_on_its_neighbours():
    run = physical_anywhere(shear_amplitude=np.resize([0.0, 0.5, 6.0, 12.0], 300))
    for predict in (theory.refine_rate, theory.refine_limit):
        together = np.array(predict(run))
        assert_array_equal(np.array(predict(run.take(slice(None, None, -1))))[:, ::-1], together)
        assert_array_equal([predict(run.take(i)) for i in range(8)], together.T[:8])


def test_the_steady_edges_hold_for_shapes_that_they_were_not_fitted_to():
    alpha, share = np.meshgrid([0.05, 0.45, 0.75, 1.05], [0.3, 0.5, 0.7, 0.9, 1.5, 3])
    lam = share * np.cos(alpha) / (1 - np.sin(alpha))
    run = ScaledRun(alpha=alpha, lam=lam, chi_inv=1, sigma_final=300 * PI, sigma_transient=60 * PI)
    found = find_boundaries(run, along="chi_inv", start=0, stop=1.3, resolution=1e-3)
    swinging, tumbling = steady_edges(alpha=alpha, lam=lam)
    assert_allclose(swinging, np.nan_to_num(found.swinging_boundary), rtol=0.1)
    assert_allclose(tumbling, found.tumbling_boundary, rtol=0.1)


def test_compiling_ahead_asks_only_for_what_a_run_needs():
    def asked(run, **options):
        with mock.patch("capsule.integrator.common.cache.compile_in_background") as start:
            compile_ahead(run, **options)
        return [call.args for call in start.call_args_list]

    wave = PhysicalRun(**MODULATED, frequency=1.0)
    table = PhysicalRun(**MICROCAPSULE, shear_table=ShearTable([0, 9], [8, 12]), duration=9)
    assert not asked(wave.replace(a2=20e-6))
    for run, predict in ((wave, "refine_rate"), (table, "refine_rate"), (wave, "refine_limit")):
        ((entry, warm_up),) = asked(run, survey=predict == "refine_limit")
        warm_up()
        getattr(theory, predict)(run)
        assert len(entry.signatures) == 1  # so the run finds what the warm-up has compiled
