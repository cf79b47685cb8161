"""These calls send bags: whole packages, subsets and carts."""

import codecs
from collections.abc import Generator, Sequence
from typing import Annotated
from urllib.parse import parse_qsl

from msgspec import UNSET, Meta, UnsetType, to_builtins
from starlette.datastructures import QueryParams
from starlette.responses import PlainTextResponse, Response

from d1index.views.bags.bag import MAX_CHOSEN, Bag, Fetch, cart_bag, package_bag
from d1index.views.bags.layouts import VERSIONS
from d1index.views.nodes import split_path
from d1index.web.bodies import RequestBody, decode_body
from d1index.web.context import MAX_JSON_BYTES, RequestContext
from d1index.web.downloads import attachment_headers, serve_bytes
from d1index.web.errors import HttpError
from d1index.web.member_node.calls import BASE
from d1index.web.packages.access import note_download, tree_of
from d1index.web.packages.carts import CHOOSERS, chosen_identifiers, file_urls

_OPTIONS = ("bagit", "fetch", "fetchFromSize")

_Choice = Annotated[list[str], Meta(min_length=1)] | str


class _BagOptions(RequestBody, rename="camel"):
    """Each value may also be given as the text that it would be in a URL."""

    bagit: str | UnsetType = UNSET
    fetch: bool | str | UnsetType = UNSET
    fetch_from_size: int | str | UnsetType = UNSET


class BagRequest(_BagOptions):
    """The files and folders to download, and the other parameters of the GET."""

    path: _Choice | UnsetType = UNSET


class CartRequest(_BagOptions):
    """The pids or series ids to download, and the other parameters of the GET."""

    pid: _Choice | UnsetType = UNSET
    q: str | UnsetType = UNSET
    fq: _Choice | UnsetType = UNSET
    packages: bool | str | UnsetType = UNSET


def get_package(call: RequestContext) -> Response:
    # The format's slash may or may not be encoded, and so may the pid's.
    for package_format, version in VERSIONS.items():
        before, found, identifier = call.path["rest"].partition(package_format + "/")
        if found and identifier and not before:
            return _send(call, package_bag(tree_of(call), identifier, version=version))
    raise HttpError(
        501, f"The formats of packages are {' and '.join(VERSIONS)}, followed by the package's id."
    )


def get_bag(call: RequestContext) -> Response:
    asked = _parameters(call, ["path"], BagRequest)
    paths = [split_path(path) for path in asked.getlist("path")]
    return _send(
        call, package_bag(tree_of(call), call.path["id"], paths, _version(asked), _fetch(call, asked))
    )


def get_cart(call: RequestContext) -> Response:
    asked = _parameters(call, CHOOSERS, CartRequest)
    if not (pids := chosen_identifiers(call, asked)):
        raise HttpError(404, "The search finds nothing that you may read.")
    return _send(call, cart_bag(tree_of(call), pids, _version(asked), _fetch(call, asked)))


def get_cart_urls(call: RequestContext) -> Response:
    urls = file_urls(call, chosen_identifiers(call, _parameters(call, CHOOSERS, CartRequest)))
    headers = attachment_headers("urls.txt", "text/plain; charset=utf-8")
    return PlainTextResponse("".join(f"{url}\n" for url in urls), headers=headers)


def _parameters(call: RequestContext, choosers: Sequence[str], kind: type[_BagOptions]) -> QueryParams:
    pairs = [*call.query.multi_items(), *(_in_body(call, kind) if call.request.method == "POST" else ())]
    # Else a slip would fetch the whole package in place of a few files.
    if unknown := {name for name, _ in pairs} - {*choosers, *_OPTIONS}:
        known = ", ".join((*choosers, *_OPTIONS))
        raise HttpError(400, f"There is no parameter {min(unknown)[:50]!r}. There are {known}.")
    return QueryParams(pairs)


def _in_body(call: RequestContext, kind: type[_BagOptions]) -> list[tuple[str, str]]:
    """A choice that is too long for a URL comes as a form, or as a JSON object."""
    body = call.read_body(MAX_JSON_BYTES).removeprefix(codecs.BOM_UTF8)
    if body.lstrip().startswith(b"{"):
        given = to_builtins(decode_body(body, kind))
        lists = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
        return [(name, str(value)) for name, values in lists.items() for value in values]
    try:
        most = MAX_CHOSEN + len(_OPTIONS)
        return parse_qsl(body.decode(), keep_blank_values=True, errors="strict", max_num_fields=most)
    except ValueError as error:
        raise HttpError(400, f"The body must be a form or a JSON object, in UTF-8: {error}.") from None


def _version(asked: QueryParams) -> str:
    if (version := asked.get("bagit", "1.0")) not in VERSIONS.values():
        raise HttpError(400, f"bagit must be {' or '.join(VERSIONS.values())}.")
    return version


def _fetch(call: RequestContext, asked: QueryParams) -> Fetch | None:
    wanted, size = asked.get("fetch", "false").lower(), asked.get("fetchFromSize", "0")
    if wanted not in ("true", "false") or not (size.isascii() and size.isdigit() and len(size) < 20):
        raise HttpError(400, "fetch must be true or false, and fetchFromSize a number of bytes.")
    return Fetch(int(size), call.url(BASE)) if wanted == "true" or "fetchFromSize" in asked else None


def _send(call: RequestContext, bag: Bag) -> Response:
    note_download(call, bag.pid)
    # No Last-Modified: a change of access rules changes the bag, and only the ETag follows that.
    return serve_bytes(
        call,
        lambda: _BagFile(bag),
        bag.size,
        etag=bag.etag,
        file_name=bag.file_name,
        media_type="application/zip",
        headers={"D1index-Missing-Members": str(len(bag.missing))},
    )


class _BagFile:
    """This presents a bag as a seekable file."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._chunks: Generator[bytes, None, None] = bag.chunks()
        self._rest = b""

    def seek(self, offset: int, /) -> None:
        self.close()
        self._chunks, self._rest = self._bag.chunks(offset), b""

    def read(self, size: int, /) -> bytes:
        chunk = self._rest or next(self._chunks, b"")
        self._rest = chunk[size:]
        return chunk[:size]

    def close(self) -> None:
        self._chunks.close()
