"""This module runs a search, and turns Solr's answer into what the page shows."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from markupsafe import Markup

from d1index.model.fields import Fields
from d1index.repository import Caller
from d1index.web.description.fields import texts
from d1index.web.description.records import standard_name
from d1index.web.search.index import select
from d1index.web.search.request import FACETS, FORMAT, PAGE_SIZE, Facet, SearchRequest, years_filter
from d1index.web.search.words import Words
from d1index.web.state import AppState

_SHOWN_FIELDS = "id,title,origin,author,abstract,pubDate,dateUploaded,beginDate,endDate,formatId,isPublic"
_FACET_VALUES = 30
_EXCERPT_CHARACTERS = 260
_BEFORE_FIRST_MATCH = 70
_FIRST_DECADE = 1960
# Solr puts these around a match. XML cannot hold them, and the text between is escaped in any case.
_OPEN, _CLOSE = "\x02", "\x03"
_MARKED = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")


@dataclass(frozen=True)
class Hit:
    """One dataset in a list. `covers` is the years of its data, such as "2018 to 2022"."""

    pid: str
    title: str
    creators: list[str]
    year: str
    covers: str
    excerpt: str
    standard: str
    is_public: bool


@dataclass(frozen=True)
class Period:
    """Some years, and how many results touch them."""

    label: str
    first: int | None
    last: int | None
    count: int = 0


@dataclass(frozen=True)
class Results:
    """One page of results. `is_loose` says that none had every word, so these have some of them."""

    total: int = 0
    hits: list[Hit] = field(default_factory=list)
    facets: dict[Facet, list[tuple[str, int]]] = field(default_factory=dict)
    periods: list[Period] = field(default_factory=list)
    query: str = ""
    is_loose: bool = False


def search(site: AppState, caller: Caller, request: SearchRequest) -> Results:
    """Return the current datasets that match and that the caller may read. Raises as `index.select` does."""
    words, periods = Words.read(request.text), _periods()
    if request.text.strip("*: ") and not (words.wanted or words.unwanted):
        return Results()
    newest = "dateUploaded desc"
    parameters = {
        "fl": _SHOWN_FIELDS,
        "start": (request.page - 1) * PAGE_SIZE,
        "rows": PAGE_SIZE,
        "sort": f"score desc,{newest}" if words.wanted and not request.newest_first else newest,
        "json.nl": "arrarr",
        "facet": "true",
        "facet.field": [facet.field for facet in FACETS],
        "facet.limit": _FACET_VALUES,
        "facet.query": [years_filter(period.first, period.last) for period in periods],
        "hl": str(bool(words.wanted)).lower(),
        "hl.method": "unified",
        "hl.fl": "title,abstract,text",
        "hl.fragsize": _EXCERPT_CHARACTERS,
        "f.title.hl.fragsize": 0,
        "hl.tag.pre": _OPEN,
        "hl.tag.post": _CLOSE,
    }
    query = words.query()
    answer = select(site, caller, query, request.filters(), parameters)
    is_loose = not answer["response"]["numFound"] and len(words.wanted) > 1
    if is_loose:
        query = words.query(any_will_do=True)
        answer = select(site, caller, query, request.filters(), parameters)

    counts, marked = answer["facet_counts"], answer.get("highlighting", {})
    by_period = dict(counts["facet_queries"])
    counted = [Period(p.label, p.first, p.last, by_period[years_filter(p.first, p.last)]) for p in periods]
    return Results(
        total=answer["response"]["numFound"],
        hits=[_hit(document, marked.get(document["id"], {})) for document in answer["response"]["docs"]],
        facets={facet: _facet_values(facet, counts["facet_fields"][facet.field]) for facet in FACETS},
        periods=[period for period in counted if period.count],
        query=query,
        is_loose=is_loose,
    )


def latest(site: AppState, caller: Caller, count: int) -> Results:
    """Return the datasets that were added last, without facets."""
    parameters = {"fl": _SHOWN_FIELDS, "rows": count, "sort": "dateUploaded desc"}
    found = select(site, caller, "*:*", SearchRequest().filters(), parameters)["response"]
    return Results(found["numFound"], [_hit(document, {}) for document in found["docs"]])


def _periods() -> list[Period]:
    decades = range(datetime.now(UTC).year // 10 * 10, _FIRST_DECADE - 1, -10)
    earlier = Period(f"Before {_FIRST_DECADE}", None, _FIRST_DECADE - 1)
    return [*(Period(f"{decade}s", decade, decade + 9) for decade in decades), earlier]


def _facet_values(facet: Facet, pairs: list[Any]) -> list[tuple[str, int]]:
    counts: Counter[str] = Counter()
    for value, count in pairs:
        counts[standard_name(value) if facet is FORMAT else value] += count
    return counts.most_common()


def _year(document: Fields, name: str) -> str:
    found = re.match(r"\[?(-?\d{4,})", str(document.get(name, "")))
    return found[1] if found else ""


def _hit(document: Fields, marked: dict[str, list[str]]) -> Hit:
    passages = [*marked.get("abstract", ()), *(() if marked.get("title") else marked.get("text", ()))]
    years = dict.fromkeys(filter(None, (_year(document, "beginDate"), _year(document, "endDate"))))
    return Hit(
        pid=document["id"],
        title=_with_marks((marked.get("title") or [document.get("title") or document["id"]])[0][:1000]),
        creators=texts(document, "origin") or texts(document, "author"),
        year=_year(document, "pubDate") or _year(document, "dateUploaded"),
        covers=" to ".join(years),
        excerpt=_with_marks(_trimmed(passages[0] if passages else document.get("abstract", ""))),
        standard=standard_name(document.get("formatId", "")),
        is_public=bool(document.get("isPublic")),
    )


def _trimmed(passage: str) -> str:
    """Cut a passage between words, to some lines that begin shortly before its first match."""
    passage = " ".join(passage.split())
    first_match = passage.find(_OPEN)
    if first_match > _EXCERPT_CHARACTERS - _BEFORE_FIRST_MATCH:
        start = first_match - _BEFORE_FIRST_MATCH
        passage = "… " + passage[max(start, passage.find(" ", start, first_match) + 1) :]
    if len(passage) > _EXCERPT_CHARACTERS:
        cut = passage[:_EXCERPT_CHARACTERS]
        passage = (cut.rpartition(" ")[0] or cut) + " …"
    return passage


def _with_marks(passage: str) -> Markup:
    pieces = [piece.replace(_OPEN, "").replace(_CLOSE, "") for piece in _MARKED.split(passage)]
    return Markup().join(Markup("<mark>{}</mark>").format(p) if n % 2 else p for n, p in enumerate(pieces))
