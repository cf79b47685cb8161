"""`d1index ingest --node`, over HTTP."""

import hashlib
import itertools
import os
import subprocess
import sys
import uuid

import pytest

from d1index.extract.map_graph import MapGraph
from d1index.model.access import Permission
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.sysmeta_xml import serialize_sysmeta
from tests.support.fault_proxy import lose_reply, lose_request
from tests.support.nodes import ADMIN, ALICE, BOB
from tests.support.objects import package
from tests.support.submissions import EML, described, folder_of, zip_of
from tests.support.workers import COMMAND


@pytest.fixture
def files():
    unique = uuid.uuid4().bytes
    return {"a.csv": b"a,b\n" + unique, "R&D #1/café.txt": unique, "copy.txt": unique, "big": unique * 80_000}


@pytest.fixture
def folder(tmp_path, files):
    return folder_of(tmp_path / "survey", files)


@pytest.fixture
def proxy(node, proxy_to):
    return proxy_to(node)


@pytest.fixture
def ingest(d1index, node, proxy):
    def run(source, *arguments, subject=ALICE, token_file=None):
        token = token_file or node.token_file(subject)
        return d1index("ingest", source, "--node", proxy.url, "--token-file", token, "--json", *arguments)

    return run


def tree(node, report):
    graph = MapGraph(report["package"], node.content(report["package"]))
    return {path: node.content(pid) for pid, path in graph.locations.items()}


def pids_of(report):
    return {report["package"], *(member["pid"] for member in report["members"])}


def nth_add(number):
    count = itertools.count(1)
    return lambda call: call.adds and next(count) == number


def is_map(call):
    return call.adds and ORE_FORMAT_ID.encode() + b"</formatId>" in call.body


def test_every_byte_comes_back_and_the_map_goes_last(node, proxy, ingest, folder, files, tmp_path):
    report = ingest(folder, "--public").report
    assert tree(node, report) == files
    adds = [call for call in proxy.calls if call.adds]
    assert (len(adds), is_map(adds[-1]), b"<dataset>" in adds[-2].body) == (6, True, True)
    assert node.meta(report["package"]).allows(["public"], Permission.READ)
    assert node.meta(report["metadata"]).rights_holder == ALICE
    assert not list((tmp_path / "state").rglob("*.jsonl"))


def test_an_archive_gives_the_same_package(node, ingest, files, tmp_path):
    assert tree(node, ingest(zip_of(tmp_path / "survey.zip", list(files.items()))).report) == files


def test_an_update_sends_only_what_changed(node, proxy, ingest, folder, files):
    first = ingest(folder).report
    (folder / "a.csv").write_bytes(changed := b"c,d\n" + uuid.uuid4().bytes)
    (folder / "copy.txt").unlink()
    proxy.calls.clear()
    second = ingest(folder, "--update", first["series_id"], "--grant", BOB).report
    statuses = {member["path"]: member["status"] for member in second["members"] if member["path"]}
    assert statuses == {"a.csv": "updated", "R&D #1/café.txt": "unchanged", "big": "unchanged"}
    assert sum(call.adds for call in proxy.calls) == 3  # With the EML that we write, and the map.
    del files["copy.txt"]
    assert tree(node, second) == {**files, "a.csv": changed}
    assert node.meta(first["package"]).obsoleted_by == second["package"]
    assert all(node.client(BOB).is_authorized(pid, Permission.READ) for pid in pids_of(second))


def test_an_update_knows_a_file_by_the_checksum_that_the_node_has(node, ingest, tmp_path):
    content, map_pid = uuid.uuid4().bytes, f"test:{uuid.uuid4()}"
    md5 = hashlib.md5(content).hexdigest()
    member = node.put(content, file_name="old.bin", checksum=md5, checksum_algorithm="MD5")
    node.put(package(map_pid, [member]).content, pid=map_pid, format_id=ORE_FORMAT_ID)
    report = ingest(folder_of(tmp_path / "old", {"old.bin": content}), "--update", map_pid).report
    assert (member, "unchanged") in [(each["pid"], each["status"]) for each in report["members"]]


