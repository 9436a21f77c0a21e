import errno
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from math import pi
from types import SimpleNamespace

import numpy as np
import pytest

import sweeps
from capsule import Status
from sweeps import RunError, Sweep, SweepError, SweepWarning
from sweeps.measures.tumbling_rate import TumblingRate
from sweeps.service import tasks
from tests.capsule.reference import scaled_rate
from tests.sweeps.support import SCALED, assert_same, read, snapshot, spectrum, write_sweep


def test_cells_hold_the_rates_of_their_coordinates(expected):
    assert expected.tumbling_rate.dims == ("rho1", "omega")
    for rho1, omega in ((1.4, 0.6), (2, 2.2), (2, 1)):
        point = {"alpha": 0.003, "lam": 0.02, "chi_inv": 0.98, "chi_inv1": 0.01 * rho1}
        rate = scaled_rate(**point, omega=omega, sigma_final=20 * pi)
        found = expected.tumbling_rate.sel(rho1=rho1, omega=omega)
        assert found == pytest.approx(rate, abs=1e-5)


def test_the_store_describes_itself(expected):
    assert all({"units", "long_name"} <= v.attrs.keys() for v in expected.variables.values())
    for flags in (expected.status.attrs, expected.regime.attrs):
        assert len(flags["flag_values"]) == len(flags["flag_meanings"].split())
    assert (expected.lam, expected.sigma_final, expected.theta0) == (0.02, 20 * pi, pi / 4)
    assert expected.format_version == 2
    assert json.loads(expected.versions)["numpy"] == np.__version__


def test_the_stored_definition_gives_the_same_sweep(expected, store):
    assert_same(sweeps.run(Sweep(**json.loads(expected.definition)), store).load(), expected)


@pytest.mark.parametrize(("cells", "workers"), [(1, 2), (5, 1), (12, 3)])
def test_chunks_and_threads_do_not_change_a_bit(expected, store, cells, workers):
    sweeps.run(spectrum(), store, chunk_cells=cells, workers=workers)
    assert_same(store, expected)


def test_a_single_cell_needs_no_axis(expected, store):
    found = sweeps.run(Sweep(parameters=SCALED | {"omega": 1.2}), store).load()
    assert_same(found, expected.sel(rho1=2, omega=1.2))
    assert sweeps.status(store).state == "done"
    assert sweeps.diff(store, store, tolerance=0).passed


def test_cases_are_zipped_and_samples_seeded(store):
    sweep = Sweep(
        parameters={"alpha": [0.1, 0.5], "sigma_final": 30},
        cases={"chi_inv": [0.4, 0.9, 0.4], "theta0": [0, 1, 0]},
        samples={"num": 4, "seed": 3, "lam": {"start": 0.1, "stop": 3, "scale": "log"}},
    )
    found = sweeps.run(sweep, store, chunk_cells=5).load()
    assert found.status.sizes == {"alpha": 2, "case": 3, "sample": 4}
    cell = found.isel(alpha=1, case=1, sample=2)
    rate = scaled_rate(alpha=0.5, lam=float(cell.lam), chi_inv=0.9, sigma_final=30, start=(1, 0))
    assert cell.tumbling_rate == pytest.approx(rate, abs=1e-5)


def test_running_again_computes_and_rewrites_nothing(store, computed):
    sweeps.run(spectrum(), store, chunk_cells=6)
    before = snapshot(store / "tumbling_rate")
    sweeps.run(spectrum(), store, chunk_cells=3)
    assert sum(computed) == 24
    assert snapshot(store / "tumbling_rate") == before


def test_the_first_chunks_are_a_fair_sample(store, monkeypatch):
    order = []
    nothing = tasks.TaskOutcome()
    monkeypatch.setattr(tasks, "work", lambda url, job, chunk: order.append(chunk) or nothing)
    with pytest.warns(SweepWarning, match="interrupted"):
        sweeps.run(spectrum(omega=np.arange(1, 501)), store, chunk_cells=1, workers=1)
    assert sorted(order) == list(range(1000))
    assert np.histogram(order[:100], 5, (0, 1000))[0] == pytest.approx([20] * 5, abs=6)


def test_two_runs_at_once_do_no_harm(expected, store):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda cells: sweeps.run(spectrum(), store, chunk_cells=cells), (2, 3, 4)))
    assert_same(store, expected)


def test_a_failing_cell_costs_that_cell_and_can_be_retried(expected, store, monkeypatch, computed):
    compute = TumblingRate.compute

    def faulty(self, run, cells):
        if np.any((cells["omega"] == 1) & (cells["rho1"] == 2)):
            raise ArithmeticError("out of luck")
        return compute(self, run, cells)

    with monkeypatch.context() as patch, pytest.warns(SweepWarning, match="1 failed"):
        patch.setattr(TumblingRate, "compute", faulty)
        cell = sweeps.run(spectrum(), store).sel(omega=1, rho1=2).load()
    assert cell.status == Status.ERROR
    assert np.isnan([cell.tumbling_rate, cell.regime, cell.tumbling_rate_residual]).all()
    status = sweeps.status(store)
    assert (status.state, status.done, status.failed) == ("failed", 23, 1)
    assert status.errors == ["rho1 = 2, omega = 1: ArithmeticError: out of luck"]
    computed.clear()
    sweeps.run(spectrum(), store)
    assert computed == [1]
    assert_same(store, expected)
    assert not sweeps.status(store).errors


