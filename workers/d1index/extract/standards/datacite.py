"""This module has the rules for the DataCite Metadata Schema, kernels 3 and 4."""

from d1index.extract import geometry
from d1index.extract.dates import as_date
from d1index.extract.names import after_comma, before_comma, report_nameless
from d1index.extract.paths import Element, Paths, attribute_texts, deep_texts, value_of, values_of
from d1index.extract.periods import PERIOD_FIELDS, period_fields
from d1index.extract.places import (
    PLACE_FIELDS,
    Box,
    box_from,
    box_from_corners,
    place_fields,
    shape_from,
    shape_from_points,
)
from d1index.extract.reading import Reading
from d1index.extract.rules import FULL_TEXT, RESOLVE_URL, Table, computed, either, every, first, unique
from d1index.extract.standard import Standard
from d1index.extract.standards.dublin_core import description
from d1index.model.fields import Fields

_BOX = Paths("northBoundLatitude", "southBoundLatitude", "eastBoundLongitude", "westBoundLongitude")
_POINT = Paths("pointLatitude", "pointLongitude")
_CORNERS = Paths("polygonPoint")
_CREATOR = Paths("creatorName", "creatorName[@nameType=Organizational]", "familyName", "givenName")


def coverage_in_time(reading: Reading, dates: list[Element]) -> Fields:
    """The earliest begin and the latest end, of each date and `start/end`."""
    return period_fields(reading, [(text, text) for text in values_of(dates)])


def location(
    reading: Reading, boxes: list[Element], points: list[Element], polygons: list[Element]
) -> Fields:
    """The smallest box round all."""
    stated: list[Box] = []
    # Kernel 3 writes the numbers in a row, and kernel 4 each in an element.
    for box in boxes:
        if len(box):
            stated.append(box_from(_BOX, box))
        elif text := value_of(box):
            stated += box_from_corners(reading, text)
    shapes = [
        shape_from_points(reading, [box_from(_POINT, point)])
        if len(point)
        else shape_from(reading, value_of(point), geometry.as_path)
        for point in points
    ]
    for polygon in polygons:
        [corners] = _CORNERS.find(polygon)
        shapes.append(shape_from_points(reading, [box_from(_POINT, corner) for corner in corners]))
    return place_fields(reading, stated, shapes)


def creator_names(reading: Reading, creators: list[Element]) -> Fields:
    """The `creatorName`, or else `familyName` and `givenName`: distinct, and the first for `author`."""
    origin = []
    for creator in creators:
        names, _, families, givens = map(values_of, _CREATOR.find(creator))
        found = names or list(filter(None, [", ".join(families[:1] + givens[:1])]))
        if not found:
            report_nameless(reading, deep_texts([creator]))
        origin += found
    return {"author": origin[0], "origin": list(dict.fromkeys(origin))} if origin else {}


def investigators(reading: Reading, collectors: list[Element]) -> list[str]:
    """Distinct, after those of `origin`."""
    return list(dict.fromkeys(reading.fields.get("origin", []) + values_of(collectors)))


def licence_names(_: Reading, rights: list[Element]) -> list[str]:
    """Distinct. One without text gives its `rightsIdentifier`."""
    names = (values_of([each]) or attribute_texts([each], "rightsIdentifier") for each in rights)
    return list(dict.fromkeys(name for found in names for name in found))


def _name_parts(creators: list[Element]) -> tuple[str, str]:
    for creator in creators:
        names, organizations, families, givens = map(values_of, _CREATOR.find(creator))
        if organizations:
            return organizations[0], ""
        if names or families:
            name = "".join(names[:1])
            return (families or [before_comma(name)])[0], (givens or [after_comma(name)])[0]
    return "", ""


def family_name(_: Reading, creators: list[Element]) -> str:
    """The first's `familyName`, or its `creatorName` before the comma. An organisation's name is whole."""
    return _name_parts(creators)[0]


def given_name(_: Reading, creators: list[Element]) -> str:
    """The first's `givenName`, or its `creatorName` after the comma. An organisation has none."""
    return _name_parts(creators)[1]


_NAME = "creators/creator/creatorName"
_CONTRIBUTOR = "contributors/contributor[@contributorType={}]/contributorName"
_DESCRIPTION = "descriptions/description[@descriptionType{}]"
_PLACE = "geoLocations/geoLocation"
_FUNDING = "fundingReferences/fundingReference"
_FAMILY_NAME = ("authorSurName", "authorSurNameSort", "authorLastName")
_GIVEN_NAME = ("authorGivenName", "authorGivenNameSort")

_KERNEL_3: Table = {
    "title": either(
        first("titles/title[@titleType!=Subtitle|AlternativeTitle|TranslatedTitle|Other]"),
        first("titles/title[@titleType!=Subtitle]"),
        first("titles/title"),
    ),
    "abstract": either(
        computed(description, _DESCRIPTION.format("=Abstract")),
        computed(
            description, _DESCRIPTION.format("!=Methods|SeriesInformation|TableOfContents|TechnicalInfo")
        ),
    ),
    ("author", "origin"): computed(creator_names, "creators/creator"),
    _FAMILY_NAME: first(_NAME, before_comma),
    _GIVEN_NAME: first(_NAME, after_comma),
    "investigator": computed(investigators, _CONTRIBUTOR.format("DataCollector"), always=True),
    "contactOrganization": unique(_CONTRIBUTOR.format("HostingInstitution")),
    "pubDate": either(first("publicationYear", as_date), first("dates/date[@dateType=Issued]", as_date)),
    "keywords": unique("subjects/subject"),
    PERIOD_FIELDS: computed(coverage_in_time, "dates/date[@dateType=Collected|Coverage]"),
    "site": unique(f"{_PLACE}/geoLocationPlace"),
    PLACE_FIELDS: computed(
        location, f"{_PLACE}/geoLocationBox", f"{_PLACE}/geoLocationPoint", f"{_PLACE}//geoLocationPolygon"
    ),
    "licenseName": computed(licence_names, "rightsList/rights | rights"),
    "licenseUrl": unique("rightsList/rights/@rightsURI"),
    "fileID": RESOLVE_URL,
    "text": FULL_TEXT,
}

DATACITE_3 = Standard(
    name="DataCite 3",
    family="DataCite",
    format_ids=("http://datacite.org/schema/kernel-3.1", "http://datacite.org/schema/kernel-3.0"),
    root=r"\{.*datacite\.org/schema/kernel-3.*\}resource",
    fields=_KERNEL_3,
)

DATACITE_4 = Standard(
    name="DataCite 4",
    family="DataCite",
    format_ids=(
        "http://datacite.org/schema/kernel-4",
        *(f"http://datacite.org/schema/kernel-4.{minor}" for minor in range(7)),
    ),
    root=r"\{.*datacite\.org/schema/kernel-4.*\}resource",
    fields={
        **_KERNEL_3,
        _FAMILY_NAME: computed(family_name, "creators/creator"),
        _GIVEN_NAME: computed(given_name, "creators/creator"),
        "funderName": unique(f"{_FUNDING}/funderName"),
        "funderIdentifier": unique(f"{_FUNDING}/funderIdentifier"),
        "awardNumber": every(f"{_FUNDING}/awardNumber"),
        "awardTitle": every(f"{_FUNDING}/awardTitle"),
    },
)
