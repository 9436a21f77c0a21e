"""Workers with other code, or without the store."""

import pytest

import sweeps
from sweeps import SweepError
from tests.processes import until
from tests.sweeps.support import assert_same, spectrum

# Loaded by a worker, this gives it a disk of its own: the same paths lead elsewhere.
OWN_DISK = """
from sweeps.store.access.files import Files

Files.__init__ = lambda self, location, init=Files.__init__: init(self, f"{location}.elsewhere")
"""


@pytest.mark.parametrize(
    ("file", "line", "reason"),
    [
        ("service/tasks.py", "# another version", "it has capsule-sweeps"),
        ("__init__.py", "raise ImportError('not installed')", "it lacks"),
    ],
)
def test_an_unfit_worker_gets_no_work(start, altered, expected, tmp_path, file, line, reason):
    scheduler = start.scheduler()
    job = sweeps.submit(spectrum(), tmp_path / "a", scheduler=scheduler.address, chunk_cells=4)
    start.worker(scheduler.address, environment=altered(file, line))
    assert reason in until(lambda: job.status().errors)[0]
    assert (job.status().state, job.status().done) == ("waiting", 0)
    with pytest.raises(SweepError, match=f"{reason}.*install the same version"):
        sweeps.run(spectrum(), tmp_path / "b", scheduler=scheduler.address)
    assert not (tmp_path / "b").exists()
    start.worker(scheduler.address)
    assert job.wait().state == "done"
    assert_same(job.store, expected)


def test_workers_that_do_not_see_the_store(start, expected, store, tmp_path, capsys):
    (tmp_path / "own_disk.py").write_text(OWN_DISK)
    scheduler = start.scheduler()
    start.worker(scheduler.address, "--preload", tmp_path / "own_disk.py")
    with pytest.raises(SweepError, match=r"does not see the store.*use run"):
        sweeps.submit(spectrum(), store, scheduler=scheduler.address, chunk_cells=4)
    sweeps.run(spectrum(), store, scheduler=scheduler.address)
    assert "written from here" in capsys.readouterr().err
    assert_same(store, expected)
    assert not list(tmp_path.glob("*.elsewhere"))
