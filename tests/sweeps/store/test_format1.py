"""Stores that a release has written stay readable, and can be carried on."""

import shutil
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps import SweepError, SweepWarning
from sweeps.store.format.provenance import build
from tests.sweeps.store.support import PROMISED_ACCURACY, Killed, dying
from tests.sweeps.support import assert_same, read, snapshot

FOLDER = Path(__file__).parent / "format1"


def unpack(name, store):
    shutil.unpack_archive(FOLDER / f"{name}.zip", store)
    return FOLDER / f"{name}.toml"


@pytest.fixture(params=["rates", "peaks", "edges"])
def file(request, store):
    return unpack(request.param, store)


def assert_kept(store, before):
    assert_same(read(store)[list(before.data_vars)], before)


def test_the_store_opens_whole_and_reading_leaves_it_alone(file, store, tmp_path):
    before, stored, fresh = snapshot(store), read(store), sweeps.lazy(file).compute()
    assert stored.format_version == 1
    main = {"rates": "tumbling_rate", "peaks": "peak_width", "edges": "tumbling_boundary"}
    name = main[file.stem]
    xr.testing.assert_allclose(stored[name], fresh[name], rtol=0, atol=PROMISED_ACCURACY)
    assert_same(sweeps.open_results(store).load(), stored)
    status = sweeps.status(store, verify=True)
    assert (status.state, status.done) == ("done", stored.status.size)
    assert status.builds == {"0.1.0+2a7f0ee70f@format1": stored.status.size}
    assert sweeps.compare(store).missing == 0
    assert sweeps.diff(store, store, tolerance=0).passed
    assert_same(xr.load_dataset(sweeps.export(store, tmp_path / "a.nc"))[[name]], stored[[name]])
    assert sweeps.export(store, tmp_path / "a.csv").read_text().count("\n") == status.total + 1
    assert snapshot(store) == before


def test_running_again_migrates_and_keeps_every_value(file, store, monkeypatch):
    before, fresh = read(store), sweeps.lazy(file).compute()
    monkeypatch.setattr("sweeps.service.tasks.evaluate", lambda *_: pytest.fail("computed"))
    old_rule = pytest.warns(SweepWarning, match="3 peak widths .* old rule.* --recompute")
    with old_rule if file.stem == "peaks" else nullcontext():
        after = sweeps.run(file, store).load()
    assert after.format_version == 2
    assert_kept(store, before)
    assert_same(read(store, consolidated=False), after)
    assert set(after.data_vars) == set(fresh.data_vars)
    assert after.status.flag_meanings == fresh.status.flag_meanings
    assert after.computed_by.flag_meanings == f"0.1.0+2a7f0ee70f@format1 {build()}"
    assert (after.computed_by == 0).all()
    if file.stem == "rates":
        assert after.error_estimate.isnull().all()
    for name in (name for name in fresh.data_vars if name.startswith("refined")):
        xr.testing.assert_equal(after[name], fresh[name])


def test_the_flag_recomputes_old_cells(file, store, command):
    assert command("run", file, "--store", store, "--recompute").code == 0
    fresh = sweeps.lazy(file).compute().drop_vars("computed_by")
    assert_same(read(store).drop_vars("computed_by"), fresh)
    assert sweeps.status(store).builds == {build(): fresh.status.size}
    assert "warning" not in command("run", file, "--store", store).err


def test_the_store_can_be_extended(store, tmp_path):
    file = unpack("rates", store)
    before, wider = read(store), tmp_path / "rates.toml"
    wider.write_text(file.read_text().replace('["5 mPa', '["1 mPa s", "5 mPa'))
    with pytest.warns(SweepWarning, match="mixes builds"):
        after = sweeps.run(wider, store).load()
    assert (after.status == 0).all()
    assert_same(after.isel(eta_out=slice(1, None))[list(before.data_vars)], before)
    assert after.computed_by.isel(case=0).values.tolist() == [1, 0, 0, 0]
    assert np.isfinite(after.error_estimate.isel(eta_out=0)).all()


def test_a_migration_cut_short_anywhere_keeps_every_value(tmp_path):
    formats = set()
    for allowed in range(0, 1000, 9):
        file = unpack("edges", store := tmp_path / f"{allowed}.zarr")
        before = read(store)
        try:
            with dying(allowed):
                sweeps.run(file, store)
            break
        except Killed:
            formats.add(read(store).format_version)
        assert_kept(store, before)
        assert sweeps.status(store).state == "done"
        sweeps.run(file, store)
        assert_kept(store, before)
    assert formats == {1, 2}


def test_a_variable_of_the_users_is_not_taken_for_a_new_one(store):
    file = unpack("rates", store)
    results = read(store)
    with warnings.catch_warnings(action="ignore"):
        results.assign(error_estimate=results.tumbling_rate / 9).to_zarr(store, mode="a")
    before = read(store)
    with pytest.raises(SweepError, match="your variable error_estimate"):
        sweeps.run(file, store)
    assert_same(store, before)
