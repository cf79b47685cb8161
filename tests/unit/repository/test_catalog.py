"""The catalogue is exact for every writer, can always be made again, and keeps nobody waiting for a scan."""

import argparse
import io
import json
import shutil
import threading
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings, strategies

from d1index.cli import adopt, trim
from d1index.model.formats import ORE_FORMAT_ID
from d1index.repository import AccessChange, IdentifierNotUnique, NotFound
from d1index.repository.background import NotReady
from d1index.repository.cancellation import Cancelled, is_cancelled
from d1index.repository.catalog import building, database, lifecycle, queries
from d1index.repository.summary import Summary
from d1index.settings.config import Config
from tests.support.objects import Thing, package
from tests.support.services import wait_until
from tests.support.submissions import ADMIN, ANONYMOUS, OTHER, OWNER, allow, put, repository_at

PUBLIC = {"rules": (allow("public"),)}
RECORDS = "d1index.v1/records/repository"
SOON = datetime.now(UTC) + timedelta(days=1)


@pytest.fixture(autouse=True)
def every_store_is_large(monkeypatch):
    """Otherwise each store here would be small enough to be read whole."""
    monkeypatch.setattr(building, "SMALL_STORE", 0)


@pytest.fixture(autouse=True)
def a_few_rows_count_as_many(monkeypatch):
    monkeypatch.setattr(queries, "_QUICK_COUNT", 2)
    monkeypatch.setattr(database, "_RECORDS_IN_A_BLOCK", 3)


@pytest.fixture
def host(tmp_path):
    """Open the store as another process does, on the host with that name."""
    opened = []

    def open_on(name, **options):
        opened.append(repository_at(tmp_path / "store", catalog_dir=tmp_path / name, **options))
        return opened[-1]

    yield open_on
    for repository in opened:
        repository.close()


def listed(repository, caller=ADMIN, **filters):
    page = repository.list_objects(caller, **filters)
    assert page.total == len(page.items)
    return [summary.pid for summary in page.items]


def logged(repository, caller=ADMIN, **filters):
    page = repository.log_records(caller, **filters)
    assert page.total == len(page.items)
    return [f"{record.event} {record.pid}" for record in page.items]


def written_by_metacat(repository, *things):
    for thing in things:
        repository.store.store_object(thing.pid, io.BytesIO(thing.content))
        repository.store.store_metadata(thing.pid, io.BytesIO(thing.sysmeta))


def without_scans(repository, monkeypatch):
    monkeypatch.setattr(repository.catalog.builder, "fill", None)
    return repository


def test_every_writers_change_is_listed_at_once_on_every_host(host, monkeypatch):
    writer, neighbour = host("a"), host("a")
    put(writer, "first", **PUBLIC)
    readers = [without_scans(each, monkeypatch) for each in (neighbour, host("b", read_only=True))]
    assert [listed(reader, ANONYMOUS) for reader in readers] == [["first"]] * 2
    put(neighbour, "second", **PUBLIC)
    writer.change_access(OWNER, ["first"], AccessChange(revoke={"public": "read"}))
    for reader in readers:
        assert (listed(reader, ANONYMOUS), logged(reader, ANONYMOUS)) == (["second"], ["create second"])
    writer.change_access(OWNER, ["first"], AccessChange(grant={"public": "read"}))
    writer.delete(ADMIN, "second")
    for reader in readers:
        assert (listed(reader, ANONYMOUS), len(logged(reader, ANONYMOUS))) == (["first"], 3)


def test_a_revocation_that_bypasses_the_log_is_never_listed(host):
    repository = host("a")
    for pid in "abc":
        put(repository, pid, **PUBLIC)
    assert listed(repository, ANONYMOUS) == ["c", "b", "a"]
    repository.store.store_metadata("c", io.BytesIO(Thing("c", readers=()).sysmeta))
    assert listed(repository, ANONYMOUS) == ["b", "a"]
    repository.store.store_metadata("b", io.BytesIO(Thing("b", readers=()).sysmeta))
    assert logged(repository, ANONYMOUS) == ["create a"]


def test_a_new_host_starts_from_the_snapshot_and_sees_a_rebuild(host, monkeypatch):
    first = host("a")
    written_by_metacat(first, Thing("old", series_id="series"))
    assert first.adoption.run().objects == 1
    put(first, "new", **PUBLIC)
    second = without_scans(host("b", read_only=True), monkeypatch)
    assert listed(second) == ["new", "old"]
    written_by_metacat(first, Thing("stray"))
    first.rebuild()
    assert (listed(second), logged(second), second.head("series")) == (
        ["new", "old", "stray"],
        ["create new"],
        "old",
    )
    assert len(list((first.store.root / RECORDS / "lookup/catalogs").iterdir())) == 1


