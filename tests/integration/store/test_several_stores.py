"""Labelled stores used as one, and pids that move between them while others read and write."""

import io
import shutil
from itertools import count

import pytest

from d1index.maintenance.moving import Move, Moved
from d1index.maintenance.sweep import Sweep
from d1index.maintenance.walk import StoreWalk
from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID
from d1index.model.errors import SettingsError, Unavailable
from d1index.repository import AccessChange, IdentifierNotUnique, NotFound, Repository
from d1index.repository.ingest import IngestOptions, ingest
from d1index.storage.opening import StoreSettings, create_stores, open_reader, open_stores
from d1index.storage.stores import Stores, record_annotated
from tests.support.crashes import killed_at
from tests.support.s3 import write_stores_file
from tests.support.store_sites import add, contents, plant, problems, sha256
from tests.support.submissions import ADMIN, OWNER, bytes_at, described, folder_of, put, tree_of


def new_site(folder, default=None, **places):
    folder.mkdir(exist_ok=True)
    write_stores_file(folder / "stores.yaml", default, **(places or {"cold": folder / "cold"}))
    create_stores(settings := StoreSettings(str(folder / "main"), folder / "stores.yaml", store_depth=1))
    return settings


@pytest.fixture
def settings(tmp_path):
    return new_site(tmp_path)


@pytest.fixture
def stores(settings):
    return open_stores(settings)


def mover(stores, source="main", target="cold"):
    return Move(stores, source, target, StoreWalk(stores.get(source), jobs=1))


def homes(repository):
    return {pid: repository.stores.home(pid) for pid, _ in repository.objects.scan()}


def test_new_objects_go_to_the_default_or_the_named_store_and_changes_follow_them(tmp_path):
    repository = Repository(stores := open_stores(new_site(tmp_path, default="cold")))
    put(repository, "old", series_id="series")
    with repository.stage(OWNER) as upload, repository.transaction(OWNER, store="main") as transaction:
        upload.write(b"new")
        transaction.update("series", "new", described("new", b"new", series_id="series"), upload)
    assert homes(repository) == {"old": "cold", "new": "main"}
    assert (repository.find("old").obsoleted_by, bytes_at(repository, "series")) == ("new", b"new")
    assert stores.main.find_object("new") == sha256(b"new")
    with pytest.raises(IdentifierNotUnique), repository.transaction(OWNER, store="main") as transaction:
        transaction.create("old", described("old", b"other"), b"other")
    with pytest.raises(SettingsError, match="Known: main, cold"):
        repository.transaction(OWNER, store="warm")
    repository.delete(ADMIN, "old")
    list(Sweep(StoreWalk(stores.get("cold")), grace=-60))
    assert contents(stores.get("cold")) == {}


def test_a_package_stays_in_the_store_that_it_was_directed_to(stores, tmp_path):
    repository, folder = Repository(stores), folder_of(tmp_path / "in", {"a.csv": b"a", "d/b.csv": b"b"})
    first = ingest(repository, OWNER, folder, IngestOptions(to="cold"))
    (folder / "a.csv").write_bytes(b"changed")
    ingest(repository, OWNER, folder, IngestOptions(update=first.series_id))
    assert tree_of(repository, first.series_id) == {"a.csv": b"changed", "d/b.csv": b"b"}
    assert (set(homes(repository).values()), contents(stores.main)) == ({"cold"}, {})


def test_a_transaction_that_was_cut_short_is_finished_in_its_own_store(settings):
    def create(pid):
        with Repository(open_stores(settings)).transaction(OWNER, store="cold") as transaction:
            transaction.create(pid, described(pid, pid.encode()), pid.encode())

    create("first")
    repository, recovered = Repository(open_stores(settings)), 0
    for step in count(0, 3):
        if not killed_at(step, lambda: create(f"pid{step}")):  # noqa: B023
            break
        recovered += repository.recover()
    assert recovered > 2
    assert set(homes(repository).values()) == {"cold"}


def test_an_unmounted_store_stops_readers_and_writers_alike(settings, stores, tmp_path):
    reader, repository = open_reader(settings), Repository(stores)
    with repository.transaction(OWNER, store="cold") as transaction:
        transaction.create("a", described("a", b"a"), b"a")
    (tmp_path / "cold").rename(tmp_path / "away")
    for action in (reader.check, lambda: list(reader.scan()), lambda: put(repository, "a")):
        with pytest.raises(Unavailable, match="cold"):
            action()
    (tmp_path / "away").rename(tmp_path / "cold")
    assert (repository.recover(), homes(repository)) == (0, {"a": "cold"})


def test_moved_annotations_are_still_indexed_from_the_target_alone(stores, tmp_path):
    for pid in ("plain", "annotated"):
        add(stores.main, pid, pid.encode(), described=True)
    stores.main.store_metadata("annotated", io.BytesIO(b"{}"), ANNOTATIONS_FORMAT_ID)
    record_annotated(stores.main)
    target = open_reader(StoreSettings(str(tmp_path / "cold")))
    list(mover(stores).these(["plain"]))
    assert not target.has_annotations()
    list(mover(stores).these(["annotated"]))
    assert target.has_annotations()


