import os

import pytest

import cluster
from tests.processes import Processes, until


@pytest.mark.parametrize("option", ["queue", "account", "memory", "walltime", "host"])
@pytest.mark.parametrize("text", ["a; b", "$(a)", "a\nb", "`a`", "a'b"])
def test_slurm_options_cannot_carry_shell_syntax(option, text):
    with pytest.raises(cluster.ClusterError, match=f"^{option} = .* job script"):
        cluster.slurm_cluster(**{option: text})


def test_slurm_is_missed_with_a_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(cluster.ClusterError, match="login node"):
        cluster.slurm_cluster()


def test_the_job_script_asks_for_what_was_given(monkeypatch, tmp_path):
    script = tmp_path / "job"
    programs = {
        "sbatch": 'cp "$1" "$SCRIPT.new"; mv "$SCRIPT.new" "$SCRIPT"; echo 1',
        "scancel": "",
    }
    for name, body in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SCRIPT", str(script))
    with cluster.slurm_cluster(
        cores=2, memory="4GB", queue="short", walltime="01:00:00"
    ) as started:
        until(script.exists)
        assert started.scheduler_address.startswith("tcp://127.0.0.1:")
        expected = ("-p short", "--cpus-per-task=2", "-t 01:00:00", started.scheduler_address)
    assert "--host 127.0.0.1" in script.read_text()
    assert [text for text in expected if text not in script.read_text()] == []


def test_processes_can_be_started_twice_in_a_fresh_interpreter(tmp_path):
    code = "import cluster\nfor _ in 'ab':\n with cluster.connect('processes', 1): pass"
    with Processes(tmp_path) as start:
        assert start.python("-c", code).wait() == 0
