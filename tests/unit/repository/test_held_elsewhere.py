import hashlib
import io
from dataclasses import replace

import bagit
import pytest

from d1index.model.elsewhere import Elsewhere, read_record
from d1index.repository import AccessChange, InvalidRequest
from d1index.repository.ingest import IngestOptions, ingest, ingest_archive
from d1index.repository.ingest.held_table import read_held_table
from d1index.views.bags.bag import package_bag
from d1index.views.packages import Packages, ViewSettings
from d1index.views.tree import Tree
from tests.support.packages import unpack
from tests.support.submissions import ADMIN, ANONYMOUS, OWNER, repository_at

LARGE = b"x" * 1234
SHA1 = hashlib.sha1(LARGE).hexdigest()
ONLINE = Elsewhere(1234, "SHA-1", SHA1, "https://example.org/run%201.nc")
OFFLINE = Elsewhere(5_000_000_000_000, "MD5", "ab" * 16, contact="Zoë at the lab")
TABLE = (
    "path,size,checksum,address,contact\n"
    f"model/run 1.nc,1234,{SHA1},https://example.org/run 1.nc,\n"
    f"tape.mov,5000000000000,md5:{'AB' * 16},,Zoë at the lab\n"
)
# This is version 1 of the record, as it lies in stores.
RECORD = b"""{"d1index-held-elsewhere": 1, "size": 5000000000000, "url": null,
"contact": "Zo\xc3\xab at the lab",
"checksum": {"algorithm": "MD5", "value": "abababababababababababababababab"}}"""


@pytest.fixture
def source(tmp_path):
    (folder := tmp_path / "survey").mkdir()
    (folder / "a.csv").write_text("a\n1\n")
    (folder / "held-elsewhere.csv").write_text(TABLE, "utf-8")
    return folder


@pytest.fixture
def repository(tmp_path):
    return repository_at(tmp_path / "store")


def tree_of(repository, caller, tmp_path, **options):
    return Tree(Packages(repository, ViewSettings(cache_dir=tmp_path / "cache")), caller, **options)


def test_a_stored_record_is_read_and_an_unsafe_one_is_only_a_file():
    assert read_record(RECORD) == read_record(OFFLINE.as_record()) == OFFLINE
    for wrong in (b'"javascript:alert(1)"', b'"https://a.example/x y"', b"7", b'["https://a.example"]'):
        assert read_record(RECORD.replace(b"null", wrong)) is None
    assert [read_record(other) for other in (RECORD.replace(b": 1,", b": 2,"), b"[]", b"\xff")] == [None] * 3


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode(),
        TABLE.replace("1234,", "1.234E+03,", 1).encode(),
        TABLE.replace(",", ";").replace("1234;", "1.234;", 1).replace("\n", "\r\n").encode("cp1252"),
        ("Large files\n\n" + TABLE.replace(",", "\t").replace("model/", "model\\")).encode("utf-16"),
        TABLE.replace("path,size,checksum,address,contact", "File name,Size (bytes),Checksum,URL,E-mail")
        .replace("5000000000000", '"5,000,000,000,000"')
        .encode("utf-8-sig"),
        TABLE.replace("address,", "address or ").replace(",,", ",").replace(",\n", "\n").encode(),
    ],
)
def test_the_table_is_read_however_a_spreadsheet_saved_it(saved):
    assert read_held_table("t.csv", saved) == {"model/run 1.nc": ONLINE, "tape.mov": OFFLINE}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5000000000000", "5E+12", "Line 3 .* rounded by the spreadsheet"),
        ("5000000000000", "5 TB", "not an exact number"),
        ("md5:", "sha256:", "64 hexadecimal digits"),
        ("https://", "file://", "Line 2 .* does not start with https"),
        ("https://", "https://me:secret@", "holds a password"),
        ("Zoë at the lab", "", "neither an address nor a contact"),
        ("Zoë at", "Zoë, at", "more cells than the header"),
        ("tape.mov", "../tape.mov", "climbs out"),
        ("tape.mov", "model/run 1.nc", "a second time"),
        ("tape.mov", "a.csv", "but it is here"),
        ("tape.mov", "A.csv", "clashes"),
        ("size,", "size (GB),", "no column for the size"),
    ],
)
def test_a_fault_in_the_table_refuses_the_package_and_is_named(repository, source, old, new, cause):
    (source / "held-elsewhere.csv").write_text(TABLE.replace(old, new), "utf-8")
    with pytest.raises(InvalidRequest, match=cause):
        ingest(repository, OWNER, source)


def test_a_guessed_code_page_is_noted(repository, source):
    (source / "held-elsewhere.csv").write_text(TABLE, "cp1252")
    assert "read as Windows-1252" in ingest(repository, OWNER, source).notes[1]


def test_the_tree_shows_how_to_get_a_file_to_those_who_may_read_its_record(repository, source, tmp_path):
    report = ingest(repository, OWNER, source, IngestOptions(public=True))

    def listed(caller, **options):
        nodes = tree_of(repository, caller, tmp_path, **options).children(report.package)[1]
        return {node.name: node.elsewhere for node in nodes if not node.is_folder}

    assert listed(ANONYMOUS) == {"a.csv": None, "tape.mov": OFFLINE}
    assert listed(ANONYMOUS, as_files=True) == {"a.csv": None, "tape.mov.elsewhere.json": None}
    [record] = [member.pid for member in report.members if member.path == "tape.mov.elsewhere.json"]
    repository.change_access(OWNER, [record], AccessChange(revoke={"public": "read"}))
    assert (listed(ANONYMOUS), listed(OWNER)["tape.mov"]) == ({"a.csv": None}, OFFLINE)


@pytest.mark.parametrize(("version", "path"), [("1.0", "data/model/run 1.nc"), ("0.97", "data/run_1.nc")])
def test_a_bag_is_valid_once_fetched_and_restores_the_package_unfetched(
    repository, source, tmp_path, version, path
):
    report = ingest(repository, OWNER, source)
    content = b"".join(
        package_bag(tree_of(repository, OWNER, tmp_path), report.package, (), version).chunks()
    )
    folder = unpack(content, tmp_path / "bag")
    assert (folder / "fetch.txt").read_text() == f"{ONLINE.url} 1234 {path}\n"
    assert "given on request by Zoë at the lab" in (folder / "missing.txt").read_text("utf-8")
    (folder / path).write_bytes(LARGE)
    bagit.Bag(str(folder)).validate()

    other = repository_at(tmp_path / "other")
    assert ingest_archive(other, ADMIN, io.BytesIO(content)).package == report.package
    assert tree_of(other, ADMIN, tmp_path).find(report.package, ("model", "run 1.nc")).elsewhere == ONLINE


def test_an_update_keeps_the_pids_of_rows_that_are_unchanged(repository, source, tmp_path):
    first = ingest(repository, OWNER, source)
    (source / "held-elsewhere.csv").unlink()
    (table := tmp_path / "large.tsv").write_text(TABLE.replace("Zoë", "Ada").replace(",", "\t"), "utf-8")
    second = ingest(repository, OWNER, source, IngestOptions(update=first.package, elsewhere=table))
    assert {member.path: member.status for member in second.members if member.path} == {
        "a.csv": "unchanged",
        "model/run 1.nc.elsewhere.json": "unchanged",
        "tape.mov.elsewhere.json": "updated",
    }
    node = tree_of(repository, OWNER, tmp_path).find(second.package, ("tape.mov",))
    assert node.elsewhere == replace(OFFLINE, contact="Ada at the lab")
