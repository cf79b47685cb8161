"""WebDAV passwords are kept as digests, in one small file each, which every server on the store reads."""

import hashlib
import hmac
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import orjson

from d1index.model.subjects import canonical_subject, same_subject
from d1index.repository import Caller
from d1index.settings.config import setting, whole_number
from d1index.web.errors import HttpError
from d1index.web.state import AppState
from d1index.web.tokens import BadToken, Bearer
from hashstore.interface import Store

VERSION = 1
PREFIX = "d1dav"
USUAL_DAYS = 30
MOST_FOR_A_SUBJECT = 20

_FOLDER = "webdav-passwords"
_DAY = 86_400
# An id begins with a digest of its subject, so that one person's passwords are in one folder.
_OWNER_DIGITS = 16
_ID = re.compile(r"[0-9a-f]{24}")
_PASSWORD = re.compile(rf"{PREFIX}({_ID.pattern})[0-9a-f]{{32}}")


@dataclass(frozen=True)
class WebdavSettings:
    """WebDAV passwords."""

    webdav_password_days: int = setting(
        365, "The most days that a WebDAV password lasts; 0 turns them off", parse=whole_number(0, 36_500)
    )
    webdav_passwords_dir: Path | None = setting(
        None, "Where they are kept, if not in the store. A read-only server needs it", parse=Path
    )


@dataclass(frozen=True)
class PasswordRecord:
    """All that is kept of a password. Times are in seconds since 1970."""

    id: str
    subject: str
    label: str
    created: int
    expires: int
    sha256: str


class Passwords:
    """One site's passwords. Each request reads its file again, so a revocation applies at once."""

    def __init__(self, site: AppState) -> None:
        settings, store = site.config.load(WebdavSettings), site.repository.store
        folder = settings.webdav_passwords_dir
        self.most_days = settings.webdav_password_days
        self._files = _InFolder(folder.expanduser()) if folder else _InStore(store)
        self._is_writable = bool(folder) or not store.read_only

    def issue(self, subject: str, label: str, days: int | None) -> tuple[PasswordRecord, str]:
        """Return a new password with its record. It cannot be shown again."""
        self._require_writable()
        if not self.most_days:
            raise HttpError(403, "This node gives no WebDAV passwords. See its --webdav-password-days.")
        days = min(USUAL_DAYS, self.most_days) if days is None else days
        if not 1 <= days <= self.most_days:
            raise HttpError(400, f"A WebDAV password lasts from 1 to {self.most_days} days here.")
        for record in list(self._records(subject)):
            if record.expires <= time.time():
                self._files.remove(record.id)
        if len(self.of(subject)) >= MOST_FOR_A_SUBJECT:
            raise HttpError(400, f"You have {MOST_FOR_A_SUBJECT} WebDAV passwords already. Revoke one first.")
        identifier, now = _owner(subject) + secrets.token_hex(4), int(time.time())
        password = PREFIX + identifier + secrets.token_hex(16)
        record = PasswordRecord(identifier, subject, label, now, now + days * _DAY, _digest(password))
        self._files.write(identifier, orjson.dumps({"version": VERSION, **asdict(record)}))
        return record, password

    def verify(self, password: str) -> Bearer:
        """Return whose password it is, or raise `BadToken`."""
        match = _PASSWORD.fullmatch(password)
        record = self._read(match[1]) if match and self.most_days else None
        if not record or not hmac.compare_digest(record.sha256, _digest(password)):
            raise BadToken("The WebDAV password is wrong, or has been revoked.")
        expires = min(record.expires, record.created + self.most_days * _DAY)
        if expires <= time.time():
            raise BadToken("The WebDAV password has expired. Get a new one.")
        return Bearer(record.subject, expires)

    def of(self, subject: str) -> list[PasswordRecord]:
        """Return the subject's passwords that have not expired, the oldest first."""
        valid = [record for record in self._records(subject) if record.expires > time.time()]
        return sorted(valid, key=lambda record: (record.created, record.id))

    def revoke(self, caller: Caller, identifier: str) -> None:
        """Remove one of the caller's own passwords. An administrator may remove anyone's."""
        self._require_writable()
        record = self._read(identifier)
        if not record or not (caller.is_admin or same_subject(record.subject, caller.subject)):
            raise HttpError(404, f"You have no WebDAV password with the id {identifier[:50]!r}.")
        self._files.remove(identifier)

    def _records(self, subject: str) -> Iterator[PasswordRecord]:
        records = map(self._read, self._files.ids(_owner(subject)))
        return (record for record in records if record and same_subject(record.subject, subject))

    def _read(self, identifier: str) -> PasswordRecord | None:
        """Return the record, or None if it is absent, damaged or of a later version."""
        content = self._files.read(identifier) if _ID.fullmatch(identifier) else None
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            values = orjson.loads(content or b"")
            if values.pop("version") == VERSION:
                return PasswordRecord(**values)
        return None

    def _require_writable(self) -> None:
        if not self._is_writable:
            raise HttpError(
                403, "This node is read-only, so WebDAV passwords need its --webdav-passwords-dir."
            )


class _InStore:
    """This keeps the passwords' files among a store's records."""

    def __init__(self, store: Store) -> None:
        self._store, self._records = store, store.records(_FOLDER)

    def ids(self, owner: str) -> list[str]:
        return list(self._store.records(f"{_FOLDER}/{owner}").names())

    def read(self, identifier: str) -> bytes | None:
        return self._records.read(_name(identifier))

    def write(self, identifier: str, content: bytes) -> None:
        self._records.write(_name(identifier), content)

    def remove(self, identifier: str) -> None:
        self._records.remove(_name(identifier))


class _InFolder:
    """This keeps the passwords' files in a local folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def ids(self, owner: str) -> list[str]:
        return [path.name for path in self._folder.glob(f"{owner}/*")]

    def read(self, identifier: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (self._folder / _name(identifier)).read_bytes()
        return None

    def write(self, identifier: str, content: bytes) -> None:
        # Nobody has the password yet, so a file that is half written does no harm.
        path = self._folder / _name(identifier)
        path.parent.mkdir(0o750, parents=True, exist_ok=True)
        path.write_bytes(content)

    def remove(self, identifier: str) -> None:
        path = self._folder / _name(identifier)
        path.unlink(missing_ok=True)
        # A revocation must outlast a power cut.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _owner(subject: str) -> str:
    return _digest(canonical_subject(subject))[:_OWNER_DIGITS]


def _name(identifier: str) -> str:
    return f"{identifier[:_OWNER_DIGITS]}/{identifier}"


def _digest(text: str) -> str:
    # A password has 128 random bits, so a fast hash is enough.
    return hashlib.sha256(text.encode()).hexdigest()
