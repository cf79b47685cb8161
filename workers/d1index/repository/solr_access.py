"""This module writes the access rules as a Solr filter.

Solr's fields hold each subject as its system metadata spells it, whichever indexer wrote them. So the
filter names a distinguished name by a regular expression for its spellings, and no index needs rebuilding.
A spelling that the expression lacks, such as a letter written in hex, hides a document and never shows one.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.subjects import READ_KEYWORD_OIDS, Attribute, parse_name
from d1index.repository.caller import Caller

_PERMISSION_FIELDS = ("readPermission", "writePermission", "changePermission")
# Solr builds an automaton of each expression, by recursion.
_LONGEST_PATTERN = 4000
_BLANKS = "[ \n]*"


def readable_filter(caller: Caller) -> str:
    """Return a filter query for the documents that the caller's subjects may read."""
    subjects = {*caller.subjects, *filter(None, [caller.subject])}
    clauses = [f"{name}:{_any_spelling(subjects)}" for name in _PERMISSION_FIELDS]
    if holders := subjects - {PUBLIC, AUTHENTICATED}:
        clauses.append(f"rightsHolder:{_any_spelling(holders)}")
    # The caller's own q.op would apply to this filter too.
    return f"{{!lucene q.op=OR}}isPublic:true {' '.join(clauses)}"


def quoted(value: str) -> str:
    """Return the value as one term of a query."""
    return '"' + re.sub(r'([\\"!$])', r"\\\1", value) + '"'


@lru_cache(1024)
def spellings_pattern(subject: str) -> str | None:
    """Return an expression, in Lucene's syntax and Python's, that matches only spellings of this name."""
    attributes = parse_name(subject)
    if not attributes or not all((each.text or "").isprintable() for each in attributes):
        return None
    separators = {",": "[,;]", "+": r"\+", "": ""}
    pattern = "".join(
        f"{_BLANKS}{_type_pattern(each.oid)} *\\={_BLANKS}{_value_pattern(each)}{separators[each.separator]}"
        for each in attributes
    )
    return pattern if len(pattern) <= _LONGEST_PATTERN else None


def _any_spelling(subjects: Iterable[str]) -> str:
    terms = []
    for subject in sorted(subjects):
        terms.append(quoted(subject))
        if pattern := spellings_pattern(subject):
            terms.append(f"/{pattern}/")
    return f"({' '.join(dict.fromkeys(terms))})"


def _type_pattern(oid: str) -> str:
    keywords = [_in_any_case(keyword) for keyword, known in READ_KEYWORD_OIDS.items() if known == oid]
    return _either(*keywords, _literal(oid))


def _value_pattern(attribute: Attribute) -> str:
    text = attribute.text
    choices = [_literal(attribute.written)] if attribute.written.startswith("#") else []
    if text is not None:
        last = len(text) - 1
        characters = [_character_pattern(each, index in (0, last)) for index, each in enumerate(text)]
        choices.append("".join(characters) + " *")
        if text == text.strip() and not re.search(r'["\\]', text):
            choices.append(_literal(f'"{text}"') + " *")
    return _either(*choices)


def _character_pattern(character: str, is_at_an_end: bool) -> str:
    plain = _literal(character)
    in_hex = "".join(r"\\" + _in_any_case(f"{byte:02x}") for byte in character.encode())
    if character in ',;+"<>\\' or (character in " #" and is_at_an_end):
        return _either(rf"\\{plain}", in_hex)
    if character in "=#":
        return _either(rf"\\?{plain}", in_hex)
    return plain if character.isascii() else _either(plain, in_hex)


def _literal(text: str) -> str:
    return re.sub(r"[ -/:-@\[-`{-~]", r"\\\g<0>", text)


def _in_any_case(text: str) -> str:
    return "".join(f"[{each.upper()}{each.lower()}]" if each.isalpha() else each for each in text)


def _either(*patterns: str) -> str:
    return f"({'|'.join(patterns)})"
