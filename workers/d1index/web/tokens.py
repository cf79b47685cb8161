"""This module issues and verifies RS256 bearer tokens, in the form that a Coordinating Node issues."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import jwt
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from d1index.model.access import AUTHENTICATED, PUBLIC, VERIFIED
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import D1IndexError, SettingsError
from d1index.web.watched import Watched

MAX_TOKEN_LENGTH = 8192
_FEWEST_BITS = 2048
_PEM = re.compile(r"-----BEGIN ([A-Z ]+)-----(.*?)-----END \1-----", re.DOTALL)
# A Coordinating Node's clock may be ahead of ours, and its tokens name no audience that we could check.
_CHECKS: "jwt.types.Options" = {"require": ["exp", "sub"], "verify_iat": False, "verify_aud": False}


class BadToken(D1IndexError):
    """The token proves nothing. The message never quotes it."""


@dataclass(frozen=True)
class Bearer:
    """This says whose a valid credential is, and when it expires, in seconds since 1970."""

    subject: str
    expires: float
    name: str | None = None


def subject_fault(subject: str) -> str | None:
    """Return why nobody can sign in as this subject, or None."""
    if not subject.strip() or subject != subject.strip() or not subject.isprintable():
        return "it is empty, has spaces around it, or holds a control character"
    if subject in (PUBLIC, AUTHENTICATED, VERIFIED):
        return "it stands for a kind of caller, not for one"
    return None


class TrustedKeys:
    """The keys in some files, which are read again when they change."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = [Watched(path, _read_public_keys) for path in paths]

    def verify(self, token: str) -> Bearer:
        if not self._files:
            raise BadToken("This server trusts no key, so nobody can sign in. See its --token-keys.")
        if len(token) > MAX_TOKEN_LENGTH or not token.isascii():
            raise BadToken("The token is not a JSON Web Token.")
        for key in [key for file in self._files for key in file.current()]:
            try:
                claims = jwt.decode(token, key, algorithms=["RS256"], options=_CHECKS)
            except jwt.InvalidSignatureError:
                continue
            except jwt.ExpiredSignatureError:
                raise BadToken("The token has expired. Get a new one.") from None
            except jwt.ImmatureSignatureError:
                raise BadToken("The token is not valid yet.") from None
            except (jwt.InvalidTokenError, RecursionError, OverflowError, TypeError):
                raise BadToken("The token is not an RS256 JSON Web Token with sub and exp.") from None
            if fault := subject_fault(claims["sub"]):
                raise BadToken(f"The token's subject cannot be used: {fault}.")
            name = claims.get("fullName")
            return Bearer(claims["sub"], float(claims["exp"]), name if isinstance(name, str) else None)
        raise BadToken("The token is not signed by a key that this server trusts.")


def issue_token(key: rsa.RSAPrivateKey, subject: str, lifetime: timedelta, name: str | None = None) -> str:
    if fault := subject_fault(subject):
        raise SettingsError(f"{subject[:100]!r} cannot be a token's subject: {fault}.")
    now = datetime.now(UTC).replace(microsecond=0)
    claims = {
        "sub": subject,
        "iat": now,
        "exp": now + lifetime,
        "userId": subject,
        "fullName": name or subject,
        "consumerKey": "d1index",
        "issuedAt": now.isoformat(),
        "ttl": int(lifetime.total_seconds()),
    }
    return jwt.encode(claims, key, algorithm="RS256")


def create_key_pair(path: Path) -> Path:
    """Write a new signing key that only its owner can read, and return the file of its public half."""
    public = path.with_name(path.name + ".pub")
    if taken := [file for file in (path, public) if os.path.lexists(file)]:
        raise SettingsError(f"{taken[0]} exists, and a key is never overwritten. Choose another name.")
    key, pem = rsa.generate_private_key(65537, _FEWEST_BITS), serialization.Encoding.PEM
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    public.write_bytes(key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo))
    return public


def read_signing_key(path: Path) -> rsa.RSAPrivateKey:
    try:
        blocks = [block for kind, block in _blocks(path.read_bytes()) if "PRIVATE" in kind]
        key = serialization.load_pem_private_key(blocks[0], password=None)
    except OSError as error:
        raise SettingsError(f"The signing key {path} cannot be read: {error.strerror}.") from None
    except (IndexError, ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey) or key.key_size < _FEWEST_BITS:
        raise SettingsError(
            f"{path} is not an unencrypted RSA private key of {_FEWEST_BITS} bits or more, in PEM form. "
            "Make one with `d1index token --new-key FILE`."
        )
    return key


def _blocks(content: bytes) -> list[tuple[str, bytes]]:
    """Return each PEM block's kind and text, however an editor has saved or indented the file."""
    try:
        found = _PEM.findall(decode_text(content))
    except UndecodableText:
        return []
    return [
        (kind, "\n".join([f"-----BEGIN {kind}-----", *body.split(), f"-----END {kind}-----\n"]).encode())
        for kind, body in found
    ]


def _read_public_keys(content: bytes) -> list[rsa.RSAPublicKey]:
    blocks = _blocks(content)
    if any("PRIVATE" in kind for kind, _ in blocks):
        raise ValueError("it holds a private key, which a server does not need. Give its public half")
    # After the first certificate come its issuers, whose keys sign for others too.
    certificates = [block for kind, block in blocks if kind == "CERTIFICATE"][:1]
    try:
        keys = [
            *(x509.load_pem_x509_certificate(block).public_key() for block in certificates),
            *(serialization.load_pem_public_key(block) for kind, block in blocks if "PUBLIC KEY" in kind),
        ]
        keys = keys or [x509.load_der_x509_certificate(content).public_key()]
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("it is neither a public key in PEM form nor a certificate") from None
    usable = [key for key in keys if isinstance(key, rsa.RSAPublicKey) and key.key_size >= _FEWEST_BITS]
    if len(usable) < len(keys):
        raise ValueError(f"RS256 needs an RSA key of {_FEWEST_BITS} bits or more")
    return usable
