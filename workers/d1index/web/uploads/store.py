"""A resumable upload waits in two files, which outlive the server and which any server can use.

ID.json says whose the upload is and how long it will be. ID.bytes is what has arrived, so its size is the
offset and its time is the last activity. Nothing else is kept, so nothing can disagree after a crash.
"""

import fcntl
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import orjson

from d1index.model.subjects import same_subject
from d1index.repository import Caller
from d1index.settings.config import positive_seconds, setting
from d1index.web.errors import HttpError
from d1index.web.state import AppState
from hashstore.interface.files import OWN

VERSION = 1

_NAME = re.compile(r"[0-9a-f]{32}")
_SECONDS_BETWEEN_SWEEPS = 600


@dataclass(frozen=True)
class UploadSettings:
    """Resumable uploads."""

    uploads_folder: Path | None = setting(None, "Where they wait; else in the store's own folder", parse=Path)
    upload_lifetime: float = setting(
        7 * 86_400, "Seconds for which an idle one is kept", parse=positive_seconds
    )


@dataclass(frozen=True)
class PendingUpload:
    """This is one resumable upload, finished or not."""

    name: str
    path: Path
    length: int
    metadata: str

    @property
    def offset(self) -> int:
        try:
            return self.path.stat().st_size
        except FileNotFoundError:
            raise _unknown() from None

    @contextmanager
    def appending(self, offset: int) -> Iterator[BinaryIO]:
        """Hold the file, open at its end, provided that the end is where the sender thinks it is.

        It is held for a chunk at a time. A connection that has hung then keeps nobody from resuming.
        """
        with self._opened() as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if (end := file.seek(0, os.SEEK_END)) != offset:
                raise HttpError(
                    409, f"The upload is at offset {end}, not {offset}. Ask with HEAD, and resume."
                )
            yield file

    def sync(self) -> None:
        with self._opened() as file:
            os.fsync(file.fileno())

    def remove(self) -> None:
        self.path.with_suffix(".json").unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)

    def _opened(self) -> BinaryIO:
        try:
            return self.path.open("r+b")
        except FileNotFoundError:
            raise _unknown() from None


def _unknown() -> HttpError:
    return HttpError(404, "You have no such upload. It may have expired, or have been used.")


class UploadStore:
    """This is the folder in which resumable uploads wait until they are used or expire."""

    def __init__(self, site: AppState) -> None:
        settings = site.config.load(UploadSettings)
        self._repository = site.repository
        self._place = str(settings.uploads_folder or site.repository.store.backend.address(f"{OWN}uploads"))
        self.has_folder = "://" not in self._place
        self._lifetime = settings.upload_lifetime
        self._next_sweep = 0.0
        self.receiving: list[str] = []
        """The uploads that this process is taking bytes for just now."""

    @property
    def folder(self) -> Path:
        """The folder, which is made on first use."""
        self._repository.check_writable()
        if not self.has_folder:
            raise HttpError(501, "This store is not a folder, so the server needs --uploads-folder for this.")
        self._repository.objects.reader.check()
        folder = Path(self._place)
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def create(self, caller: Caller, length: int, metadata: str) -> PendingUpload:
        self._sweep()
        name = secrets.token_hex(16)
        upload = PendingUpload(name, self.folder / f"{name}.bytes", length, metadata)
        upload.path.touch(0o640)
        with upload.path.with_suffix(".json").open("xb") as file:
            record = {"version": VERSION, "owner": caller.subject, "length": length, "metadata": metadata}
            file.write(orjson.dumps(record))
            file.flush()
            os.fsync(file.fileno())
        return upload

    def find(self, caller: Caller, name: str) -> PendingUpload:
        """Return one of the caller's own uploads."""
        if not _NAME.fullmatch(name):
            raise _unknown()
        path = self.folder / f"{name}.bytes"
        with suppress(FileNotFoundError, ValueError):
            record = orjson.loads(path.with_suffix(".json").read_bytes())
            upload = PendingUpload(name, path, record["length"], record["metadata"])
            is_callers = record["version"] == VERSION and same_subject(record["owner"], caller.subject)
            if is_callers and self.expiry(upload) > time.time():
                return upload
        raise _unknown()

    def expiry(self, upload: PendingUpload) -> float:
        return upload.path.stat().st_mtime + self._lifetime

    @contextmanager
    def claim(self, caller: Caller, address: str, *, keep: bool = False) -> Iterator[BinaryIO]:
        """Yield a finished upload's bytes. It is used up, unless the block raises or `keep` is set."""
        upload = self.find(caller, address.strip().rpartition("/")[2])
        if upload.offset != upload.length:
            raise HttpError(
                400, f"The upload has {upload.offset} of its {upload.length} bytes. Finish it first."
            )
        os.utime(upload.path)
        with upload.path.open("rb") as file:
            yield file
        if not keep:
            upload.remove()

    def _sweep(self) -> None:
        if time.monotonic() < self._next_sweep:
            return
        self._next_sweep = time.monotonic() + min(_SECONDS_BETWEEN_SWEEPS, self._lifetime)
        for path in self.folder.glob("*.bytes"):
            upload = PendingUpload(path.stem, path, 0, "")
            with suppress(FileNotFoundError):
                if _NAME.fullmatch(path.stem) and self.expiry(upload) < time.time():
                    upload.remove()
