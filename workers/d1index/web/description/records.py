"""This module reads a science metadata object into all that a page says about it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from lxml import etree

from d1index.extract.detect import looks_like_json
from d1index.extract.extractor import Extractor
from d1index.extract.json_text import UnreadableJson, parse_json
from d1index.extract.standards import STANDARDS
from d1index.model.fields import Fields
from d1index.model.formats import FormatCatalog
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.views.packages import read_document
from d1index.web.description.blocks import Section
from d1index.web.description.eml import EmlOutline
from d1index.web.description.fields import sections_of, texts
from d1index.web.description.outline import Outline, text_of
from d1index.web.state import AppState

MAX_BYTES = 32 * 2**20

_LARGEST_CACHED = 2**20
_STANDARD_OF = {format_id: standard for standard in STANDARDS for format_id in standard.format_ids}
# Where FGDC, ISO, Dublin Core and Dryad state terms of use, which the index has no field for.
_TERMS_OF_USE = ("{*}useconst", "{*}useLimitation", "{*}otherConstraints", "{*}rights", "{*}license")


@dataclass(frozen=True)
class Record:
    """A science metadata object, ready to show. `problem` says in a sentence what could not be shown."""

    pid: str
    format_id: str
    fields: Fields = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)
    terms_of_use: list[str] = field(default_factory=list)
    problem: str | None = None


def standard_name(format_id: str) -> str:
    """Return what people call the standard of a format id, such as EML."""
    standard = _STANDARD_OF.get(format_id)
    return (standard.family or standard.name) if standard else format_id


def is_science_metadata(formats: FormatCatalog, format_id: str | None) -> bool:
    """Say whether objects of this format are records that we describe."""
    known = formats.get(format_id or "")
    return known.type == "METADATA" if known else format_id in _STANDARD_OF


def describe(extractor: Extractor, pid: str, format_id: str, content: bytes) -> Record:
    """Return the record for a document. One that cannot be read gives a `problem`, never an exception.

    Example:
        `describe(Extractor(), "kelp", EML_FORMAT_ID, Path("kelp.xml").read_bytes()).sections`
    """
    fields = extractor.extract(pid, format_id, content).fields
    # The full text is the largest field, and no page shows it.
    fields.pop("text", None)
    outline, sections, terms = Outline(), [], texts(fields, "licenseDescription")
    try:
        if looks_like_json(content):
            whole = outline.json_values(parse_json(content))
        else:
            root = parse_xml(content)
            if etree.QName(root).localname == "eml":
                outline = EmlOutline(root)
                sections = outline.sections()
                terms = list(filter(None, map(text_of, root.iterfind("*/{*}intellectualRights"))))
            else:
                terms = terms or [
                    text for text in _terms_in(root) if text not in texts(fields, "licenseName")
                ]
            whole = [] if sections else outline.rows(root)
    except (UnreadableXml, UnreadableJson) as error:
        # An operator's plugin may read a format that is neither XML nor JSON.
        problem = None if fields.get("title") else f"This record cannot be read: {error}."
        return Record(pid, format_id, fields, sections_of(fields, terms), terms, problem)
    if not sections:
        sections = sections_of(fields, terms)
        sections += [Section("Full record", whole, is_folded=bool(sections))] if whole else []
    problem = None if sections else "This record is empty."
    if outline.is_cut_short:
        problem = "This record is too long to show whole. Download it to see the rest."
    return Record(pid, format_id, fields, sections, terms, problem)


def _terms_in(root: etree._Element) -> Iterator[str]:
    found = dict.fromkeys(map(text_of, root.iter(*_TERMS_OF_USE)))
    return (text for text in found if text and text.lower().rstrip(".") not in ("none", "n/a"))


class Records:
    """This class reads records from one server's store, and keeps the latest few.

    It applies no access rule.
    """

    def __init__(self, site: AppState) -> None:
        self._repository = site.repository
        self._cached = lru_cache(64)(self._read)

    def of(self, pid: str, format_id: str) -> Record:
        """Return the record of a pid that the caller has been found to be allowed to read."""
        if not (content := self._repository.objects.reader.locate(pid)):
            self._repository.objects.reader.check()
            return Record(pid, format_id, problem="The bytes of this record are not in this store.")
        if content.size > MAX_BYTES:
            return Record(pid, format_id, problem="This record is too large to show. Download it to read it.")
        read = self._cached if content.size <= _LARGEST_CACHED else self._read
        return read(pid, format_id, content.cid)

    def _read(self, pid: str, format_id: str, cid: str) -> Record:
        """The cid is a parameter only so that it is part of the cache's key."""
        return describe(self._repository.extractor, pid, format_id, read_document(self._repository, pid))
