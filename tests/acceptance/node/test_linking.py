"""`d1index ingest --node --link`, which has Metacat register files where they lie."""

import os
import uuid

import pytest

from d1index.storage.opening import StoreSettings, open_store
from hashstore.interface.files import named_by
from tests.support.fault_proxy import lose_reply, lose_request, repeat
from tests.support.nodes import ADMIN, ALICE
from tests.support.submissions import folder_of, zip_of

LARGE = 10_000


@pytest.fixture
def files():
    return {"large.bin": uuid.uuid4().bytes * LARGE, "small.txt": uuid.uuid4().bytes}


@pytest.fixture
def folder(tmp_path, files):
    return folder_of(tmp_path / "survey", files)


@pytest.fixture
def proxy(metacat, proxy_to):
    return proxy_to(metacat)


@pytest.fixture
def link(d1index, metacat, proxy):
    def run(source, *arguments, subject=ADMIN, store=metacat.store):
        flags = ["--node", proxy.url, "--token-file", metacat.token_file(subject), "--node-timeout", 20]
        linking = ["--link", "--store", store, "--link-min-size", LARGE]
        return d1index("ingest", source, *flags, *linking, "--json", *arguments)

    return run


def is_large(call):
    return call.registers and b"large.bin" in call.body


def served(node, report):
    return {each["path"]: node.content(each["pid"]) for each in report["members"] if each["path"]}


def test_large_files_are_never_sent_and_the_probe_is_deleted(metacat, proxy, link, folder, files):
    before = metacat.pids()
    report = link(folder).report
    assert (served(metacat, report), report["copied_bytes"]) == (files, len(files["small.txt"]))
    assert [b"probe" in call.body for call in proxy.calls if call.registers] == [True, False]
    assert ((folder / "large.bin").stat().st_nlink, (folder / "small.txt").stat().st_nlink) == (2, 1)
    assert len(metacat.pids() - before) == 4


def test_a_probe_that_cannot_be_deleted_is_private_and_archived(metacat, link, folder):
    before = metacat.pids()
    link(folder, "--public", subject=ALICE)
    [probe] = [meta for meta in map(metacat.meta, metacat.pids() - before) if "probe" in meta.file_name]
    assert (probe.archived, probe.rules) == (True, ())


def test_a_new_version_is_linked_too(metacat, link, folder):
    first = link(folder).report
    (folder / "large.bin").unlink()
    (folder / "large.bin").write_bytes(changed := uuid.uuid4().bytes * LARGE)
    second = link(folder, "--update", first["package"]).report
    assert (served(metacat, second)["large.bin"], second["copied_bytes"]) == (changed, 0)
    assert [each["status"] for each in second["members"] if each["path"] == "large.bin"] == ["updated"]


def test_bytes_that_another_pid_names_go_over_http(metacat, proxy, link, folder, files):
    twice = {"twin.bin": (twin := uuid.uuid4().bytes * LARGE), "twin copy.bin": twin}
    metacat.put(files["large.bin"])
    report = link(folder_of(folder, twice)).report
    assert served(metacat, report) == files | twice
    assert sum(call.registers and b"probe" not in call.body for call in proxy.calls) == 1


def test_a_file_in_an_archive_is_copied_in(metacat, link, files, tmp_path):
    report = link(zip_of(tmp_path / "survey.zip", list(files.items())), "--node-max-size", 100_000).report
    assert served(metacat, report) == files


def test_a_file_that_the_node_could_not_read_is_copied_in(metacat, link, folder, files, monkeypatch):
    real_stat = os.stat

    def as_a_stranger_s(path, **options):
        found = real_stat(path, **options)
        if str(path).endswith("large.bin"):
            return os.stat_result(
                (0o100600, *found[1:4], 54321, 54321, *found[6:]), {"st_mtime_ns": found.st_mtime_ns}
            )
        return found

    monkeypatch.setattr(os, "stat", as_a_stranger_s)
    report = link(folder).report
    assert (served(metacat, report), report["copied_bytes"]) == (files, len(files["small.txt"]))
    assert real_stat(folder / "large.bin").st_nlink == 1


def test_a_call_whose_reply_is_lost_is_never_repeated(metacat, proxy, link, folder, files):
    proxy.once(is_large, lose_reply)
    assert served(metacat, link(folder).report) == files
    assert sum(map(is_large, proxy.calls)) == 1


def test_a_call_that_arrives_late_is_waited_for(metacat, proxy, link, folder, files):
    held = []

    def fault(call, forward):
        if is_large(call):
            return held.append(forward)
        if held and call.path.startswith("/meta/") and sum(c == call for c in proxy.calls) == 4:
            held.pop()()
        return forward()

    proxy.fault = fault
    assert served(metacat, link(folder).report) == files
    assert sum(map(is_large, proxy.calls)) == 1


def test_a_call_that_never_arrived_is_made_again_after_the_wait(metacat, proxy, link, folder, files):
    proxy.once(is_large, lose_request)
    patience = 1 if metacat.double else 10
    assert served(metacat, link(folder, "--node-timeout", patience).report) == files
    assert sum(map(is_large, proxy.calls)) == 2


def test_an_object_that_a_repeating_proxy_destroyed_is_mended(metacat, proxy, link, folder, files):
    proxy.once(is_large, repeat)
    done = link(folder)
    assert (served(metacat, done.report), "linked_object_mended" in done.err) == (files, True)


def test_a_run_that_stopped_at_the_call_resumes_without_repeating_it(metacat, proxy, link, folder, files):
    proxy.go_down_at(is_large, arrives=True)
    assert link(folder).status == 1
    proxy.fault = None
    assert served(metacat, link(folder).report) == files
    assert sum(map(is_large, proxy.calls)) == 1


def test_withdrawing_removes_a_tag_that_was_never_registered(metacat, proxy, link, folder):
    proxy.go_down_at(is_large, arrives=False)
    assert (link(folder).status, (folder / "large.bin").stat().st_nlink) == (1, 2)
    proxy.fault = None
    assert link(folder, "--withdraw", "--node-timeout", 1 if metacat.double else 10).status == 0
    assert (folder / "large.bin").stat().st_nlink == 1


def test_a_refusal_leaves_no_tag(metacat, proxy, link, folder):
    proxy.once(is_large, lambda _: (400, b'<error name="InvalidRequest"/>'))
    assert "'large.bin' was not registered" in link(folder).json["message"]
    assert (folder / "large.bin").stat().st_nlink == 1


def test_the_wrong_store_is_found_out_by_the_probe(double, d1index, folder, tmp_path):
    wrong = open_store(StoreSettings(store=str(tmp_path / "wrong")), create=True)
    flags = ["--node", double.url, "--token-file", double.token_file(ADMIN), "--link-min-size", LARGE]
    done = d1index("ingest", folder, *flags, "--link", "--store", tmp_path / "wrong")
    assert (done.status, "is the node's own store" in done.err) == (2, True)
    assert (double.pids(), list(wrong.iter_pids())) == (set(), [])


@pytest.mark.parametrize("node", ["own"], indirect=True)
def test_a_node_that_takes_no_links_gets_the_bytes(node, d1index, folder, files):
    flags = ["--node", node.url, "--token-file", node.token_file(ALICE), "--link-min-size", LARGE]
    report = d1index("ingest", folder, *flags, "--link", "--store", node.store, "--json").report
    assert (served(node, report), "over HTTP" in report["notes"][0]) == (files, True)
    store = open_store(StoreSettings(store=str(node.store)), read_only=True)
    assert {pid for pid in store.iter_pids() if named_by(store, pid)} == node.pids()
