"""A handler is given its request as a `RequestContext`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import anyio.from_thread
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect, Request

from d1index.repository import Caller
from d1index.web.bodies import Body, decode_body
from d1index.web.credentials import presented_token
from d1index.web.errors import HttpError
from d1index.web.state import AppState
from d1index.web.tokens import BadToken, Bearer

MAX_PARAMETERS = 2000
MAX_JSON_BYTES = 32 * 2**20

# Each trip between a handler's thread and the event loop has a cost, so one brings this much if it can.
_TRIP_BYTES = 2**20
_TRIP_SECONDS = 0.05


def parse_parameters(encoded: bytes) -> list[tuple[str, str]]:
    """Read a query string or a form."""
    try:
        return parse_qsl(
            encoded.decode(), keep_blank_values=True, errors="strict", max_num_fields=MAX_PARAMETERS
        )
    except UnicodeError:
        raise HttpError(400, "The parameters are not percent-encoded UTF-8.") from None
    except ValueError:
        raise HttpError(400, f"There are more than {MAX_PARAMETERS:,} parameters.") from None


class RequestContext:
    """One request, with its caller and the server's shared state.

    `path` has the route's parameters, decoded once, and `raw_path` has them as they were sent.
    `chunks`, `read_body`, `body` and `json` block, so they are for plain handlers, which run in a thread.
    """

    def __init__(self, request: Request, site: AppState) -> None:
        self.request, self.site, self.repository = request, site, site.repository
        self.path: dict[str, str] = {}
        self.raw_path: dict[str, str] = {}
        self.token_fault: str | None = None
        self.client_has_left = False
        self.has_body = "transfer-encoding" in request.headers or bool(self.declared_length)
        self._last_message: str | None = None if self.has_body else "http.request"
        self._body_received = anyio.Event()

    @cached_property
    def bearer(self) -> Bearer | None:
        """Whose token the request carries. A bad one counts as none, as it does across DataONE."""
        return self._verified(presented_token(self.request))

    @cached_property
    def caller(self) -> Caller:
        return self._caller(self.bearer)

    def caller_with(self, token: str | None) -> Caller:
        """Return the caller for a protocol that carries the token in a place of its own."""
        return self._caller(self._verified(token))

    def signed_in(self) -> Caller:
        if not self.caller.subject:
            raise HttpError(401, "This needs a valid token.", name="InvalidToken")
        return self.caller

    def administrator(self) -> Caller:
        if not self.signed_in().is_admin:
            raise HttpError(401, f"This is for administrators, and {self.caller.subject} is not one.")
        return self.caller

    @cached_property
    def query(self) -> QueryParams:
        return QueryParams(parse_parameters(self.request.scope["query_string"]))

    def number(self, name: str, default: int, highest: int = 2**31 - 1) -> int:
        """Return a query parameter that is a whole number. One above `highest` counts as that."""
        if not (text := self.query.get(name, "").strip()):
            return default
        if not (text.isascii() and text.isdigit() and len(text) < 30):
            raise HttpError(400, f"{name} must be a whole number from 0, not {text[:50]!r}.")
        return min(int(text), highest)

    def link(self, path: str) -> str:
        """Return the address of one of our paths, without scheme and host. `path` is already encoded."""
        return urlsplit(self.site.settings.public_url or "").path + path

    def url(self, path: str) -> str:
        """Return the whole address of one of our paths. `path` is already encoded."""
        return (self.site.settings.public_url or str(self.request.base_url).rstrip("/")) + path

    def chunks(self) -> Iterator[bytes]:
        """Yield the body as it arrives. If the sender leaves, what did arrive is yielded before the raise."""
        while not self._last_message:
            if chunk := anyio.from_thread.run(self._receive):
                yield chunk
        if self._last_message == "http.disconnect":
            raise ClientDisconnect

    def read_body(self, limit: int) -> bytes:
        body, declared = bytearray(), self.declared_length or 0
        for chunk in self.chunks() if declared <= limit else ():
            body += chunk
            if len(body) > limit:
                break
        if max(len(body), declared) > limit:
            raise HttpError(413, f"The request's body is larger than the limit of {limit:,} bytes.")
        return bytes(body)

    def body(self, kind: type[Body]) -> Body:
        """Return the JSON body as that type, usually a `RequestBody`. One that does not fit gets 400."""
        return decode_body(self.read_body(MAX_JSON_BYTES), kind)

    def json(self) -> dict[str, Any]:
        """Return a JSON object whose shape another project's protocol sets. Ours are read with `body`."""
        return self.body(dict[str, Any])

    @property
    def declared_length(self) -> int | None:
        text = self.request.headers.get("content-length")
        return None if text is None else int(text)

    async def wait_until_client_leaves(self) -> None:
        """Set `client_has_left` when it does. The body is the handler's to read, so that comes first."""
        if self.has_body:
            await self._body_received.wait()
        while (await self.request.receive())["type"] != "http.disconnect":
            pass
        self.client_has_left = True

    async def _receive(self) -> bytes:
        pieces: list[bytes] = []
        size, patience = 0, self.site.settings.upload_idle_timeout
        with anyio.move_on_after(patience) as waiting:
            while size < _TRIP_BYTES and not self._last_message:
                message = await self.request.receive()
                if not pieces:
                    waiting.deadline = anyio.current_time() + _TRIP_SECONDS
                pieces.append(message.get("body", b""))
                size += len(pieces[-1])
                if not message.get("more_body"):
                    self._last_message = message["type"]
                    self._body_received.set()
        if not pieces:
            message_text = f"Nothing more of the body arrived for {patience:g} seconds."
            raise HttpError(408, message_text, headers={"Connection": "close"})
        return b"".join(pieces)

    def _verified(self, token: str | None) -> Bearer | None:
        try:
            return None if token is None else self.site.keys.verify(token)
        except BadToken as error:
            self.token_fault = str(error)
            return None

    def _caller(self, bearer: Bearer | None) -> Caller:
        subjects = self.site.directory.subjects_of(bearer.subject) if bearer else frozenset[str]()
        return Caller(
            bearer.subject if bearer else None,
            subjects,
            is_admin=bool(subjects & self.site.administrators),
            address=self.request.client.host if self.request.client else "",
            agent=self.request.headers.get("user-agent", "")[:500],
        )
