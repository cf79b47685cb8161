"""This module lists the Solr fields that a standard may write, and what Solr accepts in each.

This is a list of what is allowed, so that no rule, an operator's included, can reach the id, system
metadata, access rules, package membership or our own bookkeeping.
"""

import re
from functools import cache
from typing import Literal, NamedTuple

from d1index.extract.reading import Reading
from d1index.model.fields import MAX_TERM_BYTES, cut_term, excerpt

# A "term" is indexed whole, so its length is limited. "text" is split into words, or only stored.
Kind = Literal["term", "text", "date", "float", "double", "int", "long", "boolean"]


class FieldType(NamedTuple):
    """The type of a Solr field."""

    kind: Kind
    multi_valued: bool


def _typed(kind: Kind, single: str, multi: str = "") -> dict[str, FieldType]:
    return {
        **dict.fromkeys(single.split(), FieldType(kind, multi_valued=False)),
        **dict.fromkeys(multi.split(), FieldType(kind, multi_valued=True)),
    }


_DECLARED = {
    **_typed(
        "term",
        single="""title author authorSurName authorSurNameSort authorGivenName authorGivenNameSort LTERSite
            geoform presentationCat noBoundingBox isSpatial decade fileID logo collectionQuery language
            serviceCoupling""",
        multi="""hasPart isPartOf authorLastName keywords keyConcept namedLocation scientificName
            relatedOrganizations investigator origin originator kingdom phylum class order family genus
            species attributeName attributeLabel attributeUnit contactOrganization licenseName
            licenseDescription project site parameter sensor source term topic prov_wasDerivedFrom
            prov_generatedByProgram prov_generatedByExecution prov_usedByProgram prov_usedByExecution
            prov_hasDerivations prov_instanceOfClass sem_annotation sem_annotates sem_comment serviceType
            serviceEndpoint serviceInput serviceOutput funding funderName funderIdentifier awardNumber
            awardTitle""",
    ),
    **_typed(
        "text",
        single="text abstract purpose edition label serviceTitle serviceDescription ogcUrl",
        multi="""attribute attributeDescription placeKey gcmdKeyword webUrl licenseUrl geohash_1 geohash_2
            geohash_3 geohash_4 geohash_5 geohash_6 geohash_7 geohash_8 geohash_9""",
    ),
    **_typed("date", single="pubDate beginDate endDate"),
    **_typed("float", single="northBoundCoord southBoundCoord eastBoundCoord westBoundCoord"),
    **_typed("boolean", single="isService"),
}

SUFFIXES = {
    **_typed("term", single="s", multi="sm ss"),
    **_typed("text", single="t", multi="tm txt en"),
    **_typed("date", single="dt", multi="dtm dts"),
    **_typed("float", single="f", multi="fm fs"),
    **_typed("double", single="d", multi="dm ds"),
    **_typed("int", single="i", multi="im is"),
    **_typed("long", single="l", multi="lm ls"),
    **_typed("boolean", single="b", multi="bm bs"),
}

BOOKKEEPING = frozenset(
    {
        "claimed_sm",
        "claimsFrom_s",
        "folderEntry_sm",
        "heldFor_sm",
        "indexProblem_sm",
        "indexedFrom_s",
        "isPlaceHolder_b",
        "listedMembers_sm",
        "mentionedBy_sm",
        "ownLinks_sm",
        "packageFileName_sm",
        "packagePath_sm",
        "packagePlace_sm",
        "placeWithheld_sm",
        "withdrawnUploads_sm",
        "withdrawn_sm",
    }
)

_MADE_BY_US = frozenset(f"geohash_{length}" for length in range(1, 10))

# Solr gives names with these three prefixes another type than their suffix says.
_DYNAMIC = re.compile(r"(?!ignored_|random_|attr_)[A-Za-z][A-Za-z0-9_]*_([a-z]+)")


@cache
def field_type(name: str) -> FieldType | None:
    """Return the field's type, or None if no standard may write it."""
    if name in _DECLARED:
        return _DECLARED[name]
    match = _DYNAMIC.fullmatch(name)
    return SUFFIXES.get(match[1]) if match and name not in BOOKKEEPING else None


def is_multi_valued(name: str) -> bool:
    """Return whether the field takes a list. Raises `ValueError` if no standard may write it."""
    if (found := field_type(name)) is None:
        raise ValueError(f"No standard may write the field {name}.")
    return found.multi_valued


def fit_to_solr(reading: Reading) -> None:
    """Cut the terms that are too long, and turn carriage returns into line feeds."""
    fields = reading.fields
    for name, value in fields.items():
        if name in _MADE_BY_US:
            continue
        if type(value) is str:
            if len(value) > MAX_TERM_BYTES // 4 or "\r" in value:
                fields[name] = _fit(reading, name, value)
        elif type(value) is list and type(value[0]) is str:
            # One look at all the values together spares a look at each.
            whole = "".join(value)
            if "\r" in whole or (len(whole) > MAX_TERM_BYTES // 4 and _has_a_long_term(name, value)):
                fields[name] = [_fit(reading, name, item) for item in value]


def _has_a_long_term(name: str, values: list[str]) -> bool:
    found = field_type(name)
    return bool(found and found.kind == "term" and max(map(len, values)) > MAX_TERM_BYTES // 4)


def _fit(reading: Reading, name: str, value: str) -> str:
    if "\r" in value:
        value = value.replace("\r\n", "\n").replace("\r", "\n")
    found = field_type(name)
    if found and found.kind == "term" and len(cut := cut_term(value)) < len(value):
        reading.report(f"{excerpt(value, 60)} was cut to Solr's limit of {MAX_TERM_BYTES:,} bytes", name)
        return cut
    return value