def test_a_move_carries_every_document_and_leaves_shared_bytes_to_the_pids_that_stay(stores):
    main, cold = stores.main, stores.get("cold")
    for pid in ("a", "b"):
        add(main, pid, b"shared", described=True)
    main.store_metadata("a", io.BytesIO(b"notes"), "another format")
    main.store_metadata("bare", io.BytesIO(b"<m><identifier>bare</identifier></m>"))
    before = contents(main)
    assert list(mover(stores).these(["a"])) == [Moved("a", "moved", 6)]
    assert [list(store.iter_pids()) for store in (main, cold)] == [["b"], ["a"]]
    assert problems(main) == problems(cold) == []
    assert list(mover(stores).these(["a"])) == [Moved("a", "already_there")]
    assert {moved.pid for moved in mover(stores).everything()} == {"b", "bare"}
    assert (contents(main), contents(cold)) == ({}, before)


def test_what_cannot_be_verified_stays_where_it_is(stores, monkeypatch):
    main, cold = stores.main, stores.get("cold")
    for pid in ("rotten", "taken", "differs", "garbled"):
        add(main, pid, pid.encode(), described=True)
    plant(main, main.layout.object(sha256(b"rotten")), b"rot")
    add(cold, "taken", b"other bytes")
    cold.store_metadata("differs", io.BytesIO(b"other metadata"))
    garbled, real = cold.layout.object(sha256(b"garbled")), cold.backend.open
    monkeypatch.setattr(cold.backend, "open", lambda key: io.BytesIO(b"?") if key == garbled else real(key))
    before = contents(main)
    found = mover(stores).these(["rotten", "taken", "differs", "garbled", "unknown"])
    assert [each.kind for each in found] == [
        "corrupt_object",
        "conflict",
        "conflict",
        "not_moved",
        "not_found",
    ]
    assert contents(main) == before


def test_a_store_is_never_moved_onto_itself(stores):
    add(stores.main, "a", b"bytes")
    with pytest.raises(SettingsError, match="same store"):
        mover(Stores({"main": stores.main, "cold": stores.main}))


def test_after_a_kill_at_any_step_the_pid_is_read_changed_and_moved_in_the_end(tmp_path):
    put(Repository(open_stores(new_site(tmp_path / "model"))), "a")
    for step in count():
        shutil.copytree(tmp_path / "model", folder := tmp_path / str(step), ignore=lambda *_: ["stores.yaml"])
        repository = Repository(stores := open_stores(new_site(folder)))
        if not killed_at(step, lambda: list(mover(stores).these(["a"]))):
            break
        assert bytes_at(repository, "a") == b"a"
        repository.change_access(OWNER, ["a"], AccessChange({"public": "read"}))
        assert all(isinstance(outcome, Moved) for outcome in mover(stores).everything()), f"step {step}"
        assert (homes(repository), repository.find("a").serial_version) == ({"a": "cold"}, 1), f"step {step}"
        assert stores.get("cold").find_object("a") == sha256(b"a")
        assert [key for key in contents(stores.main) if "/tmp/" not in key and "_delete" not in key] == []
    assert step > 20


def test_a_pid_that_is_in_two_stores_is_deleted_from_both(stores):
    for store in stores.by_label.values():
        add(store, "a", b"bytes", described=True)
    (repository := Repository(stores)).delete(ADMIN, "a")
    with pytest.raises(NotFound):
        bytes_at(repository, "a")
    assert contents(stores.main) == contents(stores.get("cold")) == {}


READS = {
    "system metadata": lambda stores: b"<identifier>a<" in stores.reader.system_metadata("a"),
    "locate": lambda stores: stores.reader.locate("a").size == 5,
    "open": lambda stores: stores.open_object(sha256(b"bytes")).read() == b"bytes",
    "scan": lambda stores: [pid for pid, _ in stores.reader.scan()] == ["a"],
}


@pytest.mark.parametrize("name", READS)
@pytest.mark.parametrize(("source", "target"), [("main", "cold"), ("cold", "main")])
def test_a_reader_finds_a_pid_that_moves_between_any_two_of_its_looks(settings, stores, name, source, target):
    add(stores.get(source), "a", b"bytes", described=True)
    for step in count():
        watched, looks = open_stores(settings, read_only=True), count()

        def after_a_move(real, step=step, looks=looks):
            def look(*arguments):
                if next(looks) == step:
                    assert list(mover(stores, source, target).these(["a"])) == [Moved("a", "moved", 5)]
                return real(*arguments)

            return look

        for backend in (store.backend for store in watched.by_label.values()):
            for method in ("read", "stat", "open", "children"):
                setattr(backend, method, after_a_move(getattr(backend, method)))
        assert READS[name](watched), f"step {step}"
        if next(looks) <= step:
            break
        list(mover(stores, target, source).these(["a"]))
    assert step > 0


def test_a_large_scan_is_divided_and_still_gives_each_pid_once(stores, monkeypatch):
    monkeypatch.setattr("d1index.storage.union_reader._SAMPLE", 0)
    early = next(pid for n in count() if stores.reader.digest(pid := f"p{n}").startswith("00"))
    for pid, labels in {early: ["cold"], "both": ["main", "cold"], "main": ["main"]}.items():
        for label in labels:
            add(stores.get(label), pid, b"", described=True)
    assert sorted(pid for pid, _ in stores.reader.scan()) == ["both", "main", early]


def test_a_file_that_is_open_on_s3_is_still_read_after_it_has_moved(tmp_path, s3_site):
    stores, content = open_stores(new_site(tmp_path, cold=s3_site)), bytes(range(256)) * 8192
    with stores.open_object(add(stores.get("cold"), "a", content, described=True)) as stream:
        assert stream.read(10) == content[:10]
        assert list(mover(stores, "cold", "main").everything()) == [Moved("a", "moved", len(content))]
        stream.seek(2_000_000)
        assert stream.read() == content[2_000_000:]
    assert contents(stores.get("cold")) == {}
