"""Fits to a real experiment: outliers, unknown noise, uncertain sizes and several tracks."""

import numpy as np
import pytest

from benchmarks.experiments import RED_CELL, axes, fit_in_memory, spoilt_track, track_values
from benchmarks.fitting import ANGLES, MEMBRANE
from capsule import PhysicalRun, observe, trajectory
from sweeps import Sweep, SweepError
from tests.sweeps.fitting.test_fitting_tracks import assert_finds

TRUTH = RED_CELL | {"theta0": 0.3, "phi0": -0.7, "shear_rate": 5}
TIMES = np.arange(300) / 25
NOISE = np.radians(1.5)
SOFT_CELL = {"a1": 4e-6, "a2": 1.2e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.03}
SOFT_CELL |= {
    "surface_viscosity": 1.5e-7,
    "surface_shear_modulus": 2e-6,
    "stress_free_volume": 0.95,
}


def noisy(truth=TRUTH, share=0.0, times=TIMES, seed=0):
    return spoilt_track(truth, times, np.random.default_rng(seed), NOISE, share)


def fit_of(theta, fitted=MEMBRANE, times=TIMES, keys=(), **changes):
    track = {"time": times, "theta": theta, "theta_unit": "rad"} | dict(keys)
    parameters = TRUTH | axes(fitted, 6) | changes
    parameters = {name: value for name, value in parameters.items() if name not in track}
    return fit_in_memory(Sweep(measure="misfit", measurements=track, parameters=parameters))


def test_outliers_give_the_fit_of_the_other_frames():
    theta, stated = noisy()[0], {"theta_sd": NOISE}
    lost = np.arange(7, 300, 20)
    clean = fit_of(np.delete(theta, lost), times=np.delete(TIMES, lost), keys=stated)
    theta[lost] += np.linspace(0.3, np.pi - 0.3, lost.size)
    fit = fit_of(theta, keys=stated)
    assert (clean.outliers, fit.outliers, fit.fits) == (0, 15, True)
    assert fit.p_value == pytest.approx(clean.p_value, abs=1e-4)
    for name in MEMBRANE:
        expected = clean.parameters[name].interval_95
        np.testing.assert_allclose(fit.parameters[name].interval_95, expected, rtol=1e-3)
    assert "15 outliers (5.0%)" in fit.notes[1] and "0.28, 1.08" in fit.notes[1]


def test_an_unknown_noise_is_estimated_and_gets_no_p_value():
    theta, lost = noisy(share=0.05)
    fit = fit_of(theta)
    actual = (theta - track_values(TRUTH, TIMES))[~lost].std()
    assert fit.noise["theta"] == pytest.approx(actual, rel=0.05)
    assert fit.fits and fit.p_value is None and fit.reduced_chi_square is None
    assert "chi-square" not in str(fit) and "Noise, estimated" in str(fit)
    assert_finds(fit, TRUTH)


@pytest.mark.parametrize("keys", [{}, {"theta_sd": "10 deg"}], ids=["unknown", "overstated"])
def test_outliers_do_not_hide_a_wrong_shear_rate(keys):
    fit = fit_of(noisy(share=0.03)[0], keys=keys, shear_rate=6)
    assert fit.fits is False and "pattern in time" in fit.notes[0]


@pytest.mark.parametrize(
    ("lost", "words"),
    [(slice(100, 120), "runs of successive frames"), (slice(0, None, 4), "too many")],
)
def test_outliers_that_are_no_accidents_mean_no_fit(lost, words):
    theta = noisy()[0]
    theta[lost] += 0.7
    fit = fit_of(theta, MEMBRANE[:1], keys={"theta_sd": NOISE})
    assert fit.fits is False and words in fit.notes[0]


def test_a_value_with_an_error_widens_the_interval_as_refitting_would():
    """The frames fix the viscosity only in proportion to eta_out, and eta_in goes with that."""
    theta, linked = noisy()[0], {"eta_in": "eta_out / 3.4", "surface_shear_modulus": "eta_out * k"}
    track = {"time": TIMES, "theta": theta, "theta_unit": "rad", "theta_sd": NOISE}

    def interval(eta_out):
        parameters = TRUTH | axes(MEMBRANE[:1], 6) | linked | {"eta_out": eta_out}
        variables = {"k": f"{4e-7 / 0.034} m/s"}
        sweep = Sweep(
            measure="misfit", measurements=track, parameters=parameters, variables=variables
        )
        found = fit_in_memory(sweep).parameters["surface_viscosity"]
        return np.ptp(found.interval_68) / 2 / found.value

    exact = interval("34 mPa s")
    assert interval({"mean": "34 mPa s", "sd": "5%"}) == pytest.approx(np.hypot(exact, 0.05), 0.01)


def test_a_stated_size_that_the_frames_contradict_is_named():
    fit = fit_of(noisy()[0], [], keys={"theta_sd": NOISE}, a2={"mean": "1.57 um", "sd": "0.01 um"})
    assert fit.fits is False and "it needs a2 to be" in fit.notes[0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sd": "5%"}, "add its mean"),
        ({"mean": "1.5 um", "sd": 0}, "must be positive"),
        ({"mean": "1.5 um", "sd": 0.1}, "give it a unit"),
        ({"mean": "a1 / 3", "sd": "5%"}, "one number"),
        ({"mean": "1.5 um", "sd": "5%", "num": 3}, "remove num"),
    ],
)
def test_a_wrong_value_with_an_error_is_refused(given, words):
    with pytest.raises(SweepError, match=words):
        fit_of(np.zeros(300), a2=given)


