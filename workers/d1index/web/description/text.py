"""This module writes users' prose as HTML: plain text, EML's DocBook elements, and Markdown.

All of it is built with `Markup`, which escapes whatever is joined to it. The only attribute that holds
users' text is the `href` of an http(s) link. No image is ever embedded, as it would load from another host.
"""

import inspect
import re
from functools import cache

from lxml import etree
from markdown_it import MarkdownIt
from markupsafe import Markup, escape

from d1index.extract.paths import local_name
from d1index.web.templating import is_web_address

XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
PROSE_TAGS = frozenset({"para", "section", "markdown"})

_ADDRESS_IN_TEXT = re.compile(r"(https?://[^\s<>\"]*[^\s<>\".,;:!?')\]])")
_BLANK_LINE = re.compile(r"\n[ \t\r]*\n")
_LONGEST_MARKDOWN = 200_000
_MAX_DEPTH = 30
_HTML_TAGS = {
    "section": "div",
    "emphasis": "em",
    "citetitle": "cite",
    "subscript": "sub",
    "superscript": "sup",
    "itemizedlist": "ul",
    "orderedlist": "ol",
    "listitem": "li",
    "literalLayout": "pre",
}


def squeezed(text: str | None) -> str:
    """Return the text with each run of whitespace as one space."""
    return " ".join((text or "").split())


def link(url: str, content: str) -> Markup:
    """Return a link, or just its content if the address is not http(s)."""
    if not is_web_address(url):
        return escape(content)
    return Markup('<a href="{}" rel="nofollow ugc">{}</a>').format(url, content)


def with_links(text: str) -> Markup:
    """Return plain text in which each http(s) address is a link."""
    pieces = _ADDRESS_IN_TEXT.split(text)
    return Markup().join(link(piece, piece) if index % 2 else piece for index, piece in enumerate(pieces))


def paragraphs(text: str) -> Markup:
    """Return plain text, with a paragraph for each part between blank lines if there are several."""
    parts = [with_links(part) for part in map(squeezed, _BLANK_LINE.split(text)) if part]
    return parts[0] if len(parts) == 1 else Markup().join(Markup("<p>{}</p>").format(p) for p in parts)


def prose(element: etree._Element, depth: int = 0) -> Markup:
    """Return the content of an element of EML's text type."""
    if depth > _MAX_DEPTH:
        return with_links(" ".join(element.itertext()))
    pieces = [with_links(element.text or "")]
    for child in element:
        pieces += [_element(child, depth), with_links(child.tail or "")]
    return Markup().join(pieces)


def _element(element: etree._Element, depth: int) -> Markup:
    name = local_name(element)
    if name == "markdown":
        return _markdown("".join(element.itertext()))
    if name == "ulink":
        url = element.get("url", "").strip()
        return link(url, squeezed("".join(element.itertext())) or url)
    content = prose(element, depth + 1)
    if name == "title":
        return Markup("<p><strong>{}</strong></p>").format(content)
    if name == "value":
        return Markup(' <span class="translation">{}</span> ').format(translated(element, content))
    if name == "para":
        holds_blocks = any(
            local_name(child) in ("itemizedlist", "orderedlist", "literalLayout") for child in element
        )
        return Markup("<div>{}</div>" if holds_blocks else "<p>{}</p>").format(content)
    if tag := _HTML_TAGS.get(name):
        return Markup("<{0}>{1}</{0}>").format(tag, content)
    return content


def translated(element: etree._Element, content: Markup) -> Markup:
    """Return the content of a translation, after the code of its language."""
    language = element.get(XML_LANG)
    return Markup("[{}] {}").format(language, content) if language else content


class _Markdown(MarkdownIt):
    """This Markdown parser makes links of web addresses only."""

    def validateLink(self, url: str) -> bool:
        return is_web_address(url)


@cache
def _markdown_parser() -> MarkdownIt:
    return _Markdown("commonmark", {"html": False}).enable(["table", "strikethrough"]).disable("image")


def _markdown(source: str) -> Markup:
    """MetacatUI would render Markdown itself, but would let through HTML, and images from other hosts."""
    if len(source) > _LONGEST_MARKDOWN:
        return paragraphs(source)
    parser = _markdown_parser()
    tokens = parser.parse(inspect.cleandoc(source))
    for token in tokens:
        # The page has its own outline of headings, and its policy allows no inline style.
        token.attrs.pop("style", None)
        if token.type in ("heading_open", "heading_close"):
            token.tag = "p"
        if token.type == "heading_open":
            token.attrs["class"] = "lead"
        for child in token.children or ():
            if child.type == "link_open":
                child.attrs["rel"] = "nofollow ugc"
    return Markup(parser.renderer.render(tokens, parser.options, {}))
