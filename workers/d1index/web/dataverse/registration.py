"""This module verifies uploads against what their client says, and makes them members of the package."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from starlette.responses import Response

from d1index.logs import log
from d1index.repository import InvalidRequest, Stored
from d1index.repository.direct_upload.tickets import Ticket, UploadRefused
from d1index.repository.ingest import PackageFile, add_files
from d1index.repository.ingest.paths import composed
from d1index.web.context import RequestContext
from d1index.web.dataverse.datasets import DataFile, data_files, dataset_id, described, writable_dataset
from d1index.web.dataverse.file_objects import FileObject, json_data, read_file_object
from d1index.web.dataverse.protocol import ok, signed_in
from d1index.web.dataverse.tickets import TicketService
from d1index.web.errors import HttpError, json_reply
from hashstore.interface import STANDARD_NAMES

MOST_FILES = 50_000

_VERIFIED_AT_ONCE = 4


@dataclass
class _Entry:
    """One file of a request. In the end it has either `details` or an `error`."""

    given: object
    error: str | None = None
    details: dict[str, object] | None = None
    had_path: bool = False

    @property
    def storage_identifier(self) -> object:
        return self.given.get("storageIdentifier") if isinstance(self.given, dict) else None


@dataclass
class _Claim:
    """A file whose ticket is the caller's own. It has `content` once its bytes are verified."""

    entry: _Entry
    file: FileObject
    label: str
    ticket: Ticket
    replaced: DataFile | None
    content: Stored | None = None


