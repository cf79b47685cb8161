"""This module has the rules for FGDC's standard, with its profiles, and for ArcGIS's own format.

ArcGIS files share FGDC's root element and format id, and many hold both kinds of section. So each row
reads FGDC's `idinfo`, and failing that ArcGIS's `dataIdInfo`.
"""

import re
from dataclasses import replace

from d1index.extract.dates import as_date
from d1index.extract.names import report_nameless
from d1index.extract.paths import Element, Paths, deep_texts, own_texts, values_of
from d1index.extract.periods import PERIOD_FIELDS, other_time_scale, periods
from d1index.extract.places import PLACE_FIELDS, boxes, rings
from d1index.extract.reading import Reading
from d1index.extract.rules import (
    FULL_TEXT,
    RESOLVE_URL,
    Rule,
    computed,
    each,
    either,
    every,
    first,
    joined,
    unique,
)
from d1index.extract.standard import Standard
from d1index.extract.taxa import TAXON_FIELDS, taxa

# The standard's own words for having no date.
_NO_DATE = {"present", "unknown", "unpublished material", "not complete"}
_FIRST_YEAR = re.compile(
    r"(\d{4})(?:\d{5}| on| onwards|- \[unpublished annual reports\]|(?: and |[/|-])\d{4})", re.ASCII
)
_COMPACT = re.compile(r"(\d{4})([01]\d)(\d\d)?", re.ASCII)
_UNITS = "attrdomv//(attrunit|edomv)"
_ATTRIBUTE = Paths("attrlabl", "attalias", "attrdef", f"//{_UNITS}")
_PARTY = Paths("rpIndName", "rpOrgName", "rpPosName")


def as_fgdc_date(text: str) -> str:
    """Read as a date. `2004-2006` and `2004 onwards` give 2004; `Present` and `Unknown` give none."""
    if text.lower() in _NO_DATE:
        return ""
    if match := _FIRST_YEAR.fullmatch(text) or _COMPACT.fullmatch(text):
        text = "-".join(filter(None, match.groups()))
    if text.startswith("0000") or re.fullmatch(r"\d{1,3}|[+-]\d+", text):
        raise ValueError("does not have a year of four digits")
    return as_date(text)


def without_none(_: Reading, elements: list[Element]) -> list[str]:
    """Distinct, without `none`."""
    return [text for text in dict.fromkeys(values_of(elements)) if text.lower().rstrip(".") != "none"]


def filled_in(rule: Rule) -> Rule:
    """Return the rule, made to pass over the "REQUIRED: …" prompts that ArcCatalog puts in empty elements."""

    def read(reading: Reading, elements: list[Element]) -> object:
        answers = [each for each in elements if not (each.text or "").lstrip().startswith("REQUIRED:")]
        return rule.read(reading, answers)

    return replace(rule, read=read)


def party_names(reading: Reading, parties: list[Element]) -> list[str]:
    """Each party's `rpIndName`, or else its `rpOrgName` or `rpPosName`."""
    names = []
    for party in parties:
        found = next(filter(None, map(values_of, _PARTY.find(party))), [])
        if not found:
            report_nameless(reading, deep_texts([party]))
        names += found
    return list(dict.fromkeys(names))


def whole_attribute(attribute: Element) -> str:
    """For each, its name, label, definition and units."""
    return " ".join([text for part in _ATTRIBUTE.find(attribute) for text in own_texts(part)])


_CITATION = "idinfo/citation/citeinfo"
_TIME = "idinfo/timeperd"
_SIDES = ("northbc", "southbc", "eastbc", "westbc")
_ARCGIS_CITATION = "dataIdInfo/idCitation"
_ARCGIS_EXTENT = "dataIdInfo/dataExt"
_ARCGIS_SIDES = ("northBL", "southBL", "eastBL", "westBL")
# ArcGIS numbers ISO's roles. Those of a creator are owner, originator, principal investigator and author.
_CREATOR_ROLES = "003|006|008|011"
_OTHER_ROLES = "001|002|004|005|007|009|010"

