"""This module gives and renews tickets, and completes or aborts an upload in parts."""

import errno
import logging
import re
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING
from urllib.parse import urlencode

from starlette.responses import Response

from d1index.logs import log
from d1index.model.subjects import same_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.repository import Caller
from d1index.repository.direct_upload.tickets import Ticket, UploadRefused
from d1index.settings.config import setting, whole_number
from d1index.storage.settings import is_s3
from d1index.web.context import RequestContext
from d1index.web.dataverse.datasets import dataset_id, writable_dataset
from d1index.web.dataverse.file_objects import read_checksum
from d1index.web.dataverse.protocol import ok, required, signed_in
from d1index.web.errors import HttpError
from d1index.web.state import AppState

if TYPE_CHECKING:
    from d1index.repository.direct_upload.uploads import DirectUploads

MULTIPART = "/api/datasets/mpupload"

_STORAGE_IDENTIFIER = re.compile(r"([a-z0-9-]+)://[^:]*:([0-9a-f-]+)")


@dataclass(frozen=True)
class DirectUploadSettings:
    """Direct upload."""

    # Seven days is the longest that S3 allows.
    upload_url_lifetime: int = setting(
        3600, "Seconds for which a presigned upload URL is valid", parse=whole_number(1, 7 * 86_400)
    )
    upload_part_size: int = setting(
        128 * 2**20,
        "A larger file goes in parts of this many bytes",
        parse=whole_number(5 * 2**20, 5 * 2**30),
    )


class TicketService:
    """One server's direct uploads, for each store that is on S3."""

    def __init__(self, site: AppState) -> None:
        self.settings = site.config.load(DirectUploadSettings)
        self._stores = stores = site.repository.stores
        self.uploads: dict[str, DirectUploads] = {}
        for label, place in stores.settings.items():
            if is_s3(place.store):
                from d1index.repository.direct_upload import uploads

                self.uploads[label] = uploads.DirectUploads(stores.get(label), place)

    def label_for(self, head: SystemMetadata) -> str:
        """Return the label of the store that takes this package's uploads."""
        for label in (self._stores.home(str(head.identifier)), self._stores.default):
            if label in self.uploads:
                return label
        raise HttpError(404, "Direct upload is off: neither this package nor the default store is on S3.")

    def claim(self, caller: Caller, storage_identifier: str, package: str) -> tuple[str, Ticket]:
        """Return one of the caller's own tickets for this package, with its store's label."""
        found = _STORAGE_IDENTIFIER.fullmatch(storage_identifier)
        ticket = found and found[1] in self.uploads and self.uploads[found[1]].find(found[2])
        if not (
            found and ticket and ticket.package == package and same_subject(ticket.owner, caller.subject)
        ):
            raise UploadRefused(
                f"You have no upload {storage_identifier[:200]!r} for this dataset. "
                "It may be registered already, aborted or cleared."
            )
        return found[1], ticket


def upload_urls(call: RequestContext) -> Response:
    """Give a ticket, or with `storageIdentifier` new URLs for one that was given before."""
    service, caller = call.site.shared(TicketService), signed_in(call)
    head = writable_dataset(call, caller)
    checksum = None
    if given := call.query.get("checksum"):
        algorithm, _, value = given.partition(":")
        checksum = read_checksum(algorithm, value)
    try:
        ticket: Ticket | None = None
        if identifier := call.query.get("storageIdentifier"):
            label, ticket = service.claim(caller, identifier, dataset_id(head))
        else:
            label = service.label_for(head)
        asked_at = int(time.time())
        seconds = service.uploads[label].url_lifetime(service.settings.upload_url_lifetime)
        if ticket:
            ticket = service.uploads[label].renew(ticket, seconds)
        else:
            terms = _size(call), service.settings.upload_part_size, seconds
            ticket = service.uploads[label].issue(str(caller.subject), dataset_id(head), *terms)
        uploads = service.uploads[label]
        identifier = f"{label}://{uploads.bucket.name}:{ticket.name}"
        expires = datetime.fromtimestamp(asked_at + seconds, UTC).isoformat()
        data = {"storageIdentifier": identifier, "partSize": ticket.part_size, "expires": expires}
        if not ticket.upload_id:
            url, headers = uploads.whole_url(ticket, seconds, checksum)
            return ok({"url": url, "headers": headers, **data})
        finished = uploads.finished_parts(ticket) if "storageIdentifier" in call.query else {}
        if finished is None:
            raise UploadRefused("The upload is complete, and needs no more URLs. Register it.")
        urls = {
            str(number): uploads.part_url(ticket, number, size, seconds)
            for number, size in ticket.part_sizes.items()
            if number not in finished
        }
    except UploadRefused as error:
        raise HttpError(400, str(error)) from None
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        log(logging.ERROR, "direct_upload_off", cause=error)
        raise HttpError(
            404, "Direct upload is off: the S3 server is not fit for it. See `d1index doctor`."
        ) from None
    names = {"globalid": ticket.package, "uploadid": ticket.upload_id, "storageidentifier": identifier}
    link = call.link(f"{MULTIPART}?{urlencode(names)}")
    return ok({"urls": urls, "finished": finished, "complete": link, "abort": link, **data})


def _size(call: RequestContext) -> int:
    required(call, "size")
    limit = call.repository.settings.max_object_size
    if (size := call.number("size", 0, limit + 1)) > limit:
        raise HttpError(400, f"The file is larger than this node's limit of {limit:,} bytes.")
    return size


def complete_or_abort(call: RequestContext) -> Response:
    service, caller = call.site.shared(TicketService), signed_in(call)
    call.repository.check_writable()
    try:
        label, ticket = service.claim(caller, required(call, "storageidentifier"), required(call, "globalid"))
    except UploadRefused as error:
        raise HttpError(404, str(error)) from None
    uploads = service.uploads[label]
    if call.request.method == "DELETE":
        uploads.discard(ticket)
        return Response(status_code=204)
    etags = call.json()
    if not all(re.fullmatch(r"[0-9]{1,5}", key) and isinstance(etag, str) for key, etag in etags.items()):
        raise HttpError(400, 'The body must give an ETag for each part number, as in {"1": "ETAG"}.')
    try:
        uploads.complete(ticket, {int(number): etag for number, etag in etags.items()})
    except UploadRefused as error:
        raise HttpError(400, str(error)) from None
    return ok({"message": "The upload is complete. Register it."})
