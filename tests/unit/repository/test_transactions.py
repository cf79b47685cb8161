import shutil
import threading
from contextlib import suppress
from itertools import count

import pytest

from d1index.repository import (
    AccessChange,
    DataONEError,
    IdentifierNotUnique,
    InvalidRequest,
    ServiceFailure,
)
from d1index.repository.committing import Committer
from d1index.repository.ingest import IngestOptions, add_files, ingest
from d1index.repository.ingest.assembly import PackageFile
from tests.support.crashes import disk_full_at, killed_at, race
from tests.support.store_sites import problems
from tests.support.submissions import (
    ADMIN,
    ANONYMOUS,
    OWNER,
    bytes_at,
    described,
    folder_of,
    pids_in,
    put,
    repository_at,
    tree_of,
)

FILES = {"a.csv": b"a\n", "more/b.csv": b"b\n"}
NEXT = {"a.csv": b"changed\n", "more/b.csv": b"b\n"}
# Changes to what a reader can see. The long run stops at every other call as well.
VISIBLE = [
    pytest.param(("rename", "unlink"), id="visible"),
    pytest.param(None, id="all", marks=pytest.mark.long),
]


@pytest.fixture(autouse=True)
def without_syncs(monkeypatch):
    """A killed process loses nothing that the kernel has taken, so syncing would only cost time."""
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.setattr("hashstore.disk.syncing.sync_file_system", lambda _: None)


def after_each_kill(root, action, calls, monkeypatch):
    """Yield a repository for each step at which the action can be killed, starting from `root` each time."""
    if calls:
        monkeypatch.setattr("tests.support.crashes.at_step.__wrapped__.__defaults__", (calls,))
    for step in count():
        copy = shutil.copytree(root, root.with_name("killed"))
        if not killed_at(step, lambda: action(repository_at(copy))):  # noqa: B023
            assert step > 5
            return
        yield repository_at(copy)
        shutil.rmtree(copy)


def test_a_dry_run_warns_of_what_a_crash_left_unfinished(repository, monkeypatch, caplog):
    put(repository, "a")
    change, warnings = AccessChange(grant={"public": "read"}), set()

    def change_access(killed, **options):
        return killed.change_access(OWNER, ["a"], change, **options)

    for killed in after_each_kill(repository.store.root, change_access, None, monkeypatch):
        caplog.clear()
        change_access(killed, dry_run=True)
        warnings.add(warned := "transactions_unfinished" in caplog.text)
        assert warned == bool(killed.recover())
    assert warnings == {True, False}


@pytest.mark.parametrize("calls", VISIBLE)
def test_a_kill_at_any_step_leaves_the_whole_package_or_none(repository, tmp_path, calls, monkeypatch):
    first = ingest(repository, OWNER, folder_of(tmp_path / "first", FILES))
    folder, options = folder_of(tmp_path / "next", NEXT), IngestOptions(update=first.series_id)
    before, outcomes = pids_in(repository), set()

    def update(killed):
        return ingest(killed, OWNER, folder, options)

    for killed in after_each_kill(repository.store.root, update, calls, monkeypatch):
        assert tree_of(killed, first.series_id) in (FILES, NEXT)
        killed.recover()
        done = killed.head(first.series_id) != first.package
        outcomes.add(done)
        assert len(pids_in(killed) - before) == (3 if done else 0)
        assert bool(killed.find(first.package).obsoleted_by) == done
        assert killed.log_records(ADMIN, event="update").total == (3 if done else 0)
        report = update(killed)
        assert killed.versions(first.series_id).keys() == {first.package, report.package}
        assert tree_of(killed, report.package) == NEXT
    assert outcomes == {True, False}


@pytest.mark.parametrize("calls", VISIBLE)
def test_a_kill_leaves_a_mixed_transaction_done_or_not_begun(repository, calls, monkeypatch):
    for pid in ("archived", "deleted"):
        put(repository, pid)

    def change(killed):
        with killed.transaction(ADMIN) as transaction:
            transaction.delete("deleted")
            transaction.archive("archived")
            transaction.create("new", described("new", b"deleted"), b"deleted")

    for killed in after_each_kill(repository.store.root, change, calls, monkeypatch):
        put(killed, "next")
        state = pids_in(killed) - {"next", "archived"}, killed.find("archived").archived
        assert state in (({"deleted"}, False), ({"new"}, True))
        assert bytes_at(killed, state[0].pop()) == b"deleted"
        assert {finding.kind for finding in problems(killed.store)} <= {"untagged_object", "temporary_file"}


def test_a_full_disk_leaves_a_change_done_or_not_begun(repository):
    put(repository, "v0", series_id="series")

    def update(pid):
        with suppress(ServiceFailure):
            put(repository, pid, old="series", series_id="series")

    for step in count(0, 3):
        head, pid = repository.head("series"), f"v{step + 1}"
        reached = disk_full_at(step, lambda: update(pid))  # noqa: B023
        repository.recover()
        assert repository.find(head).obsoleted_by == (pid if repository.find(pid) else None)
        if not reached:
            break
    assert step > 20


