"""This module checks science metadata before it gets a pid. Nothing is fetched."""

import logging
import re
import threading
from collections.abc import Callable, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lxml import etree

from d1index.extract.json_text import UnreadableJson, parse_json
from d1index.logs import log
from d1index.model.formats import Format
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES, TOO_LARGE, UnreadableXml, parse_xml
from d1index.repository.errors import InvalidRequest

EML_FORMAT_ID = "https://eml.ecoinformatics.org/eml-2.2.0"

_ISO_PARTS = "schema/{0}/gmi/gmi.xsd schema/{0}/gmx/gmx.xsd schema/{0}/srv/srv.xsd"

# The package that carries each format's XML Schema, and the files in it. Their code is never imported.
SCHEMAS = {
    EML_FORMAT_ID: ("emlvp", "schemas/EML2.2.0/xsd/eml.xsd"),
    **{
        format_id: ("d1_scimeta", path)
        for format_id, path in {
            "eml://ecoinformatics.org/eml-2.0.0": "schema_root/eml-2.0.0.xsd",
            "eml://ecoinformatics.org/eml-2.0.1": "schema/eml-2.0.1/eml.xsd",
            "eml://ecoinformatics.org/eml-2.1.0": "schema_root/eml-2.1.0.xsd",
            "eml://ecoinformatics.org/eml-2.1.1": "schema_root/eml-2.1.1.xsd",
            "FGDC-STD-001-1998": "schema_root/fgdc-std-001-1998.xsd",
            "FGDC-STD-001.1-1999": "schema/fgdc-bdp/fgdc-std-001.1-1999.xsd",
            "http://datacite.org/schema/kernel-3.0": "schema/datacite-3.1/metadata.xsd",
            "http://datacite.org/schema/kernel-3.1": "schema/datacite-3.1/metadata.xsd",
            "http://datadryad.org/profile/v3.1": "schema_root/dryad.xsd",
            "http://ns.dataone.org/metadata/schema/onedcx/v1.0": "schema_root/onedcx.xsd",
            "http://purl.org/ornl/schema/mercury/terms/v1.0": "schema_root/ornl.xsd",
            "http://www.isotc211.org/2005/gmd": _ISO_PARTS.format("isotc211"),
            "http://www.isotc211.org/2005/gmd-noaa": _ISO_PARTS.format("isotc211-noaa"),
            "http://www.isotc211.org/2005/gmd-pangaea": "schema_root/isotc211-pangaea.xsd",
            "http://www.openarchives.org/OAI/2.0/oai_dc/": "schema_root/oai_dc.xsd",
        }.items()
    },
}

# libxml2 cannot follow EML 2.0's additionalMetadata, and ISO 19139 allows an older GML than the one at hand.
_FALSE_ALARM = re.compile(
    r"Expected is \( describes \)|^Element '\{http://www.opengis.net/gml\}.* not expected"
)
_XSD = "http://www.w3.org/2001/XMLSchema"
_FAULTS_SHOWN = 3
_WAY_OUT = (
    "Mend it, or give --validation well-formed (for a server, D1INDEX_VALIDATION=well-formed) to store it "
    "as it is."
)
# A compiled schema keeps one error log, so it serves one thread at a time.
_one_at_a_time = threading.Lock()


class Validator:
    """A check that science metadata is well-formed, and valid where its format's XML Schema is installed.

    `formats` says which format ids are science metadata. Without `use_schemas`, well-formed is enough.
    """

    def __init__(self, formats: Mapping[str, Format], *, use_schemas: bool) -> None:
        self._formats = formats
        self._use_schemas = use_schemas

    def check(self, meta: SystemMetadata, read: Callable[[], bytes]) -> None:
        """Raise `InvalidRequest` with the line and the cause. Only science metadata is read."""
        known = self._formats.get(meta.format_id or "")
        if not known or known.type != "METADATA":
            return
        if fault := TOO_LARGE if (meta.size or 0) > MAX_DOCUMENT_BYTES else self._fault(known, read()):
            name = meta.file_name or meta.identifier
            raise InvalidRequest(f"{name} is not valid as {known.id}: {fault}", meta.identifier)

    def _fault(self, known: Format, content: bytes) -> str | None:
        try:
            if "json" in known.media_type:
                parse_json(content)
                return None
            root = parse_xml(content)
        except (UnreadableXml, UnreadableJson) as error:
            return f"it is not well-formed: {error}"
        if not self._use_schemas or known.id not in SCHEMAS:
            return None
        with _one_at_a_time:
            schema = _schema(*SCHEMAS[known.id])
            if schema is None or schema.validate(root):
                return None
            faults = [
                f"line {fault.line}: {fault.message[:400]}"
                for fault in schema.error_log
                if not _FALSE_ALARM.search(fault.message)
            ]
        more = f" And {len(faults) - _FAULTS_SHOWN} more." if len(faults) > _FAULTS_SHOWN else ""
        return f"{' '.join(faults[:_FAULTS_SHOWN])}{more} {_WAY_OUT}" if faults else None


class _LocalFilesOnly(etree.Resolver):
    """A resolver that reads every remote schema as empty, so that compiling one fetches nothing."""

    def resolve(self, url: str, _: str, context: Any, /) -> Any:  # type: ignore[override]
        return self.resolve_string("", context) if "://" in url and not url.startswith("file:") else None


@cache
def _schema(package: str, paths: str) -> etree.XMLSchema | None:
    spec = find_spec(package)
    if not spec or not spec.submodule_search_locations:
        advice = "Science metadata is checked only for being well-formed. Install d1index with [schemas]."
        log(logging.WARNING, "schema_missing", schema=paths, advice=advice)
        return None
    parser = etree.XMLParser(no_network=True, resolve_entities=False)
    parser.resolvers.add(_LocalFilesOnly())
    try:
        files = [Path(spec.submodule_search_locations[0], path) for path in paths.split()]
        if len(files) == 1:
            return etree.XMLSchema(etree.parse(files[0], parser))
        whole = parser.makeelement(f"{{{_XSD}}}schema")
        for file in files:
            namespace = etree.parse(file, parser).getroot().get("targetNamespace", "")
            etree.SubElement(whole, f"{{{_XSD}}}import", namespace=namespace, schemaLocation=file.as_uri())
        return etree.XMLSchema(whole)
    except (OSError, etree.LxmlError) as error:
        log(logging.WARNING, "schema_unusable", schema=paths, cause=error)
        return None
