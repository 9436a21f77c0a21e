"""Refusing and extending stores."""

import json
import shutil
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import sweeps
from sweeps import Sweep, SweepError, SweepWarning
from sweeps.service import tasks
from sweeps.store.format.provenance import build
from tests.sweeps.store.support import Killed, dying
from tests.sweeps.support import SCALED, assert_same, read, snapshot, spectrum


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (spectrum(lam=0.03), "lam is 0.02 in the store and 0.03 in this sweep"),
        (spectrum({"clock": "tracer"}), "clock differs"),
        (spectrum({"tolerance": 1e-8}), "tolerance differs"),
        (spectrum({"waveform": "square"}), "waveform differs"),
        (spectrum(rho1=[2, 3]), "rho1 = 1.4, and a sweep can only gain"),
        (spectrum(lam=[0.01, 0.03]), "lam = 0.02, and a sweep can only gain"),
        (spectrum(rho1=2), "it varies rho1 as an axis"),
        (spectrum(rho1=np.float32([1.4, 2])), "1.4 in the store and 1.39999.* float32"),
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


def test_an_extension_cut_short_anywhere_leaves_the_old_results(expected, tmp_path):
    old = tmp_path / "old.zarr"
    before = sweeps.run(spectrum(rho1=2), old).load()
    for allowed in count(0, 17):
        store = shutil.copytree(old, tmp_path / f"{allowed}.zarr")
        try:
            with dying(allowed):
                sweeps.run(spectrum(), store)
            break
        except Killed:
            found = read(store)
        assert_same(found.sel(rho1=2) if found.rho1.ndim else found, before)
        sweeps.run(spectrum(), store)
        assert_same(store, expected)
    assert allowed > 60


def test_new_chunks_are_synced_before_the_switch_and_it_before_any_loss(store, monkeypatch):
    sweeps.run(spectrum(rho1=[2]), store)
    events, replace, unlink = [], Path.replace, Path.unlink

    def logging(kind, function):
        return lambda path, *a, **k: (events.append((kind, *a, path)[:2]), function(path, *a, **k))

    for module in ("store.access", "output"):
        name = f"sweeps.{module}.files.sync_to_disk"
        monkeypatch.setattr(name, lambda path, **_: events.append(("sync", path)))
    monkeypatch.setattr(Path, "replace", logging("write", replace))
    monkeypatch.setattr(Path, "unlink", logging("remove", unlink))
    sweeps.run(spectrum(), store)
    switch = events.index(("write", store / "zarr.json"))
    chunks = [
        path for kind, path in events[:switch] if kind == "write" and "jobs" not in path.parts
    ]
    synced = {path for kind, path in events[:switch] if kind == "sync"}
    assert store / "tumbling_rate/c.0.0" in chunks
    assert synced >= {*chunks, *(path.parent for path in chunks)}
    assert events[switch - 1][1].name.startswith("zarr.json.")
    assert events[switch + 1] == ("sync", store)
    assert events.index(("remove", store / "tumbling_rate/c/0/0")) > switch + 1


def test_a_store_grows_from_one_cell_and_turns_its_axes(expected, store, computed):
    omega = expected.omega.values
    sweeps.run(spectrum(rho1=2, omega=omega[3]), store)
    sweeps.run(spectrum(rho1=2), store, chunk_cells=5)
    fixed = {name: value for name, value in SCALED.items() if name != "rho1"}
    turned = sweeps.run(Sweep(parameters=fixed | {"omega": omega, "rho1": [1.4, 2]}), store)
    assert_same(turned.load(), expected.transpose("omega", "rho1"))
    sweeps.run(spectrum(), store)
    assert_same(store, expected)
    assert sum(computed) == 24
    sweeps.run(spectrum(theta0=[0, "pi/4"]), store)
    assert_same(read(store, consolidated=False).isel(theta0=1), expected)
    assert sum(computed) == 48


