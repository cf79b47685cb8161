"""This module resolves relative IRIs as RFC 3986 says.

`urllib.parse.urljoin` leaves unknown schemes alone and drops empty segments, so it gives other IRIs.
"""

import re

_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?(#.*)?", re.DOTALL)
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")


def is_absolute(iri: str) -> bool:
    """Return whether the IRI begins with a scheme."""
    return bool(_SCHEME.match(iri))


def resolve(base: str | None, reference: str) -> str:
    """Return the IRI that a reference stands for. Without a base, it stays as it is."""
    if not base or is_absolute(reference):
        return reference
    scheme, base_authority, base_path, base_query, _ = _parts(base)
    _, authority, path, query, fragment = _parts(reference)
    if not authority:
        authority = base_authority
        if not path:
            return scheme + authority + base_path + (query or base_query) + fragment
        if not path.startswith("/"):
            path = (base_path[: base_path.rfind("/") + 1] or ("/" if authority else "")) + path
    return scheme + authority + _without_dot_segments(path) + query + fragment


def _parts(iri: str) -> tuple[str, ...]:
    parts = _PARTS.fullmatch(iri)
    assert parts, "the pattern matches any text"
    return parts.groups("")


def _without_dot_segments(path: str) -> str:
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment not in (".", ".."):
            kept.append(segment)
        elif segment == ".." and kept not in ([], [""]):
            kept.pop()
    return "/".join([*kept, ""] if segments[-1] in (".", "..") else kept)
