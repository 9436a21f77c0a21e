import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import sweeps
from tests.processes import Processes, until
from tests.sweeps.support import SCALED, read, write_sweep


@pytest.fixture(scope="session")
def long(tmp_path_factory):
    """A sweep of many chunks, and the result of an undisturbed run."""
    folder = tmp_path_factory.mktemp("long")
    omega = {"start": 0, "stop": 9, "num": 480}
    file = write_sweep(folder / "long.toml", SCALED | {"omega": omega, "sigma_final": 900})
    sweeps.run(file, folder / "long.zarr")

    def under_way(store):
        until(lambda: any(Path(store).glob("status/c/[0-9]")))

    return SimpleNamespace(
        file=file, chunk_cells=8, expected=read(folder / "long.zarr"), under_way=under_way
    )


@pytest.fixture
def start(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def altered(tmp_path):
    """Makes the environment of a process whose copy of the package has a line added to a file."""

    def alter(file, line):
        copy = tmp_path / "altered" / "sweeps"
        for package in ("capsule", "cluster", "sweeps"):
            shutil.copytree(Path(sweeps.__file__).parents[1] / package, copy.with_name(package))
        with (copy / file).open("a") as source:
            source.write(f"\n{line}\n")
        return {"PYTHONPATH": str(copy.parent)}

    return alter
