"""This module reads the server's own SSH key, and the file that ties users' keys to subjects."""

import os
import re
from pathlib import Path

import asyncssh

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import SettingsError
from d1index.web.tokens import subject_fault

# A subject may hold spaces, so it is whatever stands before the key's type.
_LINE = re.compile(r"(?:(.*?)\s+)??((?:ssh|ecdsa|sk)-\S+)\s+(AAAA\S*)(?:\s.*)?")
_VERSION = re.compile(r"version:?\s+(\S+)")
# Taken for part of the subject, a restriction that was copied from authorized_keys would be lost unseen.
_KEY_OPTION = re.compile(r'(?:^|[\s,])(?:[a-z-]+="|(?:restrict|cert-authority|no-[\w-]+)(?:,|$))')


def read_subject_keys(content: bytes) -> list[tuple[bytes, str]]:
    """Return each public key, in SSH's wire format, with its subject. Raises ValueError with the line."""
    try:
        lines = decode_text(content).splitlines()
    except UndecodableText as error:
        raise ValueError(str(error)) from None
    subjects: dict[bytes, str] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        if version := _VERSION.fullmatch(line):
            if version[1] != "1":
                raise ValueError("only version 1 is known")
            continue
        try:
            key, subject = _key_and_subject(line)
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
        if subjects.setdefault(key, subject) != subject:
            raise ValueError(f"line {number} gives a second subject to the key of {subjects[key]}")
    return list(subjects.items())


def _key_and_subject(line: str) -> tuple[bytes, str]:
    found = _LINE.fullmatch(line)
    if not found or not found[1]:
        raise ValueError("must be a subject, a space, and then the line of a .pub file")
    subject = found[1]
    if _KEY_OPTION.search(subject):
        raise ValueError("has an option of authorized_keys, and none is supported")
    if subject[0] == subject[-1] == '"':
        subject = subject[1:-1]
    if fault := subject_fault(subject):
        raise ValueError(f"has a subject that cannot be used: {fault}")
    try:
        return asyncssh.import_public_key(f"{found[2]} {found[3]}").public_data, subject
    except ValueError:
        raise ValueError("has a key that is damaged, or of a type that is not known") from None


def host_key(path: Path | None) -> asyncssh.SSHKey:
    """Return the key in the file, which is made on first use. Raises `SettingsError`."""
    state = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser()
    path = path or state / "d1index" / "sftp-host-key"
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(asyncssh.generate_private_key("ssh-ed25519").export_private_key())
        return asyncssh.read_private_key(path)
    except OSError as error:
        raise SettingsError(
            f"The host key {path} cannot be used: {error.strerror}. See --host-key."
        ) from None
    except ValueError:
        raise SettingsError(f"The host key {path} is not a private SSH key without a passphrase.") from None
