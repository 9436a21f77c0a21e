"""Stores whose parameters are linked to each other and to the user's variables."""

import shutil

import numpy as np
import pandas as pd

import sweeps
from tests.sweeps.support import assert_same

FIXED = {
    "alpha": 0.1,
    "lam": 0.5,
    "rho0": -1,
    "rho1": "-depth * rho0",
    "omega": 1,
    "sigma_final": 9,
}


def linked(depth, **parameters):
    return sweeps.Sweep(variables={"depth": depth}, parameters=FIXED | parameters)


def test_a_link_gains_dimensions_as_the_store_grows(store, tmp_path, computed):
    sweeps.run(linked(1.5), store)
    first = shutil.copytree(store, tmp_path / "first.zarr")
    sweeps.run(linked([1, 1.5]), store)
    widest = linked([1, 1.5, 3], rho0=[-2, -1])
    grown = sweeps.run(widest, store).load()
    assert sum(computed) == 6
    assert_same(grown, sweeps.run(widest, tmp_path / "fresh.zarr").load())
    table = pd.read_csv(sweeps.export(store, tmp_path / "out.csv"))
    np.testing.assert_array_equal(table.rho1, [2, 1, 3, 1.5, 6, 3])
    found = sweeps.diff(first, store, tolerance=0)
    assert (found.cells, found.passed, found.settings) == (1, True, {})


def test_diff_names_a_link_by_its_formula(store, tmp_path):
    other = tmp_path / "other.zarr"
    sweeps.run(linked([1, 2], omega="depth / 2"), store)
    sweeps.run(linked([1, 2]), other)
    found = sweeps.diff(store, other)
    assert found.settings == {"omega": ("depth / 2", 1)}
    assert "omega is depth / 2 in A and 1.0 in B" in str(found)


def test_diff_sees_a_table_whose_rows_lie_at_other_times(tmp_path):
    cell = {"a1": 4e-6, "a2": 3e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.02}
    cell |= {"elastic_energy": 2e-17, "duration": 2}
    stores = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for middle, store in zip((0.5, 1.5), stores, strict=True):
        table = {"time": [0, middle, 2], "rate": [6, 9, 6]}
        sweeps.run(sweeps.Sweep(parameters=cell, shear_table=table), store)
    assert "shear_table differs" in str(sweeps.diff(*stores))


def test_diff_takes_a_fixed_value_for_a_column_of_cases(store, tmp_path):
    other, fixed = tmp_path / "other.zarr", {"alpha": 0.1, "chi_inv": 0.5, "sigma_final": 20}
    sweeps.run(sweeps.Sweep(parameters=fixed, cases={"lam": [1, 2]}), store)
    cases = {"lam": [1, 2, 3], "phi0": [0.1, 0, 0]}
    sweeps.run(sweeps.Sweep(parameters=fixed, cases=cases), other)
    for pair in ((store, other), (other, store)):
        found = sweeps.diff(*pair, tolerance=0)
        assert (found.cells, found.passed) == (1, True)
