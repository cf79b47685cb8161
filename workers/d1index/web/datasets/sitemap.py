"""This module tells search engines where the public datasets are: `robots.txt`, and a sitemap."""

import math
from typing import Any

from lxml import etree
from starlette.responses import PlainTextResponse, Response

from d1index.repository import Caller
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.member_node.replies import xml_reply
from d1index.web.pages import dataset_path
from d1index.web.routing import API
from d1index.web.search.index import select
from d1index.web.search.request import CURRENT_DATASETS

PAGE_SIZE = 10_000

_NAMESPACE = "http://www.sitemaps.org/schemas/sitemap/0.9"
# Facets and folders link to endless combinations, and a bag can be terabytes.
_NOT_FOR_ROBOTS = ("/search", "/preview/", "/packages/*?", f"{API}/", "/d1/mn/v2/packages/", "/signin")


def robots(call: RequestContext) -> Response:
    """Send `robots.txt`."""
    lines = ["User-agent: *", *(f"Disallow: {call.link(path)}" for path in _NOT_FOR_ROBOTS)]
    return PlainTextResponse("\n".join([*lines, f"Sitemap: {call.url('/sitemap.xml')}\n"]))


def sitemap(call: RequestContext) -> Response:
    """List the current public datasets, whoever asks. If there are many, list the pages that list them."""
    number = call.number("page", 0, 10_000)
    # The oldest come first, so that a new dataset moves no other to another page.
    parameters = {
        "fl": "id,dateModified",
        "sort": "dateUploaded asc",
        "start": max(0, number - 1) * PAGE_SIZE,
    }

    def find(rows: int) -> Any:
        return select(call.site, Caller(), "*:*", [CURRENT_DATASETS], {**parameters, "rows": rows})[
            "response"
        ]

    pages = max(1, math.ceil(find(0)["numFound"] / PAGE_SIZE))
    if number > pages:
        raise HttpError(404, f"The sitemap ends at page {pages}.")
    if not number and pages > 1:
        entries = [{"loc": call.url(f"/sitemap.xml?page={each}")} for each in range(1, pages + 1)]
        return _reply("sitemapindex", "sitemap", entries)
    entries = [
        {"loc": call.url(dataset_path(found["id"])), "lastmod": found.get("dateModified", "")}
        for found in find(PAGE_SIZE)["docs"]
    ]
    return _reply("urlset", "url", entries)


def _reply(root_name: str, entry_name: str, entries: list[dict[str, str]]) -> Response:
    root = etree.Element(f"{{{_NAMESPACE}}}{root_name}", nsmap={None: _NAMESPACE})
    for entry in entries:
        element = etree.SubElement(root, f"{{{_NAMESPACE}}}{entry_name}")
        for name, text in entry.items():
            if text:
                etree.SubElement(element, f"{{{_NAMESPACE}}}{name}").text = text
    return xml_reply(root)
