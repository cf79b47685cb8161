"""An annotation document holds N-Triples about one object. This module reads those that go into the index."""

import re
from contextlib import suppress
from urllib.parse import unquote

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.fields import Extraction, cut_term

# The name under which a HashStore keeps it, beside the system metadata.
ANNOTATIONS_FORMAT_ID = "http://www.w3.org/TR/rdf-testcases/#ntriples"

# "PREDICATE VALUE", and the value alone.
STATEMENT = "statement_sm"
STATEMENT_VALUE = "statementValue_sm"

MAX_BYTES = 4 * 2**20
MAX_STATEMENTS = 10_000

_IRI = r'<([^<>"\s]*)>'
_BLANK = r"_:[^\s<]*[^\s<.]"
_LITERAL = r'"((?:[^"\\]|\\.)*+)"(?:@[\w-]+|\^\^<[^<>]*>)?'
_TRIPLE = re.compile(rf"(?:{_IRI}|{_BLANK})\s*{_IRI}\s*(?:{_IRI}|{_LITERAL}|{_BLANK})\s*\.\s*(?:#.*)?")
_ESCAPE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U([0-9A-Fa-f]{8})|(.))")
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f"}
_RESOLVE_URL = re.compile(r"https?://[^?#]*?/resolve/([^?#]+)")
_LOCATION = "http://www.w3.org/ns/prov#atLocation"


def statement_fields(pid: str, document: bytes) -> Extraction:
    """Return the fields for an object's annotation document. A faulty line loses only itself.

    Whoever may read the object may read these. Left out are the statements that tell of another object,
    which they may have no right to, and those that other fields hold: the pid, the checksum and the path.
    So the documents that `d1index ingest` writes give no field.
    """
    if len(document) > MAX_BYTES:
        return Extraction(
            problems=[f"{STATEMENT}: the annotation document has more than {MAX_BYTES:,} bytes"]
        )
    try:
        lines = re.split(r"\r\n?|\n", decode_text(document))
    except UndecodableText as error:
        return Extraction(problems=[f"{STATEMENT}: the annotation document cannot be read: {error}"])
    statements: set[tuple[str, str]] = set()
    faulty = []
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not line or line.startswith("#"):
            continue
        terms = _terms(line)
        if terms is None:
            faulty.append(number)
        elif statement := _indexable(pid, *terms):
            statements.add(statement)
    found = Extraction()
    if faulty:
        more = f" and {len(faulty) - 1:,} more" if len(faulty) > 1 else ""
        found.problems.append(
            f"{STATEMENT}: the annotation document is not N-Triples in line {faulty[0]}{more}"
        )
    if len(statements) > MAX_STATEMENTS:
        found.problems.append(f"{STATEMENT}: only {MAX_STATEMENTS:,} statements are indexed")
    if kept := sorted(statements)[:MAX_STATEMENTS]:
        found.fields[STATEMENT] = sorted({cut_term(f"{predicate} {value}") for predicate, value in kept})
        found.fields[STATEMENT_VALUE] = sorted({cut_term(value) for _, value in kept})
    return found


def _terms(line: str) -> list[str] | None:
    """Return a line's subject, predicate, object IRI and literal, each empty if absent, or None if faulty."""
    if triple := _TRIPLE.fullmatch(line):
        with suppress(ValueError):
            # Some writers escape a character as two surrogates, which this joins. A lone one is refused.
            terms = [_ESCAPE.sub(_unescaped, term) for term in triple.groups("")]
            return [term.encode("utf-16", "surrogatepass").decode("utf-16") for term in terms]
    return None


def _unescaped(escape: re.Match[str]) -> str:
    if escape[3]:
        return _ESCAPED.get(escape[3], escape[3])
    return chr(min(int(escape[1] or escape[2], 16), 0x110000))


def _indexable(pid: str, subject: str, predicate: str, iri: str, literal: str) -> tuple[str, str] | None:
    named = (_RESOLVE_URL.match(term) for term in (subject, iri))
    if any(url and unquote(url[1]) != pid for url in named):
        return None
    if predicate == _LOCATION or literal == pid or literal.startswith("hash://"):
        return None
    value = iri or literal.strip()
    return (predicate, value) if value else None
