"""This module has the rules for the Ecological Metadata Language, 2.0.0 to 2.2.0."""

from dataclasses import replace
from itertools import chain

from lxml import etree

from d1index.extract.dates import as_date
from d1index.extract.names import report_nameless
from d1index.extract.paths import (
    BLANKS,
    Element,
    Paths,
    deep_texts,
    local_name,
    outermost,
    own_texts,
    value_of,
    values_of,
)
from d1index.extract.periods import PERIOD_FIELDS, other_time_scale, periods
from d1index.extract.places import PLACE_FIELDS, boxes, rings
from d1index.extract.reading import Reading
from d1index.extract.references import References, remove_copies
from d1index.extract.rules import (
    RESOLVE_URL,
    Table,
    computed,
    either,
    every,
    exists,
    first,
    in_all_languages,
    joined,
    text_runs,
    unique,
)
from d1index.extract.standard import Standard
from d1index.extract.taxa import TAXON_FIELDS, taxa
from d1index.model.fields import Fields

_RESOURCES = ("dataset", "citation", "software", "protocol")
_OTHER_WORKS = (
    "//(dataSource|citation|software|protocol|project|usageCitation|referencePublication|literatureCited)"
)
# The elements whose `references` are followed, each with the field that a broken one costs.
_FIELD_OF_REFERRER = {
    "creator": "origin",
    "coverage": "content",
    "geographicCoverage": "northBoundCoord",
    "temporalCoverage": "beginDate",
    "taxonomicCoverage": "scientificName",
    "project": "project",
    "attributeList": "attribute",
    "attribute": "attribute",
}
_IDS = etree.XPath("//@id")
_NAME = Paths("givenName", "surName")
_PARTY = Paths("individualName", "organizationName", "positionName", "references")
_ATTRIBUTE_PARTS = ("attributeName", "attributeLabel", "attributeDescription", "attributeUnit")
_PART_OF_ELEMENT: dict[object, int | None] = {
    "attribute": None,
    "attributeName": 0,
    "attributeLabel": 1,
    "attributeDefinition": 2,
    "standardUnit": 3,
    "customUnit": 3,
}
_ATTRIBUTE_TAGS = [f"{{*}}{name}" for name in _PART_OF_ELEMENT]


def resource(root: Element) -> list[Element]:
    """Paths start at the first `dataset`, `citation`, `software` or `protocol`."""
    # Only a record in an envelope needs the search, which goes through the whole document.
    found = [child for child in root[:] if local_name(child) in _RESOURCES]
    return (found or list(root.iter(*["{*}" + name for name in _RESOURCES])))[:1]


def follow_references(reading: Reading, described: list[Element]) -> None:
    """Fill in the resource's creators, coverage, project and attributes where they are `references`."""
    links = {each.getparent(): value_of(each) for each in reading.root.iterdescendants("{*}references")}
    holders = []
    for holder in links:
        field, owner = _FIELD_OF_REFERRER.get(local_name(holder)), holder.getparent()
        if owner is not None and local_name(owner) == "coverage":
            owner = owner.getparent()
        if field and (owner in described or field == "attribute"):
            holders.append((holder, field))
    if holders:
        References(reading, links, _IDS, copy_children=True).follow(holders)


def _person_name(individual: Element) -> str:
    return " ".join(values_of(chain(*_NAME.find(individual)))) if len(individual) else value_of(individual)


def first_person(_: Reading, individuals: list[Element]) -> str | None:
    """The first person's `givenName` and `surName`."""
    return next(filter(None, map(_person_name, individuals)), None)


def party_names(reading: Reading, parties: list[Element]) -> list[str]:
    """Of each, the `givenName` and `surName` of every `individualName`, or else every `organizationName`,
    or else the `positionName`.
    """
    names = []
    for party in parties:
        individuals, organizations, positions, references = _PARTY.find(party)
        found = list(filter(None, map(_person_name, individuals)))
        found = found or values_of(organizations) or values_of(positions) or own_texts([party])
        # A broken reference has been reported already.
        if not found and not (references and len(party) == 1):
            report_nameless(reading, deep_texts([party]))
        names += found
    return names


def attributes(_: Reading, lists: list[Element]) -> Fields:
    """Of each `attribute`: `attributeName`, `attributeLabel`, `attributeDefinition`, and `standardUnit` or
    `customUnit`. The last field has one value for each, made of those four.

    Attributes are most of a typical document, so libxml2 finds all their parts in one scan.
    """
    columns: list[list[str]] = [[], [], [], []]
    wholes: list[str] = []
    current: list[str] = []
    for attribute_list in outermost(lists):
        for element in attribute_list.iter(*_ATTRIBUTE_TAGS):
            try:
                part = _PART_OF_ELEMENT[element.tag]
            except KeyError:  # It has a namespace, which EML's inner elements should not.
                part = _PART_OF_ELEMENT[local_name(element)]
            if part is None:
                wholes.append(" ".join(current))
                current = []
            elif len(element):
                texts = values_of([element])
                columns[part] += texts
                current += texts
            elif (text := element.text) and (text := text.strip(BLANKS)):
                columns[part].append(text)
                current.append(text)
    columns.append(list(filter(None, [*wholes, " ".join(current)])))
    return {
        name: texts for name, texts in zip((*_ATTRIBUTE_PARTS, "attribute"), columns, strict=True) if texts
    }


