"""This module sends guarded parameters to Solr, and passes its reply on as it comes."""

import csv
import io
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson
import urllib3
from lxml import etree
from starlette.responses import Response

from d1index.model.errors import D1IndexError, Unavailable
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.repository import Caller
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr, UpdateRefused
from d1index.web.downloads import Stream
from d1index.web.errors import HttpError
from d1index.web.query.guard import Parameters, guarded
from d1index.web.state import AppState

_MEDIA_TYPES = {"xml": "text/xml", "json": "application/json", "csv": "text/csv"}
_FORMULA = re.compile(r"(?![+-]?[0-9.]+(E[+-]?[0-9]+)?\Z)\s*[=+@-]|[\t\r]")
# Solr reports a malformed regular expression as its own failure.
_BAD_PATTERN = re.compile(rb"automaton\.(RegExp\.|TooComplex)")
_CHUNK = 2**16
_SECONDS_TO_KEEP_SCHEMA = 60


@dataclass(frozen=True)
class Description:
    """This is what getQueryEngineDescription says of Solr and its schema."""

    solr_version: str
    version: str
    fields: list[dict[str, object]]


class SolrProxy(Solr):
    """This is the Solr client of the query service. Its parameters must have passed `guarded`."""

    def __init__(self, site: AppState) -> None:
        super().__init__(site.config.load(SolrSettings))
        # The text of a document may be longer than the csv module expects.
        csv.field_size_limit(2**30)
        self._declared: tuple[float, list[str]] = (0.0, [])

    def reply(self, parameters: Parameters) -> Response:
        style = parameters["wt"][0]
        answer = self.stream(parameters)
        try:
            if answer.status != 200:
                raise self._refusal(answer.status, answer.read())
        except urllib3.exceptions.HTTPError as error:
            raise Unavailable(f"Solr at {self.url} does not answer: {error}") from None
        chunks = _without_formulae(answer) if style == "csv" else answer.stream(_CHUNK)
        return Stream(chunks, answer.close, headers={"Content-Type": f"{_MEDIA_TYPES[style]}; charset=utf-8"})

    def pids(self, query: str, caller: Caller) -> Iterator[str]:
        """Yield the pids that the caller finds with this query, archived or not, but no placeholders."""
        return (found["id"] for found in self.documents(query, [], ["id"], caller))

    def documents(
        self, query: str, filters: Sequence[str], fields: Sequence[str], caller: Caller
    ) -> Iterator[dict[str, Any]]:
        """Like `pids`, with filter queries, and yielding these fields of each document."""
        given = [("q", query), *(("fq", each) for each in (*filters, "-isPlaceHolder_b:true"))]
        parameters = guarded([*given, ("fl", "id"), ("wt", "json")], caller, self, list)
        try:
            yield from self.search(parameters.pop("q", [""])[0], parameters, fields)
        except UpdateRefused as error:
            raise _not_understood(str(error)) from None

    def stored_fields(self) -> list[str]:
        """Return the names that `*` stands for: the schema's fields, and the dynamic ones in use."""
        expires, declared = self._declared
        if time.monotonic() >= expires:
            declared = [str(field["name"]) for field in self.description().fields if field["returnable"]]
            self._declared = (time.monotonic() + _SECONDS_TO_KEEP_SCHEMA, declared)
        # The heading of a CSV reply names every field that the index has.
        answer = self.stream({"q": "-*:*", "rows": 0, "fl": "*", "wt": "csv"})
        try:
            heading = answer.read()
        except urllib3.exceptions.HTTPError as error:
            raise Unavailable(f"Solr at {self.url} does not answer: {error}") from None
        if answer.status != 200:
            raise self.error(answer.status, heading)
        return sorted({*declared, *heading.decode().strip().split(",")})

    def description(self) -> Description:
        schema, version = parse_xml(self.schema()), "unknown"
        # A Solr that wants credentials may not let ours ask.
        with suppress(D1IndexError, LookupError, ValueError):
            version = self.version()
        types = {kind.get("name"): kind for kind in schema.iter("fieldType", "fieldtype")}
        fields = [_described(field, types.get(field.get("type"), field)) for field in schema.iter("field")]
        return Description(version, schema.get("version", ""), fields)

    def _refusal(self, status: int, body: bytes) -> Exception:
        cause = ""
        with suppress(ValueError, LookupError, TypeError):
            cause = orjson.loads(body)["error"]["msg"]
        with suppress(UnreadableXml):
            cause = parse_xml(body).findtext("lst[@name='error']/str[@name='msg']") or ""
        if status == 400 or _BAD_PATTERN.search(body):
            return _not_understood(cause or "ask with wt=json to learn why")
        return self.error(status, cause.encode() or body)


def _not_understood(cause: str) -> HttpError:
    # SolrCloud names the node that refused.
    cause = re.sub(r"Error from server at \S+ ", "", cause[:1000])
    return HttpError(400, f"Solr does not take this query: {cause}")


def _described(field: etree._Element, kind: etree._Element) -> dict[str, object]:
    def has(name: str, default: str) -> bool:
        return field.get(name, kind.get(name, default)) == "true"

    many, searchable = has("multiValued", "false"), has("indexed", "true")
    is_sortable_kind = not kind.get("class", "").endswith(("TextField", "DateRangeField"))
    is_one_term = any("keyword" in "".join(each.attrib.values()).lower() for each in kind.iter("tokenizer"))
    return {
        "name": field.get("name"),
        "type": field.get("type"),
        "searchable": searchable,
        "returnable": has("stored", "true"),
        "sortable": searchable and not many and (is_sortable_kind or is_one_term),
        "multivalued": many,
    }


def _without_formulae(answer: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
    """Put an apostrophe before any cell that a spreadsheet would run."""
    answer.auto_close = False  # type: ignore[attr-defined]
    written = io.StringIO()
    writer = csv.writer(written)
    for row in csv.reader(io.TextIOWrapper(answer, "utf-8", newline="")):  # type: ignore[type-var]
        writer.writerow(["'" + cell if _FORMULA.match(cell) else cell for cell in row])
        if written.tell() > _CHUNK:
            yield written.getvalue().encode()
            written.seek(0)
            written.truncate()
    yield written.getvalue().encode()
