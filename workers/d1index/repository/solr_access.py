"""This module writes the access rules as a Solr filter.

Solr's fields hold each subject as its system metadata spells it, whichever indexer wrote them. So for a
distinguished name we first ask Solr for the spellings that it has, and no index needs rebuilding. A regular
expression in the filter would need no second request, but Solr takes some 100 ms to compile it at each query.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.subjects import Attribute, canonical_subject, parse_name
from d1index.repository.caller import Caller

if TYPE_CHECKING:
    from d1index.solr.client import Solr

_PERMISSION_FIELDS = ("readPermission", "writePermission", "changePermission")
_RIGHTS_HOLDER = "rightsHolder"
# Anyone may write a name in any number of ways, and Solr limits a query's clauses.
_MOST_SPELLINGS = 50
_WORDS_COMPARED = 8
_END_OF_VALUE = "(?=[^A-Za-z0-9]*(?:[,;+]|$))"


def readable_filter(solr: "Solr", caller: Caller) -> str:
    """Return a filter query for the documents that the caller's subjects may read."""
    subjects = {*caller.subjects, *filter(None, [caller.subject]), *_other_spellings(solr, caller)}
    clauses = [f"{name}:{_any_of(subjects)}" for name in _PERMISSION_FIELDS]
    if holders := subjects - {PUBLIC, AUTHENTICATED}:
        clauses.append(f"{_RIGHTS_HOLDER}:{_any_of(holders)}")
    # The caller's own q.op would apply to this filter too.
    return f"{{!lucene q.op=OR}}isPublic:true {' '.join(clauses)}"


def quoted(value: str) -> str:
    """Return the value as one term of a query."""
    return '"' + re.sub(r'([\\"!$])', r"\\\1", value) + '"'


def candidates_pattern(subjects: Iterable[str]) -> str | None:
    """Return an expression, in Java's syntax and Python's, that matches every spelling of these names.

    It matches other subjects too, and is None if none of them is a distinguished name.
    """
    choices = [_words_of(name) for name in map(parse_name, sorted(subjects)) if name]
    # A spelling has the words of the name's values in their order, unless it has escapes or hex.
    return "(?s)(?:" + "|".join([*choices, r".*[#\\]"]) + ").*" if choices else None


def _words_of(name: list[Attribute]) -> str:
    words: list[str] = []
    for attribute in name:
        if in_value := re.findall("[A-Za-z0-9]+", attribute.text or ""):
            words += [*in_value[:-1], in_value[-1] + _END_OF_VALUE]
    return "".join(f"(?>.*?{word})" for word in words[:_WORDS_COMPARED])


def _other_spellings(solr: "Solr", caller: Caller) -> list[str]:
    if not (pattern := candidates_pattern(caller.subjects)):
        return []
    parameters = {
        "rows": 0,
        "facet": "true",
        "facet.field": [*_PERMISSION_FIELDS, _RIGHTS_HOLDER],
        "facet.matches": pattern,
        "facet.limit": -1,
        "facet.mincount": 1,
        # Walk the terms, and stop at the first document of each that matches.
        "facet.method": "enum",
        "facet.exists": "true",
        "facet.enum.cache.minDf": 2**30,
    }
    by_field = solr.select("*:*", parameters)["facet_counts"]["facet_fields"]
    terms = {term for terms_and_counts in by_field.values() for term in terms_and_counts[::2]}
    spellings = [
        term for term in terms.difference(caller.subjects) if canonical_subject(term) in caller.subjects
    ]
    return sorted(spellings, key=lambda term: (len(term), term))[:_MOST_SPELLINGS]


def _any_of(subjects: Iterable[str]) -> str:
    return f"({' '.join(map(quoted, sorted(subjects)))})"