def test_a_server_renews_the_snapshot_as_the_log_grows(host, monkeypatch):
    monkeypatch.setattr(lifecycle, "_WORK_BETWEEN_SNAPSHOTS", 1)
    server = host("a")
    put(server, "a")
    put(server, "b")
    with server.background_tasks():
        wait_until(lambda: server.record_store.exists("lookup/catalog-head"), what="a snapshot")
    (server.store.root / RECORDS / "log/000000/000/001").unlink()
    assert logged(without_scans(host("b"), monkeypatch)) == ["create a", "create b"]


@pytest.mark.parametrize("damaged", ["a/*/*.sqlite", f"store/{RECORDS}/lookup/catalog*/*", "*"])
def test_a_damaged_copy_or_snapshot_is_made_again(host, tmp_path, damaged):
    with host("a") as repository:
        written_by_metacat(repository, Thing("old"))
        put(repository, "new")
    for path in tmp_path.rglob("*.sqlite") if damaged == "*" else tmp_path.glob(damaged):
        content = path.read_bytes()
        path.write_bytes(content[:8192] + b"\xff" * (len(content) - 8192))
    assert [listed(host(name)) for name in "ab"] == [["new", "old"]] * 2


def test_a_copy_is_not_believed_after_the_store_is_restored_from_a_backup(host, tmp_path):
    with host("a") as repository:
        put(repository, "kept")
        shutil.copytree(tmp_path / "store", tmp_path / "backup")
        put(repository, "lost")
        assert len(logged(repository)) == 2
    shutil.rmtree(tmp_path / "store")
    (tmp_path / "backup").rename(tmp_path / "store")
    put(host("b"), "later")
    assert logged(host("a")) == ["create kept", "create later"]


def test_a_folder_that_cannot_hold_the_copy_only_costs_time(host, tmp_path):
    (tmp_path / "file").touch()
    repository = host("file/below")
    put(repository, "a")
    assert listed(repository) == ["a"]


def test_a_server_reads_objects_while_it_adopts_and_nothing_waits_for_the_scan(host, monkeypatch):
    server, may_finish = host("a"), threading.Event()
    written_by_metacat(server, Thing("old", series_id="series"))
    fill = server.catalog.builder.fill
    monkeypatch.setattr(server.catalog.builder, "fill", lambda *given: may_finish.wait() and fill(*given))
    with server.background_tasks():
        for call in (lambda: put(server, "new"), lambda: listed(server), lambda: server.head("series")):
            with pytest.raises(NotReady):
                call()
        assert server.system_metadata(ANONYMOUS, "old").identifier == "old"
        may_finish.set()
        wait_until(server.catalog.is_adopted, what="the adoption")
        put(server, "new")
        assert (listed(server), server.head("series")) == (["new", "old"], "old")


def test_an_unknown_pid_costs_an_adopted_store_neither_a_scan_nor_a_search(host, monkeypatch):
    repository = host("a")
    put(repository, "a")
    monkeypatch.setattr(repository.catalog, "use", None)
    monkeypatch.setattr(repository.identifiers, "_search", None)
    assert isinstance(repository.many_system_metadata(ANONYMOUS, ["unknown"])["unknown"], NotFound)


def test_a_listing_stops_when_its_client_has_gone(host):
    repository = host("a")
    put(repository, "a")
    token = is_cancelled.set(lambda: True)
    try:
        with pytest.raises(Cancelled):
            listed(repository)
    finally:
        is_cancelled.reset(token)
    assert listed(repository) == ["a"]


def test_the_list_of_packages_has_only_current_maps(host):
    repository = host("a")
    for pid, values in {"current": {}, "v1": {}, "archived": {}, "private": {"readers": ()}}.items():
        thing = package(pid, **values)
        repository.create(OWNER, pid, thing.sysmeta, thing.content)
    put(repository, "v2", package("v2").content, old="v1", format_id=ORE_FORMAT_ID, **PUBLIC)
    repository.archive(OWNER, "archived")
    repository.change_access(OWNER, ["archived"], AccessChange(grant={OTHER.subject: "write"}))
    put(repository, "data", **PUBLIC)
    page = repository.list_packages(ANONYMOUS, count=1)
    assert ([each.pid for each in page.items], page.total) == (["v2"], 2)


