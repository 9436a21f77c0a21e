"""Stores that a release has written stay readable, and can be carried on."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweeps
from tests.sweeps.support import assert_same, read

FOLDER = Path(__file__).parent / "format1"


@pytest.fixture(params=["rates", "peaks", "edges"])
def file(request, store):
    shutil.unpack_archive(FOLDER / f"{request.param}.zip", store)
    return FOLDER / f"{request.param}.toml"


def test_the_store_opens_whole(file, store):
    stored, fresh = read(store), sweeps.lazy(file).compute()
    assert stored.format_version == 1
    names = [name for name in stored.data_vars if name != "integrations"]
    xr.testing.assert_allclose(stored[names], fresh[names], rtol=1e-3, atol=1e-5)
    status = sweeps.status(store, verify=True)
    assert (status.state, status.done) == ("done", stored.status.size)
    assert sweeps.compare(store).missing == 0


def test_running_again_keeps_every_result(file, store, monkeypatch):
    before = read(store)
    monkeypatch.setattr(
        "sweeps.service.tasks.evaluate", lambda *_: pytest.fail("a chunk was computed")
    )
    sweeps.run(file, store)
    assert_same(store, before)


def test_the_store_can_be_extended(store, tmp_path):
    shutil.unpack_archive(FOLDER / "rates.zip", store)
    before, wider = read(store), tmp_path / "rates.toml"
    wider.write_text((FOLDER / "rates.toml").read_text().replace('["5 mPa', '[0.001, "5 mPa'))
    after = sweeps.run(wider, store).load()
    assert (after.status == 0).all()
    assert_same(after.isel(eta_out=slice(1, None)), before)
