"""This module has the rules for ISO 19115 in its ISO 19139 encoding, with the NOAA and PANGAEA profiles."""

from collections.abc import Sequence

from lxml import etree

from d1index.extract.dates import as_date
from d1index.extract.paths import Element, Paths, attribute_texts, local_name, values_of
from d1index.extract.periods import PERIOD_FIELDS
from d1index.extract.places import PLACE_FIELDS, boxes
from d1index.extract.reading import Reading
from d1index.extract.references import References
from d1index.extract.rules import (
    FULL_TEXT,
    RESOLVE_URL,
    Rule,
    computed,
    either,
    every,
    exists,
    first,
    in_all_languages,
    unique,
)
from d1index.extract.standard import Standard
from d1index.extract.standards import gml
from d1index.extract.standards.iso_parties import PEOPLE_FIELDS, code_of, people
from d1index.model.fields import excerpt

CITATION = "citation/CI_Citation"
SERVICE = "//SV_ServiceIdentification"
DISTRIBUTION = "//distributionInfo/MD_Distribution"
DISTRIBUTOR = f"{DISTRIBUTION}/distributor/MD_Distributor"
ONLINE = f"{DISTRIBUTOR}/distributorTransferOptions/MD_DigitalTransferOptions/onLine/CI_OnlineResource"
TRANSFER = f"{DISTRIBUTION}/transferOptions/MD_DigitalTransferOptions/onLine/CI_OnlineResource"
CONNECT_POINT = f"{SERVICE}/containsOperations/SV_OperationMetadata/connectPoint/CI_OnlineResource"
LEGAL = "resourceConstraints/(MD_LegalConstraints|MD_Constraints)"
RESTRICTION = f"{LEGAL}/(accessConstraints|useConstraints|otherConstraints)/MD_RestrictionCode"
TERMS_OF_USE = f"{LEGAL}/(accessConstraints|useConstraints|otherConstraints|useLimitation)"

_RECORDS = ("{*}MD_Metadata", "{*}MI_Metadata")
_SERIES_RECORD = Paths("seriesMetadata/*")
_IDENTIFICATIONS = Paths("identificationInfo/*")
_IDS = etree.XPath("//@*[local-name() = 'id' or local-name() = 'uuid']")
_DATE = Paths("date", "dateType/*")
_COUPLINGS = ("loose", "tight", "mixed")
# The elements whose references are followed, each with the field that a broken one costs.
_FIELD_OF_REFERRER = {
    **dict.fromkeys(("citedResponsibleParty", "pointOfContact", "party", "individual"), "origin"),
    **dict.fromkeys(("temporalElement", "begin", "end"), "beginDate"),
    **dict.fromkeys(("geographicElement", "polygon"), "northBoundCoord"),
    "citation": "title",
    "extent": "content",
    "descriptiveKeywords": "keywords",
    "resourceConstraints": "licenseName",
}
_REFERRERS = ["{*}" + name for name in _FIELD_OF_REFERRER]


def identifications(root: Element) -> list[Element]:
    """Paths start at the record's `identificationInfo/*`: those of the data, or failing that of the services.
    In a `DS_Series` the record is its `seriesMetadata`.
    """
    for record in _SERIES_RECORD.find(root)[0] or [next(root.iter(*_RECORDS), root)]:
        [found] = _IDENTIFICATIONS.find(record)
        if found:
            return [each for each in found if "ServiceIdentification" not in local_name(each)] or found
    return []


def follow_references(reading: Reading, described: list[Element]) -> None:
    """Fill in the parties, extents and constraints that point to another part of the document."""
    links = {}
    for element in reading.root.iter(*_REFERRERS):
        if element.attrib and not len(element):
            local = [link[1:] for link in attribute_texts([element], "href") if link.startswith("#")]
            for name in (local or attribute_texts([element], "uuidref"))[:1]:
                links[element] = name
    if links:
        inside = [element for each in described for element in each.iter(*_REFERRERS) if element in links]
        holders = [(element, _FIELD_OF_REFERRER[local_name(element)]) for element in inside]
        References(reading, links, _IDS, copy_children=False).follow(holders)


def publication_date(reading: Reading, dates: list[Element]) -> str | None:
    """The first `date` whose `dateType` is `publication`, or else the first of any type."""
    published, others = [], []
    for element in dates:
        values, kinds = _DATE.find(element)
        if "publication" in [code_of(kind).lower() for kind in kinds]:
            published += values_of(values)
        else:
            others += values_of(values)
    return reading.convert_first(published or others, as_date)


