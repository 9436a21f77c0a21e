import sweeps
from tests.certificates import tls_environment
from tests.processes import until
from tests.sweeps.support import assert_same


def test_a_tls_cluster_serves_only_clients_with_a_certificate(start, long, store, tmp_path):
    trust, roles = tls_environment(tmp_path / "certificate.pem")
    cluster = start.sweeps(
        "cluster", "--workers=1", "--scheduler-file=s.json", environment=trust | roles
    )
    until(lambda: "Ctrl-C" in cluster.output() or cluster.poll() is not None)
    assert cluster.output().startswith("tls://")
    submit = ("submit", long.file, "--store", store, "--scheduler", "s.json")
    strangers = [start.sweeps(*submit, environment=given) for given in (trust, {})]
    for stranger in strangers:
        assert stranger.wait() == 2
        assert "cannot reach a scheduler" in stranger.output()
        assert "Traceback" not in stranger.output()
    assert not store.exists()
    assert start.sweeps(*submit, environment=trust | roles).wait() == 0
    assert start.sweeps("wait", store, environment=trust | roles).wait() == 0
    assert sweeps.status(store).state == "done"
    assert_same(store, long.expected)
