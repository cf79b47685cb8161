"""This module makes throw-away certificates for local services. It needs the development package trustme."""

from dataclasses import dataclass
from pathlib import Path

KEYSTORE_PASSWORD = "d1index-local"


@dataclass(frozen=True)
class Certificates:
    """The files of one authority, and of a server's certificate with its key in two formats."""

    ca_file: Path
    pem_file: Path
    keystore: Path


def issue_certificates(folder: Path) -> Certificates:
    """Make a new authority and a certificate for 127.0.0.1, with its key, as PEM and as PKCS #12."""
    import trustme
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
    from cryptography.hazmat.primitives.serialization import pkcs12

    files = Certificates(folder / "ca.pem", folder / "server.pem", folder / "server.p12")
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1", "localhost", key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(files.ca_file)
    issued.private_key_and_cert_chain_pem.write_to_path(files.pem_file)

    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    assert isinstance(key, RSAPrivateKey)
    certificate = x509.load_pem_x509_certificate(issued.cert_chain_pems[0].bytes())
    encryption = serialization.BestAvailableEncryption(KEYSTORE_PASSWORD.encode())
    files.keystore.write_bytes(
        pkcs12.serialize_key_and_certificates(b"server", key, certificate, None, encryption)
    )
    return files
