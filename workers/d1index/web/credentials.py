"""This module finds the token that a request carries.

A browser adds a cookie or a remembered Basic password by itself, even to a request that another
site made it send. So those two count only when the request is not another site's.
"""

import base64
from urllib.parse import urlsplit

from starlette.requests import Request

COOKIE = "d1index-token"


def presented_token(request: Request) -> str | None:
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip()
    if is_from_another_site(request):
        return None
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).decode("latin-1").rpartition(":")[2].strip()
        except ValueError:
            return ""
    # A change needs proof that our own page asked for it, which every browser gives.
    is_vouched_for = "origin" in request.headers or "sec-fetch-site" in request.headers
    return request.cookies.get(COOKIE) if request.method in ("GET", "HEAD") or is_vouched_for else None


def is_from_another_site(request: Request) -> bool:
    """Say whether a browser tells us that a page of another origin is behind the request."""
    if "sec-fetch-site" in request.headers:
        return request.headers["sec-fetch-site"] not in ("same-origin", "none")
    # Over plain HTTP, browsers send that header to loopback only.
    source = request.headers.get("origin") or request.headers.get("referer")
    try:
        return source is not None and urlsplit(source).netloc != request.headers.get("host")
    except ValueError:
        return True