def test_a_fault_that_hits_every_cell_stops_the_run_and_is_named_once(
    command, tmp_path, monkeypatch
):
    calls = []

    def broken(self, run, cells):
        calls.append(run)
        raise ImportError("libllvm is missing")

    monkeypatch.setattr(TumblingRate, "compute", broken)
    write_sweep(tmp_path / "a.toml", SCALED | {"omega": {"start": 1, "stop": 2, "num": 5000}})
    run = command("run", "a.toml", "--store", "a.zarr", "--chunk-cells", 50, "--workers", 1)
    assert run.code == 1
    assert (run.out + run.err).count("every cell fails with ImportError: libllvm is missing") == 1
    assert len(calls) < 40
    status = sweeps.status(tmp_path / "a.zarr")
    assert (status.state, status.pending, len(status.errors)) == ("interrupted", 5000, 1)


def test_a_fault_of_whole_chunks_does_not_stop_the_others(store, monkeypatch):
    compute = TumblingRate.compute

    def faulty(self, run, cells):
        if np.any(cells["rho1"] == 1.4):
            raise ArithmeticError("out of luck")
        return compute(self, run, cells)

    monkeypatch.setattr(TumblingRate, "compute", faulty)
    with pytest.warns(SweepWarning, match="12 of 24 cells done, 12 failed"):
        sweeps.run(spectrum(), store, chunk_cells=12, workers=1)


def test_cells_that_run_out_of_steps_are_retried_with_more(store):
    lengths = {"sigma_final": [5, 60], "omega": 0.7, "rho1": 2}
    with pytest.warns(SweepWarning, match="max_steps"):
        found = sweeps.run(spectrum({"max_steps": 500}, **lengths), store)
    assert list(found.status.values) == [Status.OK, Status.TOO_MANY_STEPS]
    assert not sweeps.run(spectrum(**lengths), store).status.any()


def test_a_store_removed_during_a_run_is_not_made_again(store, monkeypatch):
    compute = TumblingRate.compute

    def removing(self, run, cells):
        store.rename(store.with_name("moved"))
        return compute(self, run, cells)

    monkeypatch.setattr(TumblingRate, "compute", removing)
    with pytest.raises(RunError, match="has gone"):
        sweeps.run(spectrum(), store)
    assert not store.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "thread"}, "unknown scheduler"),
        ({"workers": 0}, "at least 1"),
        ({"chunk_cells": 0}, "whole number from 1"),
    ],
)
def test_bad_options_write_nothing(store, options, message):
    with pytest.raises(SweepError, match=message):
        sweeps.run(spectrum(), store, **options)
    assert not store.exists()


def test_lazy_computes_only_what_is_asked_for(expected, computed):
    dataset = sweeps.lazy(spectrum(), chunk_cells=6)
    repr(dataset)
    assert not computed
    assert dataset.tumbling_rate[1, 7].compute() == expected.tumbling_rate[1, 7]
    assert computed == [6]
    assert_same(dataset.compute(), expected)
    assert sum(computed) == 6 + 24


def test_datasets_can_be_sent_to_another_python_without_bytecode(finished, expected):
    # The standard pickle refers to functions by name, and fails where Dask would send bytecode.
    for dataset in (sweeps.open_results(finished), sweeps.lazy(spectrum())):
        assert_same(pickle.loads(pickle.dumps(dataset)).compute(), expected)


def test_progress_in_a_log_is_whole_lines(store, capsys):
    sweeps.run(spectrum(), store, chunk_cells=2)
    log = capsys.readouterr().err
    assert "24 of 24 cells (100%)" in log
    assert not {"\r", "\x1b"} & set(log)
    assert read(store).status.size == 24


def test_a_terminal_that_has_gone_does_not_stop_a_run(expected, store, monkeypatch):
    def closed(done):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("sweeps.service.running.progress_display", lambda *_: nullcontext(closed))
    assert_same(sweeps.run(spectrum(), store, chunk_cells=12).load(), expected)


def test_an_error_from_elsewhere_is_not_blamed_on_the_store(store, monkeypatch):
    def closed(*_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("sweeps.service.running.progress_display", closed)
    with pytest.raises(RunError, match=r"^BrokenPipeError"):
        sweeps.run(spectrum(), store)
    assert sweeps.status(store).errors == ["BrokenPipeError: [Errno 32] Broken pipe"]


def test_a_status_shows_in_a_notebook_with_the_users_text_escaped():
    counts = {"total": 2000, "done": 1500, "failed": 1, "pending": 499, "active": False}
    status = sweeps.Status("<b>", "<i>", "interrupted", **counts, errors=["<script>"])
    html = status._repr_html_()
    assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))
    shown = ("&lt;b&gt;: interrupted", "1,500 of 2,000", "499", "&lt;script&gt;", "again")
    assert [text for text in shown if text not in html] == []


def test_reprs(finished):
    assert repr(spectrum()) == "Sweep('sweep': tumbling_rate of 24 cells, rho1: 2, omega: 12)"
    assert "done, 24 of 24 cells" in repr(sweeps.Job(finished))


def test_status_names_a_disk_too_full_to_hold_the_reason(store, monkeypatch):
    sweeps.run(spectrum(), store, chunk_cells=12)
    (store / "status/c/0/0").unlink()
    assert sweeps.status(store).errors == []
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
    assert "disk is full" in str(sweeps.status(store))
