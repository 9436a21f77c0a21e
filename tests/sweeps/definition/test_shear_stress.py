"""The parameter `shear_stress`, and sweep files that have a variable of that name."""

import numpy as np
import pytest

import sweeps
from sweeps import Sweep, SweepError

CELL = {"a1": "4 um", "a2": "1.5 um", "a3": "4 um", "eta_in": "10 mPa s", "eta_out": "25 mPa s"}
CELL |= {"elastic_energy": 1e-17, "duration": "100 / shear_rate"}


def test_a_stress_gives_the_results_of_its_shear_rate(tmp_path):
    by_stress = Sweep(parameters=CELL | {"shear_stress": ["25 mPa", "1 Pa"]})
    by_rate = Sweep(parameters=CELL | {"shear_rate": [1, 40]})
    found, expected = (
        sweeps.run(s, tmp_path / f"{i}.zarr") for i, s in enumerate([by_stress, by_rate])
    )
    assert found.shear_stress.units == "Pa"
    for name in ("shear_rate", "duration", "mean_phi_rate"):
        np.testing.assert_allclose(found[name].values, expected[name].values, rtol=1e-9)


def test_a_boundary_in_stress_is_that_in_shear_rate(tmp_path):
    edges = {}
    for along, unit in (("shear_stress", 0.025), ("shear_rate", 1)):
        search = {"along": along, "start": unit, "stop": 40 * unit, "resolution": 1e-3 * unit}
        sweep = Sweep(measure="boundary", parameters=CELL, boundary=search)
        edges[along] = float(sweeps.run(sweep, tmp_path / along).swinging_boundary) / unit
    assert edges["shear_stress"] == pytest.approx(edges["shear_rate"], abs=2e-3)


def test_a_sampled_stress_that_a_formula_names_is_the_parameter():
    sweep = Sweep(
        parameters=CELL | {"duration": "100 * eta_out / shear_stress"},
        samples={"num": 4, "shear_stress": {"start": 1, "stop": 2}},
    )
    given = sweeps.explain(sweep).given
    assert given["shear_rate"].span == pytest.approx(np.array(given["shear_stress"].span) / 0.025)


@pytest.mark.parametrize(
    "flow",
    [
        {"parameters": CELL | {"shear_stress": 1, "shear_rate": 2}},
        {
            "parameters": CELL | {"shear_stress": 1, "duration": 1},
            "shear_table": {"time": [0, 1], "rate": [1, 2]},
        },
    ],
)
def test_a_stress_beside_another_flow_is_refused(flow):
    with pytest.raises(SweepError, match=r"shear_stress .* remove one of the two"):
        Sweep(**flow)


@pytest.mark.parametrize("section", ["variables", "cases"])
@pytest.mark.parametrize(
    "name", ["shear_stress", "strain_hardening", "stress_free_volume", "elongation_index"]
)
def test_a_variable_may_have_a_name_that_the_sweep_has_no_other_use_for(name, section, tmp_path):
    parameters = CELL | {"shear_rate": f"{name} * 2 / s"}
    found = sweeps.run(Sweep(parameters=parameters, **{section: {name: [3, 200]}}), tmp_path / "a")
    assert found[name].units == "1"
    assert found.shear_rate.values.tolist() == [6, 400]
