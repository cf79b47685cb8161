"""This module has what stands in for the remote contexts that datasets use, since none is fetched.

Each of them makes schema.org the vocabulary. Beyond that, only the terms that our rules need are defined.
"""

import re
from typing import Any

SCHEMA_ORG = "http://schema.org/"
SCHEMA_ORG_IRI = re.compile(r"https?://(?:www\.)?schema\.org(?:/|$)")
GEOSPARQL = "http://www.opengis.net/ont/geosparql#"
PROV = "http://www.w3.org/ns/prov#"
DCTERMS = "http://purl.org/dc/terms/"

# The terms whose strings are not prose.
_LINKS = """acquireLicensePage additionalType archivedAt codeRepository contentUrl discussionUrl downloadUrl
    embedUrl hasMap image installUrl isBasedOn isBasedOnUrl isPartOf license logo mainEntityOfPage map maps
    publishingPrinciples relatedLink sameAs screenshot sdLicense serviceUrl significantLink targetUrl
    thumbnailUrl url usageInfo"""
_DATES = """contentReferenceTime dateCreated dateDeleted dateIssued dateModified datePosted datePublished
    dissolutionDate endDate endTime expires foundingDate lastReviewed releaseDate sdDatePublished startDate
    startTime temporal uploadDate validFrom validThrough"""

_SCHEMA_ORG: dict[str, Any] = {
    "@vocab": SCHEMA_ORG,
    "id": "@id",
    "type": "@type",
    "schema": SCHEMA_ORG,
    "dct": DCTERMS,
    "dcterms": DCTERMS,
    "dcat": "http://www.w3.org/ns/dcat#",
    "prov": PROV,
    "xsd": "http://www.w3.org/2001/XMLSchema#",
    **{name: {"@id": SCHEMA_ORG + name, "@type": "@id"} for name in _LINKS.split()},
    **{name: {"@id": SCHEMA_ORG + name, "@type": SCHEMA_ORG + "Date"} for name in _DATES.split()},
}
_RO_CRATE = {
    **_SCHEMA_ORG,
    "File": SCHEMA_ORG + "MediaObject",
    "path": SCHEMA_ORG + "contentUrl",
    "conformsTo": DCTERMS + "conformsTo",
    "wasDerivedFrom": PROV + "wasDerivedFrom",
    "geosparql": GEOSPARQL,
    "Geometry": GEOSPARQL + "Geometry",
    "asWKT": GEOSPARQL + "asWKT",
}
_CROISSANT = {**_SCHEMA_ORG, "sc": SCHEMA_ORG, "cr": "http://mlcommons.org/croissant/"}

_BY_ADDRESS: tuple[tuple[str, dict[str, Any]], ...] = (
    (r"(bio)?schemas?\.org(/(\S*\.json(ld)?)?)?", _SCHEMA_ORG),
    (r"(w3id\.org/ro/crate|researchobject\.(org|github\.io)/ro-crate)/\S*context(\.json(ld)?)?/?", _RO_CRATE),
    # The profiles of RO-Crate, such as Workflow Run, add terms that no rule reads.
    (r"w3id\.org/ro/terms/\S+", {}),
    (r"(mlcommons\.org|w3id\.org)/croissant(/\S*)?", _CROISSANT),
)


def known_context(url: str) -> dict[str, Any] | None:
    """Return what stands in for the context at an address, or None if we do not know it."""
    address = re.sub(r"^https?://(www\.)?", "", url.strip())
    return next((context for pattern, context in _BY_ADDRESS if re.fullmatch(pattern, address)), None)
