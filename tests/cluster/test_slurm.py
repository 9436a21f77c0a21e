"""SLURM is played by three shell scripts, whose jobs start real workers on loopback."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import dask
import pytest

import cluster
from cluster import slurm
from tests.certificates import tls_environment
from tests.processes import Processes, until

# A job is a file in queue/. Its script is run if the file `nodes` exists.
PROGRAMS = {
    "sbatch": """
n=$(($(ls scripts | wc -l) + 1))
if [ -e limit ] && [ $n -gt $(cat limit) ]; then echo "sbatch: error: QOS limit" >&2; exit 1; fi
cp "$1" script; touch queue/$n; mv script scripts/$n
if [ -e nodes ]; then
    echo $$ >> groups
    (sh scripts/$n; rm -f queue/$n) > log-$n 2>&1 &
fi
if grep -q '^#SBATCH -M far' scripts/$n; then touch far; where=' on cluster far'; fi
echo "Submitted batch job $n$where"
""",
    # As the real commands do, these obey filters in the environment, and ask only one cluster.
    "squeue": """
echo >> questions
case "$*" in *--clusters=far*) echo "CLUSTER: far";; *) [ -e far ] && exit 0;; esac
[ -n "$SQUEUE_STATES$SQUEUE_PARTITION" ] && exit 0
for n in $(ls queue); do echo "$n PD PartitionTimeLimit"; done
""",
    "scancel": """
case "$*" in *--clusters=far*) shift;; *) [ -e far ] && exit 0;; esac
[ -n "$SCANCEL_STATE" ] || rm -f queue/$1
""",
}


@pytest.fixture
def queue(monkeypatch, tmp_path):
    for folder in ("bin", "queue", "scripts"):
        (tmp_path / folder).mkdir()
    for name, body in PROGRAMS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setattr(slurm, "_SQUEUE_PAUSE_SECONDS", slurm._LeastAndMost(0.1, 0.1))
    monkeypatch.setattr(slurm, "_RETRY_SECONDS", slurm._LeastAndMost(0, 0))
    (tmp_path / "groups").touch()
    yield SimpleNamespace(
        jobs=lambda: sorted(path.name for path in tmp_path.glob("queue/*")),
        scripts=lambda: [path.read_text() for path in sorted(tmp_path.glob("scripts/*"))],
        limit=lambda jobs: (tmp_path / "limit").write_text(str(jobs)),
        add_nodes=(tmp_path / "nodes").touch,
        end=lambda job: (tmp_path / "queue" / job).unlink(),
    )
    for group in (tmp_path / "groups").read_text().split():
        with suppress(ProcessLookupError):
            os.killpg(int(group), signal.SIGKILL)


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [
        ("1", 60 - 20),
        ("0:30", 60 - 20),
        ("30", 1800 - 180),
        ("30:00", 1800 - 180),
        ("04:00:00", 4 * 3600 - 300),
        ("2-12", 60 * 3600 - 300),
        ("1-00:30", 24.5 * 3600 - 300),
        ("1-01:01:00", 25 * 3600 + 60 - 300),
        ("0", None),
        ("UNLIMITED", None),
        (None, None),
    ],
)
def test_workers_retire_before_the_time_limit(walltime, seconds):
    assert slurm.lifetime(walltime) == seconds


def test_the_job_script_asks_for_what_was_given(queue, caplog):
    options = {"cores": 2, "memory": "4GB", "queue": "short", "walltime": "01:00:00"}
    with cluster.slurm_cluster(**options) as started:
        assert started.scheduler_address.startswith("tcp://127.0.0.1:")
        expected = ["-p short", "--cpus-per-task=2", "-t 01:00:00", started.scheduler_address]
        expected += ["--host 127.0.0.1", "--lifetime 3300s"]
        assert [text for text in expected if text not in queue.scripts()[0]] == []
        until(lambda: "holds job 1 back: PartitionTimeLimit" in caplog.text)
    assert queue.jobs() == []


@pytest.mark.parametrize(
    ("variables", "directives"),
    [
        ({"SQUEUE_STATES": "RUNNING", "SCANCEL_STATE": "RUNNING"}, []),
        ({"SQUEUE_PARTITION": "other"}, []),
        ({}, ["-M far"]),
    ],
)
def test_a_queued_job_is_waited_for_and_cancelled_wherever_it_is(
    queue, tmp_path, monkeypatch, variables, directives
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    (questions := tmp_path / "questions").touch()
    with (
        dask.config.set({"jobqueue.slurm.job-extra-directives": directives}),
        cluster.slurm_cluster() as started,
    ):
        until(lambda: len(questions.read_text()) > 1 or started.failure)
        assert (started.failure, queue.jobs()) == (None, ["1"])
    assert queue.jobs() == []


def test_a_version_of_dask_jobqueue_without_a_needed_method_is_named(queue, monkeypatch):
    monkeypatch.delattr("dask_jobqueue.core.Job._call")
    with pytest.raises(cluster.ClusterError, match=r"has no SLURMJob\._call"):
        cluster.slurm_cluster()


def test_refused_jobs_are_named(queue):
    queue.limit(0)
    with pytest.raises(cluster.ClusterError, match=r"sbatch refused the job \(QOS limit\)"):
        cluster.slurm_cluster(jobs=2)


def test_a_job_that_is_refused_later_is_named_and_the_others_stay(queue, caplog):
    with cluster.slurm_cluster() as started:
        queue.limit(1)
        started.scale(jobs=2)
        until(lambda: "QOS limit" in caplog.text)
        assert (started.failure, queue.jobs()) == (None, ["1"])


def test_jobs_that_bring_no_worker_end_the_cluster(queue):
    with cluster.slurm_cluster() as started:
        queue.end("1")
        assert "job 1 ended before a worker joined" in until(lambda: started.failure)


def test_work_outlasts_its_jobs_and_an_idle_cluster_submits_none(queue, tmp_path):
    queue.add_nodes()
    arguments = ["--lifetime", "2s", "--no-nanny", "--local-directory", str(tmp_path)]
    with (
        dask.config.set({"jobqueue.slurm.worker-extra-args": arguments}),
        cluster.slurm_cluster() as started,
    ):
        ticket = cluster.Ticket(started.scheduler_address, "long", 8, "")
        tasks = [partial(subprocess.call, ["sh", "-c", f"sleep 0.3; touch {i}"]) for i in range(8)]
        with cluster.connect(started) as client:
            cluster.detach(client, ticket, tasks, (tmp_path / "last").touch, check=type(None))
        until(lambda: not ticket.activity().tasks and not queue.jobs())
        assert all((tmp_path / name).exists() for name in [*"01234567", "last"])
        assert (submitted := len(queue.scripts())) > 1
        time.sleep(1.5)
        assert (len(queue.scripts()), started.failure) == (submitted, None)


def test_the_command_serves_tls_and_cancels_its_jobs_on_a_hang_up(queue, tmp_path):
    queue.add_nodes()
    trust, roles = tls_environment(tmp_path / "my certificate.pem")
    with Processes(tmp_path) as start:
        heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # the tests may run in nohup
        command = start.sweeps("cluster", "--slurm=1", environment=trust | roles, preexec_fn=heed)
        until(lambda: "Ctrl-C" in command.output() or command.poll() is not None)
        assert command.output().startswith("tls://127.0.0.1:")
        until(lambda: "Registered to" in (tmp_path / "log-1").read_text())
        command.send_signal(signal.SIGHUP)
        assert (command.wait(), queue.jobs()) == (0, [])
