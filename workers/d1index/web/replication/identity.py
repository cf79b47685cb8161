"""This module says which node is calling.

DataONE's nodes identify themselves by client certificate. TLS ends at a proxy, which verifies the certificate
and passes its subject on in a header. Anyone can send that header, so it is believed only if the connection
comes from one of `--trusted-proxies` and the request carries `--proxy-key`. The address alone would not do:
a proxy that was not set up for certificates passes a client's own headers on.
"""

import hmac

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from d1index.replication.service import Replication
from d1index.web.context import RequestContext

_FROM_TRUSTED_PROXY = "d1index.from_trusted_proxy"


class TrustedProxies:
    """Middleware that applies a trusted proxy's X-Forwarded headers, and notes that it was one.

    The note must be made first, since those headers replace the address that the connection came from.
    """

    def __init__(self, app: ASGIApp, addresses: str) -> None:
        self._forwarding = ProxyHeadersMiddleware(app, addresses)  # type: ignore[arg-type]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = scope.get("client")
        scope[_FROM_TRUSTED_PROXY] = bool(client) and client[0] in self._forwarding.trusted_hosts  # type: ignore[index]
        await self._forwarding(scope, receive, send)  # type: ignore[arg-type]


def certificate_subject(call: RequestContext, replication: Replication) -> str | None:
    """Return the subject of the client certificate that a trusted proxy has verified, if any."""
    proxy_key = replication.settings.proxy_key
    if not proxy_key or not call.request.scope.get(_FROM_TRUSTED_PROXY):
        return None
    key, verdict, subject = (
        _only_value(call, name) for name in ("x-proxy-key", "ssl-client-verify", "ssl-client-subject-dn")
    )
    if not hmac.compare_digest(key, proxy_key.encode()) or verdict != b"SUCCESS":
        return None
    try:
        return subject.decode() or None
    except UnicodeError:
        return None


def _only_value(call: RequestContext, header: str) -> bytes:
    # Two values mean that the proxy added its own to the client's, and we cannot tell which is whose.
    values = call.request.headers.getlist(header)
    return values[0].encode("latin-1") if len(values) == 1 else b""
