"""Fits of many specimens, and the fit that a store keeps."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cluster
import sweeps
from sweeps import Sweep, SweepError, SweepWarning, fitting
from sweeps.fitting.population import Population
from sweeps.fitting.result import Estimate, Fit

LAMS = {"=a": 0.5, "b": 0.6, "c": 0.7}
SD = 0.01


def sweep(lams=LAMS, axis=(0.2, 0.9), named=True):
    """Without shape memory or eccentricity, θ settles where cos 2θ = λ."""
    angles = np.repeat(np.arccos(list(lams.values())) / 2, 2) + np.tile([-SD, SD], len(lams))
    table = {"mean_inclination": angles, "mean_inclination_sd": SD}
    table |= {"specimen": np.repeat(list(lams), 2).tolist()} if named else {}
    parameters = {"alpha": 0, "chi_inv": 0, "sigma_final": 40, "sigma_transient": 20}
    return Sweep(measure="misfit", measurements=table, parameters=parameters | {"lam": list(axis)})


def stored(store):
    return xr.open_zarr(store, group="fit").load()


@pytest.fixture
def solves(monkeypatch):
    """Count the fits that are carried out in this process."""
    calls, solve = [], fitting.solve
    monkeypatch.setattr(fitting, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


def test_each_specimen_is_fitted_once_stored_exported_and_drawn(store, tmp_path, command, solves):
    sweeps.run(sweep(), store, chunk_cells=1)
    found, lams = stored(store), np.array(list(LAMS.values()))
    assert found.specimen.values.tolist() == list(LAMS)
    np.testing.assert_allclose(found.lam, lams, atol=1e-4)
    errors = 2 * np.sqrt(1 - lams**2) * SD / np.sqrt(2)
    np.testing.assert_allclose(np.ptp(found.lam_interval_68.values, axis=1) / 2, errors, rtol=0.01)
    np.testing.assert_allclose(found.chi_square, 2, atol=1e-3)

    whole = sweeps.compare(store).fit.parameters["lam"]
    assert whole.mean == pytest.approx(0.6, abs=1e-4)
    assert whole.spread == pytest.approx(np.sqrt(0.01 - np.mean(errors**2)), rel=1e-3)
    assert json.loads(command("compare", store, "--json").out)["fit"]["specimens"]["b"]["fits"]
    assert command("export", store, "fits.csv", "--fit").code == 0
    table = pd.read_csv(tmp_path / "fits.csv")
    assert table.specimen.tolist() == ["'=a", "b", "c"] and not table.outliers.any()
    np.testing.assert_allclose(table.lam_interval_95_high, found.lam_interval_95[:, 1])
    np.testing.assert_allclose(sweeps.plot(store).axes[0].lines[0].get_ydata(), lams, atol=1e-4)
    assert "specimen b" in sweeps.plot(store, select={"specimen": "b"}).get_suptitle()
    with pytest.raises(SweepError, match="specimen"):
        sweeps.plot(store, select={"specimen": "d"})
    sweeps.run(sweep(), store)
    assert len(solves) == 3


def test_a_specimen_that_fails_stops_no_other_and_is_tried_again(store, monkeypatch, solves):
    with monkeypatch.context() as patch:
        solve = fitting.solve
        patch.setattr(
            fitting,
            "solve",
            lambda *given: solve(*given) if solves[:1] else solves.append(1) or 1 / 0,
        )
        sweeps.run(sweep(), store, workers=1)
    found = sweeps.compare(store).fit
    assert list(found.specimens) == ["b", "c"] and "ZeroDivisionError" in found.failures["=a"]
    assert stored(store).lam.isnull().values.tolist() == [True, False, False]
    sweeps.run(sweep(), store)
    assert stored(store).lam.notnull().all() and len(solves) == 4


def test_an_extension_never_leaves_the_old_fit(store, monkeypatch):
    sweeps.run(sweep({"": 0.6}, (0.2, 0.4), named=False), store)
    assert stored(store).lam.item() == 0.4
    wider = sweep({"": 0.6}, (0.2, 0.4, 0.9), named=False)
    with monkeypatch.context() as patch:
        patch.setattr("sweeps.service.running._run_fits", lambda *_: None)  # as if it were killed
        sweeps.run(wider, store)
    with pytest.raises((KeyError, FileNotFoundError)):
        stored(store)
    assert sweeps.compare(store).fit.parameters["lam"].value == pytest.approx(0.6, abs=1e-4)
    sweeps.run(wider, store)
    assert stored(store).lam.item() == pytest.approx(0.6, abs=1e-4)


def test_a_group_that_the_user_has_named_fit_is_kept(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sweeps.service.running._run_fits", lambda *_: None)  # as an old release did
        sweeps.run(sweep(), store)
    xr.Dataset({"mine": 7}).to_zarr(store, group="fit", mode="a", consolidated=False)
    with pytest.warns(SweepWarning, match="already has something named fit"):
        sweeps.run(sweep(axis=(0.2, 0.5, 0.9)), store)
    assert stored(store).mine == 7 and len(sweeps.compare(store).fit.specimens) == 3


def test_submitted_fits_finish_without_the_client(store):
    with cluster.connect("processes", 1) as client:
        job = sweeps.submit(sweep(), store, scheduler=client, chunk_cells=1)
        assert job.wait().state == "done"
    np.testing.assert_allclose(stored(store).lam, list(LAMS.values()), atol=1e-4)


def test_the_spread_leaves_out_the_errors_and_the_specimens_that_do_not_count():
    def fit(value, error=3.0, fits=True):
        ends = (value - error, value + error if error else None)
        found = Estimate(value, "m", ends, ends, [], bool(error), False, True)
        return Fit({}, 1, 0, 9, 8, 1, 0.5, fits, {"k": found}, ["Verdict."])

    outcomes = {"a": fit(5), "b": fit(10), "c": fit(15), "d": fit(99, fits=False), "e": fit(99, 0)}
    found = Population.of(outcomes, ["k"], [])
    k = found.parameters["k"]
    assert (k.mean, k.spread, k.fit_error, k.specimens) == (10, 4, 3, 3)
    assert k.mean_error == pytest.approx(5 / np.sqrt(3))
    assert "does not fit: d." in str(found) and "not determined in 1 specimen (e)" in str(found)
