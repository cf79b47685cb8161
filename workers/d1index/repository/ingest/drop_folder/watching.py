"""This module finds the submissions that are ready, and has each ingested once.

A submission is a name and the time of its marker. Its package's pid follows from those, so the store or the
node itself knows whether it has been taken, whatever has become of the receipt.
"""

import fcntl
import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from d1index.logs import log, redact
from d1index.model.errors import D1IndexError, SettingsError
from d1index.node.errors import NodeRefusal
from d1index.repository.errors import DataONEError, InvalidRequest
from d1index.repository.ingest.archives import ARCHIVE_SUFFIX
from d1index.repository.ingest.drop_folder.outcomes import RECEIPT, REFUSAL, has_outcome, write_outcome
from d1index.repository.ingest.drop_folder.submission import open_submission
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.source import Source
from d1index.repository.settings import WriteSettings
from hashstore.interface import Backoff

READY = ".ready"

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 600.0


class Target(Protocol):
    """A target is a store or a node, with the rights of the drop folder's subject."""

    def has(self, pid: str) -> bool: ...

    def ingest(self, source: Source, options: IngestOptions, place: str | None = None) -> IngestReport: ...


@dataclass(frozen=True)
class Outcome:
    """This is what became of one submission.

    `status` is ingested, refused, or postponed if the fault is not the uploader's. `values` tells more.
    """

    name: str
    status: str
    values: dict[str, Any]


class DropFolder(ExitStack):
    """This is one watched folder, which it keeps locked until it is closed.

    `inspect` sees each source before it is ingested, and may refuse it with `InvalidRequest`. Raises
    `SettingsError` if the folder cannot be written, or another process is watching it.
    """

    def __init__(
        self,
        path: str,
        options: IngestOptions,
        settings: WriteSettings,
        inspect: Callable[[Source], None],
    ) -> None:
        super().__init__()
        self._path, self._settings, self._inspect = os.path.realpath(path), settings, inspect
        # A bag's own system metadata would let its uploader choose pids, owners and access rules.
        self._options = replace(options, new_pids=True)
        self._answered: set[str] = set()
        self._postponed: dict[str, tuple[float, Backoff]] = {}
        if not (os.path.isdir(path) and os.access(path, os.R_OK | os.W_OK | os.X_OK)):
            raise SettingsError(f"{path} is not a folder in which receipts can be written.")
        self._root = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY)
        self.callback(os.close, self._root)
        try:
            fcntl.flock(self._root, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise SettingsError(f"Another `d1index ingest --watch` is watching {path}.") from None
        except OSError as error:
            log(logging.WARNING, "drop_folder_not_locked", folder=self._path, cause=error)

    def take_ready(self, target: Target) -> Iterator[Outcome]:
        """Deal with each submission that is ready and not yet answered, the oldest first."""
        ready = {self._id_of(name, marked): name for marked, name in sorted(self._markers())}
        self._answered &= ready.keys()
        self._postponed = {key: value for key, value in self._postponed.items() if key in ready}
        for submission_id, name in ready.items():
            is_due = self._postponed.get(submission_id, (0.0,))[0] <= time.monotonic()
            if submission_id in self._answered or not is_due:
                continue
            if has_outcome(self._root, name, submission_id):
                self._answered.add(submission_id)
            else:
                yield self._take(target, name, submission_id)

    def _markers(self) -> Iterator[tuple[int, str]]:
        for entry in os.listdir(self._root):
            # rsync's and macOS's own files start with a dot.
            if entry.endswith(READY) and not entry.startswith("."):
                with suppress(FileNotFoundError):
                    yield os.lstat(entry, dir_fd=self._root).st_mtime_ns, entry.removesuffix(READY)

    def _id_of(self, name: str, marked: int) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_URL, ascii(("d1index drop folder", self._path, name, marked))))

    def _take(self, target: Target, name: str, submission_id: str) -> Outcome:
        try:
            outcome = self._ingest(target, name, f"urn:uuid:{submission_id}")
        except Exception as error:
            # One submission's trouble must not stop the others.
            _, backoff = self._postponed.get(submission_id, (0.0, Backoff(_FIRST_PAUSE, _LONGEST_PAUSE)))
            self._postponed[submission_id] = time.monotonic() + backoff.next_delay(), backoff
            cause = str(error) if isinstance(error, D1IndexError | OSError) else repr(error)
            log(logging.ERROR, "submission_postponed", name=name, cause=cause)
            return Outcome(name, "postponed", {"reason": redact(cause)})
        self._answered.add(submission_id)
        try:
            suffix = RECEIPT if outcome.status == "ingested" else REFUSAL
            write_outcome(self._root, name, suffix, submission_id, outcome.values)
        except OSError as error:
            log(logging.ERROR, "receipt_not_written", name=name, cause=error)
        return outcome

    def _ingest(self, target: Target, name: str, pid: str) -> Outcome:
        options = replace(self._options, pid=pid)
        try:
            with open_submission(self._root, self._upload(name), pid, options, self._settings) as source:
                if not target.has(pid):
                    self._inspect(source)
                # If the pid is there, this still finishes whatever an interrupted run left to do.
                return Outcome(name, "ingested", target.ingest(source, options, pid).as_json())
        except (DataONEError, NodeRefusal, SettingsError) as error:
            # Our own token, rights and services are for the operator to mend.
            if not isinstance(error, SettingsError) and (error.status >= 500 or error.status in (401, 403)):
                raise
            if target.has(pid):
                return Outcome(name, "ingested", {"package": pid, "notes": ["It had been taken already."]})
            advice = f"Mend it, and then make {name}{READY} anew."
            return Outcome(name, "refused", {"reason": redact(str(error)), "advice": advice})

    def _upload(self, name: str) -> str:
        """Return the name of what a marker marks: `survey.ready` may also stand for `survey.zip`."""
        entries = os.listdir(self._root)
        archives = [each for each in entries if ARCHIVE_SUFFIX.sub("", each) == name]
        if name.endswith((READY, RECEIPT, REFUSAL)):
            raise InvalidRequest(f"A submission's name may not end in {READY}, {RECEIPT} or {REFUSAL}.")
        if name not in entries and len(archives) != 1:
            raise InvalidRequest(f"There is no folder or file {name!r}. Upload it before its marker.")
        return name if name in entries else archives[0]
