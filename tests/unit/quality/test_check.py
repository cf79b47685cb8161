import hashlib
import io
import json
import shutil
import tracemalloc

import pytest

from d1index.cli.main import main
from d1index.model.elsewhere import Elsewhere
from d1index.quality.checking import check_package
from d1index.quality.dates import DateFormat
from d1index.quality.packages import File, Package
from tests.support import objects
from tests.support.packages import Shelves, file

ATTRIBUTES = """
<attribute><attributeName>reef</attributeName><measurementScale><nominal><nonNumericDomain><enumeratedDomain>
  <codeDefinition><code>Île</code></codeDefinition><codeDefinition><code>South</code></codeDefinition>
</enumeratedDomain></nonNumericDomain></nominal></measurementScale></attribute>
<attribute><attributeName>day</attributeName><measurementScale><dateTime>
  <formatString>YYYY-MM-DD</formatString>
  <dateTimeDomain><bounds><minimum exclusive="false">2020-01-01</minimum></bounds></dateTimeDomain>
</dateTime></measurementScale></attribute>
<attribute><attributeName>area</attributeName><measurementScale><ratio><numericDomain>
  <numberType>real</numberType>
  <bounds><minimum exclusive="true">0</minimum><maximum exclusive="false">44.35</maximum></bounds>
</numericDomain></ratio></measurementScale><missingValueCode><code>-9999</code></missingValueCode></attribute>
<attribute><attributeName>plants</attributeName><measurementScale><ratio>
  <numericDomain><references>counts</references></numericDomain>
</ratio></measurementScale></attribute>"""
COUNTS = '<numericDomain id="counts"><numberType>whole</numberType></numericDomain>'
HEADER = "reef,day,area,plants\n"
CLEAN = HEADER + "Île,2020-02-29,4.5,3\nSouth,2021-01-01,-9999.0,\nSouth,2021-1-2,44.35496,0\n"
FAULTY = HEADER + "Île,2021-02-29,0,2.5\nNorth,2019-12-31,NA,-1\nSouth,2021-01-01,44.36,3\n"
FAULTS = [
    ("type", "day", [2]),
    ("range", "area", [2, 4]),
    ("type", "plants", [2, 3]),
    ("code", "reef", [3]),
    ("range", "day", [3]),
    ("type", "area", [3]),
]


def eml(physical="", text_format="", others="", records=""):
    return (
        f'<eml:eml xmlns:eml="{objects.EML}"><dataset><title>Kelp</title><dataTable>'
        f"<physical><objectName>kelp.csv</objectName>{physical}"
        f"<dataFormat><textFormat>{text_format or '<simpleDelimited/>'}</textFormat></dataFormat></physical>"
        f"<attributeList>{ATTRIBUTES}</attributeList>{records}</dataTable>{others}</dataset>"
        f"<additionalMetadata>{COUNTS}</additionalMetadata></eml:eml>"
    ).encode()


def layout(delimiter=",", header_lines=1, more=""):
    delimited = f"<simpleDelimited><fieldDelimiter>{delimiter}</fieldDelimiter></simpleDelimited>"
    return f"<numHeaderLines>{header_lines}</numHeaderLines>{more}{delimited}"


def checked(content, document=None, **options):
    content = content.encode() if isinstance(content, str) else content
    files = [File("raw/kelp.csv", len(content))]
    package = Package("p", lambda _: [(files[0], io.BytesIO(content))], files, {"eml": document or eml()})
    return check_package(package, **options)


def faults(*arguments, **options):
    findings = checked(*arguments, **options).findings
    return [(each.kind, each.column, [row.line for row in each.rows]) for each in findings]


def command(capsys, *arguments):
    status = main(["check", *map(str, arguments), "--json"])
    report = json.loads(capsys.readouterr().out)
    return status, [(each["kind"], each["file"]) for each in report["findings"]], report


