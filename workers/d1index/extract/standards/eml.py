"""Ecological Metadata Language, 2.0.0 to 2.2.0."""

from lxml import etree

from d1index.extract.dates import as_date
from d1index.extract.paths import BLANKS, Element, Paths, deep_texts, local_name, outermost, own_texts
from d1index.extract.places import PLACE_FIELDS, boxes
from d1index.extract.reading import Reading
from d1index.extract.rules import (
    RESOLVE_URL,
    Standard,
    Table,
    computed,
    each,
    every,
    exists,
    first,
    joined,
    unique,
)
from d1index.extract.taxa import TAXON_FIELDS, taxa
from d1index.model.fields import Fields

_NAME = Paths("givenName", "surName")
_PARTY = Paths("individualName", "organizationName")
_ATTRIBUTE_PARTS = ("attributeName", "attributeLabel", "attributeDescription", "attributeUnit")
_PART_OF_ELEMENT = {
    "attribute": None,
    "attributeName": 0,
    "attributeLabel": 1,
    "attributeDefinition": 2,
    "standardUnit": 3,
    "customUnit": 3,
}
_ATTRIBUTE_TAGS = ["{*}" + name for name in _PART_OF_ELEMENT]


def title(_: Reading, titles: list[Element]) -> str | None:
    """First. A title that has only translations gives the first of those."""
    return next((texts[0] for title in titles if (texts := own_texts([title]) or deep_texts([title]))), None)


def person_name(individual: Element) -> str:
    given, family = _NAME.find(individual)
    return " ".join(own_texts(given + family))


def first_person(_: Reading, individuals: list[Element]) -> str | None:
    """The first person's `givenName` and `surName`."""
    return next(filter(None, map(person_name, individuals)), None)


def party_name(party: Element) -> str:
    """For each, the `givenName` and `surName` of its `individualName`, or else its `organizationName`."""
    individuals, organizations = _PARTY.find(party)
    return " ".join(filter(None, map(person_name, individuals))) or " ".join(own_texts(organizations))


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
            tag = str(element.tag)
            part = _PART_OF_ELEMENT[tag if tag in _PART_OF_ELEMENT else local_name(element)]
            if part is None:
                wholes.append(" ".join(current))
                current = []
            elif len(element):
                columns[part] += (texts := own_texts([element]))
                current += texts
            elif (text := element.text) and (text := text.strip(BLANKS)):
                columns[part].append(text)
                current.append(text)
    columns.append(list(filter(None, [*wholes, " ".join(current)])))
    return {
        name: texts for name, texts in zip((*_ATTRIBUTE_PARTS, "attribute"), columns, strict=True) if texts
    }


def text_runs(_: Reading, elements: list[Element]) -> list[str]:
    """One value for each run of text, at any depth."""
    return deep_texts(elements)


def annotations(reading: Reading, uris: list[Element]) -> list[str]:
    """Distinct, each with what it [expands to](../how-to/ontologies.md)."""
    return reading.lookups.closure.expand(own_texts(uris))


def full_text(reading: Reading, datasets: list[Element]) -> str:
    """All text inside, without `dataTable`; the pid; the distinct attribute names, labels, definitions
    and units.

    This cuts the tables out of the tree, which is quicker than going round them. So it comes last.
    """
    for dataset in datasets:
        etree.strip_elements(dataset, "{*}dataTable")
    texts = deep_texts(datasets)
    if reading.pid:
        texts.append(reading.pid)
    for name in _ATTRIBUTE_PARTS:
        texts += dict.fromkeys(reading.fields.get(name, ()))
    return " ".join(texts)


_FIRST_PERSON = "//dataset/creator[1]/individualName[1]"
_PLACE = "//dataset/coverage/geographicCoverage"
_TIME = "//dataset/coverage/temporalCoverage"
_ONE_DAY = f"{_TIME}/singleDateTime/calendarDate"
_SERVICE_URL = "//software/implementation/distribution/online/url"

_ALL_VERSIONS: Table = {
    "title": computed(title, "//dataset/title"),
    "abstract": joined("//dataset/abstract"),
    "keywords": unique("//dataset/keywordSet/keyword"),
    "project": every("//dataset/project/title"),
    "pubDate": first("//dataset/pubDate", as_date),
    "author": computed(first_person, "//dataset/creator/individualName"),
    ("authorSurName", "authorSurNameSort"): first(f"{_FIRST_PERSON}/surName"),
    ("authorGivenName", "authorGivenNameSort"): first(f"{_FIRST_PERSON}/givenName"),
    ("authorLastName", "investigator"): every("//dataset/creator/individualName/surName"),
    "origin": each("//dataset/creator", party_name),
    "contactOrganization": unique("//dataset/creator/organizationName"),
    "site": every(f"{_PLACE}/geographicDescription"),
    PLACE_FIELDS: boxes(
        f"{_PLACE}/boundingCoordinates",
        north="northBoundingCoordinate",
        south="southBoundingCoordinate",
        east="eastBoundingCoordinate",
        west="westBoundingCoordinate",
    ),
    "beginDate": first(f"{_TIME}/rangeOfDates/beginDate/calendarDate | {_ONE_DAY}", as_date, or_next=False),
    "endDate": first(f"{_TIME}/rangeOfDates/endDate/calendarDate | {_ONE_DAY}", as_date, or_next=False),
    TAXON_FIELDS: taxa(
        "taxonomicClassification", "taxonRankName", "taxonRankValue", distinct=True, lower_case_too=True
    ),
    (*_ATTRIBUTE_PARTS, "attribute"): computed(attributes, "//attributeList"),
    "isService": exists(_SERVICE_URL),
    "serviceEndpoint": every(_SERVICE_URL),
    "serviceTitle": joined("//software/title", ":"),
    "serviceDescription": joined("//software/abstract", ":"),
    "licenseDescription": every("//intellectualRights/(para|section)"),
    "fileID": RESOLVE_URL,
}

_SINCE_2_2: Table = {
    "funding": computed(text_runs, "//dataset/project/funding"),
    "funderName": every("//dataset/project/award/funderName"),
    "funderIdentifier": every("//dataset/project/award/funderIdentifier"),
    "awardNumber": every("//dataset/project/award/awardNumber"),
    "awardTitle": every("//dataset/project/award/title"),
    "licenseName": unique("//licensed/licenseName"),
    "licenseUrl": unique("//licensed/url"),
    "sem_annotation": computed(annotations, "//annotation/(propertyURI|valueURI)"),
}

_LAST: Table = {"text": computed(full_text, "//dataset", always=True)}

EML_2_1 = Standard(
    name="EML 2.0 and 2.1",
    family="EML",
    format_ids=tuple(f"eml://ecoinformatics.org/eml-{v}" for v in ("2.1.1", "2.1.0", "2.0.1", "2.0.0")),
    root=r"\{.*ecoinformatics\.org/eml-2\.[01].*\}eml",
    fields={**_ALL_VERSIONS, **_LAST},
)

EML_2_2 = Standard(
    name="EML 2.2",
    family="EML",
    format_ids=("https://eml.ecoinformatics.org/eml-2.2.0",),
    root=r"\{.*ecoinformatics\.org/eml-2\.[2-9].*\}eml",
    fields={**_ALL_VERSIONS, **_SINCE_2_2, **_LAST},
)
