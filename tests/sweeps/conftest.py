import sys
import warnings
from types import SimpleNamespace

import pytest

import sweeps
from sweeps.cli import main
from sweeps.measures.tumbling_rate import TumblingRate
from tests.processes import Processes
from tests.sweeps.support import read, spectrum


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The store of `spectrum()`, for tests that only read it."""
    path = tmp_path_factory.mktemp("finished") / "spectrum.zarr"
    sweeps.run(spectrum(), path)
    return path


@pytest.fixture(scope="session")
def expected(finished):
    return read(finished)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A `dask scheduler` with two `dask worker`s, for tests that leave it whole."""
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        scheduler = processes.scheduler()
        for _ in range(2):
            processes.worker(scheduler.address)
        yield scheduler


@pytest.fixture
def computed(monkeypatch):
    """The number of cells in each call of the integrator in this process."""
    sizes, compute = [], TumblingRate.compute

    def counting(self, run, cells):
        sizes.append(run.shape[0])
        return compute(self, run, cells)

    monkeypatch.setattr(TumblingRate, "compute", counting)
    return sizes


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run `sweeps` in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweeps", *map(str, arguments)])
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ending:
            warnings.simplefilter("always", sweeps.SweepWarning)
            main()
        output = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=output.out, err=output.err)

    return call
