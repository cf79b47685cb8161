"""This package has the standards that ship with d1index. Each is a table in a module of its own."""

from d1index.extract.standards import (
    annotator,
    datacite,
    dryad,
    dublin_core,
    eml,
    fgdc,
    iso19115_3,
    iso19139,
    portals,
    schema_org,
)

STANDARDS = (
    eml.EML_2_2,
    eml.EML_2_1,
    fgdc.FGDC,
    iso19139.ISO_19139,
    iso19115_3.ISO_19115_3,
    dryad.DRYAD,
    dublin_core.DCX,
    dublin_core.QUALIFIED,
    dublin_core.OAI_DC,
    datacite.DATACITE_3,
    datacite.DATACITE_4,
    schema_org.SCHEMA_ORG,
    portals.COLLECTION,
    portals.PORTAL,
    annotator.ANNOTATOR,
)
