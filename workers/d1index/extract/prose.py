"""This module has what all standards do alike with titles, abstracts and keywords."""

import re
from collections.abc import Sequence

from d1index.extract.markup import without_html
from d1index.model.fields import Fields

_PROSE_FIELDS = ("title", "abstract", "purpose", "serviceDescription")
# DataCite's kinds of description. Crosswalks write them out as descriptions of their own.
_LABELS = {"abstract", "summary", "description", "methods", "other"}
_LABELS |= {"seriesinformation", "tableofcontents", "technicalinfo"}
# A bracketed phrase is one piece, and so is a comma between digits, as in 2,4-D.
_KEYWORD = r"(?:\([^()]*+\)|(?<=\d),(?=\d)|[^{separator}])++"


def abstract_among(descriptions: Sequence[str]) -> str | None:
    """Return the description that the label "Abstract" announces, or else the first that is not a label."""
    labels = [text.lower().rstrip(":.").replace(" ", "") if len(text) < 25 else "" for text in descriptions]
    start = labels.index("abstract") if "abstract" in labels else 0
    # A label at the very end belongs to what stands before it.
    order = [*range(start, len(labels)), *reversed(range(start))]
    return next((descriptions[index] for index in order if labels[index] not in _LABELS), None)


def split_keywords(text: str) -> list[str]:
    """Return the keywords of a list that is written as one string, with semicolons or else with commas."""
    if re.fullmatch(r"\w+://\S+", text):
        return [text]
    text = without_html(text)
    pieces = re.findall(_KEYWORD.format(separator=";" if ";" in text else ","), text)
    return [word for piece in pieces if (word := piece.strip())]


def tidy_prose(fields: Fields) -> None:
    """Turn HTML into text in the fields that people read, in place."""
    had_html = False
    for name in _PROSE_FIELDS:
        if name in fields and (plain := without_html(fields[name])) is not fields[name]:
            had_html = True
            _set(fields, name, plain)
    if "licenseDescription" in fields:
        _set(
            fields, "licenseDescription", list(filter(None, map(without_html, fields["licenseDescription"])))
        )
    if had_html and "text" in fields:
        _set(fields, "text", without_html(fields["text"]))


def split_lone_keyword(fields: Fields) -> None:
    """Split an XML record's only keyword, if it is plainly a list.

    XML can repeat a keyword's element, so commas alone are weak evidence. "Portland, Oregon" is one keyword,
    and so are the classes "551 Geology, hydrology, meteorology" and "Farming, forestry and fishing".
    """
    keywords = fields.get("keywords", ())
    if len(keywords) == 1 and len(pieces := split_keywords(keywords[0])) > 1:
        is_a_class = re.match(r"\d+ ", pieces[0]) or re.search(r"\band ", pieces[-1])
        if ";" in keywords[0] or (len(pieces) > 2 and not is_a_class):
            fields["keywords"] = list(dict.fromkeys(pieces))


def _set(fields: Fields, name: str, value: str | list[str]) -> None:
    if value:
        fields[name] = value
    else:
        del fields[name]
