import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def tls_environment(path):
    """Write a self-signed certificate with its key. Returns the settings to trust and show it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(private + signed.sign(key, hashes.SHA256()).public_bytes(pem))
    prefix = "DASK_DISTRIBUTED__COMM__"
    trust = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(path)}
    roles = {f"{prefix}TLS__{r}__CERT": str(path) for r in ("SCHEDULER", "WORKER", "CLIENT")}
    return trust, roles
