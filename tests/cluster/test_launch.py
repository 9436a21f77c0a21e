import pytest

import cluster
from tests.processes import Processes


@pytest.mark.parametrize("option", ["queue", "account", "memory", "walltime", "host"])
@pytest.mark.parametrize("text", ["a; b", "$(a)", "a\nb", "`a`", "a'b"])
def test_slurm_options_cannot_carry_shell_syntax(option, text):
    with pytest.raises(cluster.ClusterError, match=f"^{option} = .* job script"):
        cluster.slurm_cluster(**{option: text})


def test_slurm_is_missed_with_a_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(cluster.ClusterError, match="login node"):
        cluster.slurm_cluster()


@pytest.mark.parametrize(
    ("host", "loopback"),
    [("127.0.1.1", True), ("::1", True), ("localhost", True), ("127.example", False), ("", False)],
)
def test_loopback_is_told_by_the_address(host, loopback):
    assert cluster.is_loopback(host) == loopback


def test_processes_can_be_started_twice_in_a_fresh_interpreter(tmp_path):
    code = "import cluster\nfor _ in 'ab':\n with cluster.connect('processes', 1): pass"
    with Processes(tmp_path) as start:
        assert start.python("-c", code).wait() == 0
