"""This module has the client for a DataONE node's REST API, version 2."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Self
from urllib.parse import quote, urlencode

from d1index.logs import log
from d1index.model.access import Permission
from d1index.model.errors import Unavailable
from d1index.model.sysmeta_xml import MAX_SYSMETA_BYTES
from d1index.node import replies
from d1index.node.errors import NodeRefusal, ReplyLost, TokenRefused
from d1index.node.multipart import Parts, Streamed
from d1index.node.tokens import Token
from d1index.node.transport import Reply, Transport
from hashstore.interface import Backoff

Query = Mapping[str, str | int | None]

_LARGEST_ERROR = 2**16
_LARGEST_DOCUMENT = 64 * 2**20
_QUERY_ROWS = 1000


def segment(identifier: str) -> str:
    """Return an identifier as one segment of a path."""
    return quote(identifier, safe="")


class NodeClient:
    """A client for one Member Node or Coordinating Node. Threads may share it.

    A GET is tried `attempts` times, with growing pauses. Any other request is repeated only if it
    was never sent, because Metacat destroys an object when a certain create reaches it twice.

    Every call raises `NodeRefusal` for a DataONE error, `TokenRefused` for a token that has expired,
    and `Unavailable` for an outage. A write whose outcome is unknown raises `ReplyLost`.

    Example:
        with NodeClient(Transport("https://example.org/metacat/d1/mn"), Token(file=path)) as node:
            document = node.system_metadata("doi:10.5063/AA")
    """

    def __init__(self, transport: Transport, token: Token | None = None, *, attempts: int = 6) -> None:
        self.url, self.attempts, self.token = transport.url, attempts, token or Token()
        self._transport = transport

    def open(
        self, method: str, path: str, *, query: Query | None = None, parts: Parts | None = None
    ) -> Reply:
        """Make any call, and return its successful answer unread. `path` is under /v2, and encoded."""
        given = {name: value for name, value in (query or {}).items() if value is not None}
        target = f"{path}?{urlencode(given, quote_via=quote)}" if given else path
        backoff = backoff_for_node()
        for _ in range(self.attempts - 1):
            try:
                return self._attempt(method, target, parts)
            except (Unavailable, NodeRefusal) as error:
                if not _is_worth_repeating(method, error):
                    raise
                log(logging.DEBUG, "node_call_repeated", method=method, path=path, cause=error)
                backoff.sleep()
        return self._attempt(method, target, parts)

    def call(
        self,
        method: str,
        path: str,
        *,
        query: Query | None = None,
        parts: Parts | None = None,
        limit: int = _LARGEST_DOCUMENT,
    ) -> bytes:
        """Make any call, and return its answer, cut off one byte past `limit`."""
        backoff, attempts_left = backoff_for_node(), self.attempts
        while True:
            with self.open(method, path, query=query, parts=parts) as reply:
                try:
                    return reply.read(limit + 1)
                except ReplyLost:
                    attempts_left -= 1
                    if method != "GET" or not attempts_left:
                        raise
            backoff.sleep()

    def capabilities(self) -> replies.Capabilities:
        """Return what the node says of itself."""
        return replies.read_capabilities(self.call("GET", "/node"), self.url)

    def clock(self) -> datetime:
        """Return the time by the node's clock, or by ours if the node does not tell it."""
        with self.open("GET", "/monitor/ping") as reply, suppress(KeyError, ValueError):
            reply.read(_LARGEST_ERROR)
            return parsedate_to_datetime(reply.headers["Date"]).astimezone(UTC)
        return datetime.now(UTC)

    def subject(self) -> str | None:
        """Return the token's subject, or None without a token. Raises `TokenRefused` if it is no good.

        Nodes take a caller with a bad token for the public, so their other answers do not show it.
        Metacat and d1index have a call that does. With any other node only the expiry is checked.
        """
        if not self.token.current():
            return None
        try:
            self.call("GET", "/whoami")
        except NodeRefusal as refusal:
            if refusal.status == 401:
                raise self._token_refused("is not accepted by the node") from None
            if refusal.status == 500:
                raise
        return self.token.claims().subject

    def system_metadata(self, identifier: str) -> bytes | None:
        """Return the document of a pid or series id, or None if the node says NotFound."""
        try:
            return self.call("GET", f"/meta/{segment(identifier)}", limit=MAX_SYSMETA_BYTES)
        except NodeRefusal as refusal:
            if refusal.name == "NotFound":
                return None
            raise

    def knows(self, identifier: str) -> bool:
        """Say whether the pid or series id exists on the node, readable or not."""
        try:
            return self.system_metadata(identifier) is not None
        except NodeRefusal as refusal:
            if refusal.name == "NotAuthorized":
                return True
            raise

    def get(self, identifier: str) -> Reply:
        """Start a download. Use the result in a `with` block."""
        return self.open("GET", f"/object/{segment(identifier)}")

    def is_authorized(self, identifier: str, permission: Permission) -> bool:
        """Say whether the token holds this permission on the object."""
        try:
            self.call("GET", f"/isAuthorized/{segment(identifier)}", query={"action": str(permission)})
        except NodeRefusal as refusal:
            if refusal.name == "NotAuthorized":
                return False
            raise
        return True

    def list_objects(
        self,
        since: int | None = None,
        before: int | None = None,
        *,
        start: int = 0,
        count: int = 1000,
        format_id: str | None = None,
    ) -> replies.ObjectList:
        """Return one page of the objects last changed in a span of milliseconds since 1970.

        Pages shift while objects change. To miss none, use `d1index.node.listing.list_all`.
        """
        query: Query = {"fromDate": _date(since), "toDate": _date(before), "formatId": format_id}
        content = self.call("GET", "/object", query={**query, "start": start, "count": count})
        return replies.read_object_list(content, self.url)

    def search(self, query: str) -> Iterator[str]:
        """Yield the pids that a Solr query finds for this token, archived or not, but no placeholders."""
        # Metacat hides archived objects unless `archived` names a filter that lets them through.
        fixed: Query = {"q": query, "fl": "id", "sort": "id asc", "wt": "json", "archived": "archived:*"}
        cursor = "*"
        while True:
            paging: Query = {"fq": "-isPlaceHolder_b:true", "rows": _QUERY_ROWS, "cursorMark": cursor}
            content = self.call("GET", "/query/solr/", query={**fixed, **paging})
            try:
                answer = json.loads(content)
                pids, following = (
                    [each["id"] for each in answer["response"]["docs"]],
                    answer["nextCursorMark"],
                )
            except (ValueError, LookupError, TypeError):
                raise Unavailable(f"The node at {self.url} does not answer the query in JSON.") from None
            yield from pids
            if following == cursor:
                return
            cursor = following

    def create(
        self, pid: str, sysmeta: bytes, content: bytes | Streamed | None, *, obsoletes: str | None = None
    ) -> None:
        """Add an object, as the next version of `obsoletes` if that is given.

        Without `content`, Metacat registers the bytes that its store has under the pid. That call must
        never be repeated: see docs/explanation/live-metacat.md.
        """
        # With the system metadata first, the node checks the bytes as they arrive.
        parts: Parts = {"sysmeta": sysmeta, **({} if content is None else {"object": content})}
        if obsoletes:
            self.call("PUT", f"/object/{segment(obsoletes)}", parts={"newPid": pid, **parts})
        else:
            self.call("POST", "/object", parts={"pid": pid, **parts})

    def update_system_metadata(self, pid: str, sysmeta: bytes) -> None:
        """Replace an object's system metadata, which must carry the node's dateSysMetadataModified."""
        self.call("PUT", "/meta", parts={"pid": pid, "sysmeta": sysmeta})

    def archive(self, pid: str) -> None:
        self.call("PUT", f"/archive/{segment(pid)}")

    def delete(self, pid: str) -> None:
        self.call("DELETE", f"/object/{segment(pid)}")

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _attempt(self, method: str, target: str, parts: Parts | None) -> Reply:
        self._refuse_expired_token()
        reply = self._transport.exchange(method, target, self.token.current(), parts)
        if 200 <= reply.status < 300:
            return reply
        with reply:
            error = replies.read_error(reply.read(_LARGEST_ERROR))
        if reply.status in (401, 403):
            self._refuse_expired_token()
            if error and error[0] == "InvalidToken" and self.token.current():
                raise self._token_refused("is not accepted by the node")
        if error:
            raise NodeRefusal(self.url, reply.status, *error)
        message = f"The node at {self.url} answers HTTP {reply.status}"
        if reply.status >= 500 or reply.status in (408, 429):
            # This is a proxy's answer, and the node behind it may be at work still.
            raise ReplyLost(f"{message}. It may be down, or behind a proxy that gave up waiting.")
        advice = "Check the node's base URL, and any proxy before it."
        if "Location" in reply.headers:
            advice = f"It leads to {reply.headers['Location'][:200]!r}, and redirects are not followed."
        # Not "NotFound": a proxy before a stopped node answers 404 too, and that is no deleted object.
        raise NodeRefusal(self.url, reply.status, f"HTTP {reply.status}", advice)

    def _refuse_expired_token(self) -> None:
        expires = self.token.claims().expires
        if expires and expires <= datetime.now(UTC):
            raise self._token_refused(f"expired at {expires:%Y-%m-%d %H:%M:%S} UTC")

    def _token_refused(self, why: str) -> TokenRefused:
        way_out = f"Put a new one in {self.token.file}" if self.token.file else "Get a new one"
        return TokenRefused(f"The token for {self.url} {why}. {way_out}, and run the command again.")


def backoff_for_node() -> Backoff:
    """Return the pauses between tries at a node. Six tries span about a quarter of a minute."""
    return Backoff(0.5, 30, jitter=0.25)


def _is_worth_repeating(method: str, error: Unavailable | NodeRefusal) -> bool:
    if isinstance(error, NodeRefusal):
        return method == "GET" and error.status in (500, 503)
    return not isinstance(error, TokenRefused) and (method == "GET" or not isinstance(error, ReplyLost))


def _date(milliseconds: int | None) -> str | None:
    if milliseconds is None:
        return None
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
