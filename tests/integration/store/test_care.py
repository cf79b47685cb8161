"""Checking, repairing, sweeping and listing a damaged store."""

import errno
import hashlib
import io
import os

import pytest

from d1index.maintenance.inventory import Listed, list_checksums, list_pids
from d1index.maintenance.sweep import Sweep
from d1index.maintenance.walk import StoreFinding, StoreWalk
from d1index.model.errors import Unavailable
from tests.support.store_sites import add, contents, plant, problems, read, sha256, system_metadata

SHARED, ALONE = sha256(b"shared"), sha256(b"alone")


class Damage:
    """A healthy store, in which `bare` has no system metadata and `remote` has nothing else."""

    def __init__(self, store):
        self.store, self.layout = store, store.layout
        with store.batch() as batch:
            for pid, content in (("one", b"shared"), ("bare", b"shared"), ("solo", b"alone")):
                batch.store_object(pid, io.BytesIO(content))
            for pid, content in (("one", b"shared"), ("solo", b"alone"), ("remote", b"elsewhere")):
                batch.store_metadata(pid, io.BytesIO(system_metadata(pid, content)))
            batch.store_metadata("remote", io.BytesIO(b"notes"), "other")

    def lines(self, content, cid=SHARED):
        plant(self.store, self.layout.cid_ref(cid), content)

    def pid_ref(self, pid, content):
        plant(self.store, self.layout.pid_ref(pid), content)

    def remove(self, pid=None, cid=None, content=None):
        keys = (self.layout.pid_ref, pid), (self.layout.cid_ref, cid), (self.layout.object, content)
        self.store.backend.remove([key(name) for key, name in keys if name])

    def mark(self, key):
        self.store.backend.move(key, key + "_delete")


@pytest.fixture
def damage(store):
    return Damage(store)


@pytest.fixture
def reader(site, store):
    return site.open(host=1, read_only=True)


def kinds(findings):
    return sorted((finding.kind, finding.pid or "") for finding in findings)


def sweep(store, grace=-60):
    return list(Sweep(StoreWalk(store, jobs=2), grace))


def test_what_the_other_libraries_write_is_no_problem(damage, reader):
    damage.lines(b"solo", ALONE)
    damage.lines(b"one\r\nbare")
    assert problems(reader) == []


MENDABLE = {
    "fused": (lambda d: d.lines(b"onebare\n"), [("fused_reference", "one")]),
    "fused with a deleted pid": (lambda d: d.lines(b"one\ngonebare\n"), [("fused_reference", "bare")]),
    "lost line": (lambda d: d.lines(b"bare\n"), [("unlisted_pid", "one")]),
    "lost cid ref": (lambda d: d.remove(cid=ALONE), [("unlisted_pid", "solo")]),
    "empty cid ref": (lambda d: d.lines(b"", ALONE), [("broken_cid_ref", ""), ("unlisted_pid", "solo")]),
    "repeated line": (lambda d: d.lines(b"one\nbare\none\n"), [("broken_cid_ref", "")]),
    "line of nobody": (lambda d: d.lines(b"one\nbare\none2\n"), [("stale_line", "one2")]),
    "line of binary junk": (lambda d: d.lines(b"one\nbare\n\xff\0"), [("stale_line", "\udcff\0")]),
    "line of another's": (lambda d: d.lines(b"one\nbare\nsolo\n"), [("stale_line", "solo")]),
    "lost pid ref": (lambda d: d.remove(pid="solo"), [("missing_pid_ref", "solo")]),
    "both refs lost": (lambda d: d.remove(pid="solo", cid=ALONE), [("missing_pid_ref", "solo")]),
    "empty pid ref": (lambda d: d.pid_ref("bare", b""), [("broken_pid_ref", "bare")]),
    "pid ref to nowhere": (lambda d: d.pid_ref("solo", b"0" * 64), [("broken_pid_ref", "solo")]),
    "pid ref with a newline": (
        lambda d: d.pid_ref("one", SHARED.encode() + b"\n"),
        [("broken_pid_ref", "one")],
    ),
    "marked object": (
        lambda d: d.mark(d.layout.object(ALONE)),
        [("delete_marker", ""), ("missing_object", "solo")],
    ),
}


