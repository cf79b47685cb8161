"""This module turns marked-up prose into plain text: inline elements in XML, and HTML inside a value."""

import re

from lxml import etree

from d1index.extract.paths import Element
from d1index.model.xml import parse_xml

# EML's own, then the HTML and JATS elements that records borrow.
_INLINE = "emphasis subscript superscript ulink citetitle a b i u em strong sub sup span italic bold"
_INLINE_TAGS = ["{*}" + name for name in _INLINE.split()]
_BLANK_RUN = re.compile(r"[ \t\r\n]{2,}|[\t\r\n]")

_HTML_INLINE = f"{_INLINE} abbr big cite code del font ins mark q s sc small strike tt var wbr"
_HTML_BLOCKS = """address article blockquote body br caption center dd div dl dt figcaption figure h1 h2 h3
    h4 h5 h6 head hr html img itemizedlist li listitem meta ol orderedlist p para pre sec section table
    tbody td tfoot th thead title tr ul"""
_IS_INLINE = dict.fromkeys(_HTML_BLOCKS.split(), False) | dict.fromkeys(_HTML_INLINE.split(), True)
# An attribute must have a value, so that "a <b and c> d" stays the comparison that it is.
_TAG = r"""</?(?:\w++:)?(\w++)(?:\s++[\w:-]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'|[^\s<>]++))*+\s*+/?>"""
# Each must be closed, so that a mention of <script> does not swallow the rest of an abstract.
_UNSEEN = r"(?is)<!--(?:(?!<!--|-->).)*+-->|<(style|script)\b[^<>]*+>[^<]*+</\1>"
_ENTITY = r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z]\w{1,31});"


def parse_record(content: bytes, guesses: list[str]) -> Element:
    """Return the root of an XML record, in which inline markup has given way to its text.

    So `CO<subscript>2</subscript>` is one word to every rule. A link's address stays behind, as an empty
    `linkedAddress` at the end of its paragraph. Raises `UnreadableXml`.
    """
    root = parse_xml(content, keep_indentation=False, guesses=guesses)
    inline = list(root.iterdescendants(*_INLINE_TAGS))
    if not inline:
        return root
    if _may_have_lost_a_space(inline):
        root = parse_xml(content)
        inline = list(root.iterdescendants(*_INLINE_TAGS))
    # In document order, so that an element's parent is known by the time that it is reached.
    paragraph_of: dict[Element | None, Element] = {}
    for element in inline:
        parent = element.getparent()
        assert parent is not None, "descendants have parents"
        paragraph_of[element] = paragraph = paragraph_of.get(parent, parent)
        if url := element.get("url") or element.get("href"):
            etree.SubElement(paragraph, "linkedAddress", url=url)
    etree.strip_tags(root, *_INLINE_TAGS)
    for paragraph in set(paragraph_of.values()):
        # Assigning the text also joins the pieces that `strip_tags` leaves side by side.
        paragraph.text = _single_spaced(paragraph.text)
        for child in paragraph[:]:
            child.tail = _single_spaced(child.tail)
    return root


def _may_have_lost_a_space(inline: list[Element]) -> bool:
    """Return whether the parser may have taken a space beside inline markup for indentation."""
    nested = set(inline)
    return any(
        (element.tail is None and (element.getnext() is not None or element.getparent() in nested))
        or (len(element) and element.text is None)
        for element in inline
    )


def _single_spaced(text: str | None) -> str | None:
    return _BLANK_RUN.sub(" ", text) if text and ("\n" in text or "  " in text) else text


def without_html(text: str) -> str:
    """Return the text that a browser would show, if the value holds HTML, and else the value unchanged.

    Only HTML's own tags and entities count: `depth < 5` and `<species>` stay as they are.
    """
    if "<" not in text and not ("&" in text and re.search(_ENTITY, text)):
        return text
    plain = text
    if "&lt;/" in text and "</" not in text:  # The HTML was escaped once too often.
        plain = re.sub(_ENTITY, _character, plain)
    plain = re.sub(_TAG, _in_place_of_tag, re.sub(_UNSEEN, " ", plain))
    plain = re.sub(_ENTITY, _character, plain)
    return text if plain == text else " ".join(plain.split())


def _in_place_of_tag(tag: re.Match[str]) -> str:
    is_inline = _IS_INLINE.get(tag[1].lower())
    return tag[0] if is_inline is None else "" if is_inline else " "


def _character(entity: re.Match[str]) -> str:
    # Imported here because the table of entities would slow every start.
    from html import unescape
    from html.entities import html5

    return unescape(entity[0]) if entity[0][1] == "#" else html5.get(entity[0][1:], entity[0])
