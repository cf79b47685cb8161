"""This module tells a file's format from its content."""

import re

from d1index.extract.json_text import UnreadableJson, parse_json
from d1index.extract.paths import Element
from d1index.extract.standards import STANDARDS
from d1index.extract.standards.schema_org import SCHEMA_ORG_FORMAT_ID
from d1index.extract.standards.schema_org_page import Page
from d1index.model.formats import ANNOTATOR_FORMAT_ID, ORE_FORMAT_ID, RDF_FORMAT_ID
from d1index.model.xml import UnreadableXml, parse_xml

_RDF_ROOT = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}RDF"
_FGDC = "FGDC-STD-001-1998"
# The outermost of the elements that the Biological Data Profile adds.
_BIOLOGICAL = ("descgeog", "boundalt", "taxonomy", "tool", "method", "geolage", "beggeol", "asciistr")
# Any byte-order mark, blanks and zero bytes, then the first character.
_OPENING = re.compile(rb"[\x00\s\xef\xbb\xbf\xfe\xff]*([<{[])")


def detect_format(content: bytes) -> str | None:
    """Return the format id of science metadata, an annotation or a resource map; None for all else."""
    if not (opening := _OPENING.match(content)):
        return None
    try:
        return _xml_format(parse_xml(content)) if opening[1] == b"<" else _json_format(content)
    except (UnreadableXml, UnreadableJson):
        return None


def looks_like_json(content: bytes) -> bool:
    """Return whether the content begins as a JSON object or array does."""
    return bool((opening := _OPENING.match(content)) and opening[1] != b"<")


def _xml_format(root: Element) -> str | None:
    tag = str(root.tag)
    if tag == _RDF_ROOT:
        aggregates = next(root.iter(f"{{{ORE_FORMAT_ID}/}}*"), None) is not None
        return ORE_FORMAT_ID if aggregates else RDF_FORMAT_ID
    if tag == "metadata":  # Many other vocabularies have such a root.
        return (
            None if root.find("idinfo") is None and root.find("dataIdInfo") is None else _fgdc_profile(root)
        )
    namespace = tag[1:].partition("}")[0]
    for standard in STANDARDS:
        if standard.has_root(tag):
            return namespace if namespace in standard.format_ids else standard.format_ids[0]
    return None


def _fgdc_profile(root: Element) -> str:
    """Return the profile's format id. All have one root, yet each adds elements that the others refuse."""
    named = " ".join(root.findtext(f"metainfo/{name}") or "" for name in ("metstdn", "metstdv")).lower()
    if root.find("Esri") is not None or root.find("idinfo") is None:
        return "http://www.esri.com/metadata/esriprof80.dtd"
    if "001.2" in named or "shoreline" in named:
        return "FGDC-STD-001.2-1999"
    if "001.1" in named or "biological" in named or next(root.iter(*_BIOLOGICAL), None) is not None:
        return "FGDC-STD-001.1-1999"
    return _FGDC


def _json_format(content: bytes) -> str | None:
    value = parse_json(content)
    if isinstance(value, dict) and "pid" in value and ("tags" in value or "reject" in value):
        return ANNOTATOR_FORMAT_ID
    # Without a context, "Dataset" could be any vocabulary's word.
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict) and "@context" in item for item in items) and Page(content).dataset:
        return SCHEMA_ORG_FORMAT_ID
    return None
