"""Fits to cells whose motion is known in closed form: Keller and Skalak's, without elasticity."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweeps
from benchmarks.experiments import RED_CELL, fit_in_memory
from capsule import Status
from sweeps import Sweep, SweepError
from sweeps.definition.sweep import resolve
from sweeps.fitting import landscape
from sweeps.fitting.objective import Objective
from sweeps.fitting.space import ParameterSpace
from sweeps.measures.residuals import Readings
from tests.sweeps.support import read

ALPHAS = np.array([0.2, 0.5, 0.8])
RUN = {"chi_inv": 0, "sigma_final": "30*pi", "sigma_transient": "20*pi"}


def inclination(alpha, lam):
    """NaN where the capsule tumbles."""
    cosine = lam / (np.cos(alpha) + lam * np.sin(alpha))
    return np.arccos(np.where(cosine < 1, cosine, np.nan)) / 2


def fit_of(lam, noise=(0.01, -0.01, 0.005), **more):
    angles = inclination(ALPHAS, 0.9) + noise
    table = {"alpha": ALPHAS, "mean_inclination": angles, "mean_inclination_sd": 0.01}
    return Sweep(measure="misfit", measurements=table | more, parameters=RUN | {"lam": lam})


def test_chi_square_and_missed():
    lam = np.array([0.5, 0.9, 1.4, 2, 3])
    found = sweeps.lazy(fit_of(lam)).compute()
    measured = inclination(ALPHAS, 0.9) + np.array([0.01, -0.01, 0.005])
    residuals = (inclination(ALPHAS, lam[:, None]) - measured) / 0.01
    np.testing.assert_allclose(found.chi_square, np.nansum(residuals**2, axis=1), rtol=1e-4)
    assert found.missed.values.tolist() == [0, 0, 1, 2, 3]
    assert (found.missed + found.terms == 3).all()
    assert (found.status == Status.OK).all()


def test_a_regime_is_missed_or_met():
    """Without elasticity the membrane turns even while the body does."""
    table = {"alpha": ALPHAS, "regime": ["intermittent", "swinging", "swinging"]}
    sweep = Sweep(measure="misfit", measurements=table, parameters=RUN | {"lam": [0.5, 1.4, 2]})
    assert sweeps.lazy(sweep).missed.values.tolist() == [1, 0, 1]


def test_links_follow_the_conditions():
    """A nearly rigid ellipsoid flips in Jeffery's time, if the run is long enough at each rate."""
    rates = np.array([0.01, 1, 100])
    table = {"shear_rate": rates, "tumbling_period": 2.5 * np.pi / rates * 1.02}
    rigid = {"a1": 4e-6, "a2": 2e-6, "a3": 4e-6, "eta_in": 1e4, "eta_out": 1e-3}
    sweep = Sweep(
        measure="misfit",
        measurements=table | {"tumbling_period_sd": "1%"},
        parameters=rigid | {"elastic_energy": 0, "duration": "37 / shear_rate"},
    )
    found = sweeps.lazy(sweep).compute()
    assert found.missed == 0
    assert found.chi_square == pytest.approx(3 * (2 / 1.02) ** 2, rel=1e-3)


def test_one_failed_condition_fails_the_cell():
    table = {"sigma_final": [1, 1e4], "tumbling_rate": [0, 0], "tumbling_rate_sd": 0.1}
    modulated = {"alpha": 0.3, "lam": 1, "chi_inv": 0.5, "chi_inv1": 0.2, "omega": 0.7}
    sweep = Sweep(measure="misfit", measurements=table, parameters=modulated, max_steps=200)
    found = sweeps.lazy(sweep).compute()
    assert found.status == Status.TOO_MANY_STEPS
    assert found.chi_square.isnull() and found.missed.isnull()


def test_a_chaotic_condition_leaves_the_fit_untested(store):
    cell = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.034}
    cell |= {"surface_viscosity": 1.5e-7, "surface_shear_modulus": np.linspace(3.9e-7, 4.1e-7, 5)}
    flow = {"shear_rate": 0, "shear_amplitude": 7, "frequency": 0.05, "duration": 2000}
    table = {"mean_theta_rate": [0.1, -0.1], "mean_theta_rate_sd": 0.1}
    results = sweeps.run(Sweep(measure="misfit", measurements=table, parameters=cell | flow), store)
    fit = sweeps.compare(store).fit
    assert fit.fits is None and "by luck" in fit.notes[0]
    assert "in 5 sensitive grid cells" in fit.notes[-1]
    assert "membrane_viscosity" not in results.coords  # its default of 0 would be untrue


def test_a_fit_extends_and_keeps_its_measurements(store, tmp_path):
    lam = np.linspace(0.8, 1, 9)
    sweeps.run(fit_of(lam[::2]), store, chunk_cells=2)
    sweeps.run(fit_of(lam), store)
    whole = sweeps.run(fit_of(lam), tmp_path / "whole.zarr")
    assert read(store).chi_square.values.tobytes() == whole.chi_square.values.tobytes()
    with pytest.raises(SweepError, match=r"measurements differ"):
        sweeps.run(fit_of(lam, noise=0), store)


