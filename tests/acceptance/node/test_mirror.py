"""`d1index mirror`."""

import os
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from d1index import open_package
from d1index.repository import IdentifierNotUnique, NotFound
from d1index.storage.opening import StoreSettings, open_reader
from tests.support.nodes import ALICE, BOB
from tests.support.objects import package
from tests.support.services import wait_until
from tests.support.submissions import ADMIN as OPERATOR, allow, bytes_at, described, put, repository_at
from tests.support.workers import COMMAND, Site

LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.fixture
def copy(tmp_path):
    return tmp_path / "copy"


@pytest.fixture
def mirror(d1index, copy):
    def run(node, *arguments, subject=ALICE, url=None):
        token = ["--token-file", node.token_file(subject)] if subject else []
        return d1index("mirror", "--node", url or node.url, *token, "--store", copy, "--json", *arguments)

    return run


def shown(copy):
    return dict(open_reader(StoreSettings(store=str(copy))).scan())


def seed(double, count, start=0, step=timedelta(seconds=1)):
    pids = [f"old.{number}" for number in range(start, start + count)]
    for number, pid in enumerate(pids):
        meta = described(pid, pid.encode(), rules=(allow("public"),), date_modified=LONG_AGO + number * step)
        double.double.seed(meta, pid.encode())
    return pids


def test_a_mirror_follows_creates_changes_revocations_and_deletes(node, mirror, d1index, copy):
    kept, changed, deleted = node.put(), node.put(public=False), node.put()
    revoked, closed = node.put(owner=BOB), node.put(owner=BOB, public=False)
    assert mirror(node).status == 0
    assert closed not in shown(copy)

    node.change(changed, rules=(allow(BOB),))
    node.change(revoked, rules=())
    node.client().delete(deleted)
    newer = node.put(old=kept)
    report = mirror(node).report
    assert (report["copied"], report["updated"]) == (1, 2)
    assert report["hidden"] == {revoked: "unreadable", deleted: "gone"}
    documents = shown(copy)
    assert documents.keys().isdisjoint([revoked, deleted, closed])
    for pid in (kept, changed, newer):
        assert documents[pid] == node.client().system_metadata(pid)
    assert d1index("store", "check", "--fixity", "--store", copy).status == 0

    node.change(revoked, rules=(allow(ALICE),))
    report = mirror(node).report
    assert (report["revealed"], report["copied_bytes"], report["listed_in_full"]) == ([revoked], 0, False)
    with repository_at(copy, read_only=True) as repository:
        assert bytes_at(repository, revoked) == revoked.encode()
    assert mirror(node, "--verify").report["agree"]


def test_no_reader_sees_a_hidden_object_and_its_pid_stays_taken(double, mirror, d1index, copy):
    hidden, other = double.put(file_name="secret.txt"), double.put(file_name="open.txt")
    double.put(package("map", [hidden, other]).content, pid="map", format_id=package("map").format_id)
    mirror(double)
    double.client().delete(hidden)
    assert mirror(double).report["hidden_objects"] == 1
    assert d1index("store", "sweep", "--grace", 0, "--store", copy, "--json").report["removed"] == []
    assert [each.name for each in open_package("map", store=copy).iterdir() if each.name[0] != "."] == [
        "open.txt"
    ]
    with repository_at(copy) as repository:
        assert repository.list_objects(OPERATOR).total == 2
        with pytest.raises(NotFound):
            repository.open_object(OPERATOR, hidden)
        with pytest.raises(IdentifierNotUnique):
            put(repository, hidden)
        assert repository.store.retrieve_object(hidden).read() == hidden.encode()


def test_the_index_follows_even_if_the_worker_sees_a_hiding_only_after_its_end(
    double, mirror, tmp_path, solr_url, broker_env, monkeypatch, copy
):
    back, gone = double.put(owner=BOB), double.put()
    with Site(tmp_path / "site", solr_url, broker_env) as site:
        copy.symlink_to(site.root)
        for name, value in broker_env.items():
            monkeypatch.setenv(name, value)
        mirror(double)
        double.change(back, rules=())
        mirror(double)
        double.change(back, rules=(allow("public"),))
        assert not mirror(double).report["events_waiting"]
        site.worker()
        assert (site.wait_until_idle().parked, set(site.documents())) == (0, {back, gone})
        double.client().delete(gone)
        mirror(double)
        assert (site.wait_until_idle().parked, set(site.documents())) == (0, {back})
        assert site.run("audit", "--deep", "--grace", 0).returncode == 0