def test_a_value_with_an_error_needs_a_fit():
    parameters = {"alpha": 0.1, "lam": {"mean": 1, "sd": 0.1}, "chi_inv": 1, "sigma_final": 9}
    with pytest.raises(SweepError, match=r"move it to \[samples\]"):
        Sweep(parameters=parameters)


def test_a_standard_deviation_that_would_overflow_is_refused():
    with pytest.raises(SweepError, match="theta_sd is 1e-200"):
        fit_of(np.zeros(300), keys={"theta_sd": 1e-200})


@pytest.mark.parametrize(
    ("recorded", "shear_rate", "words"),
    [
        (lambda theta: -theta, 5, "with theta_sign = -1 in"),
        (lambda theta: theta - np.pi / 2, 5, 'with theta_offset = "90 deg" in'),
        (lambda theta: np.pi / 2 - theta, 5, 'theta_sign = -1 and theta_offset = "90 deg"'),
        (np.abs, 1.5, "have no sign"),
    ],
)
def test_another_convention_for_the_angle_is_named(recorded, shear_rate, words):
    theta = noisy(TRUTH | {"shear_rate": shear_rate})[0]
    fit = fit_of(recorded(theta), MEMBRANE[:1], shear_rate=shear_rate)
    assert fit.fits is False and words in fit.notes[0]


@pytest.mark.parametrize(("strain", "warned"), [(3.0, False), (3.3, True)])
def test_a_strain_above_pi_between_frames_cannot_rule_out_an_alias(strain, warned):
    times = np.arange(40) * strain / 5
    fit = fit_of(noisy(times=times)[0], [], times, {"theta_sd": NOISE})
    assert ("alias" in " ".join(fit.notes)) == warned


def test_tracks_share_the_constants_and_have_their_own_starts():
    starts = [(1.5, 1.0, 0.2), (5, -0.4, -1.1), (12, 0.1, 1.3)]
    truths = [TRUTH | dict(zip(["shear_rate", *ANGLES], each, strict=True)) for each in starts]
    theta = np.concatenate([noisy(t, 0.03, TIMES[:150], seed)[0] for seed, t in enumerate(truths)])
    columns = {"track": np.repeat([1, 2, 3], 150), "shear_rate": np.repeat([1.5, 5, 12], 150)}
    fit = fit_of(theta, MEMBRANE + ANGLES, np.tile(TIMES[:150], 3), columns)
    assert fit.fits and list(fit.parameters) == MEMBRANE
    assert fit.degrees_of_freedom == 450 - fit.outliers - 2 - 3 * 2
    assert_finds(fit, TRUTH)


def deformable_fit(measurements, **fixed):
    ranges = {"surface_shear_modulus": {"start": 5e-7, "stop": 1e-5, "num": 4, "scale": "log"}}
    parameters = SOFT_CELL | fixed | ranges
    return fit_in_memory(
        Sweep(
            model="deformable", measure="misfit", measurements=measurements, parameters=parameters
        )
    )


def test_a_curve_of_elongation_gives_an_effective_modulus():
    rates = np.geomspace(30, 1000, 6)
    lengths = {"transient": 50 / rates, "duration": 100 / rates}
    run = PhysicalRun(model="deformable", **SOFT_CELL, shear_rate=rates, **lengths)
    curve = {
        "elongation_index": observe(run, only=[]).elongation_index,
        "elongation_index_sd": 0.01,
    }
    links = {"transient": "50 / shear_rate", "duration": "100 / shear_rate"}
    fit = deformable_fit(curve | {"shear_rate": rates}, **links)
    assert fit.parameters["surface_shear_modulus"].value == pytest.approx(2e-6, rel=1e-3)
    assert "effective" in fit.notes[-1]


@pytest.mark.parametrize("with_theta", [False, True])
def test_a_tracked_elongation(with_theta):
    times, random = np.arange(100) / 500, np.random.default_rng(0)
    run = PhysicalRun(model="deformable", **SOFT_CELL, shear_rate=200, duration=times[-1])
    path = trajectory(run, times=times)
    track = {"time": times, "elongation_index": path.elongation + 0.01 * random.normal(size=100)}
    if with_theta:
        track |= {"theta": path.theta + NOISE * random.normal(size=100), "theta_unit": "rad"}
    fit = deformable_fit(track, shear_rate=200)
    assert fit.fits and fit.observations == 100 and len(fit.noise) == 1 + with_theta
    assert fit.noise["elongation_index"] == pytest.approx(0.01, rel=0.2)
    assert_finds(fit, SOFT_CELL)


def test_a_constant_of_equations_that_are_not_periodic_in_the_angles():
    """θ relaxes as 0.8·exp(−k·τ), and would not do the same from half a turn further on."""
    times = np.linspace(0, 4, 60)
    track = {"time": times, "theta": 0.8 * np.exp(-0.7 * times), "theta_sd": 0.01}
    sweep = Sweep(
        measure="misfit",
        measurements=track,
        equations={"theta": "-k * theta", "phi": "-lam"},
        variables={"k": [0.1, 0.5, 2]},
        parameters={"lam": 1, "chi_inv": 0, "theta0": np.linspace(1, 1 + np.pi, 6)},
    )
    found = fit_in_memory(sweep).parameters
    assert found["theta0"].on_edge and found["theta0"].value == 1
    assert 0.7 < found["k"].value < 1
