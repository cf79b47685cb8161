"""This module describes an EML record in full.

The tables here say in which section an element stands and what it is called. An element that no table
names still shows, as a row under its own name.
"""

import re
from collections.abc import Callable
from urllib.parse import unquote

from lxml import etree

from d1index.extract.paths import local_name
from d1index.web.description import eml_parts
from d1index.web.description.blocks import Block, Entity, Link, Row, Section
from d1index.web.description.outline import MAX_DEPTH, Outline, label_of, text_of
from d1index.web.description.text import PROSE_TAGS, paragraphs, prose, translated

_RESOURCES = ("dataset", "citation", "software", "protocol")
_ENTITIES = ("dataTable", "spatialRaster", "spatialVector", "storedProcedure", "view", "otherEntity")
_PARTY_NAMES = frozenset({"individualName", "organizationName", "positionName"})

# "Notes" takes whatever the others do not. "About" stays short, as a dataset's files come after it.
_SECTIONS = {
    "About": ("title", "abstract", "alternateIdentifier", "keywordSet", "pubDate", "annotation"),
    "People and organisations": (
        "creator",
        "contact",
        "metadataProvider",
        "associatedParty",
        "publisher",
        "pubPlace",
    ),
    "Coverage": ("coverage",),
    "Project": ("project",),
    "Methods": ("methods",),
    "Data files": _ENTITIES,
    "Notes": (),
    "Literature": ("referencePublication", "usageCitation", "literatureCited"),
    "Rights": ("intellectualRights", "licensed"),
}
_SECTION_OF = {name: heading for heading, names in _SECTIONS.items() for name in names}

# MetacatUI looks for "Alternate Identifier" by exactly these words.
_LABELS = {
    "alternateIdentifier": "Alternate Identifier",
    "additionalInfo": "More information",
    "associatedParty": "Others involved",
    "authentication": "Checksum",
    "distribution": "Available from",
    "entityDescription": "Description",
    "entityType": "Type",
    "intellectualRights": "Terms of use",
    "licensed": "Licence",
    "licenseName": "Name",
    "methodStep": "Step",
    "numHeaderLines": "Header lines",
    "objectName": "File name",
    "pubDate": "Published",
    "pubPlace": "Published in",
}
# These only group their children, whose rows stand in their place.
_WRAPPERS = frozenset(
    {
        *("coverage", "methods", "physical", "online", "textFormat", "simpleDelimited"),
        *("externallyDefinedFormat", "nonNumericDomain", "numericDomain", "dateTimeDomain", "metadata"),
        *("enumeratedDomain", "textDomain"),
    }
)
# Access is governed by system metadata, and inline data is data.
_NOT_SHOWN = frozenset({"access", "inline"})
_OBJECT_ADDRESS = re.compile(r"ecogrid://[^/]+/(.+)|https?://.*/(?:v[12]/(?:resolve|object))/([^?#]+)")

_Part = Callable[[Outline, etree._Element, int], list[Block]]
_PARTS: dict[str, _Part] = {
    "annotation": eml_parts.annotation,
    "attributeList": eml_parts.columns,
    "bounds": eml_parts.bounds,
    "codeDefinition": eml_parts.code,
    "geographicCoverage": eml_parts.place,
    "keywordSet": eml_parts.keywords,
    "missingValueCode": eml_parts.missing_value,
    "taxonomicCoverage": eml_parts.taxa,
    "temporalCoverage": eml_parts.period,
}