def test_a_run_with_nothing_to_do_asks_about_no_object(double, mirror, proxy_to):
    seed(double, 30), double.put(owner=BOB, public=False)
    proxy = proxy_to(double)
    assert mirror(double, url=proxy.url).report["unreadable"] == 1
    proxy.calls.clear()
    assert not mirror(double, url=proxy.url).report["listed_in_full"]
    lists = [call.path for call in proxy.calls if call.path.startswith(("/object", "/meta"))]
    assert [("count=0" in path, "fromDate" in path) for path in lists] == [(True, False), (False, True)]


def test_an_object_that_arrives_with_an_old_date_is_found_by_the_total(double, mirror):
    seed(double, 2)
    mirror(double)
    seed(double, 1, start=2)
    report = mirror(double).report
    assert (report["copied"], report["listed_in_full"]) == (1, True)


@pytest.mark.parametrize("step", [timedelta(0), timedelta(seconds=1)])
def test_nothing_is_missed_when_objects_change_during_the_listing(double, mirror, proxy_to, copy, step):
    pids, proxy = seed(double, 60, step=step), proxy_to(double)
    double.double.largest_page = 25
    victims = iter(pids[::-7])

    def disturb(call, forward):
        if call.path.startswith("/object?") and (pid := next(victims, None)):
            double.client().delete(pid) if int(pid[4:]) % 2 else double.change(pid, file_name="changed")
        return forward()

    proxy.fault = disturb
    assert mirror(double, url=proxy.url).status == 0
    assert shown(copy).keys() >= set(pids) - set(pids[::-7])
    proxy.fault = None
    assert mirror(double, url=proxy.url).status == 0
    assert shown(copy) == {pid: double.client().system_metadata(pid) for pid in double.pids()}


def test_a_bad_object_is_reported_gets_no_pid_and_is_tried_again(double, mirror, copy):
    good, rotten, absent = double.put(), double.put(b"sound"), double.put()
    double.double.store.object_path(rotten).write_bytes(b"wrong")
    (double.store / double.double.store.layout.pid_ref(absent)).unlink()
    done = mirror(double)
    assert (done.status, set(done.json["failed"]), list(shown(copy))) == (1, {rotten, absent}, [good])
    assert "checksum" in done.json["failed"][rotten]
    with repository_at(copy, read_only=True) as repository:
        assert list(repository.store.iter_pids()) == [good]
    double.double.store.object_path(rotten).write_bytes(b"sound")
    assert list(mirror(double).json["failed"]) == [absent]


@pytest.mark.parametrize("answer", [None, (404, b"<html/>"), (503, b""), (401, b""), (200, b"<html/>")])
@pytest.mark.parametrize("start", ["/", "/meta"])
def test_an_outage_never_reads_as_gone(double, mirror, proxy_to, copy, answer, start):
    pids, proxy = {double.put(), double.put()}, proxy_to(double)
    mirror(double, url=proxy.url)
    proxy.fault = lambda call, forward: answer if call.path.startswith(start) else forward()
    assert (mirror(double, "--full", url=proxy.url).status, shown(copy).keys()) == (1, pids)


def test_a_token_that_stops_working_or_is_forgotten_hides_nothing(double, mirror, proxy_to, copy):
    pid, proxy = double.put(public=False), proxy_to(double)
    mirror(double, url=proxy.url)
    assert mirror(double, subject=None, url=proxy.url).status == 2

    def lapse(forward):
        double.double.accepts_tokens = False
        return forward()

    proxy.once(lambda call: call.path.startswith("/meta"), lapse)
    done = mirror(double, "--full", url=proxy.url)
    assert (done.status, "is not accepted" in done.err, list(shown(copy))) == (1, True, [pid])
    assert mirror(double, "--full", subject=None, url=proxy.url).report["hidden"] == {pid: "unreadable"}