@pytest.mark.parametrize("name", MENDABLE)
def test_plain_damage_is_found_and_mended(store, damage, reader, name):
    def files():
        return {key: sorted(content.split(b"\n")) for key, content in contents(store).items()}

    healthy, (cause, expected) = files(), MENDABLE[name]
    cause(damage)
    damaged = contents(store)
    assert kinds(problems(reader)) == expected
    assert contents(store) == damaged
    assert all(finding.repaired for finding in problems(store))
    assert files() == healthy


def test_three_pids_run_together_are_all_found(store, damage):
    add(store, "third", b"shared")
    damage.lines(b"onebarethird")
    problems(store)
    assert contents(store)[store.layout.cid_ref(SHARED)] == b"one\nbare\nthird\n"


def describes_other_bytes(damage):
    damage.remove(pid="solo")
    damage.store.store_metadata("solo", io.BytesIO(system_metadata("solo", b"other")))


UNMENDABLE = {
    "lost bytes": (
        lambda d: d.remove(content=SHARED),
        [("missing_object", "bare"), ("missing_object", "one")],
    ),
    "lost bytes and list": (lambda d: d.remove(cid=ALONE, content=ALONE), [("missing_object", "solo")]),
    "nameless pid": (lambda d: d.lines(b"one\n"), [("unlisted_pid", "")]),
    "doubtful line": (describes_other_bytes, [("missing_pid_ref", "solo")]),
    "untagged": (lambda d: add(d.store, None, b"only copy"), [("unreferenced_object", "")]),
    "temporary": (lambda d: plant(d.store, "objects/tmp/tmp-1.tmp", b"x"), [("temporary_file", "")]),
    "stray": (lambda d: plant(d.store, "objects/ab/notes.txt", b"x"), [("stray_file", "")]),
}


@pytest.mark.parametrize("name", UNMENDABLE)
def test_a_repair_leaves_alone_what_is_in_doubt(store, damage, name):
    cause, expected = UNMENDABLE[name]
    cause(damage)
    before, found = contents(store), problems(store)
    assert kinds(found) == expected
    assert not any(finding.repaired for finding in found)
    assert contents(store) == before


def test_dropping_the_last_line_keeps_the_bytes(store):
    add(store, "a", b"alone")
    store.backend.remove([store.layout.pid_ref("a")])
    assert kinds(problems(store)) == [("stale_line", "a"), ("unreferenced_object", "")]
    assert list(contents(store).values()) == [b"alone"]


def test_fixity_names_the_pid_and_both_values(store, damage, reader):
    plant(store, store.layout.object(ALONE), b"rotten")
    store.store_metadata("one", io.BytesIO(system_metadata("one", b"shared", "SHA-1", "ABC")))
    store.store_metadata("bare", io.BytesIO(system_metadata("bare", b"shared", "CRC32", "1")))
    assert problems(reader, fixity=False) == []
    assert {(f.kind, f.pid, f.expected, f.found) for f in problems(reader)} == {
        ("corrupt_object", "solo", ALONE, sha256(b"rotten")),
        ("checksum_mismatch", "solo", hashlib.md5(b"alone").hexdigest(), hashlib.md5(b"rotten").hexdigest()),
        ("size_mismatch", "solo", "5", "6"),
        ("checksum_mismatch", "one", "abc", hashlib.sha1(b"shared").hexdigest()),
        ("unverifiable", "bare", None, None),
    }


def test_a_sweep_takes_only_expired_leftovers_and_a_dry_run_takes_none(store, damage, reader):
    healthy, layout = contents(store), store.layout
    leftovers = [f"{area}/tmp/tmp12345678" for area in ("objects", "metadata", "refs")]
    leftovers += [key + "_delete" for key in (layout.object(ALONE), layout.cid_ref(ALONE))]
    leftovers += [key + "_delete" for key in (layout.pid_ref("solo"), layout.document("solo"))]
    for key in leftovers:
        plant(store, key, ALONE.encode())
    leftovers.append(layout.object(add(store, None, b"abandoned")))
    store.records("journal").write("entry", b"kept")
    expected = sorted(map(store.backend.address, leftovers))
    assert sweep(store, grace=3600) == []
    assert len(sweep(reader)) == len(expected)
    assert sorted(swept.path for swept in sweep(store)) == expected
    assert contents(store) == healthy
    assert store.records("journal").read("entry") == b"kept"


