"""Bags are checked wherever they lie, however their writers spelled the manifests."""

import hashlib
import os
from pathlib import Path

import pytest

from d1index.repository import InvalidRequest
from d1index.repository.ingest import IngestOptions, ingest
from tests.support.objects import Thing, package
from tests.support.store_sites import contents
from tests.support.submissions import ADMIN, EML, OWNER, folder_of, pids_in, tar_of, tree_of, zip_of

CASES = Path(__file__).parents[1] / "standards" / "cases"
COUNTS = {"counts.csv": b"pond,newts\n1,4\n"}


def bag(payload, at="", version="1.0", spell=str):
    lines = (f"{hashlib.md5(held).hexdigest()}  data/{spell(path)}\n" for path, held in payload.items())
    files = {f"data/{path}": held for path, held in payload.items()}
    files["manifest-md5.txt"] = "".join(lines).encode()
    if version:
        files["bagit.txt"] = f"BagIt-Version: {version}\nTag-File-Character-Encoding: UTF-8\n".encode()
    return {at + path: held for path, held in files.items()}


@pytest.fixture(params=["zip", "tar", "folder"])
def packed(request, tmp_path):
    make = {"zip": zip_of, "tar": tar_of, "folder": folder_of}[request.param]
    return lambda files: make(tmp_path / f"sent.{request.param}", files)


@pytest.mark.parametrize("version", ["1.0", None])
@pytest.mark.parametrize(
    ("at", "beside"),
    [("", {}), ("a/b/bag/", {}), ("bag/", {"README": b"hello"}), ("two/", bag(COUNTS, "one/"))],
)
def test_a_damaged_bag_is_refused_wherever_it_lies(repository, packed, at, beside, version):
    files = bag(COUNTS, at, version) | beside | {f"{at}data/counts.csv": b"changed"}
    with pytest.raises(InvalidRequest, match=r"checksum of 'data/counts\.csv'"):
        ingest(repository, OWNER, packed(files))
    assert contents(repository.store) == {}


def test_a_bag_that_has_lost_its_declaration_and_its_payload_is_refused(repository, packed):
    with pytest.raises(InvalidRequest, match="which is missing"):
        ingest(repository, OWNER, packed({"manifest-md5.txt": bag(COUNTS)["manifest-md5.txt"]}))


def test_a_damaged_bag_inside_a_sound_one_is_refused_and_can_be_left_unchecked(repository, tmp_path):
    inner = bag(COUNTS, "inner/") | {"inner/data/more.csv": b"more"}
    with pytest.raises(InvalidRequest, match=r"'data/inner' in outer.*no manifest lists"):
        ingest(repository, OWNER, zip_of(tmp_path / "outer.zip", bag(inner)))
    options = IngestOptions(exclude=("bagit.txt", "manifest-*"))
    report = ingest(repository, OWNER, zip_of(tmp_path / "loose.zip", inner | {"README": b"hello"}), options)
    assert set(tree_of(repository, report.package)) == {
        "README",
        "inner/data/counts.csv",
        "inner/data/more.csv",
    }


@pytest.mark.parametrize("version", ["1.0", None])
def test_the_folders_round_a_lone_bag_are_dropped(repository, tmp_path, version):
    report = ingest(repository, OWNER, zip_of(tmp_path / "sent.zip", bag(COUNTS, "a/b/", version)))
    assert tree_of(repository, report.package) == COUNTS
    assert any("lost its bagit.txt" in note for note in report.notes) == (version is None)


def test_a_sound_bag_among_other_files_is_kept_whole(repository, packed):
    files = bag(COUNTS | {".DS_Store": b"view"}, "bag/") | {"README": b"hello"}
    assert tree_of(repository, ingest(repository, OWNER, packed(files)).package) == files


def test_a_list_of_checksums_that_is_no_manifest_is_an_ordinary_file(repository, packed):
    files = COUNTS | {"manifest-md5.txt": b"00  counts.csv\n"}
    assert tree_of(repository, ingest(repository, OWNER, packed(files)).package) == files


