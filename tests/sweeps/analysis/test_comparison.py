"""Stores against theory, and against each other."""

import json
import shutil
from math import pi

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import sweeps
from capsule import Status
from sweeps import Sweep, SweepError, SweepWarning
from tests.capsule.reference import FIG8, rows
from tests.sweeps.store.test_format1 import unpack
from tests.sweeps.support import snapshot, spectrum

FIG11 = FIG8 | {"sigma_final": 40 * pi}


def test_the_prediction_is_the_count_of_junctions(expected):
    junctions = np.arange(20) * pi
    omega, rho1 = expected.omega.values[:, None], expected.rho1.values[:, None, None]
    slopes = -1 + rho1 * np.exp(-0.01 * omega**2) * np.cos(2 * omega * junctions)
    assert_allclose(expected.predicted_tumbling_rate, np.mean(slopes > 0, -1))
    residual = expected.tumbling_rate - expected.predicted_tumbling_rate
    assert (expected.tumbling_rate_residual == residual).all()


def test_the_summary_is_that_of_the_stored_residuals(command, finished, expected):
    before, report = snapshot(finished), json.loads(command("compare", finished, "--json").out)
    found, sizes = report["overall"]["tumbling_rate"], abs(expected.tumbling_rate_residual)
    assert_allclose([found[k] for k in ("median", "p95", "max")], sizes.quantile([0.5, 0.95, 1]))
    worst = found["worst"][0]
    assert sizes.sel(rho1=worst["rho1"], omega=worst["omega"]) == sizes.max()
    assert report["errors"]["tumbling_rate"]["cells"] == expected.theory_applies.sum()
    assert snapshot(finished) == before


@pytest.mark.parametrize(("tolerance", "code"), [(0.02, 0), (1e-9, 1), (-1, 2), ("nan", 2)])
def test_the_tolerance_sets_the_exit_status(command, finished, tolerance, code):
    assert command("compare", finished, "--tolerance", tolerance).code == code


def test_a_sweep_beyond_the_theory_passes_no_tolerance(store):
    sweeps.run(spectrum(alpha=1), store)
    assert not sweeps.compare(store, tolerance=1).passed


def test_compare_predicts_afresh_without_integrating_or_writing(finished, store, computed):
    shutil.copytree(finished, store)
    shutil.rmtree(store / "theory_applies")
    zarr.open_array(store / "predicted_tumbling_rate")[...] = 7
    before = snapshot(store)
    assert sweeps.compare(store) == sweeps.compare(finished)
    assert not computed
    assert snapshot(store) == before


def test_diff_uses_the_common_cells_in_any_order(finished, expected, store):
    parameters = {"omega": [5, 1.2, 0.1 + 0.3], "rho1": 2, "lam": [0.5, 0.02], "rho0": -1}
    sweeps.run(Sweep(parameters=parameters | {"alpha": 0.003, "sigma_final": "20pi"}), store)
    for pair in ((finished, store), (store, finished)):
        found = sweeps.diff(*pair, tolerance=0)
        assert (found.cells, found.passed) == (2, True)


def test_diff_reports_what_differs(command, finished, expected, store):
    other = sweeps.run(spectrum({"clock": "tracer"}), store)
    found = sweeps.diff(finished, store)
    largest = abs(other.tumbling_rate - expected.tumbling_rate).max()
    assert found.differences["tumbling_rate"].max == largest > 0
    assert found.settings == {"clock": ("time", "tracer")}
    assert command("diff", finished, store, "--tolerance", 0).code == 1


def test_diff_needs_common_cells(finished, store):
    sweeps.run(spectrum(omega=[7, 8]), store)
    with pytest.raises(SweepError, match="no cells in common"):
        sweeps.diff(finished, store)


def known_peak():
    (row,) = (r for r in rows("peaks") if r["rho1"] == 2 and r["sigma_final"] < 200)
    return row


def test_peak_widths_are_stored_and_compared(store):
    sweep = Sweep(measure="peak_width", parameters=FIG11 | {"rho1": [0.5, 2]})
    results = sweeps.run(sweep, store).load()
    missing, found = (results.isel(rho1=i) for i in (0, 1))
    assert missing.status == Status.NO_PEAK
    assert found.peak_width == pytest.approx(known_peak()["peak_width"], rel=1e-3)
    assert found.peak_width / found.predicted_peak_width == pytest.approx(1.024, abs=2e-3)
    assert found.theory_applies
    refined = sweeps.compare(store).refined
    for name in ("peak_width", "peak_centre"):
        assert refined[name].cells == 1
        assert refined[name].max < 0.005 * known_peak()["peak_width"]


