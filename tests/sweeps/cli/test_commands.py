import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import sweeps
from sweeps.cli import app
from tests.sweeps.support import PHYSICAL, SCALED, assert_same, write_sweep


def test_first_steps(command, tmp_path):
    assert command("new", "first.toml", "--example", "peak_shape").code == 0
    assert command("new", "first.toml").code == 2
    assert "2,404 cells" in command("explain", "first.toml").out
    run = command("run", "first.toml", "--store", "first.zarr")
    assert run.code == 0
    assert "theory applies to" in run.out
    status = json.loads(command("status", "first.zarr", "--json").out)
    assert status.items() >= {"state": "done", "total": 2404, "done": 2404, "failed": 0}.items()
    assert "peak_width" in command("widths", "first.zarr").out
    assert command("plot", "first.zarr").code == 0
    assert (tmp_path / "first.png").read_bytes().startswith(b"\x89PNG")


def test_failed_cells_exit_with_one(command, tmp_path):
    write_sweep(tmp_path / "short.toml", SCALED | {"omega": 1}, "max_steps = 3")
    run = command("run", "short.toml", "--store", "out.zarr")
    assert run.code == command("status", "out.zarr").code == command("wait", "out.zarr").code == 1
    assert "raise it" in run.out


@pytest.mark.parametrize("name", ["status", "wait", "cancel", "compare", "plot", "explain"])
def test_a_missing_path_is_bad_input(command, name):
    result = command(name, "nowhere")
    assert result.code == 2
    assert "nowhere" in result.err


@pytest.mark.parametrize("name", [c.callback.__name__ for c in app.registered_commands])
def test_help_has_an_example(command, name):
    assert f"Example: sweeps {name}" in command(name, "--help").out


def test_help_loads_no_heavy_library():
    code = "import sys, sweeps.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "dask", "xarray", "pydantic"} & set(loaded)


def test_export_to_csv(command, finished, expected, tmp_path):
    assert command("export", finished, "out.csv").code == 0
    table = pd.read_csv(tmp_path / "out.csv", converters={"tumbling_rate": float})
    assert np.array_equal(table.tumbling_rate, expected.tumbling_rate.values.ravel())
    assert list(table.rho1) == [1.4] * 12 + [2] * 12
    assert set(table.status) == {"ok"}


def test_export_to_netcdf(command, finished, expected, tmp_path):
    assert command("export", finished, "out.nc").code == 0
    found = xr.load_dataset(tmp_path / "out.nc")
    assert_same(found, expected)
    assert found.definition == expected.definition
    assert "Conventions" not in found.attrs


def test_export_to_netcdf_under_a_client(finished, expected, tmp_path, shared):
    with Client(shared.address):
        assert_same(xr.load_dataset(sweeps.export(finished, tmp_path / "out.nc")), expected)
        assert_same(sweeps.open_results(finished).compute(), expected)


def test_units_in_the_headings_of_a_csv_file(command, store, tmp_path):
    flow = {"shear_rate": [1, 2], "frequency": "shear_rate / 10", "duration": 9}
    sweeps.run(sweeps.Sweep(parameters=PHYSICAL | flow | {"shear_amplitude": 0.1}), store)
    assert command("export", store, "units.csv", "--units").code == 0
    table = pd.read_csv(tmp_path / "units.csv")
    named = {"shear_rate (1/s)", "frequency (Hz)", "a1 (m)", "mean_theta_rate (rad/s)"}
    assert set(table) >= named | {"tumbling_rate", "regime", "status"}
    plain = pd.read_csv(sweeps.export(store, tmp_path / "plain.csv"))
    assert table.set_axis(plain.columns, axis=1).equals(plain)


def test_a_run_goes_on_when_nobody_reads_its_output(tmp_path, store):
    # The amplitude without a frequency gives a warning, which is printed before any work is done.
    parameters = PHYSICAL | {"shear_rate": [1, 2], "shear_amplitude": 0.5, "duration": 9}
    file = write_sweep(tmp_path / "sweep.toml", parameters)
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "sweeps", "run", file, "--store", store]
    ended = subprocess.run(words, stdout=writer, stderr=writer)
    os.close(writer)
    assert (ended.returncode, sweeps.status(store).state) == (0, "done")
