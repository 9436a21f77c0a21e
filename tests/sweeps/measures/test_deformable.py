"""Sweeps of a capsule whose shape changes, and what is said of a shape that is held fixed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweeps
from benchmarks import example_elongation
from capsule import Capsule, PhysicalRun, Regime, geometry, mean_rates
from sweeps import Sweep, SweepError
from tests.sweeps.support import assert_same, read

CELL = example_elongation.CELL | example_elongation.TRUTH
CELL |= {"eta_out": 0.03, "surface_viscosity": 5e-8}
STEADY = CELL | {"shear_stress": [0.01, 0.5, 20], "duration": "77.7 / shear_rate"}
FIXED = {"strain_hardening": None, "stress_free_volume": None}
MICROCAPSULE = {"a1": 1e-4, "a2": 9.7e-5, "a3": 1e-4, "eta_in": 1, "eta_out": 1}


def define(changes=None, model="deformable", **keys):
    parameters = {k: v for k, v in (STEADY | (changes or {})).items() if v is not None}
    return Sweep(model=model, parameters=parameters, **keys)


def test_a_cluster_stores_the_model_s_values(store, tmp_path, shared):
    sweeps.run(define(), store)
    sweeps.run(define(), tmp_path / "cluster.zarr", scheduler=shared.address)
    assert_same(tmp_path / "cluster.zarr", read(store))
    rate = np.array(STEADY["shear_stress"]) / 0.03
    run = PhysicalRun(model="deformable", **CELL, shear_rate=rate, duration=77.7 / rate)
    assert_allclose(read(store).elongation_index, mean_rates(run).elongation_index, atol=1e-9)
    assert sweeps.plot(store).axes[0].get_ylabel() == "elongation index"
    assert "No theory predicts" in str(sweeps.compare(store))
    with pytest.raises(SweepError, match=r'paper.s equations.*use model = "full"'):
        sweeps.peak_widths(store)


def test_an_orbit_stretches_and_keeps_its_volume_and_area(store):
    sweeps.run(define(), store)
    path = sweeps.orbit(store, select={"shear_stress": 20})
    axes = [path[f"semi_axis_{i}"].values for i in (1, 2, 3)]
    for kept in (geometry.volume, geometry.surface_area):
        assert_allclose(kept(*axes), kept(CELL["a1"], CELL["a2"], CELL["a3"]), rtol=1e-9)
    assert path.elongation[-1] > 0.5


def test_the_stress_at_which_tank_treading_sets_in():
    lengths = {"transient": "200 / shear_rate", "duration": "600 / shear_rate"}
    search = {"along": "shear_stress", "start": 0.01, "stop": 1}
    edges = sweeps.lazy(
        define(lengths | {"shear_stress": None}, measure="boundary", boundary=search)
    ).compute()
    stresses = [0.98 * float(edges.tumbling_boundary), 1.02 * float(edges.swinging_boundary)]
    found = sweeps.lazy(define(lengths | {"shear_stress": stresses}))
    assert found.regime.values.tolist() == [Regime.TUMBLING, Regime.SWINGING]


SHAPES = {"a1": None, "a2": None}


@pytest.mark.parametrize(
    ("changes", "keys", "reason"),
    [
        ({}, {"measure": "peak_width"}, "peak_width\" rests on the paper's equations"),
        ({"duration": None}, {"measure": "long_time"}, "long_time\" rests on the paper's"),
        ({}, {"observables": ["tilt_exponent"]}, "tilt_exponent rests on the paper's"),
        ({"tilt0": 0.1}, {}, "cannot be used with tilt0"),
        ({"surface_shear_modulus": None, "elastic_energy": 1e-17}, {}, "surface moduli"),
        # In these two, neither a semi-axis nor a difference of two is extreme in the bad case.
        (
            SHAPES,
            {"cases": {"a1": [2e-6, 9e-6, 8e-6, 2.5e-6], "a2": [1.9997e-6, 3e-6, 7.9996e-6, 1e-6]}},
            "sphere",
        ),
        (
            SHAPES,
            {"cases": {"a1": [2e-6, 6e-6, 20e-6], "a2": [0.7e-6, 0.72e-6, 9e-6]}},
            "at least 0.4",
        ),
    ],
)
def test_what_the_model_cannot_do_is_refused_beforehand(changes, keys, reason):
    with pytest.raises(SweepError, match=reason):
        define(changes, **keys)


def test_scaled_parameters_are_refused():
    with pytest.raises(SweepError, match="laboratory units"):
        Sweep(model="deformable", parameters={"alpha": 1, "lam": 1, "chi_inv": 1, "sigma_final": 9})


def test_explain_offers_no_theory_and_no_resonance():
    found = sweeps.explain(define())
    assert "No theory predicts" in str(found)
    assert "Resonances" not in str(found)
    assert not found.shape_notes


def test_explain_says_at_which_stress_a_cell_stretches():
    assert not sweeps.explain(define(FIXED | {"shear_stress": 0.1}, "full")).shape_notes
    peak = {"shear_stress": 0.1, "shear_amplitude": 10, "frequency": 1}
    (note,) = sweeps.explain(define(FIXED | peak, "full")).shape_notes
    assert "above a stress of 0.13 Pa, and the flow reaches 0.4 Pa" in note
    assert 'model = "deformable"' in note


@pytest.mark.parametrize("form", ["surface_shear_modulus", "elastic_energy"])
def test_explain_gives_the_taylor_deformation_of_a_microcapsule(form):
    energy = float(Capsule(**MICROCAPSULE, surface_shear_modulus=0.02).energy_barrier)
    elasticity = {form: energy if form == "elastic_energy" else 0.02}
    sweep = Sweep(parameters=MICROCAPSULE | elasticity | {"shear_rate": 3.3, "duration": 1})
    assert "about 0.034, or 2.2 times its own 0.015" in sweeps.explain(sweep).shape_notes[0]


def test_the_example_finds_the_constants_of_its_curve(store):
    example = sweeps.example("elongation")
    assert example.with_suffix(".csv").read_text("utf-8") == example_elongation.text()
    sweeps.run(example, store)
    fit = sweeps.compare(store).fit
    assert fit.fits
    assert "effective" in " ".join(fit.notes)
    for name, truth in example_elongation.TRUTH.items():
        low, high = fit.parameters[name].interval_95
        assert low < truth < high < 1.1 * low


def test_explain_repeats_the_error_of_a_known_value():
    table = {"shear_stress": [1, 2], "EI": [0.2, 0.3], "elongation_index_sd": 0.01}
    known = {"shear_stress": None, "a2": {"mean": "1.2 um", "sd": "5%"}, "strain_hardening": [1, 2]}
    found = sweeps.explain(define(known, measure="misfit", measurements=table))
    assert found.given["a2"].description.endswith("with an sd of 5%")