def test_widths_are_read_off_a_frequency_sweep(store):
    def scan(num):
        omega = {"start": 0.98, "stop": 1.02, "num": num}
        return sweeps.lazy(Sweep(parameters=FIG11 | {"omega": omega}))

    found = sweeps.peak_widths(scan(401))
    error = abs(found.peak_width - known_peak()["peak_width"])
    assert error <= found.peak_width_uncertainty < 1.1e-4
    with pytest.warns(SweepWarning, match="too coarse"):
        sweeps.peak_widths(scan(11))


def test_boundaries_are_stored_and_compared(store):
    parameters = {"alpha": 0.001, "lam": [0.01, 0.03], "sigma_transient": 20, "sigma_final": 200}
    boundary = {"along": "chi_inv", "start": 0, "stop": 1.1}
    found = sweeps.run(Sweep(measure="boundary", boundary=boundary, parameters=parameters), store)
    assert_allclose(found.predicted_swinging_boundary, [0.995, 0.985], atol=1e-10)
    assert sweeps.compare(store, tolerance=1e-4).passed
    assert found.integrations.max() < 1.1e6 / 100


def test_the_refined_theory_is_stored_and_compared(store):
    results = sweeps.run(spectrum(alpha=0.02, sigma_final=63.7 * pi), store).load()
    sizes = abs(results.tumbling_rate - results.refined_tumbling_rate)
    found = sweeps.compare(store)
    assert found.refined_overall["tumbling_rate"].max == sizes.max()
    assert found.refined["tumbling_rate"].cells == results.refined_applies.sum() > 0
    assert found.refined["tumbling_rate"].max < 0.01
    assert sizes.median() < found.overall["tumbling_rate"].median / 5
    assert "tumbling_rate against the refined theory" in str(found)


def test_a_store_of_format_1_is_compared_with_the_refined_theory(store):
    unpack("rates", store)
    before, found = snapshot(store), sweeps.compare(store)
    assert "refined_tumbling_rate" not in sweeps.open_results(store)
    assert found.refined_overall["tumbling_rate"].cells > 0
    assert snapshot(store) == before


def test_a_dataset_is_compared_like_its_store(finished, expected, monkeypatch):
    monkeypatch.setattr("sweeps.analysis.against_theory._BLOCK_CELLS", 10)
    assert sweeps.compare(sweeps.open_results(finished)) == sweeps.compare(finished)
    for part in (expected.sel(rho1=2), expected.isel(rho1=0, omega=3), expected.transpose()):
        found = sweeps.compare(part).overall["tumbling_rate"]
        assert (found.cells, found.max) == (
            part.status.size,
            abs(part.tumbling_rate_residual).max(),
        )
        where = {name: value for name, value in found.worst[0].items() if name != "difference"}
        assert part.tumbling_rate_residual.sel(where) == found.worst[0]["difference"]


def test_compare_says_what_it_wants(expected):
    with pytest.raises(SweepError, match="pass the path of the store"):
        sweeps.compare(expected[["tumbling_rate", "status"]])
    with pytest.raises(SweepError, match="Dataset of results, not a DataArray"):
        sweeps.compare(expected.tumbling_rate)


def test_diff_names_what_only_one_sweep_gives(tmp_path):
    common = {"alpha": 0.3, "lam": [0.1, 0.2], "sigma_final": 10}
    own = {"a": {"chi_inv": 0.5}, "b": {"rho0": -1}, "c": {"chi_inv": 0.5, "tilt0": 0.1}}
    for name, parameters in own.items():
        sweeps.run(sweeps.Sweep(parameters=common | parameters), tmp_path / name)
    found = sweeps.diff(tmp_path / "a", tmp_path / "b").settings
    assert (found["chi_inv"], found["rho0"]) == ((0.5, None), (None, -1))
    found = sweeps.diff(tmp_path / "a", tmp_path / "c")
    assert found.settings == {"tilt0": (None, 0.1)}
    assert "tilt0 is not given in A and 0.1 in B" in str(found)


def test_a_fit_with_a_variable_named_condition_has_orbits(tmp_path):
    table = {"chi_inv": [0.1, 1.5], "tumbling_rate": [0, 1], "tumbling_rate_sd": 0.05}
    given = {"alpha": 0.3, "lam": "condition / 10", "sigma_final": 60}
    sweep = sweeps.Sweep(
        measure="misfit", measurements=table, parameters=given, variables={"condition": [3, 5, 7]}
    )
    sweeps.run(sweep, tmp_path / "a")
    found = sweeps.orbit(tmp_path / "a", select={"condition": 5, "chi_inv": 1.5})
    assert (found.lam, found.forcing[0]) == (0.5, 1.5)
    assert sweeps.orbit(tmp_path / "a", select={"condition": 5}).sizes["condition_row"] == 2