def test_a_table_that_fits_has_no_findings_and_each_fault_names_its_column_and_rows():
    assert (faults(CLEAN), checked(CLEAN).rows) == ([], 3)
    assert faults(FAULTY) == FAULTS
    assert str(checked(FAULTY).findings[1]) == (
        "raw/kelp.csv, column area: range: The EML allows only values that are above 0 and at most 44.35. "
        "At line 2 ('0'), line 4 ('44.36')."
    )
    assert faults(FAULTY, ignored=["range", "code"], missing_values=["NA"]) == [FAULTS[0], FAULTS[2]]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace("Î", "I\u0302"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", " , ").replace("\n", ",,\n") + ",,,,,\n\n",
    ],
)
def test_how_a_table_was_saved_changes_no_finding(saved):
    assert (faults(saved(CLEAN)), faults(saved(FAULTY))) == ([], FAULTS)


def test_a_wrong_layout_is_one_finding_and_the_values_are_still_checked():
    assert faults(FAULTY.replace(",", ";"), eml(text_format=layout())) == [("layout", None, []), *FAULTS]
    assert faults("Kelp survey\n\n" + CLEAN, eml(text_format=layout())) == [("layout", None, [])]
    assert faults(CLEAN, eml(text_format=layout(header_lines=0))) == [("layout", None, [])]


def test_the_layout_that_the_eml_states_is_honoured():
    with_units = CLEAN.replace(HEADER, HEADER + "name,date,m2,count\n") + "End of the table\n"
    stated = layout("#x09", 2, "<numFooterLines>1</numFooterLines>")
    assert faults(with_units.replace(",", "\t"), eml(text_format=stated)) == []
    for document in (eml(text_format=layout(header_lines=0)), eml()):
        report = checked(CLEAN.removeprefix(HEADER), document)
        assert (report.findings, report.rows) == ([], 3)


def test_columns_are_matched_by_name_so_one_that_moved_is_one_finding():
    assert faults("reef,day,plants,area\nSouth,2021-01-01,100,2.5\n") == [("column-order", "area", [])]
    assert faults("Reef,day,m2,plants\nSouth,2021-01-01,99,1\n") == [
        ("column-name", "reef", []),
        ("column-name", "area", []),
        ("range", "area", [2]),
    ]
    assert faults("reef,area,plants\nSouth,1,1\nSouth,1\n") == [
        ("column-count", None, []),
        ("column-name", "day", []),
        ("row-length", None, [3]),
    ]


def test_size_checksum_and_row_count_are_compared():
    content = CLEAN.encode()
    stated = f'<size>{len(content)}</size><authentication method="SHA-1">{hashlib.sha1(content).hexdigest()}'
    document = eml(stated + "</authentication>", records="<numberOfRecords>3</numberOfRecords>")
    assert faults(content, document) == []
    assert [kind for kind, *_ in faults(HEADER, document)] == ["size", "checksum", "row-count"]
    assert "line endings" in checked(CLEAN.replace("\n", "\r\n"), document).findings[0].message


def test_a_file_that_is_no_table_is_one_finding():
    assert faults(b"PK\3\4" + bytes(99)) == faults(b"") == [("unreadable", None, [])]
    assert "line 5" in checked(CLEAN + '"South,2021-01-01,1,1\n').findings[-1].message


@pytest.mark.parametrize(
    ("form", "good", "bad"),
    [
        ("yyyy/mm/dd", "2020/2/29", "2020/13/01"),
        ("mm/dd/yyyy hh:mm", "12/31/2020 24:00", "12/31/2020 10:60"),
        ("YYYY-MM-DDThh:mm:ssZ", "2020-01-01T10:00:00.5-08:00", "2020-01-01T10:00:00"),
        ("YYYY-MM-DDThh:mm:ss.sss-hh", "2020-01-01T10:00:00.123-07", "2020-01-01 10:00:00.123-07"),
        ("dd-mon-yyyy", "01-OCT-2002", "01-OKT-2002"),
        ("YYYYMMDD", "20200131", "2020131"),
        ("hhmm", "905", "2505"),
        ("HH:MM A/P", "12:59 PM", "13:00 PM"),
        ("DDD", "366", "367"),
        ("ISO 8601", "2020-01-31T10:00Z", "31/01/2020"),
    ],
)
def test_dates_are_read_in_the_formats_that_people_write(form, good, bad):
    assert (bool(DateFormat(form).parse(good)), DateFormat(form).parse(bad)) == (True, None)


