"""Our bookkeeping fields are kept from the query service's callers, administrators aside.

The access filter chooses documents and not fields, and these fields name private maps on public documents.
"""

import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

from d1index.indexing import document
from d1index.web.query.syntax import NotOffered, however_escaped

# The schema copies every field's words into `_text_`.
HIDDEN_FIELDS = frozenset({*document.HIDDEN_FIELDS, "_text_"})

_NAMES = sorted(HIDDEN_FIELDS)
# In a query a field's name may be escaped, and may directly follow a boost or a fuzzy term's number.
_IN_A_QUERY = re.compile(rf"(?:{'|'.join(map(however_escaped, _NAMES))})(?=\s*+(?::|/\*))")
_AS_A_WORD = re.compile(rf"\b(?:{'|'.join(_NAMES)})\b", re.ASCII)


def refuse_hidden(value: str) -> None:
    """Raise `NotOffered` if a parameter's value names a hidden field, whatever the parameter is."""
    if found := _AS_A_WORD.search(value) or _IN_A_QUERY.search(value):
        advice = ". Search the field text" if found[0] == "_text_" else ""
        raise NotOffered(f"the field {found[0]} is for administrators{advice}")


def without_hidden(field_list: str, stored_fields: Callable[[], Iterable[str]]) -> str:
    """Return an `fl` in which each pattern that could match a hidden field is spelt out.

    Solr has no way to leave a field out of `*`. `stored_fields` is only called if there is such a pattern.
    """
    entries: list[str] = []
    patterns = []
    for entry in field_list.split(","):
        # Solr ignores an alias before a pattern.
        pattern = re.sub(r"\*+", "*", entry.rpartition(":")[2])
        if any(fnmatchcase(name, pattern) for name in HIDDEN_FIELDS):
            patterns.append(pattern)
        else:
            entries.append(entry)
    for name in stored_fields() if patterns else ():
        # Solr would read an odd name as a function or a pattern.
        is_shown = name not in HIDDEN_FIELDS and re.fullmatch(r"[A-Za-z_][\w.-]*", name, re.ASCII)
        if is_shown and any(fnmatchcase(name, pattern) for pattern in patterns):
            entries.append(name)
    # To Solr an empty list, or `score` alone, may mean every field.
    return ",".join(entries if set(entries) - {"score"} else [*entries, "ignored_none"])
