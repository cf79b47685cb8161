"""How much of a file a preview reads, and how it takes what does not say what it is."""

import io

import pytest

from d1index.web.datasets.preview_content import Kind, read_preview


@pytest.mark.parametrize("kind", [Kind.TABLE, Kind.TEXT, None])
def test_only_the_start_of_a_large_file_is_read(kind):
    stream = io.BytesIO(b"site;depth\n" + b"North;4,5\n" * 10**6)
    assert read_preview(stream, kind).has_more
    assert stream.tell() <= 2**14


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Название станции", "Температура воды", "Глубина измерения"]),
        ("cp932", ["観測地点の名前", "水温の測定値", "深さはメートルです"]),
    ],
)
def test_another_script_is_guessed_and_said_to_be(encoding, names):
    preview = read_preview(io.BytesIO((f"{';'.join(names)}\n" * 3).encode(encoding)), Kind.TABLE)
    assert (preview.header, preview.is_encoding_guessed) == (names, True)


def test_plain_text_is_a_table_only_if_it_is_regular():
    assert read_preview(io.BytesIO("a\tb\n1\t2\n3\t4\n".encode("utf-16")), None).header == ["a", "b"]
    assert read_preview(io.BytesIO(b"Read this, please.\nThen, go on.\nAnd, stop.\n"), None).kind is Kind.TEXT


def test_the_rows_before_an_unclosed_quote_show_with_the_cause():
    preview = read_preview(io.BytesIO(b'a,b,,\n1,2,,\n3,"open\n'), Kind.TABLE)
    assert (len(preview.rows), preview.columns) == (1, 2)
    assert "line 3 is never closed" in preview.problem
