"""What is lost or unreadable is never taken for done, nor for pending."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import sweeps
from capsule import Status
from sweeps import RunError, SweepError
from sweeps.store.access.files import Files
from tests.sweeps.store.support import DAMAGE, Killed, dying, flip_a_bit
from tests.sweeps.support import assert_same, read, snapshot, spectrum


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("halves") / "halves.zarr"
    sweeps.run(spectrum(), path, chunk_cells=12)
    return path


@pytest.fixture
def halves(original, store):
    """A finished store of two chunks."""
    return shutil.copytree(original, store)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["tumbling_rate", "status", "predicted_tumbling_rate"])
def test_a_damaged_chunk_is_found_and_repaired(expected, halves, computed, name, damage, tmp_path):
    DAMAGE[damage](halves / name / "c/1/0")
    status = sweeps.status(halves)
    assert (status.state, status.done, status.pending) == ("interrupted", 12, 0)
    assert (status.failed, status.damaged_chunks) == (12, 1)
    for output in ("out.csv", "out.nc"):
        with pytest.raises(RunError, match=f"{name}/c/1/0 .* run the sweep again"):
            sweeps.export(halves, tmp_path / output)
    assert list(tmp_path.iterdir()) == [halves]
    sweeps.run(spectrum(), halves)
    assert sum(computed) == (0 if name.startswith("predicted") else 12)
    assert_same(halves, expected)


@pytest.mark.parametrize("damage", ["emptied", "removed"])
def test_a_store_too_large_to_read_is_still_listed(halves, damage, monkeypatch):
    monkeypatch.setattr("sweeps.store.status_counts._READ_CELLS", 0)
    DAMAGE[damage](halves / "regime/c/1/0")
    assert sweeps.status(halves).damaged_chunks == 1
    DAMAGE[damage](halves / "status/c/0/0")
    assert sweeps.status(halves, verify=False).damaged_chunks == 1


def test_a_damaged_chunk_never_reads_as_numbers(halves):
    flip_a_bit(halves / "tumbling_rate/c/0/0")
    with pytest.raises(ValueError, match="checksum"):
        read(halves)
    with pytest.raises(RunError, match="run the sweep again"):
        sweeps.peak_widths(halves)
    with pytest.raises(RunError, match="run the sweep again"):
        sweeps.diff(halves, halves)
    assert sweeps.compare(halves).missing == 12


@pytest.mark.parametrize(
    ("key", "damage"), [("omega/c/0", "flipped"), ("omega/c/0", "removed"), ("lam/c", "emptied")]
)
def test_a_damaged_coordinate_is_named_and_restored(halves, expected, key, damage, computed):
    DAMAGE[damage](halves / key)
    (halves / "status/c/0/0.1234.partial").write_text("left by a killed writer")
    for reader in (sweeps.status, sweeps.open_results, sweeps.compare):
        with pytest.raises(SweepError, match=f"coordinate {key.split('/')[0]} .* damaged"):
            reader(halves)
    sweeps.run(spectrum(), halves)
    assert not computed
    assert_same(halves, expected)
    assert not snapshot(halves, "*.partial")


@pytest.mark.parametrize("key", ["zarr.json", "jobs/sweep.json", "status/zarr.json"])
@pytest.mark.parametrize("damage", ["truncated", "removed"])
def test_metadata_is_restored(halves, expected, key, damage, computed):
    before = (halves / key).read_bytes()
    DAMAGE[damage](halves / key)
    assert sweeps.status(halves).state == "done"
    sweeps.run(spectrum(), halves)
    assert not computed
    assert (halves / key).read_bytes() == before


def test_a_store_that_has_lost_all_its_attributes_is_refused(halves):
    for key in ("zarr.json", "jobs/sweep.json"):
        (halves / key).unlink()
    before = snapshot(halves)
    with pytest.raises(SweepError, match="lost the attributes"):
        sweeps.run(spectrum(), halves)
    assert snapshot(halves) == before


def test_cells_not_yet_computed_read_as_nan(halves):
    for path in [*halves.glob("*/c/1/0"), *halves.glob("status/receipts/*-1-*")]:
        path.unlink()
    row = sweeps.open_results(halves).isel(rho1=1).load()
    assert_same(read(halves).isel(rho1=1), row)
    assert (row.status == Status.PENDING).all()
    assert not row.theory_applies.any()
    floats = [name for name, values in row.items() if values.dtype.kind == "f"]
    assert np.isnan(row[floats].to_dataarray()).all()
    assert sweeps.status(halves).pending == 12


def test_a_creation_cut_short_leaves_room_for_any_sweep(expected, store):
    with pytest.raises(Killed), dying(7):
        sweeps.run(spectrum(rho1=2, omega=1, lam=[0.1, 0.2]), store)
    sweeps.run(spectrum(), store)
    assert_same(store, expected)


def failing(monkeypatch, owner, name, where, number, times=np.inf):
    function, failures = getattr(owner, name), []

    def call(path, *arguments):
        if where in str(path) and len(failures) < times:
            failures.append(path)
            raise OSError(number, os.strerror(number), str(path))
        return function(path, *arguments)

    monkeypatch.setattr(owner, name, call)
    return failures


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO])
@pytest.mark.parametrize(("owner", "name"), [(os, "scandir"), (Path, "read_bytes")])
def test_an_unreadable_file_is_not_absent(halves, monkeypatch, tmp_path, owner, name, number):
    failing(monkeypatch, owner, name, "status/c", number)
    with pytest.raises(OSError, match=os.strerror(number)):
        sweeps.status(halves)
    with pytest.raises(SweepError, match=f"cannot read .*{os.strerror(number)}"):
        sweeps.export(halves, tmp_path / "out.csv")
    with pytest.raises(SweepError, match=os.strerror(number)):
        sweeps.run(spectrum(rho1=[1.4, 2, 3]), halves)
    monkeypatch.undo()
    assert sweeps.status(halves).done == 24


@pytest.mark.parametrize("name", ["read_bytes", "write_bytes"])
def test_a_stale_file_handle_is_retried(expected, store, monkeypatch, name):
    failures = failing(monkeypatch, Path, name, "status/c", errno.ESTALE, times=2)
    sweeps.run(spectrum(), store)
    assert len(failures) == 2
    assert_same(store, expected)


def test_counting_reads_no_chunk_and_a_run_replaces_lost_commit_markers(halves, monkeypatch):
    keys, read_file = [], Files.read
    monkeypatch.setattr(Files, "read", lambda f, key: keys.append(key) or read_file(f, key))

    def chunks_read():
        keys.clear()
        assert sweeps.status(halves, verify=False).done == 24
        return [key for key in keys if "/c/" in key]

    assert not chunks_read()
    shutil.rmtree(halves / "status/receipts")
    assert chunks_read()
    sweeps.run(spectrum(), halves)
    assert not chunks_read()