def test_the_interval_is_that_of_the_closed_form(store, monkeypatch):
    fine = np.linspace(0.8, 1, 200_001)
    measured = inclination(ALPHAS, 0.9) + np.array([0.01, -0.01, 0.005])
    exact = (((inclination(ALPHAS, fine[:, None]) - measured) / 0.01) ** 2).sum(1)
    # The values are in no order, the step is the size of the interval, and some cells tumble.
    sweeps.run(
        fit_of(np.random.default_rng(0).permutation(np.arange(10, 50) / 30)), store, chunk_cells=7
    )
    for held in (landscape.MAX_BINS, 5):
        monkeypatch.setattr(landscape, "MAX_BINS", held)
        fit = sweeps.compare(store).fit
        found = fit.parameters["lam"]
        for interval, rise in ((found.interval_68, 1), (found.interval_95, 1.96**2)):
            assert interval == pytest.approx(fine[exact <= exact.min() + rise][[0, -1]], abs=1e-4)
        assert found.value == pytest.approx(fine[exact.argmin()], abs=1e-4)
        assert fit.p_value == pytest.approx(np.exp(-exact.min() / 2), rel=1e-2)
        assert (fit.best, fit.degrees_of_freedom, fit.fits) == ({"lam": 0.9}, 2, True)


def test_the_example_finds_what_it_was_made_with(command, store):
    assert "The model fits" in command("run", sweeps.example("fit"), "--store", store).out
    fit = json.loads(command("compare", store, "--json").out)["fit"]
    assert (fit["observations"], fit["missed"], fit["degrees_of_freedom"]) == (17, 0, 15)
    for name, truth in {"surface_viscosity": 1.5e-7, "surface_shear_modulus": 4e-7}.items():
        low, high = fit["parameters"][name]["interval_95"]
        assert 0.85 * truth < low < truth < high < 1.15 * truth


def test_the_tilt_of_a_free_red_cell_fixes_its_modulus():
    """With a modulus of 1.6 Pa, it rolls at 2.25 /s, and hovers at a tilt of 49.4° at 3 /s."""
    table = {"shear_rate": [2.25, 3], "regime": ["rolling", "frisbee"]}
    table |= {"tilt_max": [np.nan, "49.4 deg"], "tilt_max_sd": "1 deg"}
    cell = {name: value for name, value in RED_CELL.items() if "surface" not in name}
    cell |= {"membrane_thickness": "50 nm", "membrane_viscosity": "0.7 Pa s"}
    cell |= {"shear_modulus": np.geomspace(0.2, 20, 6), "transient": 400, "duration": 500}
    fit = fit_in_memory(
        Sweep(measure="misfit", measurements=table, parameters=cell | {"tilt0": "85 deg"})
    )
    found = fit.parameters["shear_modulus"]
    assert fit.missed == 0 and found.determined
    assert found.value == pytest.approx(1.6, rel=2e-3)
    with pytest.raises(SweepError, match=r"hold tilt_max, which .* giving tilt0"):
        Sweep(measure="misfit", measurements=table, parameters=cell)


def test_a_store_of_an_earlier_release_is_refined(store):
    """Its grid has three cells. The expected minimum comes from a grid of 401."""
    archive = Path(__file__).parents[1] / "store" / "format2" / "fit.zip"
    shutil.unpack_archive(archive, store)
    definition = tomllib.loads(archive.with_suffix(".toml").read_text("utf-8"))
    definition["parameters"]["surface_shear_modulus"] = np.linspace(3e-7, 5e-7, 401)
    dense = sweeps.lazy(Sweep(**definition)).chi_square.compute()
    fit = sweeps.compare(store).fit
    assert fit.chi_square == pytest.approx(float(dense.min()), abs=1e-3)
    value = fit.parameters["surface_shear_modulus"].value
    assert value == pytest.approx(float(dense.idxmin()), abs=1e-9)


def test_impossible_shapes_within_the_ranges_are_stepped_around():
    """Each sample has a2 < a1, but the search over their ranges meets shapes that have not."""
    cell = {k: v for k, v in RED_CELL.items() if k not in ("a1", "a2")} | {"duration": 30}
    table = {"shear_rate": [10], "mean_inclination": ["30 deg"], "mean_inclination_sd": "5 deg"}
    ranges = {"a1": {"start": 3e-6, "stop": 6e-6}, "a2": {"start": 1e-6, "stop": 4e-6}}
    sweep = Sweep(
        measure="misfit", measurements=table, parameters=cell, samples=ranges | {"num": 4}
    )
    plan = resolve(sweep).plan
    space = ParameterSpace(plan, Readings.of(plan.settings.measurements))
    objective = Objective(space, space.readings)
    corners = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
    missed, chi_square = objective.chi_squares(corners, np.zeros(3, int))
    assert np.isfinite(chi_square).tolist() == [True, False, True] and missed[1] == np.inf
