"""A kill, and a full disk, at every step of every write."""

import io
from contextlib import suppress
from itertools import count

import pytest

from d1index.maintenance.sweep import Sweep
from d1index.maintenance.walk import StoreWalk
from hashstore import filehashstore_exceptions as errors
from hashstore.filehashstore import ObjectMetadata
from tests.support.crashes import disk_full_at, killed_at
from tests.support.store_sites import add, contents, problems, read, read_metadata, sha256

BYTES = {"one": b"shared", "two": b"shared", "alone": b"alone", "new": b"fresh", "three": b"shared"}


def prepared(site):
    store = site.create(store_depth=1)
    with store.batch() as batch:
        for pid in ("one", "two", "alone"):
            batch.store_object(pid, io.BytesIO(BYTES[pid]))
        for pid, format_id in (("one", None), ("alone", None), ("alone", "other")):
            batch.store_metadata(pid, io.BytesIO(b"old"), format_id)
    return store


def link(store):
    source = store.root.with_name(store.root.name + "-source")
    source.write_bytes(b"fresh")
    store.link_object("new", source)


def batch_of_everything(store):
    with store.batch() as batch:
        batch.store_object("new", io.BytesIO(b"fresh"))
        batch.tag_object("three", sha256(b"shared"))
        batch.store_metadata("one", io.BytesIO(b"replaced"))


def invalid(store):
    store.store_object(data=io.BytesIO(b"fresh"))
    with suppress(errors.NonMatchingObjSize):
        store.delete_if_invalid_object(ObjectMetadata("", sha256(b"fresh"), 5, {"md5": "0"}), "0", "md5", 6)


WRITES = {
    "store new bytes": lambda store: add(store, "new", b"fresh"),
    "store shared bytes": lambda store: add(store, "three", b"shared"),
    "store untagged": lambda store: add(store, None, b"fresh"),
    "tag": lambda store: store.tag_object("three", sha256(b"shared")),
    "link": link,
    "batch": batch_of_everything,
    "replace metadata": lambda store: store.store_metadata("one", io.BytesIO(b"replaced")),
    "delete a sharing pid": lambda store: store.delete_object("one"),
    "delete the last pid": lambda store: store.delete_object("alone"),
    "delete metadata": lambda store: store.delete_metadata("alone"),
    "delete if invalid": invalid,
}


def view(store):
    """Return what readers get. An exception other than "not there" fails the test."""
    seen = {}
    for pid in BYTES:
        with suppress(errors.PidRefsDoesNotExist):
            seen[pid] = read(store, pid)
    assert sorted(store.iter_pids()) == sorted(seen)
    for pid in ("one", "alone"):
        with suppress(ValueError):
            seen[f"about {pid}"] = read_metadata(store, pid)
    return seen


def lasting(store):
    return {key: content for key, content in contents(store).items() if "/tmp/" not in key}


@pytest.mark.parametrize("interrupt", [killed_at, disk_full_at])
@pytest.mark.parametrize("name", WRITES)
def test_an_interrupted_write_reads_correctly_and_succeeds_when_tried_again(folder_site, name, interrupt):
    write, model = WRITES[name], prepared(folder_site)
    before = view(model)
    write(model)
    after, finished = view(model), contents(model)
    for step in count():
        site = folder_site.another(step)
        store = prepared(site)
        if not interrupt(step, lambda: write(store)):  # noqa: B023
            break
        survivor = site.open(host=1)
        seen = view(survivor)
        for key in {*before, *after, *seen}:
            assert seen.get(key) in (before.get(key), after.get(key)), f"step {step}"
        if interrupt is disk_full_at:
            assert contents(survivor) == lasting(survivor), f"step {step}"
        write(survivor)
        assert lasting(survivor) == finished, f"step {step}"
    assert step > 0 or (name, interrupt) == ("delete metadata", disk_full_at)


@pytest.mark.parametrize("name", ["store new bytes", "tag", "delete a sharing pid", "delete the last pid"])
def test_repair_and_sweep_clear_up_after_a_kill_that_nobody_tries_again(folder_site, name):
    for step in count():
        site = folder_site.another(step)
        store = prepared(site)
        if not killed_at(step, lambda: WRITES[name](store)):  # noqa: B023
            break
        tagged = {pid: content for pid, content in view(store).items() if pid in BYTES}
        problems(store, fixity=False)
        list(Sweep(StoreWalk(store, jobs=1), grace=-60))
        assert problems(site.open(read_only=True), fixity=False) == [], f"step {step}"
        left = view(store)
        assert {pid: content for pid, content in left.items() if pid in BYTES} == tagged
        assert all(key.removeprefix("about ") in tagged for key in left)
    assert step > 3


@pytest.mark.parametrize("interrupt", [killed_at, disk_full_at])
def test_an_interrupted_creation_succeeds_when_tried_again(folder_site, interrupt):
    for step in count():
        site = folder_site.another(step)
        if not interrupt(step, site.create):
            break
        add(site.create(), "a", b"bytes")
        assert read(site.open(host=1), "a") == b"bytes"
    assert step > 8


def test_a_failed_tag_is_undone(folder_site):
    store = prepared(folder_site)
    before = contents(store)
    for step in count():
        if not disk_full_at(step, lambda: WRITES["tag"](store)):
            break
        assert contents(store) == before
    assert step > 4