def places(condition: str = "") -> Rule:
    """Return the rule for the boxes and polygons that meet a condition."""
    return boxes(
        f"extent//EX_GeographicBoundingBox{condition}",
        ("northBoundLatitude", "southBoundLatitude", "eastBoundLongitude", "westBoundLongitude"),
        f"extent//EX_BoundingPolygon{condition}/polygon",
        gml.shapes,
    )


def licence_names(_: Reading, codes: list[Element], titles: Sequence[Element] = ()) -> list[str]:
    """Distinct. A code gives its `codeListValue`."""
    return list(dict.fromkeys([*filter(None, map(code_of, codes)), *values_of(titles)]))


def terms_of_use(_: Reading, elements: list[Element]) -> list[str]:
    """All that are text, not codes."""
    return values_of(each for each in elements if each.find("{*}MD_RestrictionCode") is None)


def coupling(reading: Reading, codes: list[Element], distributions: list[Element]) -> str | None:
    """The `codeListValue`: `loose`, `tight`, or `mixed`, as it also is if services differ. Without one,
    `tight` if there is a distribution.
    """
    given = dict.fromkeys(attribute_texts(codes, "codeListValue"))
    known = [value for value in given if value in _COUPLINGS]
    for value in given:
        if value not in _COUPLINGS:
            reading.report(f"{excerpt(value)} is not loose, tight or mixed")
    if known:
        return known[0] if len(known) == 1 else "mixed"
    return "tight" if distributions and all(code.get("codeListValue") is None for code in codes) else None


def colon_joined(_: Reading, elements: list[Element]) -> str | None:
    """Joined by `:`."""
    return ":".join(values_of(elements))


def service_types(reading: Reading, *groups: list[Element]) -> list[str]:
    """All, each under its name in the list of service types."""
    return [reading.lookups.service_types.name_of(text) for group in groups for text in values_of(group)]


ISO_19139 = Standard(
    name="ISO 19139",
    family="ISO",
    format_ids=tuple(f"http://www.isotc211.org/2005/gmd{profile}" for profile in ("", "-noaa", "-pangaea")),
    root=r"\{.*(isotc211\.org/2005/gm[di]|iso/19115/-2/gmi/.*)\}(M[DI]_Metadata|DS_\w+)",
    described=identifications,
    follow_references=follow_references,
    fields={
        "title": first(f"{CITATION}/title"),
        "abstract": first("abstract"),
        "keywords": in_all_languages("(descriptiveKeywords|keywords)/MD_Keywords/keyword"),
        PEOPLE_FIELDS: computed(people, f"{CITATION}/citedResponsibleParty", "pointOfContact"),
        "contactOrganization": first("//CI_ResponsibleParty/organisationName"),
        "pubDate": computed(publication_date, f"{CITATION}/date/CI_Date"),
        PERIOD_FIELDS: computed(gml.coverage_in_time, "extent/EX_Extent/temporalElement/*/extent/*"),
        # A false `extentTypeCode` marks an area that is left out. On its own, it is nearly always a slip.
        PLACE_FIELDS: either(places("[extentTypeCode!=false|0]"), places()),
        "licenseName": computed(licence_names, RESTRICTION),
        "licenseDescription": computed(terms_of_use, TERMS_OF_USE),
        "licenseUrl": unique(f"{TERMS_OF_USE}/Anchor/@href"),
        "isService": exists(SERVICE, DISTRIBUTION),
        "serviceCoupling": computed(coupling, f"{SERVICE}/couplingType/SV_CouplingType", DISTRIBUTION),
        "serviceTitle": computed(
            colon_joined,
            f"{SERVICE}/citation/CI_Citation/title | {ONLINE}/name",
        ),
        "serviceDescription": computed(colon_joined, f"{SERVICE}/abstract | {ONLINE}/description"),
        "serviceType": computed(service_types, f"{SERVICE}/serviceType/LocalName", f"{ONLINE}/protocol"),
        "serviceEndpoint": every(
            f"{CONNECT_POINT}/linkage/URL", f"{ONLINE}/linkage/URL | {TRANSFER}/linkage/URL"
        ),
        "serviceInput": every(
            f"{SERVICE}/operatesOn/@href", f"{DISTRIBUTOR}/distributorTransferOptions/@href"
        ),
        "serviceOutput": every(
            f"{SERVICE}/resourceFormat/@href",
            f"{DISTRIBUTOR}/distributorFormat/MD_Format/version",
        ),
        "fileID": RESOLVE_URL,
        "text": FULL_TEXT,
    },
)
