"""Stores that are held, added to and saved anew with xarray."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from sweeps import RunError, SweepError
from tests.sweeps.store.support import save
from tests.sweeps.support import assert_same, read, snapshot, spectrum

REWRITES = {
    "sorted": lambda data, store: save(data.sortby("omega", ascending=False), store, mode="w"),
    "sorted in place": lambda data, store: save(data.isel(rho1=[1, 0]), store, mode="a"),
    "joined": lambda data, store: save(
        xr.concat([data, data.assign_coords(rho1=[5.0, 6.0])], "rho1"), store, mode="w"
    ),
    "appended": lambda data, store: save(
        data.assign_coords(rho1=[5.0, 6.0]), store, append_dim="rho1"
    ),
    "appended, unconsolidated": lambda data, store: save(
        data.assign_coords(rho1=[5.0, 6.0]), store, append_dim="rho1", consolidated=False
    ),
    "transposed": lambda data, store: save(data.transpose().drop_encoding(), store, mode="w"),
    "relabelled": lambda data, store: save(data.assign_coords(lam=0.5), store, mode="a"),
}


@pytest.fixture
def copy(finished, store):
    return shutil.copytree(finished, store)


@pytest.mark.parametrize("rewrite", REWRITES)
def test_a_rewritten_store_is_refused_untouched(copy, expected, rewrite, tmp_path):
    REWRITES[rewrite](expected, copy)
    before = snapshot(copy)
    for call in (
        lambda: sweeps.run(spectrum(), copy),
        lambda: sweeps.run(spectrum(rho1=[1.4, 2, 5, 6]), copy),
        lambda: sweeps.compare(copy),
        lambda: sweeps.export(copy, tmp_path / "out.csv"),
    ):
        with pytest.raises(SweepError, match="rewritten by another program"):
            call()
    assert snapshot(copy) == before


def test_a_sorted_copy_opens_as_it_is(finished, store):
    save(turned := sweeps.open_results(finished).load().sortby("omega", ascending=False), store)
    assert_same(sweeps.open_results(store).load(), turned)
    status = sweeps.status(store, verify=True)
    assert status.done == 24
    assert "cannot be checked for damage or resumed" in str(status)


def test_a_faithful_copy_can_be_carried_on(expected, tmp_path, store, computed):
    save(sweeps.run(spectrum(rho1=[2]), tmp_path / "first.zarr"), store)
    assert sweeps.status(store).state == "done"
    sweeps.run(spectrum(), store)
    assert sum(computed) == 24
    assert_same(store, expected)


def test_saving_all_variables_again_is_no_damage(store, tmp_path):
    sweep = spectrum(alpha=1)  # beyond the theory, so that whole chunks hold fill values only
    before = sweeps.run(sweep, store).load()
    save(read(store), store, mode="a")
    assert not (store / "theory_applies/c/0/0").exists()
    assert sweeps.status(store).state == "done"
    assert_same(xr.load_dataset(sweeps.export(store, tmp_path / "out.nc")), before)


def test_a_held_dataset_never_reads_another_cell(store):
    rho1, plain = [2], []
    ours = sweeps.run(spectrum(rho1=rho1), store, chunk_cells=12)
    for value in (1.8, 1.6, 1.4, 1.2, 1.1, 1.05):
        plain.append(xr.open_zarr(store).mean_theta_rate)
        sweeps.run(spectrum(rho1=(rho1 := [value, *rho1])), store, chunk_cells=12)
        with pytest.raises(RunError, match="extended"):
            ours.tumbling_rate.compute()
        for held in plain:
            try:
                assert held.isnull().all()
            except ValueError as error:
                assert "reshape" in str(error)


def test_a_held_dataset_outlasts_a_rerun_but_not_another_sweep_in_its_place(copy, expected):
    held = sweeps.open_results(copy)
    sweeps.run(spectrum({"name": "renamed"}), copy)
    assert_same(held.compute(), expected)
    shutil.rmtree(copy)
    sweeps.run(spectrum(lam=1), copy)
    with pytest.raises(RunError, match="replaced"):
        held.compute()


def test_cleared_attributes_are_mended(copy, expected, computed):
    save((2 * sweeps.open_results(copy).tumbling_rate).rename("mine"), copy, mode="a")
    assert "layout" not in read(copy).attrs
    assert sweeps.status(copy).state == "done"
    sweeps.run(spectrum(), copy)
    assert not computed
    assert read(copy).attrs == expected.attrs
    assert_same(read(copy).mine.to_dataset(), (2 * expected.tumbling_rate).to_dataset(name="mine"))


def test_the_attributes_of_another_sweep_are_not_believed(copy, tmp_path):
    other = spectrum({"clock": "tracer"})
    tracer = sweeps.run(other, tmp_path / "tracer.zarr").load()
    save(tracer.rename(tumbling_rate="tracer")[["tracer"]], copy, mode="a")
    with pytest.raises(SweepError, match="clock differs"):
        sweeps.run(other, copy)
    assert sweeps.run(spectrum(), copy).clock == "time"


def test_additions_survive_and_move_with_their_cells(store):
    first = sweeps.run(spectrum(rho1=2, omega=[2, 1]), store).load()
    first["mine"], first["mean"] = 2 * first.mean_theta_rate, first.mean_theta_rate.mean()
    first.coords["period"], first.attrs["note"] = 1 / first.omega, "for figure 3"
    save(first, store, mode="a")
    save(xr.Dataset({"x": ("n", [1, 2])}), store, group="notes")
    array = zarr.open_array(store / "status")
    array.attrs["checked"] = True
    assert "mine" in sweeps.run(spectrum(rho1=2, omega=[2, 1]), store)
    for omega in ([1, 2, 3], [3, 1, 2], [3, 2, 1], [1, 1.5, 2, 3]):
        sweeps.run(spectrum(omega=omega), store, chunk_cells=3)
        found = read(store)
        assert_same(read(store, consolidated=False), found)
        old = (found.rho1 == 2) & found.omega.isin([1, 2])
        assert np.array_equal(found.mine, (2 * found.mean_theta_rate).where(old), equal_nan=True)
        assert found.coords["period"].sel(omega=2) == 0.5
    assert (found.note, found.status.checked, found["mean"]) == (
        "for figure 3",
        True,
        first["mean"],
    )
    assert read(store, group="notes").x.values.tolist() == [1, 2]


def test_an_addition_without_a_blank_value_stops_an_extension(copy, expected):
    save((expected.status == 0).rename("good"), copy, mode="a")
    before = snapshot(copy)
    with pytest.raises(SweepError, match=r"your variable good .* save it as floats"):
        sweeps.run(spectrum(rho1=[1.4, 2, 3]), copy)
    assert snapshot(copy) == before
    assert sweeps.run(spectrum(rho1=[2, 1.4]), copy).good.all()
