"""Users' bytes are sent from here: with ranges, validators, and headers that keep them from running."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import format_datetime, parsedate_to_datetime
from typing import Protocol
from urllib.parse import quote

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.repository import NotAuthorized
from d1index.web.context import RequestContext
from d1index.web.redirects import redirect_to_bucket

OCTET_STREAM = "application/octet-stream"

_CHUNK = 2**20
_TOKEN = r"[\w!#$&^.+-]{1,127}"
_MEDIA_TYPE = re.compile(rf"{_TOKEN}/{_TOKEN}(?: ?; ?{_TOKEN}={_TOKEN})*", re.ASCII)
# A page can load these even when they come as attachments.
_RUNNABLE = re.compile(r"script|^text/css|^multipart/|wasm", re.IGNORECASE)
_RANGE = re.compile(r"bytes\s*=\s*([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)
_LONGEST_NAME = 255


class Seekable(Protocol):
    """This is as much of a file as a download needs."""

    def seek(self, offset: int, /) -> object: ...

    def read(self, size: int, /) -> bytes: ...

    def close(self) -> None: ...


def attachment_headers(file_name: str, media_type: str | None = None) -> dict[str, str]:
    """Return the headers under which any bytes are safe to send."""
    if not media_type or not _MEDIA_TYPE.fullmatch(media_type):
        media_type = OCTET_STREAM
    elif _RUNNABLE.search(media_type) and media_type != "application/postscript":
        media_type = "text/plain"
    name = "".join(c if _is_harmless(c) else "_" for c in file_name)[-_LONGEST_NAME:] or "download"
    plain = re.sub(r'[^ -~]|["%;]', "_", name)
    exact = "" if plain == name else f"; filename*=UTF-8''{quote(name, safe='')}"
    return {
        "Content-Type": media_type,
        # MetacatUI takes all that follows `filename=` for the name, so that comes last.
        "Content-Disposition": f'attachment{exact}; filename="{plain}"',
        "Content-Security-Policy": "default-src 'none'; sandbox",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "private, no-cache",
    }


def _is_harmless(character: str) -> bool:
    return character not in "/\\" and unicodedata.category(character) not in ("Cc", "Cf", "Cs")


def serve_bytes(
    call: RequestContext,
    open_bytes: Callable[[], Seekable],
    size: int,
    *,
    etag: str,
    file_name: str,
    media_type: str | None = None,
    modified: datetime | None = None,
    headers: Mapping[str, str] | None = None,
    cid: str | None = None,
) -> Response:
    """Answer a GET or HEAD. `etag` is unquoted ASCII, and equal only for equal bytes.

    `open_bytes` is called only if bytes are sent, and before the reply starts, so it may raise. Given the
    `cid` of stored bytes, the reply may be a redirect to them, so the access check must have been made.
    """
    asked, tag = call.request.headers, f'"{etag}"'
    modified = modified.astimezone(UTC).replace(microsecond=0) if modified else None
    sent = {**attachment_headers(file_name, media_type), "ETag": tag, "Accept-Ranges": "bytes"}
    if modified:
        sent["Last-Modified"] = format_datetime(modified, usegmt=True)
    sent.update(headers or {})

    if not _precondition_holds(asked, tag, modified):
        return Response(status_code=412, headers={"ETag": tag})
    if _client_has_it(asked, tag, modified):
        return Response(status_code=304, headers={name: sent[name] for name in ("ETag", "Cache-Control")})
    if call.request.method == "HEAD":
        return Response(headers={**sent, "Content-Length": str(size)})

    # The bucket has another ETag and date, so a request that depends on ours is answered here.
    is_plain = not any(name.startswith("if-") for name in asked)
    if cid and is_plain and (redirect := redirect_to_bucket(call.repository.stores, cid, sent)):
        return redirect

    wanted = (
        _range(asked.get("range", ""), size) if _still_same(asked.get("if-range"), tag, modified) else None
    )
    if wanted is not None:
        if not wanted:
            return Response(status_code=416, headers={"Content-Range": f"bytes */{size}", "ETag": tag})
        sent["Content-Range"] = f"bytes {wanted.start}-{wanted.stop - 1}/{size}"
    span = wanted or range(size)
    sent["Content-Length"] = str(len(span))
    stream = open_bytes()
    return Stream(_chunks(stream, span), stream.close, 206 if wanted else 200, sent)


def _tags(header: str) -> set[str]:
    return {tag.strip() for tag in header.split(",")}


def _precondition_holds(asked: Mapping[str, str], tag: str, modified: datetime | None) -> bool:
    """Apply If-Match, or without it If-Unmodified-Since, as RFC 9110, section 13.2.2, orders them."""
    if "if-match" in asked:
        return bool({tag, "*"} & _tags(asked["if-match"]))
    since = _http_date(asked.get("if-unmodified-since"))
    return not (since and modified and modified > since)


def _client_has_it(asked: Mapping[str, str], tag: str, modified: datetime | None) -> bool:
    """Apply If-None-Match, or without it If-Modified-Since."""
    if "if-none-match" in asked:
        return bool({tag, f"W/{tag}", "*"} & _tags(asked["if-none-match"]))
    since = _http_date(asked.get("if-modified-since"))
    return bool(since and modified and modified <= since)


def _http_date(text: str | None) -> datetime | None:
    """Return the date, or None if it is absent or not one. HTTP has such a header ignored."""
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(text or "")
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def _still_same(validator: str | None, tag: str, modified: datetime | None) -> bool:
    return validator in (None, tag) or (modified is not None and _http_date(validator) == modified)


def _range(header: str, size: int) -> range | None:
    """Return the bytes asked for, which are none if they lie past the end, or None to send everything."""
    if not (match := _RANGE.fullmatch(header)) or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(0, size - int(last)), size) if size else None
    if last and int(last) < int(first):
        return None
    return range(min(int(first), size), min(int(last) + 1, size) if last else size)


def _chunks(stream: Seekable, span: range) -> Iterator[bytes]:
    stream.seek(span.start)
    left = len(span)
    while left:
        if not (chunk := stream.read(min(left, _CHUNK))):
            raise OSError(f"The stored bytes end {left:,} short of their recorded size.")
        left -= len(chunk)
        yield chunk


class Stream(StreamingResponse):
    """A response that sends chunks as they are read, and calls `close` however that ends.

    If reading fails, as it does after a revocation, the connection is cut, so the client can tell.
    """

    def __init__(
        self,
        chunks: Iterator[bytes],
        close: Callable[[], object],
        status: int = 200,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(chunks, status, headers)
        self._close = close

    async def stream_response(self, send: Send) -> None:
        try:
            await super().stream_response(send)
        except (D1IndexError, OSError) as error:
            log(
                logging.INFO if isinstance(error, NotAuthorized) else logging.WARNING,
                "download_cut",
                cause=error,
            )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._close()
