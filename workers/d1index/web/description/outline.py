"""This module shows any XML or JSON record as nested, labelled rows, so that nothing in it is hidden."""

import re
from collections.abc import Iterable

from lxml import etree

from d1index.extract.paths import local_name
from d1index.web.description.blocks import Block, Link, Row, merged
from d1index.web.description.text import paragraphs, squeezed

MAX_ELEMENTS = 100_000
MAX_CHARACTERS = 8 * 2**20
MAX_DEPTH = 24

_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|_")
# These attributes say what a value means, as in <size unit="byte">.
_QUALIFIER = re.compile(r"unit|method|system|provider|scheme|.*Type|.*Scheme")
_ISO_NAMESPACE = re.compile(r"\{https?://(www\.isotc211|schemas\.isotc211|standards\.iso)\.org/")
_ADDRESS_ATTRIBUTES = ("href", "resource", "rightsURI")


def label_of(name: str) -> str:
    """Return an element's name as words: `numberOfRecords` gives "Number of records"."""
    words = [word if word.isupper() else word.lower() for word in _WORD_START.split(name.lstrip("@")) if word]
    text = " ".join(words)
    return text[:1].upper() + text[1:]


def text_of(element: etree._Element | None) -> str:
    """Return all the text in an element, on one line."""
    return "" if element is None else squeezed(" ".join(element.itertext()))


class Outline:
    """This class turns elements into rows, up to a limit on the size of the result.

    `is_cut_short` says afterwards whether the limit was reached. Past `MAX_DEPTH`, an element is its text.
    """

    def __init__(self) -> None:
        self.is_cut_short = False
        self._elements = self._characters = 0

    def has_room(self, elements: int = 1, characters: int = 0) -> bool:
        """Count what is about to be shown, and say whether it is within the limits."""
        self._elements += elements
        self._characters += characters
        self.is_cut_short = self._elements > MAX_ELEMENTS or self._characters > MAX_CHARACTERS
        return not self.is_cut_short

    def resolved(self, element: etree._Element) -> etree._Element:
        """Return the element whose content stands for this one's. Only EML has references to others."""
        return element

    def rows(self, elements: Iterable[etree._Element], depth: int = 0) -> list[Block]:
        """Return what stands for each of the elements, usually one row."""
        return merged(
            block for element in elements if self.has_room() for block in self.blocks(element, depth)
        )

    def blocks(self, element: etree._Element, depth: int) -> list[Block]:
        """Return what stands for one element."""
        name = local_name(element)
        # ISO wraps every value in an element for its class, such as CI_Citation or CharacterString.
        if name[:1].isupper() and _ISO_NAMESPACE.match(str(element.tag)):
            return self.values(element, depth + 1)
        return [Row(label_of(name), self.values(element, depth + 1))]

    def values(self, element: etree._Element, depth: int) -> list[Block]:
        """Return what an element holds: its text, or a row for each child."""
        is_mixed = any(
            piece and piece.strip() for piece in (element.text, *(child.tail for child in element))
        )
        if len(element) and depth < MAX_DEPTH and not is_mixed:
            return self.rows(element, depth)
        attributes = {name.rpartition("}")[2]: value for name, value in element.items()}
        text = " ".join(element.itertext()).strip() or attributes.get("codeListValue", "")
        if not self.has_room(0, len(text)):
            return []
        if address := next((attributes[name] for name in _ADDRESS_ATTRIBUTES if attributes.get(name)), None):
            return [Link(squeezed(text) or address, address)]
        qualifiers = ", ".join(value for name, value in attributes.items() if _QUALIFIER.fullmatch(name))
        return [paragraphs(f"{text} ({qualifiers})" if qualifiers else text)] if text else []

    def json_values(self, value: object, depth: int = 0) -> list[Block]:
        """Return what a JSON value holds."""
        if value is None or not self.has_room():
            return []
        if isinstance(value, dict) and depth < MAX_DEPTH:
            pairs = ((key, item) for key, item in value.items() if key != "@context")
            return merged(Row(label_of(key) or key, self.json_values(item, depth + 1)) for key, item in pairs)
        if isinstance(value, list) and depth < MAX_DEPTH:
            if len(value) > 1 and any(isinstance(item, dict) for item in value):
                return merged(
                    Row(str(n), self.json_values(item, depth + 1)) for n, item in enumerate(value, 1)
                )
            return [block for item in value for block in self.json_values(item, depth + 1)]
        text = "…" if isinstance(value, dict | list) else str(value)
        return [paragraphs(text)] if text.strip() and self.has_room(0, len(text)) else []