def test_a_bag_keeps_its_pids(node, d1index, ingest, folder, files, tmp_path):
    store = tmp_path / "store"
    made = d1index("ingest", folder, "--store", store, "--rights-holder", ALICE, "--json").report
    assert d1index("export", made["package"], tmp_path / "bag.zip", "--store", store).status == 0
    report = ingest(tmp_path / "bag.zip").report
    assert (pids_of(report), tree(node, report)) == (pids_of(made), files)


@pytest.mark.parametrize(
    ("extra", "arguments", "words"),
    [
        ({"a\\b": b"x"}, [], "backslash"),
        ({"eml.xml": EML.replace(b"title", b"name")}, [], "not valid"),
        ({}, ["--node-max-size", "500000"], "'big' is larger than the 500,000 bytes"),
        ({}, ["--check", "false"], "refused by the check"),
        ({}, ["--pid", "TAKEN"], "already in use"),
        ({}, ["--series-id", "TAKEN"], "already in use"),
        ({}, ["--update", "TAKEN"], "lacks"),
    ],
)
def test_what_can_be_checked_is_refused_before_the_first_upload(
    node, proxy, ingest, folder, extra, arguments, words
):
    if "TAKEN" in arguments:
        pid = f"test:{uuid.uuid4()}"
        node.put(package(pid).content, pid=pid, owner=BOB, format_id=ORE_FORMAT_ID)
        arguments = [arguments[0], pid]
    done = ingest(folder_of(folder, extra), *arguments)
    assert (done.status, words in done.json["message"]) == (1, True), done.out
    assert {call.method for call in proxy.calls} <= {"GET"}


def test_an_empty_file_is_refused_only_for_a_metacat(node, ingest, folder):
    done = ingest(folder_of(folder, {"empty": b""}), "--dry-run")
    assert ("'empty' is refused: it is empty" in done.err) == (node.kind != "own") == bool(done.status)


@pytest.mark.parametrize(("spoil", "words"), [("expired", "expired at"), ("forged", "is not accepted")])
def test_a_bad_token_is_named(node, proxy, ingest, folder, tmp_path, spoil, words):
    good = node.token(ALICE)
    forged = good[:-20] + good[-20:-4][::-1] + good[-4:]
    (tmp_path / "token").write_text(node.token(ALICE, hours=-1) if spoil == "expired" else forged)
    done = ingest(folder, token_file=tmp_path / "token")
    assert (done.status, words in done.err, str(tmp_path / "token") in done.err) == (1, True, True)
    assert not any(call.adds for call in proxy.calls)


def test_a_dry_run_writes_nothing(proxy, ingest, folder, tmp_path):
    assert ingest(folder, "--dry-run").report["dry_run"]
    assert ({call.method for call in proxy.calls}, (tmp_path / "state").exists()) == ({"GET"}, False)


@pytest.mark.parametrize("fault", [lose_reply, lose_request, lambda forward: (forward(), (504, b""))[1]])
def test_a_lost_call_doubles_and_loses_nothing(node, proxy, ingest, folder, files, fault):
    before = node.pids()
    proxy.once(nth_add(2), fault)
    report = ingest(folder).report
    assert (tree(node, report), node.pids() - before) == (files, pids_of(report))


@pytest.mark.parametrize(("number", "arrives"), [(2, True), (2, False), (5, True), (6, True), (6, False)])
def test_the_same_command_resumes_after_an_outage(node, proxy, ingest, folder, files, number, arrives):
    before = node.pids()
    proxy.go_down_at(nth_add(number), arrives=arrives)
    assert ingest(folder, "--node-jobs", 1).status == 1
    proxy.fault, proxy.calls = None, []
    report = ingest(folder).report
    assert sum(call.adds for call in proxy.calls) == 7 - number - arrives
    assert (tree(node, report), node.pids() - before) == (files, pids_of(report))


def test_an_update_resumes_after_it_has_obsoleted_a_member(node, proxy, ingest, folder, files):
    first = ingest(folder).report
    (folder / "a.csv").write_bytes(changed := uuid.uuid4().bytes)
    proxy.go_down_at(is_map, arrives=False)
    assert ingest(folder, "--update", first["series_id"]).status == 1
    proxy.fault = None
    second = ingest(folder, "--update", first["series_id"]).report
    assert [each["status"] for each in second["members"] if each["path"] == "a.csv"] == ["updated"]
    assert tree(node, second) == {**files, "a.csv": changed}


