import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import sweeps
from tests.processes import until
from tests.sweeps.support import assert_same


@pytest.fixture
def certificate(tmp_path):
    """A self-signed certificate and its key, in one file."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, path = serialization.Encoding.PEM, tmp_path / "certificate.pem"
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(private + signed.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


def test_a_tls_cluster_serves_only_clients_with_a_certificate(start, long, store, certificate):
    prefix = "DASK_DISTRIBUTED__COMM__"
    trust = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": certificate}
    roles = {f"{prefix}TLS__{r}__CERT": certificate for r in ("SCHEDULER", "WORKER", "CLIENT")}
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
