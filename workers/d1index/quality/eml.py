"""This module reads what an EML document, of any version, says about its files."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote

from lxml import etree

from d1index.model.xml import parse_xml
from d1index.quality.dates import DateFormat
from d1index.quality.domains import Bounds, Codes, Dates, Domain, Limit, Numbers, Verdict, as_number

_ENTITIES = ("dataTable", "otherEntity", "spatialRaster", "spatialVector", "storedProcedure", "view")
_ALGORITHM = re.compile(r"(md5|sha(?:1|224|256|384|512))$")
_CHARACTER_CODE = re.compile(r"(?:&?#x|0x|\\x|\\u)([0-9a-f]{1,4});?", re.IGNORECASE)
_CHARACTER_NAMES = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " ", "\\s": " "}


@dataclass(frozen=True)
class Column:
    """A column is an EML attribute. Its `domain` is None if any value will do, or if we cannot tell."""

    name: str
    missing: Codes
    domain: Domain | None

    def judge(self, value: str, decimal_comma: bool) -> Verdict:
        """Judge a trimmed value. An empty one is a missing value, whatever the codes are."""
        if not value or not self.domain or self.missing.has(value, decimal_comma):
            return None
        return self.domain.judge(value, decimal_comma)


@dataclass(frozen=True)
class Layout:
    """A layout is how a delimited table is written. None is for what the EML does not say."""

    delimiter: str | None = None
    quote: str = '"'
    encoding: str | None = None
    header_lines: int | None = None
    footer_lines: int = 0


@dataclass(eq=False)
class Entity:
    """An entity is one file as the EML describes it. `layout` is None unless it is a delimited table."""

    # The names that its file may have, the likeliest first, and the pids.
    names: list[str]
    pids: list[str]
    size: int | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    columns: list[Column] = field(default_factory=list)
    layout: Layout | None = None
    records: int | None = None
    # Why the package need not have such a file.
    excuse: str | None = None
    # What cannot be checked, as sentences.
    notes: list[str] = field(default_factory=list)


def read_entities(content: bytes, missing_values: Sequence[str] = ()) -> list[Entity]:
    """Return an entity for each file that the document describes. Raises `UnreadableXml`.

    `missing_values` are codes that every column has, besides its own.
    """
    return list(_Document(parse_xml(content), missing_values).entities())


def _text(element: etree._Element | None, path: str = ".") -> str:
    found = None if element is None else element.find(path)
    return "" if found is None else "".join(found.itertext()).strip()


def _count(element: etree._Element | None, path: str) -> int | None:
    text = _text(element, path)
    return int(text) if text.isascii() and text.isdigit() and len(text) < 20 else None


def _character(element: etree._Element | None) -> str | None:
    """Return the character that an element gives as itself, as an escape, in hexadecimal or by name."""
    raw = "" if element is None else element.text or ""
    text = raw.strip() or raw
    if code := _CHARACTER_CODE.fullmatch(text):
        text = chr(int(code[1], 16))
    text = _CHARACTER_NAMES.get(text.lower(), text)
    if len(text) == 2:
        text = text.removeprefix("\\")
    return text if len(text) == 1 and text not in "\r\n\0" else None


class _Document:
    """This reads the entities of one EML document, and finds its elements by id."""

    def __init__(self, root: etree._Element, missing_values: Sequence[str]) -> None:
        self._root, self._missing_values = root, missing_values
        self._by_id = {
            element.get("id"): element for element in root.iterfind(".//*[@id]") if element.get("id")
        }

    def entities(self) -> Iterator[Entity]:
        for element in self._root.iterfind("dataset/*"):
            if element.tag in _ENTITIES and element.find("references") is None:
                # Each `physical` is one file in which the entity can be had.
                for physical in self._all(element, "physical") or [etree.Element("physical")]:
                    yield self._entity(element, physical)

    def _all(self, parent: etree._Element, path: str) -> list[etree._Element]:
        """Return the elements at the path, with each that only refers to another replaced by that."""
        return [self._by_id.get(_text(each, "references"), each) for each in parent.iterfind(path)]

    def _entity(self, element: etree._Element, physical: etree._Element) -> Entity:
        distributions = self._all(physical, "distribution")
        links = [url for each in distributions for url in each.iterfind("online/url")]
        urls = [_text(link) for link in links]
        in_urls = [url.partition(call)[2] for url in urls for call in ("/resolve/", "/object/")]
        last_segments = [unquote(url.rpartition("/")[2]) for url in urls]
        names = [_text(physical, "objectName"), _text(element, "entityName"), *last_segments]
        pids = [*map(unquote, in_urls), element.get("id", ""), *last_segments]
        entity = Entity(list(filter(None, names)) or ["(no name)"], list(filter(None, pids)))

        if any(each.find("inline") is not None for each in distributions):
            entity.excuse = "its data is inside the EML"
        elif any(each.find("offline") is not None for each in distributions):
            entity.excuse = "the EML says that it is held offline"
        elif links and all(link.get("function") == "information" for link in links):
            entity.excuse = f"the EML refers to {urls[0]} for it"
        elif element.tag in ("storedProcedure", "view") and not len(physical):
            entity.excuse = "it is part of a database"

        size = physical.find("size")
        if size is not None and size.get("unit", "byte").strip().lower() in ("byte", "bytes", "b"):
            entity.size = _count(physical, "size")
        for stated in physical.iterfind("authentication"):
            self._add_checksum(entity, stated.get("method", ""), _text(stated).lower())

        attributes = [a for each in self._all(element, "attributeList") for a in self._all(each, "attribute")]
        if attributes and element.tag in ("dataTable", "otherEntity", "view"):
            entity.layout = self._layout(entity, physical)
        if entity.layout:
            entity.columns = [self._column(entity, attribute) for attribute in attributes]
            entity.records = _count(element, "numberOfRecords")
        return entity

    def _add_checksum(self, entity: Entity, method: str, value: str) -> None:
        algorithm = _ALGORITHM.search(re.sub(r"[\s_-]", "", method.lower()))
        if algorithm and re.fullmatch("[0-9a-f]+", value):
            entity.checksums[algorithm[1]] = value
        elif value:
            entity.notes.append(
                f"Its checksum by {method[:50]!r} is not checked: it is not MD5 or SHA in hex."
            )

    def _layout(self, entity: Entity, physical: etree._Element) -> Layout | None:
        text_format, cause = physical.find("dataFormat/textFormat"), None
        if _text(physical, "compressionMethod").lower() not in ("", "none"):
            cause = "it is compressed"
        elif text_format is None:
            # Editors such as MetacatUI's describe a CSV file with no text format.
            named = f"{_text(physical, './/formatName')} {entity.names[0]}".lower()
            if re.search(r"csv|tsv|text/plain|-separated|\.txt$|\.tab$", named):
                return Layout()
            cause = "the EML does not describe it as delimited text"
        elif text_format.find("simpleDelimited") is None:
            cause = "its columns have fixed widths"
        elif _text(text_format, "attributeOrientation") == "row":
            cause = "its attributes are in rows"
        elif (_count(text_format, "numPhysicalLinesPerRecord") or 1) > 1:
            cause = "each record has several lines"
        if cause or text_format is None:
            entity.notes.append(f"Its columns are not checked: {cause}.")
            return None
        return Layout(
            delimiter=_character(text_format.find("simpleDelimited/fieldDelimiter")),
            quote=_character(text_format.find("simpleDelimited/quoteCharacter")) or '"',
            encoding=_text(physical, "characterEncoding") or None,
            header_lines=_count(text_format, "numHeaderLines"),
            footer_lines=min(_count(text_format, "numFooterLines") or 0, 1000),
        )

    def _column(self, entity: Entity, attribute: etree._Element) -> Column:
        name = _text(attribute, "attributeName")
        missing = Codes([*map(_text, attribute.iterfind("missingValueCode/code")), *self._missing_values])
        try:
            return Column(name, missing, self._domain(attribute))
        except ValueError as error:
            entity.notes.append(f"The column {name} is not checked: {error}.")
            return Column(name, missing, None)

    def _domain(self, attribute: etree._Element) -> Domain | None:
        for numeric in self._all(attribute, "measurementScale/*/numericDomain"):
            return Numbers(_text(numeric, "numberType"), _bounds([numeric], as_number))
        for listed in self._all(attribute, "measurementScale/*/nonNumericDomain"):
            return _codes(listed)
        # EML 2.0 spells it datetime.
        for scale in attribute.iterfind("measurementScale/*[formatString]"):
            format_text = _text(scale, "formatString")
            try:
                parser = DateFormat(format_text)
            except ValueError as error:
                raise ValueError(f"its format {format_text[:100]!r} is not understood, as {error}") from None

            def timestamp(text: str, parser: DateFormat = parser) -> float | None:
                moment = parser.parse(text)
                return moment.timestamp() if moment else None

            return Dates(format_text, parser, _bounds(self._all(scale, "dateTimeDomain"), timestamp))
        return None


def _codes(domain: etree._Element) -> Codes | None:
    """Return the codes, unless the column may hold more: free text, or codes that are listed elsewhere."""
    lists = domain.findall("enumeratedDomain")
    is_open = any(each.get("enforced") == "no" or each.find("codeDefinition") is None for each in lists)
    if not lists or is_open or domain.find("textDomain") is not None:
        return None
    return Codes(_text(code) for each in lists for code in each.iterfind("codeDefinition/code"))


def _bounds(domains: list[etree._Element], parse: Callable[[str], float | None]) -> Bounds:
    """Return the bounds. One that cannot be read, such as NA or a date in another format, sets no limit."""

    def limits(bounds: etree._Element) -> Iterator[Limit]:
        for end in bounds.iterchildren("minimum", "maximum"):
            if (value := parse(_text(end))) is not None:
                is_exclusive = end.get("exclusive", "").strip() in ("true", "1")
                yield Limit(value, _text(end), end.tag == "minimum", is_exclusive)

    return Bounds([list(limits(bounds)) for domain in domains for bounds in domain.iterfind("bounds")])