def test_a_new_token_resumes_after_the_old_one_has_expired(node, proxy, ingest, folder, files, tmp_path):
    before, token = node.pids(), tmp_path / "token"
    token.write_text(node.token(ALICE))
    proxy.once(nth_add(2), lambda forward: (token.write_text(node.token(ALICE, hours=-1)), forward())[1])
    assert "expired at" in ingest(folder, "--node-jobs", 1, token_file=token).json["message"]
    token.write_text(node.token(ALICE))
    report = ingest(folder, token_file=token).report
    assert (report["resumed_files"], tree(node, report), node.pids() - before) == (2, files, pids_of(report))


def test_a_killed_process_resumes(node, proxy, ingest, folder, files):
    before = node.pids()
    proxy.once(nth_add(3), lambda forward: (process.kill(), forward())[1])
    flags = ["--node", proxy.url, "--token-file", node.token_file(ALICE), "--node-jobs", "1"]
    process = subprocess.Popen([*COMMAND, "ingest", folder, *flags], env=os.environ, stderr=sys.__stderr__)
    assert process.wait() == -9
    report = ingest(folder).report
    assert (tree(node, report), node.pids() - before) == (files, pids_of(report))


def test_a_source_that_changed_keeps_what_was_sent_of_the_rest(node, proxy, ingest, folder, files):
    before = node.pids()
    proxy.go_down_at(nth_add(5), arrives=False)
    assert ingest(folder, subject=ADMIN).status == 1
    (folder / "a.csv").write_bytes(changed := uuid.uuid4().bytes)
    proxy.fault = None
    report = ingest(folder, subject=ADMIN).report
    assert (report["resumed_files"], tree(node, report)) == (3, {**files, "a.csv": changed})
    assert node.pids() - before == pids_of(report)


def test_a_finished_package_is_never_taken_for_leftovers(node, proxy, ingest, folder):
    before = node.pids()
    proxy.go_down_at(is_map, arrives=True)
    assert ingest(folder, subject=ADMIN).status == 1
    first = node.pids() - before
    (folder / "a.csv").write_bytes(uuid.uuid4().bytes)
    proxy.fault = None
    assert ingest(folder, subject=ADMIN).report["package"] not in first
    assert (len(first), first <= node.pids()) == (6, True)


@pytest.mark.parametrize("subject", [ADMIN, ALICE])
def test_withdrawing_takes_back_only_what_the_run_uploaded(node, proxy, ingest, folder, tmp_path, subject):
    bystander, before = node.put(), node.pids()
    proxy.go_down_at(nth_add(3), arrives=True)
    assert ingest(folder, "--public", "--node-jobs", 1, subject=subject).status == 1
    uploaded, proxy.fault = node.pids() - before, None
    folder.rename(tmp_path / "elsewhere")
    report = ingest(folder, "--withdraw", subject=subject).report
    assert (len(uploaded), set(report["deleted" if subject == ADMIN else "archived"])) == (3, uploaded)
    for meta in map(node.meta, uploaded):
        assert meta is None if subject == ADMIN else (meta.archived, meta.rules) == (True, ())
    assert not node.meta(bystander).archived
    assert ingest(folder, "--withdraw", subject=subject).status == 2


def test_withdrawing_spares_a_pid_that_someone_else_took(node, proxy, ingest, folder):
    pid = f"test:{uuid.uuid4()}"
    proxy.go_down_at(is_map, arrives=False)
    assert ingest(folder, "--pid", pid, subject=ADMIN).status == 1
    proxy.fault = None
    node.client(BOB).create(pid, serialize_sysmeta(described(pid, b"bob's", rights_holder=BOB)), b"bob's")
    assert len(ingest(folder, "--pid", pid, "--withdraw", subject=ADMIN).report["deleted"]) == 5
    assert node.content(pid) == b"bob's"
