"""This module has the rules for Dublin Core: DataONE's extended form, the qualified one, and OAI's."""

import re
from collections.abc import Sequence

from d1index.extract import geometry
from d1index.extract.dates import as_date
from d1index.extract.paths import Element, attribute_texts, deep_texts, value_of, values_of
from d1index.extract.periods import PERIOD_FIELDS, Period, is_period, period_fields
from d1index.extract.places import PLACE_FIELDS, place_fields, shape_from, shape_from_points
from d1index.extract.prose import abstract_among
from d1index.extract.reading import Reading
from d1index.extract.rules import FULL_TEXT, RESOLVE_URL, Table, computed, either, every, first, unique
from d1index.extract.standard import Standard
from d1index.model.fields import Fields, excerpt

_COMPONENT = re.compile(
    r"\b(start|end|scheme|(?:north|south|east|west)limit|north|east)[ \t]*=\s*+(?!\w+=)"
    r"((?:(?![ ,]\w+=)[^;\n])*)",
    re.IGNORECASE,
)
_DATE_SCHEMES = ("", "W3C-DTF", "W3CDTF", "ISO8601")
_LIMITS = ("northlimit", "southlimit", "eastlimit", "westlimit")
_LINK = re.compile(r"https?://\S+")
_OTHER_WORKS = "//(relation|source|isPartOf|hasPart|references|isReferencedBy|isVersionOf|hasVersion)"


def _is_a(kind: str, element: Element) -> bool:
    return any(name.rpartition(":")[2] == kind for name in attribute_texts([element], "type"))


def _components(text: str) -> dict[str, str]:
    """Read `name=value; name=value`. Of a name given twice, the first counts."""
    return {name.lower(): value.strip(" \t\r,") for name, value in reversed(_COMPONENT.findall(text))}


def _is_time(text: str) -> bool:
    return is_period(text) or not _components(text).keys().isdisjoint(("start", "end"))


def _is_geometry(text: str) -> bool:
    return geometry.is_wkt(text) or not _components(text).keys().isdisjoint((*_LIMITS, "north", "east"))


def description(_: Reading, elements: list[Element]) -> str | None:
    """All the text of the first that is more than a label such as "Abstract"."""
    return abstract_among([text for element in elements if (text := " ".join(deep_texts([element])))])


def coverage_in_time(reading: Reading, temporal: list[Element], coverage: Sequence[Element] = ()) -> Fields:
    """The earliest begin and the latest end, of each date, `start/end` and `start=…; end=…`. A period that
    gives only one end has it in both.
    """
    found: list[Period] = []
    for text in values_of(temporal) + list(filter(_is_time, values_of(coverage))):
        period = _components(text)
        start, end = period.get("start", ""), period.get("end", "")
        if period.get("scheme", "") not in _DATE_SCHEMES:
            reading.report(f"{excerpt(text)} has a scheme other than W3C-DTF")
        else:
            found.append((start or end, end or start) if period else (text, text))
    return period_fields(reading, found)


def named_places(_: Reading, spatial: list[Element], coverage: list[Element]) -> list[str]:
    """Distinct, of those that are neither coordinates nor dates."""
    names = values_of(element for element in spatial if not _is_a("Box", element))
    names += [text for text in values_of(coverage) if not _is_time(text)]
    return [name for name in dict.fromkeys(names) if not _is_geometry(name)]


def coverage_in_space(reading: Reading, elements: list[Element]) -> Fields:
    """The smallest box round each DCMI Box (`northlimit=…`), DCMI Point (`north=…; east=…`) and WKT."""
    boxes, shapes = [], []
    for element in elements:
        text = value_of(element)
        parts = _components(text)
        if geometry.is_wkt(text):
            shapes.append(shape_from(reading, text, geometry.as_wkt))
        elif not parts.keys().isdisjoint(_LIMITS):
            boxes.append([parts.get(name, "") for name in _LIMITS])
        elif "north" in parts or "east" in parts:
            shapes.append(shape_from_points(reading, [(parts.get("north", ""), parts.get("east", ""))]))
        elif text and (_is_a("Box", element) or _is_a("Point", element)):
            reading.report(f"{excerpt(text)} has no coordinates in the form of a DCMI Box or Point")
    return place_fields(reading, boxes, shapes)


def licences(_: Reading, elements: list[Element]) -> Fields:
    """Distinct. The name has each value, and the URL those that are links."""
    names = list(dict.fromkeys(values_of(elements)))
    links = [*filter(_LINK.fullmatch, names), *attribute_texts(elements, "resource")]
    fields = {"licenseName": names, "licenseUrl": list(dict.fromkeys(links))}
    return {name: values for name, values in fields.items() if values}


def as_labelled_date(text: str) -> str:
    """Read as a date, after any label such as "Issued:"."""
    return as_date(re.sub(r"^[A-Za-z]+: +", "", text))


def contributors_then_creators(_: Reading, *groups: list[Element]) -> list[str]:
    """Distinct within each."""
    return [name for group in groups for name in dict.fromkeys(values_of(group))]


_ALL_FORMS: Table = {
    "title": first("//title"),
    "abstract": either(computed(description, "//abstract"), computed(description, "//description")),
    ("author", "authorSurName", "authorSurNameSort"): first("//creator"),
    ("origin", "contactOrganization"): unique("//creator"),
    "keywords": every("//subject"),
    PERIOD_FIELDS: computed(coverage_in_time, "//temporal", "//coverage"),
    "site": computed(named_places, "//spatial", "//coverage"),
    PLACE_FIELDS: computed(coverage_in_space, "//(spatial|coverage)"),
    ("licenseName", "licenseUrl"): computed(licences, "//(rights|license)"),
    "licenseDescription": unique("//accessRights"),
    "text": FULL_TEXT,
}

_PUBLICATION_DATES = ("dateSubmitted", "issued", "available", "date", "created")

_QUALIFIED: Table = {
    **_ALL_FORMS,
    "investigator": unique("//creator"),
    "pubDate": either(*(first(f"//{name}", as_labelled_date) for name in _PUBLICATION_DATES)),
    "fileID": RESOLVE_URL,
}

DCX = Standard(
    name="Dublin Core Extended",
    family="Dublin Core",
    format_ids=("http://ns.dataone.org/metadata/schema/onedcx/v1.0",),
    root=r"\{.*/onedcx/.*\}\w+",
    other_works=_OTHER_WORKS,
    fields=_QUALIFIED,
)

QUALIFIED = Standard(
    name="Qualified Dublin Core",
    family="Dublin Core",
    format_ids=("http://dublincore.org/schemas/xmls/qdc/2008/02/11/qualifieddc.xsd",),
    root=r"(\{.*\})?qualifieddc",
    other_works=_OTHER_WORKS,
    fields=_QUALIFIED,
)

OAI_DC = Standard(
    name="OAI Dublin Core",
    family="Dublin Core",
    format_ids=("http://www.openarchives.org/OAI/2.0/oai_dc/",),
    root=r"\{.*/oai_dc/?\}dc",
    other_works=_OTHER_WORKS,
    fields={
        **_ALL_FORMS,
        "investigator": computed(contributors_then_creators, "//contributor", "//creator"),
        "pubDate": either(*(first(f"//{name}", as_labelled_date) for name in ("date", "issued", "created"))),
        "originator": unique("//publisher"),
        "serviceEndpoint": every("//relation"),
    },
)
