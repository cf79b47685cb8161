"""This module describes a record of any standard from the fields that the extractor gives for it."""

from collections.abc import Iterable

from d1index.model.fields import Fields
from d1index.web.description.blocks import Block, Row, Section, Tags, merged
from d1index.web.description.text import paragraphs

_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species")


def texts(fields: Fields, *names: str) -> list[str]:
    """Return the distinct values of these fields, as text."""
    values = (fields.get(name, []) for name in names)
    found = (str(each) for value in values for each in (value if isinstance(value, list) else [value]))
    return list(dict.fromkeys(found))


def day(fields: Fields, name: str) -> str:
    """Return a date field without its time of day, or an empty text."""
    return str(fields.get(name, "")).partition("T")[0]


def bounding_box(fields: Fields) -> dict[str, float]:
    """Return the degrees by direction, if the record has all four."""
    box = {side: fields.get(f"{side}BoundCoord") for side in ("north", "south", "east", "west")}
    return {} if None in box.values() else {side: float(str(degrees)) for side, degrees in box.items()}


def sections_of(fields: Fields, terms_of_use: Iterable[str]) -> list[Section]:
    """Return the sections that have anything in them."""

    def row(label: str, *names: str) -> Row:
        return Row(label, [paragraphs(text) for text in texts(fields, *names)])

    def tags(label: str, *names: str) -> Row:
        found = texts(fields, *names)
        return Row(label, [Tags(found)] if found else [])

    days = dict.fromkeys(filter(None, (day(fields, "beginDate"), day(fields, "endDate"))))
    box = ", ".join(f"{side.capitalize()} {degrees:.8g}°" for side, degrees in bounding_box(fields).items())
    creators = texts(fields, "origin") or texts(fields, "author")
    others = [name for name in texts(fields, "investigator") if not any(name in each for each in creators)]
    sections: dict[str, list[Block]] = {
        "About": [
            row("Abstract", "abstract"),
            row("Purpose", "purpose"),
            tags("Keywords", "keywords"),
            Row("Published", [day(fields, "pubDate").removesuffix("-01-01")] if "pubDate" in fields else []),
            row("Edition", "edition"),
            row("Form", "geoform"),
            row("Links", "webUrl"),
        ],
        "People and organisations": [
            Row("Creator", [*creators]),
            Row("Others involved", [*others]),
            row("Organisations", "contactOrganization"),
        ],
        "Coverage": [
            row("Place", "site", "placeKey", "namedLocation"),
            Row("Bounds", [box] if box else []),
            Row("Time", [" to ".join(days)] if days else []),
            tags("Taxa", "scientificName"),
            *(tags(rank.capitalize(), rank) for rank in _RANKS),
        ],
        "Project": [
            row("Title", "project"),
            row("Funder", "funderName"),
            row("Award", "awardTitle"),
            row("Award number", "awardNumber"),
        ],
        "Contents": [tags("Variables", "parameter", "attributeName"), tags("Instruments", "sensor")],
        "Services": [
            row("Title", "serviceTitle"),
            row("Description", "serviceDescription"),
            row("Address", "serviceEndpoint"),
        ],
        "Rights": [
            row("Licence", "licenseName", "licenseUrl"),
            Row("Terms of use", [paragraphs(text) for text in terms_of_use]),
        ],
    }
    filled = {heading: merged(blocks) for heading, blocks in sections.items()}
    return [Section(heading, blocks) for heading, blocks in filled.items() if blocks]
