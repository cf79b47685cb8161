"""This module has every address of the package views, and what OpenAPI says of those that are our own."""

from pathlib import Path

from d1index.views.bags.layouts import VERSIONS
from d1index.views.nodes import Kind
from d1index.web.member_node.calls import call_route
from d1index.web.openapi import COUNT, FLAG, TEXT, Schema, json_of, list_of, object_of, parameter
from d1index.web.packages import bags, browse, members, webdav
from d1index.web.pages import page_error, static_route
from d1index.web.routing import API, FEW_THREADS, Route

_TEXT_OR_NULL = {"type": ["string", "null"]}
_MEMBER = object_of(
    "name",
    "path",
    "type",
    name=TEXT,
    path=TEXT,
    type={"enum": [kind.value for kind in Kind]},
    pid=TEXT,
    size=COUNT,
    formatId=TEXT,
    checksum=object_of("algorithm", "value", algorithm=TEXT, value=TEXT),
    modified={"type": "string", "format": "date-time"},
    url=TEXT,
    problem=TEXT,
    elsewhere=object_of("url", "contact", url=_TEXT_OR_NULL, contact=_TEXT_OR_NULL),
)
_PAGE = object_of(
    *("package", "folder", "members", "cursor", "next"),
    package=TEXT,
    folder=TEXT,
    members=list_of(_MEMBER),
    cursor=_TEXT_OR_NULL,
    next=_TEXT_OR_NULL,
)
_MEMBERS = {
    "summary": "List one folder of a package, a page at a time",
    "parameters": [
        parameter("folder", "The folder's path; else the root"),
        parameter("limit", f"At most {members.HIGHEST_LIMIT}; else {members.USUAL_LIMIT}", COUNT),
        parameter("cursor", "From the page before"),
    ],
    "responses": {"200": json_of("The members that the caller may read, in the order of their names", _PAGE)},
}
_ANNOTATIONS = {
    "summary": "Get what is said about an object in its annotation document, in maps and in EML",
    "parameters": [
        parameter("format", "Else by the Accept header, else jsonld", {"enum": ["jsonld", "ntriples"]}),
        parameter("package", "Maps to read, besides those that are found", list_of(TEXT)),
    ],
    "responses": {
        "200": {"description": "RDF", "content": {"application/ld+json": {}, "application/n-triples": {}}}
    },
}
_BAG_OPTIONS: dict[str, tuple[str, Schema]] = {
    "bagit": ("The layout; else 1.0", {"enum": list(VERSIONS.values())}),
    "fetch": ("Name the data in fetch.txt, in place of its bytes", FLAG),
    "fetchFromSize": ("Like fetch, but smaller files are packed", COUNT),
}


def _download(media_type: str) -> Schema:
    content: Schema = {"content": {media_type: {}}}
    return {
        "200": {"description": "All of it, with a length and an ETag", **content},
        "206": {"description": "What Range asked for, unless If-Range names another ETag", **content},
    }


def _bag_calls(
    summary: str, options: dict[str, tuple[str, Schema]], responses: Schema
) -> tuple[Schema, Schema]:
    """Return the operation with its options in the URL, and with them in the body."""
    body = {
        "schema": object_of(
            **{key: {**schema, "description": text} for key, (text, schema) in options.items()}
        )
    }
    forms = {"application/x-www-form-urlencoded": body}
    operation = {"summary": summary, "responses": responses}
    in_url = [parameter(key, text, schema) for key, (text, schema) in options.items()]
    return {**operation, "parameters": in_url}, {**operation, "requestBody": {"content": forms}}


_BAG = _bag_calls(
    "Download a package, or part of it, as a zipped bag",
    {"path": ("Only these files and folders", list_of(TEXT)), **_BAG_OPTIONS},
    _download("application/zip"),
)
_CART_CHOICE: dict[str, tuple[str, Schema]] = {
    "pid": ("Pids or series ids", list_of(TEXT)),
    "q": ("A Solr query, whose matches are added", TEXT),
    "fq": ("Filters on that query", list_of(TEXT)),
    "packages": ("Take each match's whole package", FLAG),
}
_CART = _bag_calls(
    "Download objects and packages from anywhere as one bag",
    _CART_CHOICE | _BAG_OPTIONS,
    _download("application/zip"),
)
_CART_URLS = _bag_calls(
    "List the files of a cart as URLs",
    _CART_CHOICE,
    {"200": {"description": "One URL on each line", "content": {"text/plain": {}}}},
)
_FILE = {"summary": "Download one file of a package by its path", "responses": _download("*/*")}

ROUTES = [
    call_route("GET HEAD", "/packages/{rest:path}", bags.get_package),
    Route("GET", API + "/packages/{id}/members", members.list_members, openapi=_MEMBERS),
    Route("GET HEAD", API + "/packages/{id}/files/{path:path}", members.get_file, openapi=_FILE),
    Route("GET HEAD", API + "/packages/{id}/bag", bags.get_bag, openapi=_BAG[0]),
    Route(
        "POST",
        API + "/packages/{id}/bag",
        bags.get_bag,
        openapi=_BAG[1],
        body=bags.BagRequest,
        read_only=True,
    ),
    Route("GET HEAD", API + "/cart", bags.get_cart, openapi=_CART[0]),
    Route("POST", API + "/cart", bags.get_cart, openapi=_CART[1], body=bags.CartRequest, read_only=True),
    Route("GET", API + "/cart/urls", bags.get_cart_urls, openapi=_CART_URLS[0]),
    Route(
        "POST",
        API + "/cart/urls",
        bags.get_cart_urls,
        openapi=_CART_URLS[1],
        body=bags.CartRequest,
        read_only=True,
    ),
    Route("GET", API + "/annotations/{id:path}", members.get_annotations, openapi=_ANNOTATIONS),
    *(
        Route("GET HEAD", path, browse.show_packages, page_error, threads=FEW_THREADS)
        for path in ("/packages", "/packages/")
    ),
    static_route(browse.STATIC, Path(__file__).with_name("static")),
    *webdav.ROUTES,
]
