"""The frames of a tracked inclination are arrays of the store, and are read only when needed."""

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps import SweepError
from sweeps.service import tasks
from sweeps.store.access.files import Files
from sweeps.store.store import Store
from tests.sweeps.store.support import flip_a_bit

TIME = np.linspace(0, 2, 100_000)
THETA = 0.5 + 0.1 * np.sin(7 * TIME)


def fit(lam=(0.5, 1, 2), theta=THETA):
    track = {"time": TIME, "theta": theta, "theta_sd": 0.01}
    parameters = {"alpha": 0.3, "chi_inv": 0.2, "lam": list(lam)}
    return sweeps.Sweep(measure="misfit", measurements=track, parameters=parameters)


@pytest.fixture
def reads(monkeypatch):
    """The key of each file that is read."""
    keys, read = [], Files.read
    monkeypatch.setattr(Files, "read", lambda files, key: keys.append(key) or read(files, key))
    return keys


def test_the_metadata_stays_small_and_tasks_read_the_frames_once(store, reads):
    sweeps.run(fit(), store, chunk_cells=1, workers=1)
    assert max(path.stat().st_size for path in store.rglob("*.json")) < 50_000
    stored = xr.open_zarr(store, group="track")
    assert np.array_equal(stored.time, TIME)
    assert np.array_equal(stored.theta, THETA)

    for path in store.glob("status/c/*"):
        path.unlink()
    tasks._open_store.cache_clear()
    reads.clear()
    job = next(store.glob("jobs/*.job")).stem
    assert [tasks.work(str(store), job, chunk).finished for chunk in range(3)] == [1, 1, 1]
    assert reads.count("track/theta/c/0") == 1
    reads.clear()
    assert sweeps.status(store, verify=False).done == 3
    assert not [key for key in reads if key.startswith("track/")]


def test_the_frames_are_restored_carried_along_and_compared(store):
    before = sweeps.run(fit(lam=[1]), store).load()
    flip_a_bit(store / "track/theta/c/1")
    with pytest.raises(SweepError, match=r"track/theta .* is damaged"):
        sweeps.status(store)
    sweeps.run(fit(lam=[1]), store)
    after = sweeps.run(fit(), store).load()
    assert after.chi_square.sel(lam=1) == before.chi_square.sel(lam=1)
    assert np.array_equal(Store(store).plan().settings.measurements.track.columns["theta"], THETA)
    with pytest.raises(SweepError, match="measurements differs"):
        sweeps.run(fit(theta=np.append(THETA[:-1], 0)), store)