@pytest.mark.parametrize("line_end", ["%0D", "%0d", "\r"])
def test_a_listed_folder_icon_is_checked_and_left_out(repository, packed, line_end):
    files = bag(COUNTS | {"Icon\r": b""}, version="0.97", spell=lambda path: path.replace("\r", line_end))
    assert tree_of(repository, ingest(repository, OWNER, packed(files)).package) == COUNTS


@pytest.mark.parametrize("version", ["0.97", "1.0"])
@pytest.mark.parametrize("percent", ["%", "%25"])
def test_names_that_differ_by_an_escape_are_told_apart(repository, tmp_path, version, percent):
    payload = {"50%.csv": b"x", "50%25.csv": b"y"}
    files = bag(payload, version=version, spell=lambda path: path.replace("%", percent))
    assert (
        tree_of(repository, ingest(repository, OWNER, zip_of(tmp_path / "a.zip", files)).package) == payload
    )


@pytest.mark.parametrize("name", ["bag-with-macos-icon-refused-a.zip", "bag-1.0-escaped-percent-clash-a.zip"])
def test_the_sound_sample_bags_are_accepted(repository, name):
    assert tree_of(repository, ingest(repository, OWNER, CASES / name).package)


def test_the_damaged_sample_bag_is_refused(repository):
    with pytest.raises(InvalidRequest, match="checksum"):
        ingest(repository, OWNER, CASES / "damaged-bag-ingested-unchecked-a.zip")


@pytest.mark.parametrize("separator", ["\t", " "])
@pytest.mark.parametrize("space", ["\u00a0", "\u0085", "\u2007", "\u202f"])
def test_a_pid_keeps_the_no_break_spaces_at_its_ends(repository, tmp_path, space, separator):
    data = [Thing(f"{space}a", content=b"1"), Thing(f"a{space}", content=b"2"), Thing("a", content=b"3")]
    things = [package(f"{space}map{space}", [thing.pid for thing in data], []), *data]
    files = bag({f"{number}.xml": thing.content for number, thing in enumerate(things)})
    lines = (f"{thing.pid}{separator}data/{number}.xml\n" for number, thing in enumerate(things))
    files["pid-mapping.txt"] = "".join(lines).encode()
    files["bag-info.txt"] = f"External-Identifier: {things[0].pid}\n".encode()
    assert ingest(repository, ADMIN, folder_of(tmp_path / "bag", files)).package == things[0].pid
    assert pids_in(repository) == {thing.pid for thing in things}


def test_a_refusal_by_the_schema_gives_the_way_out_once(repository, tmp_path):
    invalid = EML.replace(b"<title>", b"<heading/><title>")
    science = Thing("eml.1", content=invalid)
    files = bag(
        {"map.xml": package("map.1", ["eml.1"], [("eml.1", "eml.1")]).content, "eml.xml": science.content}
    )
    files["pid-mapping.txt"] = b"map.1\tdata/map.xml\neml.1\tdata/eml.xml\n"
    for source in (folder_of(tmp_path / "bag", files), folder_of(tmp_path / "plain", {"eml.xml": invalid})):
        with pytest.raises(InvalidRequest) as refusal:
            ingest(repository, OWNER, source)
        assert str(refusal.value).count("give --validation well-formed") == 1


@pytest.mark.peer
def test_the_conformance_suites_valid_bags_are_accepted_and_its_damaged_ones_refused(repository):
    suite = Path(os.environ["D1INDEX_TEST_BAGIT_SUITE"])
    valid = [*suite.glob("v*/valid/*/")]
    # These break a rule of form, and lose or alter no file.
    harmless = ("baginfo-missing-encoding", "bom-in-bagit.txt", "bagit-with-invalid-whitespace")
    harmless += ("invalid-version-number", "notAllManifestsListAllFiles")
    harmless += ("out-of-scope-file-paths-using-dot-notation-for-fetch",)
    damaged = [path for path in suite.glob("v*/invalid/*/") if path.name not in harmless]
    refused = set()
    for path in valid + damaged:
        try:
            ingest(repository, OWNER, path, IngestOptions(dry_run=True))
        except InvalidRequest:
            refused.add(path)
    assert valid
    assert refused == set(damaged)
