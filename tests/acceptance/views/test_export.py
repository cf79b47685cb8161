import hashlib
import json
import os
import shutil
import subprocess
import zipfile
from dataclasses import replace

import bagit
import pytest

from tests.support.packages import Shelves, file, located, payload, unzipped, validated
from tests.support.server import no_services
from tests.support.workers import COMMAND, run_d1index


def export(store, *arguments):
    return run_d1index(store.env, "export", *arguments)


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_an_ingested_folder_comes_back_in_a_valid_bag(ingested, tmp_path):
    source, store, pid = ingested
    assert export(store, pid, tmp_path / "out.zip").returncode == 0
    bag = validated((tmp_path / "out.zip").read_bytes(), tmp_path / "bag")
    subprocess.run(["diff", "-r", source, f"{bag.path}/data"], check=True)


def test_an_exported_bag_ingests_into_another_store_as_the_same_package(store, tmp_path):
    store.package(
        "child",
        file("c", "in/c.csv"),
        file("t1", "shared.csv", b"alike"),
        extra=located("child.eml", "eml.xml"),
    )
    twins = [file(pid, "same.csv", b"alike") for pid in ("t1", "t2")]
    store.package("doi:10.1/parent", *twins, file("odd", "50%25 é.csv", readers=()), "child")
    assert export(store, "doi:10.1/parent", tmp_path / "first.zip").returncode == 0
    other = Shelves(tmp_path / "other")
    done = run_d1index(
        {**no_services(), **other.env},
        "ingest",
        tmp_path / "first.zip",
        "--json",
        "--validation",
        "well-formed",
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["package"] == "doi:10.1/parent"
    assert export(other, "doi:10.1/parent", tmp_path / "second.zip").returncode == 0
    assert unzipped((tmp_path / "second.zip").read_bytes()) == unzipped((tmp_path / "first.zip").read_bytes())


def test_export_writes_nothing_to_the_store_and_reports_what_is_missing(store, tmp_path):
    store.package("holes", file("here", "here.csv"), file("mine", "mine.csv", readers=()), "gone")
    before = listing(store.path)
    done = export(store, "holes", tmp_path / "out.zip", "--json")
    assert (done.returncode, done.stderr) == (1, "Left out gone: it is not in this store.\n")
    report = json.loads(done.stdout)
    assert (report["files"], report["size"]) == (2, (tmp_path / "out.zip").stat().st_size)
    assert [item["pid"] for item in report["missing"]] == ["gone"]
    assert listing(store.path) == before


def test_a_subject_a_subset_a_cart_and_standard_output(store):
    store.package("parts", file("a", "d/a"), file("b", "d/b", readers=()), file("e", "e", name="e.csv"))

    def piped(*arguments):
        command = [*COMMAND, "export", *arguments]
        return subprocess.run(
            command, env={**os.environ, **store.env}, capture_output=True, check=True
        ).stdout

    assert payload(piped("parts", "-", "--path", "d/", "--subject", "public")) == {"d/a": b"a"}
    cart = unzipped(piped("e", "parts", "-", "--fetch", "--node-url", "https://example.org/mn/"))
    assert b"https://example.org/mn/v2/object/e 1 data/e.csv\n" in cart["fetch.txt"]


def test_a_failure_says_why_and_leaves_the_file_that_was_there(store, tmp_path):
    (target := tmp_path / "out.zip").write_text("earlier")
    done = export(store, "unknown", target)
    assert (done.returncode, "'unknown'" in done.stderr) == (1, True)
    assert (os.listdir(tmp_path), target.read_text()) == (["out.zip"], "earlier")


def test_a_pid_is_not_taken_for_the_forgotten_file(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for pid in ("one", "two"):
        store.package(pid, file(f"{pid}.csv", "a.csv"))
    done = export(store, "one", "two")
    assert (done.returncode, "'two' is a pid" in done.stderr, os.listdir(tmp_path)) == (2, True, [])
    assert (export(store, "one", "three").returncode, os.listdir(tmp_path)) == (0, ["three"])


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_a_bag_of_over_4_gib_is_valid(tmp_path):
    store, size = Shelves(tmp_path), 2**32 + 2**27
    store.package("p", large := file("large", "a/large.bin"), file("after", "z/after.csv"))
    try:
        with (sparse := tmp_path / "sparse").open("w+b") as stream:
            stream.truncate(size)
            cid = hashlib.file_digest(stream, "sha256").hexdigest()
        store.write(store.layout.object(cid), b"")
        sparse.replace(store.path / store.layout.object(cid))
        store.put(replace(large, content=None))
        store.write(store.layout.pid_ref("large"), cid.encode())
        assert run_d1index(store.env, "export", "p", tmp_path / "bag.zip", timeout=900).returncode == 0
        assert zipfile.ZipFile(tmp_path / "bag.zip").getinfo("data/z/after.csv").header_offset > size
        subprocess.run(["unzip", "-tq", tmp_path / "bag.zip"], check=True)
        subprocess.run(["unzip", "-q", tmp_path / "bag.zip", "-d", tmp_path / "bag"], check=True)
        assert (bag := bagit.Bag(str(tmp_path / "bag"))).validate()
        assert bag.info["Payload-Oxum"] == f"{size + 5}.2"
    finally:
        shutil.rmtree(tmp_path)