def test_fixed_parameters_become_columns_of_cases(store, computed):
    first = sweeps.run(spectrum(rho1=2, omega=1), store).load()
    fixed = {name: value for name, value in SCALED.items() if name != "rho1"}
    sweeps.run(Sweep(parameters=fixed | {"omega": 1}, cases={"rho1": [3, 2]}), store)
    cases = {"rho1": [2, 2, 3], "omega": [2, 1, 1]}
    found = sweeps.run(Sweep(parameters=fixed, cases=cases), store).load()
    assert sum(computed) == 3
    assert_same(found.isel(case=1).drop_vars("case"), first)


def test_links_follow_a_variable_that_becomes_an_axis(store, computed):
    def linked(depth, rho0=-1):
        changes = {"rho0": rho0, "rho1": "-depth * rho0", "omega": [1, 2]}
        return Sweep(variables={"depth": depth}, parameters=SCALED | changes)

    for sweep in (linked(2), linked([1, 2]), linked([1, 2], [-1, -2])):
        found = sweeps.run(sweep, store).load()
    assert sum(computed) == 8
    assert found.coords["rho1"].sel(depth=2, rho0=-2, omega=1) == 4
    assert_same(found, sweeps.lazy(sweep).compute())


def test_a_formula_that_an_earlier_release_misread_is_not_resumed(store):
    def sweep(formula):
        return Sweep(variables={"k": [1, 2]}, parameters=SCALED | {"omega": formula})

    sweeps.run(sweep("k / 4"), store)
    for file in (store / "zarr.json", store / "jobs/sweep.json"):
        file.write_text(file.read_text().replace("k / 4", "k / 2"))
    with pytest.raises(SweepError, match=r"misread omega = .*k / 2.* new store"):
        sweeps.run(sweep("k / 2"), store)


def test_a_range_that_extends_an_array_is_found_by_sel(store, computed):
    sweeps.run(spectrum(rho1=2, omega=np.linspace(0, 1, 11)), store)
    for stop in (1, 2):
        found = sweeps.run(spectrum(rho1=2, omega={"start": 0, "stop": stop, "step": 0.1}), store)
        assert found.status.sel(omega=[0.3, 0.6, 0.7]).values.tolist() == [0, 0, 0]
    assert sum(computed) == 21


def test_builds_are_recorded_by_cell_and_mixing_them_warns(store, monkeypatch, computed):
    with monkeypatch.context() as patch:
        patch.setattr("sweeps.store.format.provenance.build", lambda: "0.0.1+abc")
        sweeps.run(spectrum(rho1=[2]), store)
    sweeps.run(spectrum(rho1=[2]), store)  # computes nothing, so mixes nothing
    with pytest.warns(SweepWarning, match=r"12 grid cells by 0.0.1\+abc"):
        found = sweeps.run(spectrum(), store)
    names = np.array(found.computed_by.flag_meanings.split())
    assert list(names[found.computed_by.values[:, 0].astype(int)]) == [build(), "0.0.1+abc"]
    assert sweeps.status(store, verify=False).builds == {"0.0.1+abc": 12, build(): 12}
    computed.clear()
    sweeps.run(spectrum(), store, recompute=True)
    assert sum(computed) == 12
    assert sweeps.status(store).builds == {build(): 24}


def test_a_worker_that_thaws_amid_a_chunk_harms_no_later_generation(expected, store, monkeypatch):
    sweeps.run(spectrum(), store, chunk_cells=12)
    (store / "tumbling_rate/c/0/0").unlink()
    job, write = next(store.glob("jobs/*.job")).stem, Path.write_bytes

    def frozen(path, data):
        monkeypatch.setattr(Path, "write_bytes", write)
        for rho1 in ([2, 1.4], [1.4, 2], [2, 1.4]):
            sweeps.run(spectrum(rho1=rho1), store, chunk_cells=12)
        time.sleep(0.25)
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path, data)

    monkeypatch.setattr(Path, "write_bytes", frozen)
    assert tasks.work(str(store), job, 0).cancelled
    assert_same(store, expected.sel(rho1=[2, 1.4]))