def annotations(reading: Reading, uris: list[Element]) -> list[str]:
    """Distinct, each with what it [expands to](../how-to/ontologies.md)."""
    return reading.lookups.closure.expand(own_texts(uris))


def full_text(reading: Reading) -> str:
    """All the resource's text, without `dataTable`; the pid; the distinct attribute names, labels,
    definitions and units.

    This cuts the tables out of the tree, which is quicker than going round them. So it comes last.
    """
    remove_copies(reading)
    described = resource(reading.root)
    for element in described:
        etree.strip_elements(element, "{*}dataTable")
    texts = deep_texts(described)
    if reading.pid:
        texts.append(reading.pid)
    for name in _ATTRIBUTE_PARTS:
        texts += dict.fromkeys(reading.fields.get(name, ()))
    return " ".join(texts)


_FIRST_PERSON = "creator[1]/individualName[1]"
_PLACE = "coverage/geographicCoverage"
_TIME = "coverage/temporalCoverage"
_SERVICE_URL = "//software/implementation/distribution/online/url"
_LICENCE_LINK = "intellectualRights//linkedAddress/@url"

_ALL_VERSIONS: Table = {
    "title": first("title"),
    "abstract": joined("abstract"),
    "keywords": in_all_languages("keywordSet/keyword", distinct=True),
    "project": every("project/title"),
    "pubDate": first("pubDate", as_date),
    "author": computed(first_person, "creator/individualName"),
    ("authorSurName", "authorSurNameSort"): first(f"{_FIRST_PERSON}/surName"),
    ("authorGivenName", "authorGivenNameSort"): first(f"{_FIRST_PERSON}/givenName"),
    ("authorLastName", "investigator"): every("creator/individualName/surName"),
    "origin": computed(party_names, "creator"),
    "contactOrganization": unique("creator/organizationName"),
    "site": every(f"{_PLACE}/geographicDescription"),
    PLACE_FIELDS: boxes(
        f"{_PLACE}/boundingCoordinates",
        (
            "northBoundingCoordinate",
            "southBoundingCoordinate",
            "eastBoundingCoordinate",
            "westBoundingCoordinate",
        ),
        f"{_PLACE}/datasetGPolygon/datasetGPolygonOuterGRing",
        rings("gRingPoint", "gRingLatitude", "gRingLongitude", "gRing"),
    ),
    PERIOD_FIELDS: periods(
        f"{_TIME}/rangeOfDates",
        begin="beginDate/calendarDate",
        end="endDate/calendarDate",
        dates=f"{_TIME}/singleDateTime/calendarDate",
    ),
    "beginDate": other_time_scale(
        f"{_TIME}/singleDateTime/alternativeTimeScale | {_TIME}/rangeOfDates/*/alternativeTimeScale"
    ),
    TAXON_FIELDS: taxa("taxonomicClassification", "taxonRankName", "taxonRankValue", distinct=True),
    (*_ATTRIBUTE_PARTS, "attribute"): computed(attributes, "//attributeList"),
    "isService": exists(_SERVICE_URL),
    "serviceEndpoint": every(_SERVICE_URL),
    "serviceTitle": joined("//software/title", ":"),
    "serviceDescription": joined("//software/abstract", ":"),
    "licenseDescription": text_runs("intellectualRights"),
    "licenseUrl": unique(_LICENCE_LINK),
    "fileID": RESOLVE_URL,
}

_SINCE_2_2: Table = {
    "funding": text_runs("project/funding"),
    "funderName": every("project/award/funderName"),
    "funderIdentifier": every("project/award/funderIdentifier"),
    "awardNumber": every("project/award/awardNumber"),
    "awardTitle": every("project/award/title"),
    "licenseName": unique("licensed/licenseName"),
    "licenseUrl": either(unique("licensed/url"), unique(_LICENCE_LINK)),
    "sem_annotation": computed(annotations, "//annotation/(propertyURI|valueURI)"),
}

_LAST: Table = {"text": computed(full_text)}

EML_2_1 = Standard(
    name="EML 2.0 and 2.1",
    family="EML",
    format_ids=tuple(f"eml://ecoinformatics.org/eml-{v}" for v in ("2.1.1", "2.1.0", "2.0.1", "2.0.0")),
    root=r"\{.*ecoinformatics\.org/eml-2\.[01].*\}eml",
    described=resource,
    other_works=_OTHER_WORKS,
    follow_references=follow_references,
    fields={**_ALL_VERSIONS, **_LAST},
)

EML_2_2 = replace(
    EML_2_1,
    name="EML 2.2",
    format_ids=("https://eml.ecoinformatics.org/eml-2.2.0",),
    root=r"\{.*ecoinformatics\.org/eml-2\.[2-9].*\}eml",
    fields={**_ALL_VERSIONS, **_SINCE_2_2, **_LAST},
)
