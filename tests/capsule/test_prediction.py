from math import pi

import numpy as np
import pytest

from capsule import Capsule, PhysicalRun, ScaledRun, ShearTable, Waveform, mean_rates, theory
from capsule.prediction import predict_boundaries, predict_peak_width, predict_rate
from capsule.theory._slope_forcing import slope_forcings
from tests.capsule.reference import FIG8


def physical(**flow):
    """ρ₀ = −1 at a shear rate of 10/s, in a run of 200 junctions."""
    made = Capsule.from_scaled(
        alpha=1e-4, lam=0.01, chi_inv=0.99, a1=1e-4, a3=1e-4, eta_out=1, shear_rate=10
    )
    names = ("a1", "a2", "a3", "eta_in", "eta_out", "elastic_energy")
    return PhysicalRun(**{name: getattr(made, name) for name in names}, **flow, duration=40 * pi)


@pytest.mark.parametrize(("clock", "share"), [("tracer", 0.996), ("time", 0.23)])
def test_known_share_of_the_spectrum_that_follows_the_junction_count(clock, share):
    run = ScaledRun(**FIG8, omega=np.arange(261) / 20, clock=clock)
    predicted = predict_rate(run)
    error = np.abs(mean_rates(run).tumbling_rate - predicted.rate)
    assert np.mean(error < 0.01) == pytest.approx(share, abs=0.005)
    assert error[predicted.applies].max() < 0.012


@pytest.mark.parametrize("clock", ["tracer", "time"])
def test_known_agreement_with_the_background(clock):
    run = ScaledRun(**FIG8, omega=np.random.default_rng(1).uniform(0, 13, 1000), clock=clock)
    error = np.abs(mean_rates(run).tumbling_rate - predict_rate(run).background)
    assert np.median(error) == pytest.approx(0.002, abs=0.001)
    assert np.quantile(error, 0.95) == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize("clock", ["tracer", "time"])
def test_theory_holds_where_it_claims_to(clock):
    rng, size = np.random.default_rng(2), 1500
    lam = 10 ** rng.uniform(-3, -0.5, size)
    run = ScaledRun(
        alpha=10 ** rng.uniform(-4, -0.5, size),
        lam=lam,
        rho0=rng.uniform(-2, 2, size),
        rho1=rng.uniform(0, 4, size),
        omega=rng.uniform(0, 1.5, size) / np.sqrt(lam),
        phase0=rng.uniform(0, pi, size),
        sigma_final=100 * pi,
        clock=clock,
    )
    predicted = predict_rate(run)
    error = np.abs(mean_rates(run).tumbling_rate - predicted.rate)
    assert predicted.applies.mean() > 0.2
    assert error[predicted.applies].max() < 0.015 < error.max()


def test_error_of_the_count_shrinks_with_lam():
    omega, errors = np.random.default_rng(3).uniform(0, 2, 200), []
    for lam in (0.3, 0.03, 0.003):
        run = ScaledRun(alpha=0, lam=lam, rho0=-1, rho1=2, omega=omega, sigma_final=200 * pi)
        errors.append(np.abs(mean_rates(run).tumbling_rate - predict_rate(run).rate).mean())
    assert errors[0] > 4 * errors[1] > 16 * errors[2]


@pytest.mark.parametrize("name", ["cosine", "square", "sawtooth"])
@pytest.mark.parametrize("amplitude", [0.3, 3])
def test_a_modulated_shear_rate_is_mapped_to_slopes(name, amplitude):
    flow = {"shear_amplitude": amplitude, "frequency": [0.37, 1.21, 4.4], "phase0": 0.3}
    run = physical(shear_rate=10, **flow, waveform=Waveform.preset(name, 5))
    predicted, measured = predict_rate(run), mean_rates(run).tumbling_rate
    assert (measured > 0.2).all()
    assert predicted.rate == pytest.approx(measured, abs=0.02)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_table_is_mapped_to_slopes(periodic):
    time = np.linspace(0, 7.3 if periodic else 130, 40)
    rate = 10 + np.random.default_rng(4).uniform(-0.5, 0.5, time.size)
    run = physical(shear_table=ShearTable(time, rate, periodic))
    measured = mean_rates(run).tumbling_rate
    assert measured > 0.2
    assert predict_rate(run).rate == pytest.approx(measured, abs=0.011)