@pytest.mark.parametrize("name", ["lost cid ref", "both refs lost", "marked object"])
def test_a_sweep_keeps_bytes_that_a_damaged_pid_needs(store, damage, name):
    MENDABLE[name][0](damage)
    assert [found.kind for found in sweep(store)] == ["kept"]
    problems(store)
    assert read(store, "solo") == b"alone"


def test_a_sweep_spares_metadata_stored_after_a_delete_was_cut_short(disk_site):
    damage = Damage(store := disk_site.create())
    damage.mark(store.layout.pid_ref("solo"))
    later = store.store_metadata("solo", io.BytesIO(b"later"), "other")
    os.utime(later, (2**32, 2**32))
    sweep(store)
    assert [document.path for document in store.iter_metadata("solo")] == [later]
    assert store.object_size(ALONE) is None


def test_old_bytes_that_have_just_been_stored_or_linked_have_not_expired(folder_site):
    store = folder_site.create()
    (source := store.root / "source").write_bytes(b"linked")
    for path in (source, store.root / store.layout.object(add(store, None, b"stored"))):
        os.utime(path, (1, 1))
    assert len(sweep(folder_site.open(read_only=True), grace=3600)) == 1
    add(store, None, b"stored")
    store.link_object(None, source)
    assert sweep(store, grace=3600) == []


def fail_on(store, monkeypatch, bad_key, code):
    def read(key, limit=None, real=store.backend.read):
        if key == bad_key:
            raise OSError(code, os.strerror(code))
        return real(key, limit)

    monkeypatch.setattr(store.backend, "read", read)


def test_an_unreadable_reference_is_passed_and_saves_all_untagged_bytes(store, damage, monkeypatch):
    cid = add(store, None, b"whose?")
    fail_on(store, monkeypatch, store.layout.pid_ref("solo"), errno.EIO)
    assert {finding.kind for finding in problems(store)} == {"unreadable", "unreferenced_object"}
    assert {found.kind for found in sweep(store)} == {"unreadable", "kept"}
    assert store.object_size(cid) == 6
    assert {item.pid for item in list_pids(StoreWalk(store))} == {"one", "bare", "remote", None}


def test_a_lost_mount_stops_the_work(store, damage, monkeypatch):
    fail_on(store, monkeypatch, store.layout.pid_ref("solo"), errno.ENOTCONN)
    with pytest.raises(Unavailable):
        problems(store)


def test_every_pid_is_listed_once_even_if_its_line_is_lost_or_fused(damage, reader):
    damage.lines(b"gonebare\n")
    assert sorted(list_pids(StoreWalk(reader)), key=lambda listed: listed.pid) == [
        Listed("bare", SHARED, 6),
        Listed("one", SHARED, 6),
        Listed("remote", None, None),
        Listed("solo", ALONE, 5),
    ]


def test_checksums_read_each_object_once_and_publish_none_for_damaged_bytes(store, damage, monkeypatch):
    add(store, None, b"")
    store.tag_object("lost", "0" * 64)
    plant(store, store.layout.object(ALONE), b"rotten")
    opened, real = [], store.backend.open
    monkeypatch.setattr(store.backend, "open", lambda key: opened.append(key) or real(key))
    items = list(list_checksums(StoreWalk(store), ["md5"]))
    assert len(opened) == 3
    findings = [item for item in items if isinstance(item, StoreFinding)]
    assert kinds(findings) == [("corrupt_object", "solo"), ("missing_object", "lost")]
    assert {tuple(item.values()) for item in items if item not in findings} == {
        (pid, sha256(content), len(content), hashlib.md5(content).hexdigest())
        for pid, content in (("one", b"shared"), ("bare", b"shared"), (None, b""))
    }