class _Registration:
    """One request's files, on their way from the bucket into the next version of the package."""

    def __init__(self, call: RequestContext, *, replacing: bool) -> None:
        self._repository, self._service = call.repository, call.site.shared(TicketService)
        self._caller, self._replacing = signed_in(call), replacing
        self._package = dataset_id(writable_dataset(call, self._caller))
        self._taken: set[tuple[str, object]] = set()
        self._by_number: dict[int, DataFile] = {}

    def run(self, given: list[object]) -> list[_Entry]:
        if self._replacing:
            files = data_files(self._repository, self._caller, self._package)
            self._by_number = {file.number: file for file in files}
        entries = [_Entry(each) for each in given]
        claims = [claim for entry in entries if (claim := self._claim(entry))]
        with ThreadPoolExecutor(_VERIFIED_AT_ONCE) as pool:
            list(pool.map(self._verify, claims))
            for label in dict.fromkeys(claim.label for claim in claims):
                self._enter([claim for claim in claims if claim.content and claim.label == label])
            list(pool.map(self._clear, [claim for claim in claims if claim.entry.details]))
        for entry in entries:
            if entry.error:
                log(logging.WARNING, "upload_refused", package=self._package, cause=entry.error)
        return entries

    def _claim(self, entry: _Entry) -> _Claim | None:
        try:
            file = read_file_object(entry.given, replacing=self._replacing)
            label, ticket = self._service.claim(self._caller, file.storage_identifier, self._package)
            if file.size not in (None, ticket.size):
                raise UploadRefused(f"The size of {file.path} is {ticket.size} bytes, not {file.size}.")
            replaced = None
            if file.replaces is not None and not (replaced := self._by_number.get(file.replaces)):
                raise UploadRefused(
                    f"The dataset has no file with the id {file.replaces}. List its files again."
                )
            marks: set[tuple[str, object]] = {
                ("upload", ticket.name),
                ("path", composed(file.path)),
                ("id", file.replaces or ticket.name),
            }
            if twice := marks & self._taken:
                raise UploadRefused(f"An earlier file of this request has the same {min(twice, key=str)[0]}.")
            self._taken |= marks
        except (InvalidRequest, UploadRefused) as error:
            entry.error = str(error)
            return None
        return _Claim(entry, file, label, ticket, replaced)

    def _verify(self, claim: _Claim) -> None:
        uploads, file, started = self._service.uploads[claim.label], claim.file, time.monotonic()
        try:
            with uploads.arrived(claim.ticket) as arrived:
                digests = arrived.measure({file.algorithm, uploads.store.algorithm})
                # When dvuploader replaces a file with one of the same size, it feeds the bytes to its
                # checksum twice. That still shows that we have just the bytes that it read.
                doubles = claim.replaced is not None and claim.replaced.meta.size == arrived.size
                if (found := digests[file.algorithm]) != file.checksum and not (
                    doubles and arrived.measure({file.algorithm}, times=2)[file.algorithm] == file.checksum
                ):
                    raise UploadRefused(
                        f"The {STANDARD_NAMES[file.algorithm]} checksum of {file.path} is {found}, "
                        f"not {file.checksum}. Upload it again, or correct the checksum."
                    )
                verified = time.monotonic()
                kept = uploads.keep(arrived, digests)
        except UploadRefused as error:
            claim.entry.error = str(error)
            return
        except FileNotFoundError:
            claim.entry.error = "The upload was aborted, cleared or registered meanwhile."
            return
        claim.content = Stored(kept.cid, kept.obj_size, digests)
        seconds = {
            "verifying": round(verified - started, 3),
            "copying": round(time.monotonic() - verified, 3),
        }
        log(logging.INFO, "upload_verified", cid=kept.cid, size=kept.obj_size, **seconds)

    def _enter(self, claims: list[_Claim]) -> None:
        """Make one new version of the package. If a file stands in the way, the others still get in."""
        if not claims:
            return
        files = [
            PackageFile(claim.file.path, claim.content, None, claim.file.media_type, claim.file.restricted)
            for claim in claims
            if claim.content
        ]
        remove = [claim.replaced.name for claim in claims if claim.replaced]
        try:
            report = add_files(
                self._repository, self._caller, self._package, files, remove=remove, store=claims[0].label
            )
        except InvalidRequest as error:
            if len(claims) == 1:
                claims[0].entry.error = str(error)
            else:
                self._enter(claims[: len(claims) // 2])
                self._enter(claims[len(claims) // 2 :])
            return
        # The files that were given come before any old member that has the same path.
        members = {
            member.path: member for member in reversed(report.members) if member.pid != report.metadata
        }
        for claim in claims:
            member, file = members[claim.file.path], claim.file
            if claim.content and (meta := self._repository.find(member.pid)):
                checksum = STANDARD_NAMES[file.algorithm], claim.content.digests[file.algorithm]
                claim.entry.details = described(
                    self._repository, DataFile(member.pid, file.path, meta), checksum
                )
                claim.entry.had_path = member.status != "new"
            else:
                claim.entry.error = "The file was added, and has been deleted since."

    def _clear(self, claim: _Claim) -> None:
        # The file is registered whatever happens here, and a sweep takes what is left.
        with suppress(OSError):
            self._service.uploads[claim.label].discard(claim.ticket)


def add(call: RequestContext) -> Response:
    registration = _Registration(call, replacing=False)
    [entry] = registration.run([json_data(call)])
    if entry.error:
        raise HttpError(400, entry.error)
    return ok({"files": [entry.details]})


def add_many(call: RequestContext) -> Response:
    return _register_many(call, replacing=False)


def replace_many(call: RequestContext) -> Response:
    return _register_many(call, replacing=True)


def _register_many(call: RequestContext, *, replacing: bool) -> Response:
    registration = _Registration(call, replacing=replacing)
    if not isinstance(given := json_data(call), list) or len(given) > MOST_FILES:
        raise HttpError(400, f"jsonData must be a JSON array of at most {MOST_FILES:,} files.")
    entries, verb = registration.run(given), "replaced" if replacing else "added"
    files: list[dict[str, object]] = []
    for entry in entries:
        if entry.error:
            outcome = {"errorMessage": entry.error}
        elif entry.had_path and not replacing:
            outcome = {"warningMessage": "The dataset had a file with this path, which this one replaces."}
        else:
            outcome = {"successMessage": f"{verb.capitalize()} successfully to the dataset"}
        details = entry.details or entry.given
        files.append({"storageIdentifier": entry.storage_identifier, **outcome, "fileDetails": details})
    errors = [entry.error for entry in entries if entry.error]
    counts = {
        "Total number of files": len(entries),
        f"Number of files successfully {verb}": len(entries) - len(errors),
    }
    data = {"Files": files, "Result": counts}
    if errors and len(errors) == len(entries):
        # Dataverse says 200 even now, and its uploaders, which read only the status, report success.
        message = f"No file was {verb}. {errors[0]}"
        return json_reply({"status": "ERROR", "message": message, "data": data}, 400)
    return ok(data)
