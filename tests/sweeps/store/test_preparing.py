"""Refusing, extending and mending stores."""

import json
import shutil
from itertools import count

import numpy as np
import pytest

import sweeps
from capsule import Status
from sweeps import RunError, Sweep, SweepError
from sweeps.store.files import Files
from tests.sweeps.support import SCALED, assert_same, read, snapshot, spectrum


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (spectrum(lam=0.03), "lam is 0.02 there and 0.03 here"),
        (spectrum({"clock": "tracer"}), "clock differs"),
        (spectrum({"tolerance": 1e-8}), "tolerance differs"),
        (spectrum({"waveform": "square"}), "waveform differs"),
        (spectrum(rho1=[2, 3]), "rho1 = 1.4, and a sweep can only gain"),
        (spectrum(lam=[0.01, 0.03]), "lam = 0.02, and a sweep can only gain"),
        (spectrum(rho1=2), "it varies rho1 as an axis"),
        (spectrum(rho1=np.float32([1.4, 2])), "1.4 there and 1.39999.* float32"),
        (spectrum(lam=np.float32(0.02)), "float32"),
    ],
)
def test_a_different_sweep_is_refused(finished, other, message):
    before = snapshot(finished)
    with pytest.raises(SweepError, match=message):
        sweeps.run(other, finished)
    assert snapshot(finished) == before


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr/thesis.tex", "out.zarr/zarr.json"])
def test_what_is_no_store_is_left_untouched(tmp_path, store, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = snapshot(tmp_path)
    with pytest.raises(SweepError, match="not a sweep store"):
        sweeps.run(spectrum(), store)
    assert snapshot(tmp_path) == before


def test_a_later_format_is_refused(finished, store):
    shutil.copytree(finished, store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(SweepError, match="upgrade"):
        sweeps.run(spectrum(), store)


def test_extending_computes_only_the_new_cells(expected, store, computed):
    omega = expected.omega.values
    for rho1, part in (([2], omega[3:7]), ([2], omega[1:9]), ([1.4, 2], omega[:9])):
        sweeps.run(spectrum(rho1=rho1, omega=part), store, chunk_cells=3)
    sweeps.run(spectrum(), store)
    assert sum(computed) == 24
    assert_same(store, expected)
    assert_same(read(store, consolidated=False), expected)


def test_coordinates_match_but_for_rounding(store, computed):
    sweeps.run(spectrum(rho1=2, omega=[0.3, 0.0]), store)
    found = sweeps.run(spectrum(rho1=2, omega=[abs(0.1 + 0.2 - 0.3), 0.1 + 0.2, 0.4]), store)
    assert sum(computed) == 3
    assert list(found.omega.values) == [0, 0.3, 0.4]


def test_more_sobol_samples_extend_a_store(store, computed):
    for num in (8, 16):
        samples = {"num": num, "omega": {"start": 0, "stop": 3}}
        sweeps.run(Sweep(parameters=SCALED, samples=samples), store)
    assert sum(computed) == 16


class Killed(BaseException):
    pass


def test_an_extension_cut_short_anywhere_leaves_the_old_results(expected, tmp_path, monkeypatch):
    old = tmp_path / "old.zarr"
    before = sweeps.run(spectrum(rho1=[2]), old).load()
    for allowed in count(0, 17):
        store, calls = shutil.copytree(old, tmp_path / f"{allowed}.zarr"), count()

        def mortal(function, calls=calls, allowed=allowed):
            return lambda *a, **k: function(*a, **k) if next(calls) < allowed else exit_now()

        def exit_now():
            raise Killed

        with monkeypatch.context() as patch:
            for owner, name in ((Files, "write"), (Files, "remove")):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            try:
                sweeps.run(spectrum(), store)
                break
            except Killed:
                pass
        assert_same(read(store).sel(rho1=[2]), before)
        sweeps.run(spectrum(), store)
        assert_same(store, expected)
    assert allowed > 12


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "flipped": flip_a_bit,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "removed": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["tumbling_rate", "status", "predicted_tumbling_rate"])
def test_a_damaged_chunk_is_found_and_mended(expected, store, computed, name, damage):
    sweeps.run(spectrum(), store, chunk_cells=12)
    DAMAGE[damage](store / name / "c/1/0")
    status = sweeps.status(store)
    assert (status.state, status.done) == ("interrupted", 12)
    computed.clear()
    sweeps.run(spectrum(), store)
    assert sum(computed) == (0 if name.startswith("predicted") else 12)
    assert_same(store, expected)


def test_a_damaged_chunk_never_reads_as_numbers(finished, store):
    shutil.copytree(finished, store)
    flip_a_bit(store / "tumbling_rate/c/0/0")
    with pytest.raises(ValueError, match="checksum"):
        read(store)
    with pytest.raises(RunError, match="run the sweep again"):
        sweeps.plot(store)
    assert sweeps.compare(store).missing == 24


def test_a_damaged_coordinate_is_restored(finished, expected, store):
    shutil.copytree(finished, store)
    flip_a_bit(store / "omega/c/0")
    (store / "status/c/0/0.1234.partial").write_text("left by a killed writer")
    sweeps.run(spectrum(), store)
    assert_same(store, expected)
    assert not snapshot(store, "*.partial")


def test_cells_not_yet_computed_read_as_nan(store):
    sweeps.run(spectrum(), store, chunk_cells=12)
    for path in store.glob("*/c/1/0"):
        path.unlink()
    row = read(store).isel(rho1=1)
    assert (row.status == Status.PENDING).all()
    assert not row.theory_applies.any()
    assert np.isnan(row.drop_vars(["status", "theory_applies"]).to_dataarray()).all()


@pytest.mark.parametrize("url", ["s3://key:secret@bucket/a.zarr", "s3://bucket/a.zarr?token=1"])
def test_credentials_in_an_address_are_refused(url):
    with pytest.raises(SweepError, match="credentials"):
        sweeps.run(spectrum(), url)