def test_a_date_format_that_is_not_understood_is_a_note_and_no_finding():
    report = checked(CLEAN, eml().replace(b"YYYY-MM-DD", b"see methods"))
    assert (report.findings, "column day is not checked" in report.notes[0]) == ([], True)


def test_memory_does_not_grow_with_the_table():
    class Rows:
        def __init__(self, count):
            self.lines = (f"South,2021-01-01,{n + 100}.5,x{n}\n".encode() for n in range(count))
            self.start = HEADER.encode()

        def read(self, size):
            chunk, self.start = self.start + b"".join(next(self.lines, b"") for _ in range(100)), b""
            return chunk

    def peak(count):
        files = [File("kelp.csv", 0)]
        tracemalloc.start()
        report = check_package(Package("p", lambda _: [(files[0], Rows(count))], files, {"eml": eml()}))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert [(each.count, len(each.rows)) for each in report.findings] == [(count, 5)] * 2
        return most

    assert peak(30_000) < peak(10_000) + 100_000


def test_a_folder_and_its_archive_are_checked_before_ingest(tmp_path, capsys):
    others = (
        "<otherEntity><entityName>map.pdf</entityName></otherEntity>"
        "<otherEntity><entityName>tape</entityName><physical><distribution><offline/></distribution></physical>"
        "</otherEntity><otherEntity><physical><objectName>big.nc</objectName><size>7</size></physical></otherEntity>"
    )
    (folder := tmp_path / "survey").mkdir()
    (folder / "eml.xml").write_bytes(eml(others=others))
    (folder / "KELP.csv").write_text(CLEAN)
    (folder / "notes.txt").write_text("n")
    (folder / "big.nc.elsewhere.json").write_bytes(Elsewhere(8, "MD5", "0" * 32, contact="Ada").as_record())
    expected = [("size", "big.nc"), ("missing-file", "map.pdf"), ("undescribed-file", "notes.txt")]
    for place in (folder, shutil.make_archive(tmp_path / "survey", "gztar", folder)):
        assert command(capsys, place)[:2] == (1, expected)
    flags = ("--exclude", "notes.txt", "--ignore", "size", "--ignore", "missing-file")
    assert command(capsys, folder, *flags)[:2] == (0, [])


@pytest.fixture
def store(tmp_path):
    store = Shelves(tmp_path)
    link = "<distribution><online><url>ecogrid://knb/table.1</url></online></distribution>"
    store.package("p", file("table.1", "renamed.csv", FAULTY.encode(), readers=()))
    store.put(objects.Thing("p.eml", objects.EML, eml(link)))
    return store


def test_a_stored_package_is_checked_as_its_caller_sees_it(store, capsys):
    status, found, report = command(capsys, "p", "--store", store.path)
    assert (status, found) == (1, [(kind, "renamed.csv") for kind, *_ in FAULTS])
    assert report["findings"][3]["rows"] == [{"line": 3, "value": "North"}]
    assert command(capsys, "p", "--store", store.path, "--subject", "public")[1] == [
        ("missing-file", "kelp.csv")
    ]


def test_under_watch_only_new_packages_are_checked_and_a_pid_is_never_a_path(store, capsys, monkeypatch):
    monkeypatch.chdir(store.folder)
    (store.folder / "p").mkdir()
    for name, value in {"PID": "p", "TYPE": "created", "FORMAT_ID": objects.ORE}.items():
        monkeypatch.setenv(f"D1INDEX_EVENT_{name}", value)
    assert command(capsys, "--store", store.path)[2]["rows"] == 3
    monkeypatch.setenv("D1INDEX_EVENT_FORMAT_ID", "text/csv")
    assert (main(["check", "--store", str(store.path)]), capsys.readouterr().out) == (0, "")