def test_a_node_that_has_lost_everything_is_not_believed(double, mirror, copy):
    seed(double, 12)
    mirror(double)
    double.double.database.clear()
    assert ("--allow-mass-delete" in mirror(double).err, len(shown(copy))) == (True, 12)


def test_hidden_objects_are_removed_only_when_asked_and_under_the_guard(double, mirror, d1index, copy):
    pids = seed(double, 14)
    mirror(double)
    for pid in pids[:12]:
        double.client().delete(pid)
    assert (mirror(double, "--remove-hidden").status, len(shown(copy))) == (1, 2)
    assert len(d1index("store", "ls", "--store", copy, "--json").report) == 14
    assert set(mirror(double, "--remove-hidden", "--allow-mass-delete").report["removed"]) == set(pids[:12])
    assert d1index("store", "check", "--store", copy, "--json").report["checked"]["objects"] == 2


def test_a_pid_that_the_node_reused_never_shows_the_wrong_bytes(double, mirror, copy):
    double.put(), double.put(b"first", pid="reused")
    mirror(double)
    double.client().delete("reused")
    double.put(b"second", pid="reused")
    assert mirror(double, "--remove-hidden").json["hidden"] == {"reused": "other_bytes"}
    assert mirror(double).report["copied"] == 1
    with repository_at(copy, read_only=True) as repository:
        assert bytes_at(repository, "reused") == b"second"


def test_the_store_s_own_objects_are_never_hidden_or_overwritten(double, mirror, copy):
    with repository_at(copy) as repository:
        for pid in ("own", "clash", "closed"):
            put(repository, pid)
    own = shown(copy)
    double.put(b"other bytes", pid="clash"), double.put(pid="closed", owner=BOB, public=False)
    assert list(mirror(double, "--metacat-guard", "false").json["failed"]) == ["clash"]
    double.client().delete("clash")
    assert (mirror(double, "--full").report["hidden"], shown(copy)) == ({}, own)


def test_a_store_mirrors_one_node(double, mirror, proxy_to):
    mirror(double)
    proxy = proxy_to(double)
    proxy.fault = lambda _, forward: (200, forward()[1].replace(b"DOUBLE", b"OTHER"))
    assert "A store mirrors one node" in mirror(double, url=proxy.url).err


@pytest.mark.parametrize("link", [False, True])
def test_bytes_come_from_the_node_s_store_if_it_is_at_hand(double, mirror, proxy_to, copy, link):
    pid, closed, proxy = double.put(), double.put(owner=BOB, public=False), proxy_to(double)
    done = mirror(double, "--from-store", double.store, *["--link"] * link, url=proxy.url)
    assert (list(shown(copy)), "makes no second copy" in done.err) == ([pid], link)
    assert not any(call.path.startswith("/object/") for call in proxy.calls)
    links = [double.double.store.object_path(each).stat().st_nlink for each in (pid, closed)]
    assert links == [1 + link, 1]


def test_verifying_names_each_difference(double, mirror):
    outdated, surplus = double.put(), double.put()
    mirror(double)
    double.change(outdated, file_name="new")
    double.client().delete(surplus)
    expected = {outdated: "outdated", surplus: "surplus", double.put(): "missing"}
    done = mirror(double, "--verify")
    assert (done.status, {each["pid"]: each["kind"] for each in done.json["differences"]}) == (1, expected)


def test_a_killed_run_is_finished_by_one_that_follows(double, d1index, proxy_to, copy):
    pids, proxy = seed(double, 6), proxy_to(double)
    command = [*COMMAND, "mirror", "--node", proxy.url, "--store", copy, "--node-jobs", "1"]
    proxy.once(lambda call: call.path == f"/object/{pids[2]}", lambda _: killed.kill())
    killed = subprocess.Popen(command, env=os.environ)
    assert killed.wait() == -9
    with subprocess.Popen([*command, "--follow", "--interval", "0.05"], env=os.environ) as following:
        try:
            wait_until(lambda: len(shown(copy)) == 6)
            newer = double.put()
            wait_until(lambda: newer in shown(copy))
            rounds = len(proxy.calls)
            wait_until(lambda: any(call.path == "/monitor/ping" for call in proxy.calls[rounds:]))
        finally:
            following.terminate()
    assert (following.returncode, d1index("store", "check", "--store", copy).status) == (0, 0)
