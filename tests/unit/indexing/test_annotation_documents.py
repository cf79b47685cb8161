"""Which statements of an annotation document are indexed."""

import pytest

from d1index.model.annotation_document import MAX_BYTES, statement_fields
from d1index.model.fields import Extraction
from d1index.model.sysmeta_xml import parse_sysmeta
from d1index.repository.ingest.statements import annotation_document
from tests.support.objects import Thing, uri

ME = f"<{uri('a/b')}>"
LINES = [
    "# A comment",
    f'{ME} <urn:p> "Étang \\"nord\\" \\u00e9\\U0001F30A\\uD83C\\uDF0A"@fr .',
    f'<{uri("a/b")}#column> <urn:q> "12"^^<http://www.w3.org/2001/XMLSchema#int>.',
    "_:b1 <urn:r> <http://example.org/kelp> . # and a remark",
    f"{ME} <urn:s> _:b1 .",
    "",
]


@pytest.mark.parametrize(("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "utf-16")])
def test_values_are_plain_however_the_document_was_saved(end, encoding):
    found = statement_fields("a/b", end.join(LINES).encode(encoding))
    statements = ['urn:p Étang "nord" é🌊🌊', "urn:q 12", "urn:r http://example.org/kelp"]
    assert (found.fields["statement_sm"], found.problems) == (statements, [])


def test_nothing_is_told_about_another_object():
    document = f'{ME} <urn:p> <{uri("private")}> .\n<{uri("private")}#part> <urn:p> "secret" .\n'
    assert statement_fields("a/b", document.encode()) == Extraction()


def test_what_ingest_writes_gives_no_field():
    meta = parse_sysmeta(Thing("a/b").sysmeta)
    document = annotation_document(meta, "map", "secret/nest.csv", ["eml"], "cn.dataone.org")
    assert statement_fields("a/b", document) == Extraction()


@pytest.mark.parametrize("line", ["nonsense", f'{ME} <urn:p> "\\uD800" .', f'{ME} <urn:p> "\\UFFFFFFFF" .'])
def test_a_faulty_line_loses_only_itself(line):
    found = statement_fields("a/b", f'{ME} <urn:p> "kept" .\n{line}'.encode())
    assert found.fields["statementValue_sm"] == ["kept"]
    assert found.problems == ["statement_sm: the annotation document is not N-Triples in line 2"]


def test_a_document_past_the_limit_is_a_problem():
    assert "more than" in statement_fields("a/b", b"#" * (MAX_BYTES + 1)).problems[0]