FGDC = Standard(
    name="FGDC",
    format_ids=(
        "FGDC-STD-001-1998",
        "FGDC-STD-001.1-1999",
        "FGDC-STD-001.2-1999",
        "http://www.esri.com/metadata/esriprof80.dtd",
        "http://purl.org/ornl/schema/mercury/terms/v1.0",
    ),
    root=r"(\{.*(mercury|fgdc).*\})?metadata",
    fields={
        "title": either(filled_in(first(f"{_CITATION}/title")), first(f"{_ARCGIS_CITATION}/resTitle")),
        "abstract": either(filled_in(joined("idinfo/descript/abstract")), joined("dataIdInfo/idAbs")),
        "purpose": either(filled_in(joined("idinfo/descript/purpose")), joined("dataIdInfo/idPurp")),
        ("origin", "investigator", "author", "authorSurName", "authorSurNameSort"): either(
            filled_in(every(f"{_CITATION}/origin")),
            computed(party_names, f"{_ARCGIS_CITATION}/citRespParty[role/RoleCd/@value!={_OTHER_ROLES}]"),
            computed(party_names, f"dataIdInfo/idPoC[role/RoleCd/@value={_CREATOR_ROLES}]"),
            computed(party_names, f"{_ARCGIS_CITATION}/citRespParty | dataIdInfo/idPoC"),
        ),
        "pubDate": either(
            filled_in(first(f"{_CITATION}/pubdate", as_fgdc_date)),
            first(f"{_ARCGIS_CITATION}/date/pubDate", as_fgdc_date),
            first(f"{_ARCGIS_CITATION}/date/* | {_ARCGIS_CITATION}/resRefDate/refDate", as_fgdc_date),
        ),
        ("geoform", "presentationCat"): first(f"{_CITATION}/geoform"),
        "webUrl": every(f"{_CITATION}/onlink"),
        "edition": first(f"{_CITATION}/edition | idinfo/citeinfo/edition"),
        PERIOD_FIELDS: either(
            periods(f"{_TIME}//rngdates", "begdate", "enddate", f"{_TIME}//caldate", as_fgdc_date),
            periods(
                f"{_ARCGIS_EXTENT}//TM_Period",
                "(tmBegin|begin)",
                "(tmEnd|end)",
                f"{_ARCGIS_EXTENT}//tmPosition",
                as_fgdc_date,
            ),
        ),
        "beginDate": other_time_scale(f"{_TIME}//geolage"),
        "contactOrganization": unique("distinfo/distrib/cntinfo/(cntperp|cntorgp)/cntorg"),
        "keywords": either(
            filled_in(
                computed(without_none, "idinfo/keywords/theme/themekey | idinfo/keywords/place/placekey")
            ),
            computed(without_none, "dataIdInfo/(searchKeys|themeKeys|placeKeys|discKeys)/keyword"),
        ),
        "gcmdKeyword": every("idinfo/keywords/theme[themekt=GCMD Science Keywords]/themekey"),
        "placeKey": either(every("idinfo/keywords/place/placekey"), every("dataIdInfo/placeKeys/keyword")),
        "site": every("idinfo/spdom/descgeog"),
        PLACE_FIELDS: either(
            boxes(
                "idinfo/spdom/bounding",
                _SIDES,
                "idinfo/spdom/dsgpoly/dsgpolyo",
                rings("grngpoin", "gringlat", "gringlon", "gring"),
            ),
            # Some exports drop the elements round the bounds.
            boxes("idinfo | idinfo/(spdom|bounding)", _SIDES),
            # A native extent is in the units of the projection.
            boxes(f"{_ARCGIS_EXTENT}/geoEle/GeoBndBox[@esriExtentType!=native]", _ARCGIS_SIDES),
            boxes("dataIdInfo/geoBox", _ARCGIS_SIDES),
        ),
        "licenseDescription": either(
            filled_in(computed(without_none, "idinfo/useconst")),
            computed(without_none, "dataIdInfo/resConst/(Consts|LegConsts)/(useLimit|othConsts)"),
        ),
        TAXON_FIELDS: taxa("taxoncl", "taxonrn", "taxonrv", distinct=False),
        "attributeName": every("//attr/attrlabl"),
        "attributeLabel": every("//attr/attalias"),
        "attributeDescription": every("//attr/attrdef"),
        "attributeUnit": every(f"//attr//{_UNITS}"),
        "attribute": each("//attr", whole_attribute),
        "fileID": RESOLVE_URL,
        "text": FULL_TEXT,
    },
)
