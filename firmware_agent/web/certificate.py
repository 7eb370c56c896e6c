"""The certificate that a unit makes for itself."""

import contextlib
import socket
import ssl
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from firmware_agent.errors import OutputError
from firmware_agent.files import write_file

# Good at any time, since a unit without a network has a wrong clock. RFC 5280 names this end.
VALID = datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def is_usable(cert_file: str, key_file: str | None = None) -> bool:
    with contextlib.suppress(OSError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert_file, key_file, password="")
        return True
    return False


def own_certificate(places: Iterable[str]) -> str:
    """A file with the certificate and its key. It is kept, so that browsers warn only once."""
    for place in places:
        with contextlib.suppress(OutputError):
            if not is_usable(place):
                write_file(Path(place), _self_signed(), 0o600)
            return place
    raise OutputError("no folder can hold the page's certificate; check storage.directory")


def _self_signed() -> bytes:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    # Browsers refuse two certificates of one name and number, so each unit's name is its own.
    serial = x509.random_serial_number()
    name = x509.Name.from_rfc4514_string(f"CN=breathwatch {serial % 16**8:08x}")
    host = socket.gethostname().encode("ascii", "ignore").decode() or "breathwatch"
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), serial, *VALID)
        .add_extension(
            x509.SubjectAlternativeName(
                list(map(x509.DNSName, [host, f"{host}.local", "localhost"]))
            ),
            critical=False,
        )
        .add_extension(x509.ExtendedKeyUsage([x509.oid.ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    plain = serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return certificate.public_bytes(pem) + secret