def stop_after_the_journal(repository, monkeypatch, action):
    with monkeypatch.context() as patch:
        patch.setattr(Committer, "_take", lambda *_: (_ for _ in ()).throw(OSError("the disk is gone")))
        with pytest.raises(ServiceFailure, match="is committed"):
            action(repository)


def test_a_transaction_whose_bytes_were_swept_is_undone(repository, tmp_path, monkeypatch):
    put(repository, "twin", FILES["a.csv"])
    folder = folder_of(tmp_path / "files", FILES)
    stop_after_the_journal(repository, monkeypatch, lambda opened: ingest(opened, OWNER, folder))
    [plan] = [repository._journal.read(number) for number in repository._journal.numbers()]
    repository.store.delete_if_untagged(plan.steps[-1].cid)
    assert repository.recover() == 1
    assert pids_in(repository) == set(repository.store.iter_pids()) == {"twin"}
    assert bytes_at(repository, "twin") == FILES["a.csv"]
    assert tree_of(repository, ingest(repository, OWNER, folder).package) == FILES


def test_a_damaged_journal_stops_writes_and_is_named(repository, monkeypatch):
    stop_after_the_journal(repository, monkeypatch, lambda opened: put(opened, "a"))
    repository.record_store.files.write("journal/000000000001", b"rubbish")
    with pytest.raises(ServiceFailure, match="journal/000000000001 is damaged"):
        put(repository_at(repository.store.root), "b")
    repository.record_store.remove("journal/000000000001")
    put(repository, "b")
    assert [record.pid for record in repository.log_records(ADMIN).items] == ["b"]


def test_one_refusal_stops_a_whole_transaction(repository):
    put(repository, "taken")
    transaction = repository.transaction(OWNER)
    for pid in ("new", "taken"):
        transaction.create(pid, described(pid, b"x"), b"x")
    with pytest.raises(IdentifierNotUnique):
        transaction.commit()
    assert pids_in(repository) == {"taken"}


def test_calls_in_a_transaction_see_those_before_them(repository):
    with repository.transaction(OWNER) as transaction:
        transaction.create("v1", described("v1", b"1", series_id="series"), b"1")
        transaction.update("series", "v2", described("v2", b"2", series_id="series"), b"2")
    assert (repository.find("v1").obsoleted_by, bytes_at(repository, "series")) == ("v2", b"2")


def test_of_racing_updates_to_one_version_exactly_one_wins(repository):
    rounds = range(8)
    for number in rounds:
        put(repository, f"old-{number}")

    def work(rival, barrier):
        own, won = repository_at(repository.store.root), []
        for number in rounds:
            barrier.wait()
            with suppress(InvalidRequest):
                won.append(put(own, f"new-{number}-{rival}", b"same bytes", old=f"old-{number}").identifier)
        return won

    winners = sorted(pid for won in race(3, work) for pid in won)
    assert winners == [repository.find(f"old-{number}").obsoleted_by for number in rounds]
    assert len(pids_in(repository)) == repository.log_records(ADMIN, event="update").total + 8 == 16


def test_of_racing_claims_to_a_pid_and_a_series_id_exactly_one_wins(repository):
    def work(rival, _):
        with suppress(DataONEError):
            values = {"pid": "name"} if rival % 2 else {"pid": f"pid-{rival}", "series_id": "name"}
            return put(repository_at(repository.store.root), **values).identifier
        return None

    assert (
        [pid for pid in race(4, work) if pid]
        == list(pids_in(repository))
        == [repository.find("name").identifier]
    )


def test_racing_additions_to_a_series_are_all_kept(repository, tmp_path):
    series = ingest(repository, OWNER, folder_of(tmp_path / "files", FILES)).series_id

    def work(rival, _):
        own = repository_at(repository.store.root)
        with own.stage(OWNER) as upload:
            upload.write(b"%d" % rival)
            add_files(own, OWNER, series, [PackageFile(f"new/{rival}.txt", upload.store())])

    race(3, work)
    assert tree_of(repository, series) == {**FILES, **{f"new/{n}.txt": b"%d" % n for n in range(3)}}


def test_a_long_transaction_holds_up_only_those_that_touch_it(repository):
    begun, go_on = threading.Event(), threading.Event()
    put(repository, "first")
    assert repository.log_records(ADMIN).total == 1
    slow = repository.transaction(OWNER)
    slow.create("slow", described("slow", b"x"), b"x")
    writer = threading.Thread(target=slow.commit, args=(lambda _: begun.set() or go_on.wait(60),))
    writer.start()
    assert begun.wait(60)
    put(repository, "quick")
    assert repository.log_records(ADMIN).total == 2
    opening = threading.Thread(
        target=repository.change_access, args=(OWNER, ["slow"], AccessChange({"public": "read"}))
    )
    opening.start()
    go_on.set()
    writer.join()
    opening.join()
    assert [record.event for record in repository.log_records(ANONYMOUS).items] == [
        "create",
        "updateSystemMetadata",
    ]
