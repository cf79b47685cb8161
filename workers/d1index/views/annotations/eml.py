"""This module finds what an EML document says about itself, or about a file that it describes."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import unquote

from lxml import etree
from pyoxigraph import BlankNode, Literal

from d1index.model.xml import parse_xml
from d1index.views.annotations.terms import SCHEMA, Resource, Statement, iri

_ENTITIES = ("dataTable", "otherEntity", "spatialRaster", "spatialVector", "storedProcedure", "view")


def is_eml(format_id: str) -> bool:
    return "ecoinformatics.org/eml-" in format_id


def _text(element: etree._Element, path: str) -> str:
    found = element.find(path)
    return "" if found is None else " ".join("".join(found.itertext()).split())


class EmlStatements:
    """An EML document, indexed by what identifies its entities. Raises `UnreadableXml`."""

    def __init__(self, pid: str, content: bytes) -> None:
        self._pid, self._root = pid, parse_xml(content)
        self._by_id = {element.get("id"): element for element in self._root.iterfind(".//*[@id]")}
        self._apart: dict[str | None, list[etree._Element]] = defaultdict(list)
        for annotation in self._root.iterfind("annotations/annotation[@references]"):
            self._apart[annotation.get("references")].append(annotation)
        for section in self._root.iterfind("additionalMetadata"):
            for described in section.iterfind("describes"):
                self._apart[(described.text or "").strip()] += section.iterfind("metadata/annotation")
        self._by_pid: dict[str, etree._Element] = {}
        self._by_name: dict[str, list[etree._Element]] = defaultdict(list)
        for entity in (e for e in self._root.iterfind("dataset/*") if e.tag in _ENTITIES):
            url = _text(entity, "physical/distribution/online/url")
            in_url = [url.partition(call)[2] for call in ("/resolve/", "/object/")] + [url.rpartition("/")[2]]
            for name in filter(None, (entity.get("id"), *map(unquote, in_url))):
                self._by_pid.setdefault(name, entity)
            self._by_name[_text(entity, "physical/objectName") or _text(entity, "entityName")].append(entity)

    def about_itself(self, me: Resource) -> Iterator[Statement]:
        for dataset in self._root.iterfind("dataset"):
            yield from self._described(me, dataset, "title", "abstract")

    def about(self, pid: str, file_name: str | None, me: Resource) -> Iterator[Statement]:
        """A file name identifies an entity only if no other has it."""
        # MetacatUI makes an id of a pid by turning its colons into dashes.
        found = [self._by_pid[name] for name in (pid, pid.replace(":", "-")) if name in self._by_pid]
        named = self._by_name.get(file_name, []) if file_name else []
        for entity in found[:1] or (named if len(named) == 1 else []):
            yield from self._described(me, entity, "entityName", "entityDescription")
            lists = [self._meant(each) for each in entity.iterfind("attributeList")]
            attributes = [
                self._meant(attribute) for each in lists for attribute in each.iterfind("attribute")
            ]
            for number, attribute in enumerate(attributes):
                column = BlankNode(f"a{hashlib.sha256(self._pid.encode()).hexdigest()[:12]}n{number}")
                yield me, SCHEMA + "variableMeasured", column
                yield from self._described(column, attribute, "attributeName", "attributeDefinition")
                if unit := _text(attribute, "measurementScale/*/unit"):
                    yield column, SCHEMA + "unitText", Literal(unit)

    def _meant(self, element: etree._Element) -> etree._Element:
        return self._by_id.get(_text(element, "references"), element)

    def _described(self, me: Resource, element: etree._Element, name: str, about: str) -> Iterator[Statement]:
        for predicate, path in (("name", name), ("description", about)):
            if text := _text(element, path):
                yield me, SCHEMA + predicate, Literal(text)
        for annotation in (*element.iterfind("annotation"), *self._apart.get(element.get("id"), ())):
            if (value := iri(_text(annotation, "valueURI"))) is not None:
                yield me, _text(annotation, "propertyURI"), value
