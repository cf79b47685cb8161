import codecs
import json

import pytest
from hypothesis import given, strategies as st

from d1index.extract.standards import STANDARDS
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml, as_clean_utf8, parse_xml
from tests.support.metadata import EML, JSON_LD, eml, eml_text, extract, nested

TITLE = "Côte d\u2019Azur,\nétude"
BODY = eml_text(f"\n<title>{TITLE}</title>\n")


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{BODY}'


SAVED = {
    "utf-8 with a mark": declared("UTF-8").encode("utf-8-sig"),
    "utf-16": declared("UTF-16").encode("utf-16"),
    "utf-16 that says utf-8": declared("UTF-8").encode("utf-16"),
    "utf-16 without a mark": declared("UTF-16").encode("utf-16-be"),
    "utf-32": declared("UTF-32").encode("utf-32"),
    "utf-8 that says utf-16": declared("UTF-16").encode(),
    "utf-8 that says latin-1": declared("ISO-8859-1").encode(),
    "windows-1252": declared("windows-1252").encode("cp1252"),
    "windows-1252 that says latin-1": declared("ISO-8859-1").encode("cp1252"),
    "windows-1252 that says utf-8": declared("UTF-8").encode("cp1252"),
    "windows-1252 that says nothing": BODY.encode("cp1252"),
    "mac roman": declared("macintosh").encode("mac-roman"),
    "crlf": declared("UTF-8").replace("\n", "\r\n").encode(),
    "escaped crlf": BODY.replace(",\n", ",&#13;\n").encode(),
    "blank line first": b"\r\n " + declared("UTF-8").encode(),
    "padded end": BODY.encode() + b"\x1a\x00",
    "another prefix": BODY.replace("eml:eml", "x:eml").replace("xmlns:eml", "xmlns:x").encode(),
    "default namespace": BODY.replace("eml:eml", "eml").replace("xmlns:eml", "xmlns").encode(),
    "odd namespace": BODY.replace("<dataset>", '<dataset xmlns:a="not a uri">').encode(),
    "cdata": BODY.replace("Azur", "<![CDATA[Azur]]>").encode(),
    "comment": BODY.replace("Azur", "Az<!-- c --><?p i?>ur").encode(),
    "missing dtd": ('<!DOCTYPE eml SYSTEM "missing.dtd">' + BODY.replace("é", "&eacute;")).encode(),
    "included dtd": ('<!DOCTYPE eml [<!ENTITY % more SYSTEM "missing.dtd"> %more;]>' + BODY).encode(),
    "own entity": ('<!DOCTYPE eml [<!ENTITY a "Azur">]>' + BODY.replace("Azur", "&a;")).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_xml_gives_the_same_fields_however_it_was_saved(how):
    clean = extract(EML, BODY)
    assert clean.fields["title"] == TITLE
    found = extract(EML, SAVED[how])
    assert found.fields == clean.fields
    is_a_guess = how in ("windows-1252 that says utf-8", "windows-1252 that says nothing")
    assert ["encoding was guessed" in problem for problem in found.problems] == [True] * is_a_guess
    plain = as_clean_utf8(SAVED[how])
    assert extract(EML, plain) == clean
    assert "<!" not in plain.decode("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_json_gives_the_same_fields_however_it_was_saved(encoding):
    text = json.dumps(
        {"@context": "https://schema.org", "@type": "Dataset", "name": TITLE}, ensure_ascii=False
    )
    found = extract(JSON_LD, text.encode(encoding))
    assert found.fields["title"] == TITLE
    assert ["encoding was guessed" in problem for problem in found.problems] == [True] * (
        encoding == "cp1252"
    )


@pytest.mark.parametrize("declaration", ["", '<?xml version="1.0" encoding="ISO-8859-1"?>'])
def test_a_korean_code_page_is_not_taken_for_a_western_one_in_silence(declaration):
    found = extract(EML, (declaration + eml_text("<title>한강 수질</title>")).encode("cp949"))
    [problem] = found.problems
    assert problem.startswith("content: its encoding was")
    assert "Windows-1252" in problem


@pytest.mark.parametrize("name", ["EUC-KR", "ks_c_5601-1987", "windows-949"])
def test_a_code_page_is_read_under_the_name_that_windows_gives_it(name):
    document = f'<?xml version="1.0" encoding="{name}"?>' + eml_text("<title>똠 한강</title>")
    found = extract(EML, document.encode("cp949"))
    assert (found.fields["title"], found.problems) == ("똠 한강", [])


@pytest.mark.parametrize(
    ("format_id", "content", "cause"),
    [
        (EML, b'\n<?xml version="1.0"?>\n<a>\n<b></a>', "line 4, column 8"),
        (EML, b"", "empty"),
        (EML, b'<?xml version="1.0" encoding="nonesuch"?><a/>', "nonesuch"),
        (EML, "<a>Водоросли</a>".encode("cp1251"), "declare its encoding"),
        (EML, codecs.BOM_UTF16_LE + b"<\x00a", "not valid utf-16, line 1, column 2"),
        (EML, b"<a>" * 300 + b"</a>" * 300, "limit of 256 levels"),
        (JSON_LD, b'{\n"name": }', "line 2, column 9"),
        (JSON_LD, b"[" * 300 + b"]" * 300, "limit of 256 levels"),
        (JSON_LD, b"[" * 100_000, "limit of 256 levels"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_b2_unreadable_content_gives_one_problem_with_its_cause(format_id, content, cause):
    found = extract(format_id, content)
    [problem] = found.problems
    assert found.fields == {}
    assert problem.startswith("content: ")
    assert cause in problem


def test_content_past_the_size_limit_is_refused():
    assert extract(EML, bytes(MAX_DOCUMENT_BYTES + 1)).problems == [
        "content: it is larger than the limit of 256 MiB"
    ]


def test_a_text_past_libxml2s_own_limit_is_read_and_depth_is_still_limited():
    text = "word " * 2_100_000
    assert eml(nested("abstract", text)).fields["abstract"] == text.strip()
    with pytest.raises(UnreadableXml, match="256 levels"):
        parse_xml(nested("/".join("a" * 300), text).encode())


def test_entity_expansion_is_bounded():
    entities = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(10))
    found = extract(EML, f'<!DOCTYPE eml [<!ENTITY e0 "kelp">{entities}]>' + eml_text("<title>&e10;</title>"))
    assert "entities expand" in found.problems[0]


@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY x SYSTEM "{folder}/text">]',
        'SYSTEM "{folder}/dtd"',
        '[<!ENTITY % p SYSTEM "{folder}/dtd"> %p;]',
    ],
)
def test_b2_no_other_file_is_read(tmp_path, doctype):
    (tmp_path / "text").write_text("outside")
    (tmp_path / "dtd").write_text('<!ENTITY x "outside">')
    found = extract(EML, f"<!DOCTYPE eml {doctype.format(folder=tmp_path)}>" + eml_text("<title>&x;</title>"))
    assert found.fields == {}
    assert "other files are never read" in found.problems[0]


@given(
    st.sampled_from(STANDARDS),
    st.sampled_from(list(SAVED.values())),
    st.integers(0, 200),
    st.binary(max_size=6),
)
def test_damaged_bytes_never_raise_and_problems_can_be_sent(standard, content, at, noise):
    found = extract(standard.format_ids[0], content[:at] + noise + content[at + 2 :])
    assert found.fields or found.problems
    json.dumps([found.fields, found.problems], ensure_ascii=False, allow_nan=False).encode()


@pytest.mark.parametrize(
    "document",
    [
        '<a xmlns="urn:LONG"/>',
        "<a><b xmlns:x = 'urn:LONG'/></a>",
        '<!DOCTYPE a [<!ENTITY n "LONG">]><a xmlns="urn:&n;"/>',
    ],
)
def test_a_huge_namespace_is_refused(document):
    assert parse_xml(document.replace("LONG", "x" * 900).encode()) is not None
    with pytest.raises(UnreadableXml, match="namespace of more than 1,000"):
        parse_xml(document.replace("LONG", "x" * 1000).encode())


def test_elements_nested_in_their_own_kind_are_read_once():
    attribute = nested("attributeList/attributeList/attribute/attributeName", "depth")
    fields = eml(nested("abstract/dataset/abstract", "kelp") + attribute).fields
    assert (fields["abstract"], fields["attributeName"]) == ("kelp", ["depth"])


def test_a_document_filed_under_the_wrong_format_says_so():
    (problem,) = extract(EML, "<html><body>Not found</body></html>").problems
    assert problem.startswith('content: it does not look like EML 2.2: its root element is "html"')
    assert extract(EML, nested("record", BODY)).problems == []
