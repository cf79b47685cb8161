"""These calls are tus 1.0.0, with its extensions for creation, expiry, checksums and termination.

A finished upload is only bytes. It becomes an object or a package when a later call names it.
"""

import base64
import hashlib
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from email.utils import formatdate

from starlette.responses import Response

from d1index.repository.rules import check_submitter
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, json_error
from d1index.web.openapi import COUNT, parameter
from d1index.web.routing import API, Handler, Route
from d1index.web.uploads.store import PendingUpload, UploadStore

UPLOADS = f"{API}/uploads"

_PROTOCOL = {"Tus-Resumable": "1.0.0"}
_MEDIA_TYPE = "application/offset+octet-stream"
_ALGORITHMS = ("md5", "sha1", "sha256", "sha512")
_PAIR = r"[!-+\--~]+(?: [A-Za-z0-9+/]*={0,2})?"
_METADATA = re.compile(rf"(?:{_PAIR}(?:, ?{_PAIR})*)?")
_MAX_METADATA = 2**15
_SECONDS_TO_SETTLE = 1.0


def describe_server(call: RequestContext) -> Response:
    offered = {
        "Tus-Version": "1.0.0",
        "Tus-Extension": "creation,creation-with-upload,expiration,checksum,termination",
        "Tus-Checksum-Algorithm": ",".join(_ALGORITHMS),
        "Tus-Max-Size": str(call.repository.settings.max_object_size),
    }
    return Response(None, 204, {**_PROTOCOL, **offered})


def create(call: RequestContext) -> Response:
    uploads, limit = _uploads(call), call.repository.settings.max_object_size
    length, metadata = _number(call, "Upload-Length"), call.request.headers.get("upload-metadata", "")
    if length > limit:
        raise HttpError(413, f"The upload is larger than this node's limit of {limit:,} bytes.")
    if len(metadata) > _MAX_METADATA or not _METADATA.fullmatch(metadata):
        raise HttpError(
            400, f"Upload-Metadata must be keys with Base64 values, up to {_MAX_METADATA:,} bytes."
        )
    upload = uploads.create(call.caller, length, metadata)
    if call.request.headers.get("content-type") == _MEDIA_TYPE:
        try:
            _receive(call, uploads, upload, 0)
        except BaseException:
            # The sender never learns the address, so it could not resume.
            upload.remove()
            raise
    return Response(None, 201, {**_state(uploads, upload), "Location": call.url(f"{UPLOADS}/{upload.name}")})


def report(call: RequestContext) -> Response:
    uploads = _uploads(call)
    upload = uploads.find(call.caller, call.path["id"])
    # The last bytes of a broken connection may still be on their way to the file.
    deadline = time.monotonic() + _SECONDS_TO_SETTLE
    while upload.name in uploads.receiving and time.monotonic() < deadline:
        time.sleep(0.02)
    metadata = {"Upload-Metadata": upload.metadata} if upload.metadata else {}
    return Response(None, 200, {**_state(uploads, upload), "Upload-Length": str(upload.length), **metadata})


def append(call: RequestContext) -> Response:
    uploads = _uploads(call)
    upload = uploads.find(call.caller, call.path["id"])
    if call.request.headers.get("content-type") != _MEDIA_TYPE:
        raise HttpError(415, f"The Content-Type must be {_MEDIA_TYPE}.")
    _receive(call, uploads, upload, _number(call, "Upload-Offset"))
    return Response(None, 204, _state(uploads, upload))


def terminate(call: RequestContext) -> Response:
    _uploads(call).find(call.caller, call.path["id"]).remove()
    return Response(None, 204, _PROTOCOL)


def overridden(call: RequestContext) -> Response:
    """For clients that cannot send PATCH or DELETE."""
    handlers = {"HEAD": report, "PATCH": append, "DELETE": terminate}
    if not (handler := handlers.get(call.request.headers.get("x-http-method-override", "").upper())):
        raise HttpError(405, "Use HEAD, PATCH or DELETE.", headers={"Allow": ", ".join(handlers)})
    return handler(call)


