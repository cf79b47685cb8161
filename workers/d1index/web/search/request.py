"""This module is one search as the page's address states it, and the filters that it means for Solr."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from urllib.parse import urlencode

from starlette.datastructures import QueryParams

from d1index.extract.standards import STANDARDS
from d1index.repository.solr_access import quoted
from d1index.web.description.records import standard_name

PAGE_SIZE = 20
LAST_PAGE = 500


@dataclass(frozen=True)
class Facet:
    """A field by which results can be narrowed. `name` is its parameter in the address."""

    name: str
    heading: str
    field: str


FORMAT = Facet("format", "Metadata format", "formatId")
FACETS = (
    Facet("creator", "Creator", "origin"),
    Facet("keyword", "Keyword", "keywords"),
    Facet("taxon", "Taxon", "scientificName"),
    FORMAT,
)

_MOST_CHOICES = 20
_FORMAT_IDS = [format_id for standard in STANDARDS for format_id in standard.format_ids]
# Portals, collections and annotations are metadata too, but describe no data.
_NOT_DATASETS = [each for each in _FORMAT_IDS if standard_name(each) in ("Portals", "Annotator JSON")]
CURRENT_DATASETS = (
    "+formatType:METADATA -obsoletedBy:* -archived:true -formatId:("
    + " ".join(map(quoted, _NOT_DATASETS))
    + ")"
)


def years_filter(first: int | None, last: int | None) -> str:
    """Return a query for datasets whose data touches these years. One without dates goes by publication."""
    start = f"{first:04}-01-01T00:00:00Z" if first else "*"
    end = f"{last:04}-12-31T23:59:59.999Z" if last else "*"
    return (
        f"beginDate:[{start} TO {end}] endDate:[{start} TO {end}] "
        f"(+beginDate:[* TO {end}] +endDate:[{start} TO *]) "
        f"(+pubDate:[{start} TO {end}] -beginDate:[* TO *] -endDate:[* TO *])"
    )


@dataclass(frozen=True)
class SearchRequest:
    """What was typed and chosen. Every pair of a facet and a value in `chosen` must match."""

    text: str = ""
    chosen: tuple[tuple[Facet, str], ...] = ()
    first_year: int | None = None
    last_year: int | None = None
    newest_first: bool = False
    page: int = 1

    @classmethod
    def read(cls, query: QueryParams) -> "SearchRequest":
        """Read an address's parameters. One that makes no sense is passed over."""
        chosen = dict.fromkeys(
            (facet, value) for facet in FACETS for value in query.getlist(facet.name) if value
        )
        first, last = _number(query, "from", 9999), _number(query, "to", 9999)
        if first and last and first > last:
            first, last = last, first
        return cls(
            text=query.get("q", "").strip(),
            chosen=tuple(chosen)[:_MOST_CHOICES],
            first_year=first,
            last_year=last,
            newest_first=query.get("sort") == "newest",
            page=_number(query, "page", LAST_PAGE) or 1,
        )

    def parameters(self, *without: str) -> list[tuple[str, str]]:
        """Return the address's parameters, but for those with these names."""
        pairs = [
            ("q", self.text),
            *((facet.name, value) for facet, value in self.chosen),
            ("from", self.first_year),
            ("to", self.last_year),
            ("sort", self.newest_first and "newest"),
            ("page", self.page > 1 and self.page),
        ]
        return [(name, str(value)) for name, value in pairs if value and name not in without]

    @property
    def path(self) -> str:
        """The page's address, from the server's root."""
        return f"/search?{urlencode(self.parameters())}".removesuffix("?")

    def toggled(self, facet: Facet, value: str) -> "SearchRequest":
        """Return the first page of this search, with a facet's value chosen, or no longer chosen."""
        others = tuple(pair for pair in self.chosen if pair != (facet, value))
        return replace(self, chosen=others if others != self.chosen else (*others, (facet, value)), page=1)

    def between(self, first: int | None, last: int | None) -> "SearchRequest":
        """Return the first page of this search, for other years."""
        return replace(self, first_year=first, last_year=last, page=1)

    def sorted_by(self, *, newest_first: bool) -> "SearchRequest":
        """Return the first page of this search, in another order."""
        return replace(self, newest_first=newest_first, page=1)

    def at_page(self, page: int) -> "SearchRequest":
        """Return another page of this search."""
        return replace(self, page=page)

    def filters(self) -> list[str]:
        """Return Solr's `fq`, without the access filter."""
        filters = [CURRENT_DATASETS]
        for facet, value in self.chosen:
            named = [each for each in _FORMAT_IDS if standard_name(each) == value] if facet is FORMAT else []
            filters.append(f"{facet.field}:({' '.join(map(quoted, named or [value]))})")
        if self.first_year or self.last_year:
            filters.append(years_filter(self.first_year, self.last_year))
        return filters


def _number(query: Mapping[str, str], name: str, highest: int) -> int | None:
    text = query.get(name, "").strip()
    return min(int(text), highest) if text.isascii() and text.isdigit() and len(text) < 10 else None
