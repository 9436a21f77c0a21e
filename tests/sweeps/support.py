"""Small sweeps, and ways to look at what a store holds."""

import json
import warnings
from pathlib import Path

import xarray as xr

from sweeps import Sweep

SCALED = {"alpha": 0.003, "lam": 0.02, "rho0": -1, "rho1": 2, "sigma_final": "20*pi"}
PHYSICAL = {
    "a1": "4 um",
    "a2": "3 um",
    "a3": "3.5 um",
    "eta_in": "10 mPa s",
    "eta_out": "20 mPa s",
    "elastic_energy": 2e-17,
}


def spectrum(settings=None, **changes):
    """A sweep of 24 cells. A change to None removes the parameter."""
    axes = {"rho1": [1.4, 2], "omega": {"start": 0.2, "stop": 2.4, "num": 12}}
    parameters = {k: v for k, v in (SCALED | axes | changes).items() if v is not None}
    return Sweep(**(settings or {}), parameters=parameters)


def write_sweep(path, parameters, head=""):
    lines = (f"{name} = {_toml(value)}" for name, value in parameters.items())
    path.write_text("\n".join([head, "[parameters]", *lines]), "utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def read(store, **options):
    """A store as plain xarray reads it, which must give no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(store, **options).load()


def assert_same(store, expected):
    """Bit for bit."""
    found = store if isinstance(store, xr.Dataset) else read(store)
    xr.testing.assert_equal(found, expected)
    for name in expected.data_vars:
        assert found[name].values.tobytes() == expected[name].values.tobytes(), name


def snapshot(folder, pattern="*"):
    """Each file with its content and the time when it was written."""
    files = (path for path in Path(folder).rglob(pattern) if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