def test_trimming_keeps_unpublished_changes_deleted_pids_and_the_numbering(host, monkeypatch):
    repository, idle, asleep = host("a"), host("b"), host("c")
    put(idle, "gone")
    assert logged(asleep) == ["create gone"]
    repository.delete(ADMIN, "gone")
    for pid in "ab":
        put(repository, pid)
    neighbour = host("d")
    assert len(logged(neighbour)) == 4
    assert repository.trim_log(SOON).held_back == 3
    assert repository.trim_log(SOON - timedelta(days=2), drop_unpublished=True).records == 0
    assert repository.trim_log(SOON, drop_unpublished=True).records == 3
    assert [path.name for path in (repository.store.root / RECORDS / "log/000000/000").iterdir()] == ["004"]

    put(idle, "c")
    for each in (repository, neighbour, without_scans(asleep, monkeypatch)):
        assert (listed(each), logged(each)) == (["c", "b", "a"], ["create b", "create c"])
    assert (repository.log_records(ADMIN).items[-1].entry_id, repository.outbox.waiting()) == ("5.0", 2)
    shutil.rmtree(repository.store.root / RECORDS / "lookup")
    with pytest.raises(IdentifierNotUnique, match="deleted"):
        put(host("e"), "gone")


_CALLERS = [ANONYMOUS, OTHER, OWNER, ADMIN]
_STEPS = strategies.tuples(
    strategies.sampled_from(["open", "close", "share", "read", "archive", "delete", "rebuild", "look"]),
    strategies.sampled_from(["p0", "p1", "q0", "q1"]),
)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(strategies.lists(_STEPS, min_size=8, max_size=14))
def test_any_page_equals_the_same_slice_of_the_store_and_the_log(tmp_path_factory, steps):
    changes = {
        "open": AccessChange(grant={"public": "read"}),
        "close": AccessChange(replace=True),
        "share": AccessChange(grant={OTHER.subject: "read"}),
    }
    with repository_at(tmp_path_factory.mktemp("store")) as repository:
        for pid in ("p0", "p1", "q0", "q1"):
            put(repository, pid, format_id="text/csv" if "0" in pid else "text/plain")
        for step, pid in steps:
            if not (meta := repository.find(pid)) or step == "look":
                listed(repository)
            elif step in changes:
                repository.change_access(ADMIN, [pid], changes[step])
            elif step == "read":
                repository.note_read(OTHER, meta)
                repository.log_reads()
            elif step == "rebuild":
                repository.rebuild()
            else:
                getattr(repository, step)(ADMIN, pid)

        stored = sorted(
            (Summary.of(*each) for each in repository.objects.scan()), key=lambda s: (-s.modified, s.pid)
        )
        whole_log = repository.log_records(ADMIN).items
        assert len(whole_log) == repository.outbox.waiting()
        middle = whole_log[len(whole_log) // 2].date
        for caller in _CALLERS:
            objects = [each for each in stored if each.readable_by(caller)]
            pids = {each.pid for each in objects}
            records = [each for each in whole_log if caller.is_admin or each.pid in pids]
            for ask, filters, expected in [
                (repository.list_objects, {}, objects),
                (repository.list_objects, {"format_id": "text/csv"}, [o for o in objects if "0" in o.pid]),
                (
                    repository.list_objects,
                    {"to_date": middle},
                    [o for o in objects if o.date_modified < middle],
                ),
                (
                    repository.list_objects,
                    {"from_date": middle},
                    [o for o in objects if o.date_modified >= middle],
                ),
                (repository.log_records, {}, records),
                (repository.log_records, {"event": "create"}, [r for r in records if r.event == "create"]),
                (repository.log_records, {"id_filter": "q"}, [r for r in records if "q" in r.pid]),
                (repository.log_records, {"from_date": middle}, [r for r in records if r.date >= middle]),
                (repository.log_records, {"to_date": middle}, [r for r in records if r.date < middle]),
            ]:
                for start in range(0, len(expected) + 2, 2):
                    page = ask(caller, start=start, count=2, **filters)
                    keys = [
                        [getattr(each, "entry_id", each) for each in side] for side in (page.items, expected)
                    ]
                    assert (keys[0], page.total) == (keys[1][start : start + 2], len(expected))


def test_the_commands_adopt_a_store_and_trim_its_log(host, tmp_path, capsys):
    repository = host("a")
    written_by_metacat(repository, Thing("old", series_id="series"))
    flags = ["--json", "--store", str(tmp_path / "store")]

    def run(module, *arguments):
        parser = argparse.ArgumentParser()
        module.add_arguments(parser)
        parsed = parser.parse_args([*arguments, *flags])
        return module.run(parsed, Config(vars(parsed), {})), json.loads(capsys.readouterr().out)

    assert run(adopt) == (0, {"objects": 1, "series": 1, "log_records": 0})
    for pid in "ab":
        put(repository, pid)
    assert run(trim, "--keep-days", "0") == (1, {"transactions": 0, "records": 0, "held_back": 1})
    assert run(trim, "--keep-days", "0", "--drop-unpublished") == (
        0,
        {"transactions": 1, "records": 1, "held_back": 0},
    )