class EmlOutline(Outline):
    """This class turns one EML document into sections."""

    def __init__(self, root: etree._Element) -> None:
        super().__init__()
        self._root = root
        self._by_id = {each.get("id", "").strip(): each for each in root.iterfind(".//*[@id]")}
        self._nesting = 0

    def sections(self) -> list[Section]:
        """Return the sections that have anything in them."""
        resource = next((child for child in self._root if local_name(child) in _RESOURCES), None)
        if resource is None:
            return []
        other_annotations = self._move_annotations_to_their_subjects()
        grouped: dict[str, list[etree._Element]] = {heading: [] for heading in _SECTIONS}
        titles = resource.findall("{*}title")
        for element in sorted(resource, key=lambda each: local_name(each) != "abstract"):
            name = local_name(element)
            # The page has the title as its heading, but not a second title or a translation.
            if name != "title" or len(titles) > 1 or len(element):
                grouped[_SECTION_OF.get(name, "Notes")].append(element)
        if len(projects := grouped["Project"]) == 1:
            grouped["Project"] = list(self.resolved(projects[0]))
        additional = self._root.iterfind("{*}additionalMetadata/*")
        sections = [
            *(Section(heading, self.rows(elements)) for heading, elements in grouped.items()),
            Section("Other annotations", self.rows(other_annotations), is_folded=True),
            Section("Additional metadata", self.rows(additional), is_folded=True),
        ]
        return [section for section in sections if section.blocks]

    def _move_annotations_to_their_subjects(self) -> list[etree._Element]:
        """Put each annotation at the document's end into what it is about, and return those that stay."""
        staying = []
        for annotation in self._root.findall("{*}annotations/{*}annotation"):
            subject = self._by_id.get(annotation.get("references") or " ")
            can_hold_it = subject is not None and annotation not in subject.iterancestors()
            if (
                subject is not None
                and can_hold_it
                and local_name(subject) in (*_RESOURCES, *_ENTITIES, "attribute")
            ):
                del annotation.attrib["references"]
                subject.append(annotation)
            else:
                staying.append(annotation)
        return staying

    def resolved(self, element: etree._Element) -> etree._Element:
        """Return the element that a `references` child points to, or else the element itself."""
        target = self._by_id.get(text_of(element.find("{*}references")) or " ")
        # A reference repeats its target, so a small document could otherwise give a huge page.
        if target is None or self.is_cut_short or not self.has_room(*_size_of(target)):
            return element
        return target

    def blocks(self, element: etree._Element, depth: int) -> list[Block]:
        # References can form a circle through elements that add no depth, so calls are counted too.
        if self._nesting > MAX_DEPTH:
            return []
        self._nesting += 1
        try:
            return self._blocks(element, depth)
        finally:
            self._nesting -= 1

    def _blocks(self, element: etree._Element, depth: int) -> list[Block]:
        name, target = local_name(element), self.resolved(element)
        label = _LABELS.get(name) or label_of(name)
        if name in _NOT_SHOWN:
            return []
        if name in _WRAPPERS and len(target):
            return self.rows(target, depth)
        if name in _ENTITIES and depth == 0:
            return [self._entity(target)]
        if name in _PARTS and len(target):
            return _PARTS[name](self, target, depth + 1)
        if any(local_name(child) in _PARTY_NAMES for child in target):
            return [Row(label, [eml_parts.party(target, element.findall("{*}role"))])]
        if name == "url" and (address := text_of(target)):
            found = _OBJECT_ADDRESS.fullmatch(address)
            return [Link(address, address, found and (found[1] or unquote(found[2])))]
        if name == "description" and depth > 0:
            return self.values(target, depth)
        return [Row(label, self.values(target, depth + 1))]

    def values(self, element: etree._Element, depth: int) -> list[Block]:
        names = {local_name(child) for child in element}
        if names & PROSE_TAGS:
            return [prose(element)] if text_of(element) else []
        if names == {"value"}:
            own = " ".join([element.text or "", *(child.tail or "" for child in element)])
            texts = [paragraphs(own), *(translated(each, paragraphs(text_of(each))) for each in element)]
            return [text for text in texts if text]
        return super().values(element, depth)

    def _entity(self, element: etree._Element) -> Entity:
        name = text_of(element.find("{*}entityName"))
        others = [child for child in element if local_name(child) != "entityName"]
        others.sort(
            key=lambda child: (local_name(child) == "attributeList", local_name(child) != "entityDescription")
        )
        file_name = text_of(element.find("{*}physical/{*}objectName")) or name
        return Entity(element.get("id", ""), name, file_name, self.rows(others, 1))


def _size_of(element: etree._Element) -> tuple[int, int]:
    """Return how many elements and characters an element holds."""
    return sum(1 for _ in element.iter()), sum(map(len, element.itertext()))
