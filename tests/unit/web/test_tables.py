"""The table reader that the preview and `d1index check` share."""

import io
import itertools

import pytest

from d1index.model.tables import MAX_ROW_CHARACTERS, Row, Table, UnknownEncoding, UnreadableText

CLEAN = "site,área,depth\nNørd,412,5\nSouth,95,7\n"
HEADER, ROWS = ["site", "área", "depth"], [["Nørd", "412", "5"], ["South", "95", "7"]]


def read(content, **options):
    table = Table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)
    return table.header, [row.cells for row in table]


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", delimiter) for delimiter in ";\t|"),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n")),
        CLEAN.replace(",", ", "),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN + ",,\n,,\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Kelp survey\n" + CLEAN,
        "Kelp survey,,\n,,\n" + CLEAN,
        "Kelp survey, second year\n" + CLEAN,
        "Exported,2024,by hand\n" + CLEAN,
        "Kelp, urchins, and otters\n\n" + CLEAN,
        "Kelp survey, 2020\n\n" + CLEAN.replace(",", ";"),
        "# made by a logger, model 3, in 2020\n" * 100 + CLEAN,
    ],
    ids=lambda saved: ascii(saved[:24]),
)
def test_a_table_reads_the_same_however_it_was_saved(saved):
    assert read(saved) == (HEADER, ROWS)


@pytest.mark.parametrize(
    ("saved", "header", "rows"),
    [
        ("a;b\n1,5;2,5\n3,5;4,5\n", ["a", "b"], [["1,5", "2,5"], ["3,5", "4,5"]]),
        ("depth\n1,5\n2,5\n3,5\n", ["depth"], [["1,5"], ["2,5"], ["3,5"]]),
        ('"",a\n1,x\n2,y\n', ["", "a"], [["1", "x"], ["2", "y"]]),
        ("a,b\nx,y\nz,w\n", ["a", "b"], [["x", "y"], ["z", "w"]]),
        ("1,2\n3,4\n", [], [["1", "2"], ["3", "4"]]),
        ("site,2019,2020\nNorth,1,2\n", ["site", "2019", "2020"], [["North", "1", "2"]]),
        ("#id,b\n1,2\n3,4\n", ["#id", "b"], [["1", "2"], ["3", "4"]]),
        ("a,b\n", ["a", "b"], []),
        ("name,note\n" + "x" * 60 + ",a\0b\n", ["name", "note"], [["x" * 60, "a\0b"]]),
        ("", [], []),
    ],
)
def test_the_header_and_the_delimiter_are_told_in_doubtful_cases(saved, header, rows):
    assert read(saved) == (header, rows)


def test_rows_have_the_line_on_which_they_begin():
    table = Table(io.BytesIO(b'Title\na,b\n1,"two\nlines"\n\n3,4\n'))
    assert table.notes == [Row(1, ["Title"])]
    assert list(table) == [Row(3, ["1", "two\nlines"]), Row(6, ["3", "4"])]


def test_what_is_declared_outranks_what_is_guessed():
    assert read("a,b\nm,s\n1,2\n", header_lines=2) == (["a", "b"], [["1", "2"]])
    assert read("a,b\n1,2\n", header_lines=0) == ([], [["a", "b"], ["1", "2"]])
    assert read("a  b\n'x y'   2\n", delimiter=" ", quote="'") == (["a", "b"], [["x y", "2"]])
    assert read("станция,n\nx,1\n".encode("cp1251"), encoding="cp1251")[0] == ["станция", "n"]


def test_characters_and_line_breaks_survive_the_edges_of_blocks():
    rows = [[str(number), "é" * (number % 7)] for number in range(20_000)]
    saved = "n,text\r\n" + "".join(f"{a},{b}\r\n" for a, b in rows)
    assert list(Table(io.BytesIO(saved.encode()))) == [Row(line, row) for line, row in enumerate(rows, 2)]


def test_only_the_start_is_read_for_the_first_rows():
    stream = io.BytesIO(b"a,b\n" + b"1,2\n" * 10**6)
    assert len(list(itertools.islice(Table(stream), 100))) == 100
    assert stream.tell() <= 2**14


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (b"PK\x03\x04" + bytes(40), "workbook"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x01", "binary"),
        (b'a,b\n1,2\n3,"open\n5,6\n', "line 3 is never closed"),
        (b'a,b\n1,"' + b"x\n" * MAX_ROW_CHARACTERS, "line 2 has more than"),
        (b"x" * (MAX_ROW_CHARACTERS + 2**15), "a line of more than"),
    ],
    ids=["xlsx", "binary", "quote", "long row", "long line"],
)
def test_what_is_no_table_is_refused_with_the_cause(saved, cause):
    with pytest.raises(UnreadableText, match=cause):
        read(saved)


def test_another_script_is_not_passed_off_as_western():
    with pytest.raises(UnknownEncoding):
        read("станция,n\nx,1\n".encode("cp1251"))
