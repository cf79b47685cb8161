"""Which of a user's files the demo indexes, and what it says of the others."""

import codecs
import os

import pytest

from d1index.local.demo import own_packages
from d1index.local.demo.datasets import sample_objects
from d1index.local.demo.own_files import read_folder
from d1index.model.errors import SettingsError
from d1index.model.identifiers import pid_fault

SAMPLES = {item.pid: item for item in sample_objects()}
EML = SAMPLES["demo.kelp"].content


def test_metadata_is_known_by_its_content_however_it_was_saved(tmp_path):
    (tmp_path / "below").mkdir()
    files = {
        "below/no-suffix": EML,
        "marked.XML": codecs.BOM_UTF8 + EML,
        "wide.txt": EML.decode().replace("UTF-8", "UTF-16").encode("utf-16"),
        "page.json": SAMPLES["demo.glacier"].content,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    found = read_folder(tmp_path)
    assert {file.pid: file.format_id for file in found.metadata} == {
        name: SAMPLES["demo.glacier" if name == "page.json" else "demo.kelp"].format_id for name in files
    }
    assert found.failed == found.left_out == {}


def test_broken_metadata_fails_and_other_files_are_left_out(tmp_path):
    files = {
        "cut.xml": EML[:500],
        "empty.xml": b"",
        "cut.jsonld": b'{"a":',
        "table.csv": b"a,b",
        "notes": b"[1] a",
    }
    files |= {"pom.xml": b"<project/>", "list.json": b"[]", "map.rdf": SAMPLES["demo.kelp.package"].content}
    for name, content in {**files, "._kelp.xml": b"\0\5"}.items():
        (tmp_path / name).write_bytes(content)
    os.mkfifo(tmp_path / "pipe.xml")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "gone.xml").symlink_to(tmp_path / "nothing")
    found = read_folder(tmp_path)
    assert found.metadata == []
    assert found.failed.keys() == {"cut.xml", "empty.xml", "cut.jsonld", "gone.xml"}
    assert found.left_out.keys() == {
        "table.csv",
        "notes",
        "pom.xml",
        "list.json",
        "map.rdf",
        "pipe.xml",
        "loop",
    }
    assert "line" in found.failed["cut.xml"]
    assert "project" in found.left_out["pom.xml"]


def test_every_file_name_gives_a_pid_of_its_own(tmp_path):
    deep = "/".join(["d" * 200] * 4)
    (tmp_path / deep).mkdir(parents=True)
    names = [
        "a b.xml",
        "a%20b.xml",
        "Åland&+.xml",
        "new\nline",
        os.fsdecode(b"\xe5.xml"),
        f"{deep}/1",
        f"{deep}/2",
    ]
    for name in names:
        (tmp_path / name).write_bytes(EML)
    pids = {file.pid for file in read_folder(tmp_path).metadata}
    assert len(pids) == len(names)
    assert {"a%20b.xml", "Åland&+.xml", "%E5.xml"} < pids
    assert not any(map(pid_fault, pids))


def test_one_file_will_do_for_a_folder_but_nothing_will_not(tmp_path):
    (tmp_path / "kelp.xml").write_bytes(EML)
    assert [file.pid for file in read_folder(tmp_path / "kelp.xml").metadata] == ["kelp.xml"]
    with pytest.raises(SettingsError, match="no folder"):
        read_folder(tmp_path / "absent")


def assigned(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    found = read_folder(folder)
    data = own_packages.assign_data(found)
    return {record.name: [file.name for file in files] for record, files in data.items()}, found.left_out


def test_data_goes_with_the_nearest_record_or_among_several_with_the_one_that_names_it(tmp_path):
    files = dict.fromkeys(
        ["one/raw/a.csv", "one/b.png", "two/kelp.csv", "two/other.tsv", "two/stray.csv"], b"a"
    )
    records = {"one/eml.xml": EML, "two/first.xml": EML, "two/other.xml": EML.replace(b"kelp.csv", b"x")}
    data, left_out = assigned(tmp_path, files | records)
    assert data == {
        "one/eml.xml": ["one/b.png", "one/raw/a.csv"],
        "two/first.xml": ["two/kelp.csv"],
        "two/other.xml": ["two/other.tsv"],
    }
    assert list(left_out) == ["two/stray.csv"]


def test_data_past_the_limit_or_behind_a_link_is_left_out_with_a_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(own_packages, "MOST_BYTES", 5)
    (tmp_path / "link.csv").symlink_to(tmp_path / "a.csv")
    data, left_out = assigned(tmp_path, {"eml.xml": EML, "a.csv": b"abc", "b.csv": b"abc"})
    assert (data, set(left_out)) == ({"eml.xml": ["a.csv"]}, {"b.csv", "link.csv"})
    assert left_out["b.csv"] == "more data than the demo copies"
