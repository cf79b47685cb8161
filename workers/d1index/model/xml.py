"""This module is the one place where XML becomes a tree. It fetches nothing and opens no other file."""

import re
import threading

from lxml import etree

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import D1IndexError

MAX_DOCUMENT_BYTES = 256 * 2**20
MAX_DEPTH = 256
# lxml repeats the namespace in every tag, so a huge one would multiply the size of the document.
MAX_NAMESPACE_LENGTH = 1000
TOO_LARGE = f"it is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB"
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"

# libxml2 refuses a text of over 10 MB unless its limits are lifted, and that lifts its limit of 256
# levels too. So they are lifted only for a document that could hold such a text.
_LARGE_BYTES = 9_000_000
_IS_TOO_DEEP = etree.XPath(f"boolean({'/*' * (MAX_DEPTH + 1)})")

_PLAIN_START = re.compile(
    rb"""<\?xml version=["']1\.0["'](?: encoding=["'](?:UTF|utf)-8["']|\s*\?>)|<[A-Za-z]{2}"""
)
_UNUSUAL_NAMESPACE = re.compile(rb'xmlns(?![^\s=]{0,100}+="[^"&]{0,%d}+")' % MAX_NAMESPACE_LENGTH)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>", re.IGNORECASE)
_ENTITY_OR_CDATA = re.compile(rb"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!amp;|lt;|gt;|quot;)(\w{2,32};)", re.DOTALL)
_INCLUSION = re.compile(rb"%[\w.-]{1,100};(?=\s*(?:<!|%|\Z))")
_END_OF_DOCTYPE = re.compile(rb"\]\s*>")
_DECLARED_ENTITY = re.compile(rb"<!ENTITY\s+(\w+)")
_UNDECLARED_ENTITY = {"ERR_UNDECLARED_ENTITY", "WAR_UNDECLARED_ENTITY"}
# libxml2 objects to these although the document is well-formed, and nothing is lost by going on.
_HARMLESS = {"WAR_NS_URI", "DTD_ID_REDEFINED", "DTD_XMLID_VALUE"}


class UnreadableXml(D1IndexError):
    """The bytes are not well-formed XML, or pass a limit. The message gives line and column."""


def _parser(**options: object) -> etree.XMLParser:
    safe = {"resolve_entities": "internal", "no_network": True, "load_dtd": False, "encoding": "utf-8"}
    parser: etree.XMLParser = etree.XMLParser(remove_comments=True, remove_pis=True, **safe, **options)  # type: ignore[call-overload]
    return parser


class _Parsers(threading.local):
    """Each thread's own parsers, kept because making one costs as much as reading a small document."""

    def __init__(self) -> None:
        self.by_indentation = {True: _parser(), False: _parser(remove_blank_text=True)}


_parsers = _Parsers()


def parse_xml(
    content: bytes, *, keep_indentation: bool = True, guesses: list[str] | None = None
) -> etree._Element:
    """Return the root element, without comments or processing instructions.

    Text that they or CDATA marks interrupt comes as one piece. Without `keep_indentation` most
    blank text between elements is dropped, which makes the tree quicker to build and to read.
    If the encoding had to be guessed, a line that says so is added to `guesses`.

    Raises `UnreadableXml`. For example, `parse_xml(b"<a>caf&eacute;</a>").text` is "café".
    """
    if len(content) < _LARGE_BYTES and _PLAIN_START.match(content):
        try:
            return _checked(etree.fromstring(content, _parsers.by_indentation[keep_indentation]), content)
        except etree.XMLSyntaxError:
            pass
    return _parse_leniently(_as_utf8(content, guesses), keep_indentation)


def as_clean_utf8(content: bytes) -> bytes:
    """Return any XML that `parse_xml` reads as well-formed UTF-8, for a parser that is less forgiving.

    The result has no DOCTYPE, entity of its own, comment, CDATA, processing instruction or CRLF.
    """
    return etree.tostring(parse_xml(content), encoding="utf-8")


def _as_utf8(content: bytes, guesses: list[str] | None) -> bytes:
    if len(content) > MAX_DOCUMENT_BYTES:
        raise UnreadableXml(TOO_LARGE)
    if _PLAIN_START.match(content) and content.isascii():
        return content.rstrip(b"\x00\x1a")
    declared = _DECLARED_ENCODING.match(content)
    try:
        text = decode_text(content, declared[1].decode() if declared else None, guesses)
    except UndecodableText as error:
        raise UnreadableXml(str(error)) from None
    if declaration := _DECLARATION.match(text):
        # Blanked, not cut, so that a fault is reported at the line and column where the user sees it.
        text = re.sub(r"[^\r\n]", " ", declaration[0]) + text[declaration.end() :]
    return text.encode()


def _parse_leniently(content: bytes, keep_indentation: bool, *, may_mend: bool = True) -> etree._Element:
    large = len(content) >= _LARGE_BYTES
    options = {"huge_tree": large, "remove_blank_text": not keep_indentation}
    parser = _parser(**options)
    try:
        root = etree.fromstring(content, parser)
    except etree.XMLSyntaxError as error:
        errors = parser.error_log.filter_from_errors()
        faults = [fault for fault in errors if fault.type_name not in _HARMLESS]
        if not errors:
            raise UnreadableXml(f"{error.msg}, line 1, column 1") from None
        if faults:
            if may_mend and faults[0].type_name in _UNDECLARED_ENTITY:
                return _parse_leniently(_without_dtd_files(content), keep_indentation, may_mend=False)
            raise UnreadableXml(_explain(faults[0])) from None
        root = etree.fromstring(content, _parser(recover=True, **options))
    if large and _IS_TOO_DEEP(root):
        raise UnreadableXml(TOO_DEEP)
    return _checked(root, content)


def _checked(root: etree._Element, content: bytes) -> etree._Element:
    """Refuse a namespace that is too long. A look at the bytes spares nearly every tree the walk."""
    if _UNUSUAL_NAMESPACE.search(content) or b"<!ENTITY" in content:
        for _, declared in etree.iterwalk(root, events=("start-ns",)):
            if declared is not None and len(declared[1]) > MAX_NAMESPACE_LENGTH:
                raise UnreadableXml(f"it has a namespace of more than {MAX_NAMESPACE_LENGTH:,} characters")
    return root


def _without_dtd_files(content: bytes) -> bytes:
    """Do without the DTD files that we do not read: drop `%file;`, and replace such as `&eacute;`."""
    from html.entities import html5

    if end := _END_OF_DOCTYPE.search(content):
        content = _INCLUSION.sub(b"", content[: end.start()]) + content[end.start() :]
    own = {name + b";" for name in _DECLARED_ENTITY.findall(content)}

    def replace(match: re.Match[bytes]) -> bytes:
        characters = html5.get(match[1].decode()) if match[1] and match[1] not in own else None
        return b"".join(b"&#%d;" % ord(character) for character in characters) if characters else match[0]

    return _ENTITY_OR_CDATA.sub(replace, content)


def _explain(fault: etree._LogEntry) -> str:
    reason = " ".join(fault.message.split())[:200]
    if "Excessive depth" in reason:
        reason = TOO_DEEP
    elif "amplification" in reason:
        reason = "its entities expand to far more than its own size"
    elif fault.type_name in _UNDECLARED_ENTITY:
        reason += " in the document itself (other files are never read)"
    return f"{reason}, line {fault.line}, column {fault.column}"
