"""`d1index access --node`."""

import uuid

import pytest

from d1index.model.access import Permission
from d1index.model.formats import ORE_FORMAT_ID
from tests.support.fault_proxy import lose_reply
from tests.support.nodes import ALICE, BOB
from tests.support.objects import package
from tests.support.submissions import allow


@pytest.fixture
def proxy(node, proxy_to):
    return proxy_to(node)


@pytest.fixture
def access(d1index, node, proxy):
    def run(*arguments):
        return d1index(
            "access", *arguments, "--node", proxy.url, "--token-file", node.token_file(ALICE), "--json"
        )

    return run


def put_map(node, members):
    pid = f"test:{uuid.uuid4()}"
    return node.put(package(pid, members).content, pid=pid, format_id=ORE_FORMAT_ID)


def public(node, *pids):
    return [node.meta(pid).allows(["public"], Permission.READ) for pid in pids]


def is_change(call):
    return call.method == "PUT"


def test_a_nested_package_is_changed_and_the_change_is_undone(node, access):
    inner = put_map(node, [deep := node.put(rules=(allow("public"), allow(BOB, "write")))])
    outer = put_map(node, [inner, closed := node.put(public=False), "elsewhere"])
    rules = {pid: node.meta(pid).rules for pid in (outer, inner, deep, closed)}
    report = access("--package", outer, "--private").report
    assert (set(report["changed"]), report["unchanged"]) == ({outer, inner, deep}, [closed])
    assert (report["absent"], public(node, *rules)) == (["elsewhere"], [False] * 4)
    assert set(access("--undo", report["undo_file"]).report["changed"]) == {outer, inner, deep}
    assert {pid: node.meta(pid).rules for pid in rules} == rules


def test_each_failure_is_reported_and_stops_nothing(node, access):
    mine, bobs = node.put(), node.put(owner=BOB)
    dry = access(bobs, "absent", mine, "--private", "--dry-run")
    assert public(node, mine) == [True]
    for done in (dry, access(bobs, "absent", mine, "--private")):
        assert (done.status, done.json["changed"], set(done.json["failed"])) == (1, [mine], {bobs, "absent"})
    assert public(node, mine, bobs) == [False, True]


def test_a_series_id_and_its_pid_count_once(node, access):
    pid = node.put(series_id=(series := f"test:{uuid.uuid4()}"))
    report = access(series, pid, "--grant", BOB).report
    assert (report["changed"], report["unchanged"]) == ([pid], [])


def test_an_interrupted_change_resumes_and_one_file_undoes_both_parts(node, proxy, access):
    pids = [node.put() for _ in range(3)]
    proxy.go_down_at(lambda call: is_change(call) and pids[1].encode() in call.body, arrives=True)
    assert access(*pids, "--private", "--node-jobs", 1).status == 1
    proxy.fault = None
    report = access(*pids, "--private").report
    assert (report["changed"], public(node, *pids)) == (pids[2:], [False] * 3)
    assert access("--undo", report["undo_file"]).report["changed"] == pids


def test_a_lost_reply_still_counts_as_a_change(node, proxy, access):
    proxy.once(is_change, lose_reply)
    pid = node.put()
    assert (access(pid, "--private").report["changed"], public(node, pid)) == ([pid], [False])


def test_a_rival_change_is_kept(node, proxy, access):
    pid = node.put()
    proxy.once(
        is_change, lambda forward: (node.change(pid, rules=(allow("public"), allow(BOB))), forward())[1]
    )
    assert access(pid, "--private").status == 0
    assert node.meta(pid).rules == (allow(BOB),)


def test_undoing_spares_an_object_that_was_changed_since(node, access, tmp_path):
    pid, undo = node.put(), tmp_path / "undo.jsonl"
    assert access(pid, "--private", "--undo-file", undo).status == 0
    assert access(pid, "--grant", BOB, "--undo-file", undo).status == 2
    node.change(pid, rules=(allow(BOB),))
    # As Windows saves it.
    undo.write_text(undo.read_text().rstrip().replace("\n", "\r\n"), "utf-16", newline="")
    assert "changed again" in access("--undo", undo).json["failed"][pid]
    assert node.meta(pid).rules == (allow(BOB),)