def test_there_is_no_theory_for_a_flow_that_reverses():
    predicted = predict_rate(physical(shear_rate=10, shear_amplitude=11, frequency=1))
    assert np.isnan(predicted.rate)
    assert not predicted.applies


def test_peak_width_is_the_papers_formula():
    width, applies = predict_peak_width(ScaledRun(**FIG8, clock="tracer"), peak=[1, 5, 0.5])
    assert width[:2] == pytest.approx(np.arccos(np.exp([0.005, 0.125]) / 2) / (500 * pi))
    assert list(applies) == [True, True, False]
    assert not predict_peak_width(ScaledRun(**FIG8), peak=5)[1]


def test_boundaries_are_the_papers_formulas():
    run = ScaledRun(alpha=0.001, lam=[0.01, 0.5], chi_inv=0, sigma_final=100 * pi)
    swinging, tumbling, applies = predict_boundaries(run, along="chi_inv", start=0, stop=1.1)
    assert list(swinging) == list(tumbling) == pytest.approx([0.995, 0.75])
    assert list(applies) == [True, False]
    swinging, *_ = predict_boundaries(ScaledRun(**FIG8, omega=7), along="rho1", start=0, stop=3)
    assert swinging == pytest.approx(np.exp(0.01 * 7**2 / 2))


def test_the_prediction_for_a_modulated_flow_does_not_depend_on_the_neighbours():
    rng = np.random.default_rng(0)
    shape = {"a1": 5.1e-5, "a2": 4.9e-5, "a3": 5e-5, "eta_in": 6, "eta_out": 10}
    flow = {"shear_amplitude": rng.uniform(-11, 11, 40), "frequency": rng.uniform(0.1, 3, 40) ** 2}
    run = PhysicalRun(**shape, **flow, elastic_energy=1.1e-11, shear_rate=10, duration=33.3)
    together = predict_rate(run)
    assert np.count_nonzero(together.background % 1 > 0) > 10
    for cells in np.split(rng.permutation(40), [1, 2, 5, 17]):
        for found, expected in zip(predict_rate(run.take(cells)), together, strict=True):
            np.testing.assert_array_equal(found, expected[cells])


@pytest.mark.parametrize("waveform", ["cosine", "square", "sawtooth"])
def test_counting_on_arcs_gives_what_the_slopes_of_all_junctions_do(waveform):
    rng = np.random.default_rng(7)
    waveform = Waveform.preset(waveform, 7)
    # At a fraction and with rho0 = 0, junctions fall on the very ends of the arcs.
    omega = np.append(rng.uniform(-9, 9, 200), np.arange(48) / 12)
    rho0 = np.append(rng.uniform(-2, 2, 200), np.zeros(48))
    given = {"lam": 0.0625, "rho0": rho0, "rho1": rng.uniform(-3, 3, 248), "omega": omega}
    given |= {"sigma_final": rng.uniform(30, 3000, 248), "sigma_transient": 17.3}
    run = ScaledRun(alpha=0.01, **given, waveform=waveform)
    (_, forcing), *_ = slope_forcings(run)
    rate = predict_rate(run).rate
    assert np.array_equal(rate, forcing.count().rate)
    assert rate[:200] == pytest.approx(theory.junction_count(**given, waveform=waveform).rate[:200])


def test_millions_of_junctions_are_counted_exactly():
    given = {"lam": 0.01, "rho0": -1, "rho1": 2, "omega": 2**0.5, "sigma_final": 2e6}
    assert predict_rate(ScaledRun(alpha=0, **given)).rate == theory.junction_count(**given).rate


def test_no_theory_applies_to_a_capsule_that_may_tilt():
    run = ScaledRun(alpha=0.003, lam=0.01, rho0=-1, rho1=2, omega=[1, 1.3], sigma_final=300)
    assert np.isfinite([predict_rate(run).rate, theory.refine_rate(run)[0]]).all()
    run = run.replace(tilt0=0.1)
    predictions = predict_rate, predict_peak_width, theory.refine_rate, theory.refine_limit
    for predict in (*predictions, theory.refine_peak):
        *values, applies = predict(run)
        assert np.isnan(values).all()
        assert applies.shape == (2,)
        assert not applies.any()
    assert np.isnan([*theory.locked_band(run), theory.slip(run)]).all()