def _uploads(call: RequestContext) -> UploadStore:
    if call.request.headers.get("tus-resumable") != "1.0.0":
        raise HttpError(412, "Send the header Tus-Resumable: 1.0.0.", headers={"Tus-Version": "1.0.0"})
    check_submitter(call.repository.settings, call.caller)
    return call.site.shared(UploadStore)


def _number(call: RequestContext, header: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text := call.request.headers.get(header, "")):
        raise HttpError(400, f"The header {header} must be a number of bytes.")
    return int(text)


def _state(uploads: UploadStore, upload: PendingUpload) -> dict[str, str]:
    offset = str(upload.offset)
    return {
        **_PROTOCOL,
        "Upload-Offset": offset,
        "Upload-Expires": formatdate(uploads.expiry(upload), usegmt=True),
    }


def _receive(call: RequestContext, uploads: UploadStore, upload: PendingUpload, offset: int) -> None:
    with upload.appending(offset):
        pass
    uploads.receiving.append(upload.name)
    try:
        chunks = _up_to(upload.length - offset, call)
        if checksum := call.request.headers.get("upload-checksum"):
            _append_if_intact(chunks, checksum, upload, offset)
        else:
            for chunk in chunks:
                with upload.appending(offset) as file:
                    offset += file.write(chunk)
    finally:
        uploads.receiving.remove(upload.name)
    upload.sync()


def _up_to(room: int, call: RequestContext) -> Iterator[bytes]:
    too_much = HttpError(413, f"The upload has room for only {room} more bytes.")
    if (call.declared_length or 0) > room:
        raise too_much
    for chunk in call.chunks():
        if (room := room - len(chunk)) < 0:
            raise too_much
        yield chunk


def _append_if_intact(chunks: Iterator[bytes], checksum: str, upload: PendingUpload, offset: int) -> None:
    algorithm, _, expected = checksum.partition(" ")
    if algorithm not in _ALGORITHMS:
        raise HttpError(400, f"Upload-Checksum must start with one of {', '.join(_ALGORITHMS)}.")
    digest = hashlib.new(algorithm)
    with tempfile.TemporaryFile(dir=upload.path.parent) as held:
        for chunk in chunks:
            digest.update(chunk)
            held.write(chunk)
        if base64.b64encode(digest.digest()).decode() != expected.strip():
            raise HttpError(460, "The bytes do not match Upload-Checksum, and were dropped. Send them again.")
        held.seek(0)
        with upload.appending(offset) as file:
            shutil.copyfileobj(held, file, 2**20)


def _refuse(call: RequestContext, error: HttpError) -> Response:
    response = json_error(call, error)
    response.headers.update(_PROTOCOL)
    return response


def _route(method: str, path: str, handler: Handler, summary: str, status: int, *counts: str) -> Route:
    headers = [parameter("Tus-Resumable", "The protocol's version", {"const": "1.0.0"}, "header")]
    headers += [parameter(name, "In bytes", COUNT, "header") for name in counts]
    operation = {
        "tags": ["Resumable uploads"],
        "summary": summary,
        "externalDocs": {"url": "https://tus.io/protocols/resumable-upload"},
        "parameters": [{**header, "required": method != "OPTIONS"} for header in headers],
        "responses": {str(status): {"description": "Done. The headers hold the answer"}},
    }
    return Route(method, UPLOADS + path, handler, _refuse, operation)


ROUTES = [
    _route("OPTIONS", "", describe_server, "Learn the extensions and the size limit", 204),
    _route("POST", "", create, "Start an upload", 201, "Upload-Length"),
    _route("HEAD", "/{id}", report, "Learn how much has arrived", 200),
    _route("PATCH", "/{id}", append, "Send more", 204, "Upload-Offset"),
    _route("DELETE", "/{id}", terminate, "Give an upload up", 204),
    Route("POST", f"{UPLOADS}/", create, _refuse),
    Route("OPTIONS", f"{UPLOADS}/{{_:path}}", describe_server, _refuse),
    Route("POST", f"{UPLOADS}/{{id}}", overridden, _refuse),
]
