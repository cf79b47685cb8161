"""The indexer's view of a store."""

import errno
import io
import os
import shutil
from pathlib import Path

import pytest

from d1index.model.errors import Unavailable
from d1index.storage.opening import StoreSettings, open_reader, open_store
from d1index.storage.reader import Content
from tests.support.store_sites import add, plant, sha256, system_metadata


@pytest.fixture
def store(tmp_path):
    return open_store(StoreSettings(store=str(tmp_path / "store")), create=True)


@pytest.fixture
def reader(store):
    return open_reader(StoreSettings(store=str(store.root)))


def test_a_pid_is_read_as_metacat_would_serve_it(store, reader):
    content = os.urandom(300_000)
    cid = add(store, "a", content, described=True)
    store.backend.remove([store.layout.cid_ref(cid)])
    assert reader.system_metadata("a") == system_metadata("a", content)
    assert (located := reader.locate("a")) == Content(cid, len(content))
    assert reader.read(located) == content
    store.backend.remove([store.layout.object(cid)])
    assert [reader.read(located), reader.locate("a"), reader.locate("b")] == [None] * 3
    assert reader.system_metadata("\ud800") is None


@pytest.mark.parametrize("gone", ["hashstore.yaml", "metadata", ""])
def test_an_unmounted_store_is_unavailable(store, reader, gone):
    reader.check()
    (store.root / gone).rename(store.root.with_name("elsewhere"))
    store.root.mkdir(exist_ok=True)
    for call in (reader.check, lambda: list(reader.scan())):
        with pytest.raises(Unavailable, match="mounted"):
            call()


def test_a_store_unmounted_during_a_scan_does_not_seem_to_end(store, reader):
    add(store, "a", b"", described=True)
    next(scan := reader.scan())
    shutil.rmtree(store.root)
    with pytest.raises(Unavailable):
        next(scan)


@pytest.mark.parametrize(
    ("code", "kind"), [(errno.ESTALE, Unavailable), (errno.ENOTCONN, Unavailable), (errno.EIO, OSError)]
)
def test_a_lost_mount_is_told_from_one_bad_file(reader, monkeypatch, code, kind):
    def failing(path, flags, real=os.open):
        if path.endswith(".yaml"):
            return real(path, flags)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "open", failing)
    with pytest.raises(kind):
        reader.system_metadata("a")


def test_prefixes_divide_the_scan_and_only_system_metadata_is_seen(store, reader):
    expected = {f"pid{number}": system_metadata(f"pid{number}", b"") for number in range(12)}
    expected["pid0"] += b" " * 200_000
    with store.batch() as batch:
        for pid, document in expected.items():
            batch.store_metadata(pid, io.BytesIO(document))
            batch.store_metadata(pid, io.BytesIO(document + b"<!-- a copy -->"), "other")
        batch.store_metadata("copy-only", io.BytesIO(system_metadata("copy-only", b"")), "other")
    plant(store, store.layout.document("going") + "_delete", system_metadata("going", b""))
    plant(store, "metadata/tmp/" + "0" * 64, system_metadata("coming", b""))
    assert sorted(reader.scan()) == sorted(expected.items())
    assert sorted(found for digit in "0123456789abcdef" for found in reader.scan(digit)) == sorted(
        reader.scan()
    )
    for length in (2, 3, 5, 6, 7, 9, 64):
        assert "pid1" in dict(reader.scan(sha256(b"pid1")[:length]))


@pytest.mark.parametrize("digits", [1, 2, 3, 4, 5])
def test_the_parts_of_a_scan_never_list_the_same_folder(store, reader, monkeypatch, digits):
    add(store, "pid", b"", described=True)
    reader.check()
    listed, scandir = [], os.scandir
    monkeypatch.setattr("os.scandir", lambda path: listed.append(path) or scandir(path))
    found = []
    for digit in "0123456789abcdef":
        # Each process of a reindex opens the store again.
        anew = open_reader(StoreSettings(store=str(store.root)))
        found += dict(anew.scan(sha256(b"pid")[: digits - 1] + digit))
    assert found == ["pid"]
    assert len(listed) == len(set(listed)) > 0


@pytest.mark.parametrize(
    "document",
    [
        system_metadata("a&amp;\u00e9", b""),
        system_metadata("\n <![CDATA[a&\u00e9]]> ", b""),
        system_metadata("a&amp;\u00e9", b"").decode().encode("utf-16"),
        b"<?xml version='1.0' encoding='ISO-8859-1'?><r><identifier>a&amp;\xe9</identifier><cut",
        b"<r><!-- <identifier>old</identifier> --><identifier>a&#38;&#233;</identifier></r>",
    ],
)
def test_an_identifier_is_found_however_it_is_written(store, reader, document):
    store.store_metadata("a&\u00e9", io.BytesIO(document))
    assert list(reader.scan()) == [("a&\u00e9", document)]


@pytest.mark.parametrize("document", [b"", b"\0junk", system_metadata("", b""), system_metadata("b", b"")])
def test_references_name_a_pid_whose_document_does_not(store, reader, document):
    cid = add(store, "pid", b"bytes")
    plant(store, store.layout.cid_ref(cid), b"firstpid\n")
    store.store_metadata("pid", io.BytesIO(document))
    assert list(reader.scan()) == [("pid", document)]


def test_a_scan_goes_on_past_what_it_cannot_read_or_name(store, reader, caplog):
    add(store, "unreadable", b"", described=True)
    (loop := Path(store.backend.address(store.layout.document("unreadable")))).unlink()
    loop.symlink_to(loop)
    nameless = store.store_metadata("nameless", io.BytesIO(b"junk"))
    with caplog.at_level("WARNING", "d1index"):
        assert list(reader.scan()) == [("unreadable", b"")]
    assert {record.values["path"] for record in caplog.records} == {nameless, str(loop)}


def test_a_store_whose_folders_this_user_may_not_enter_is_unavailable(store):
    add(store, "pid", b"", described=True)
    root = Path(store.backend.address(""))
    for path in (root, root / "hashstore.yaml", root / "metadata"):
        path.chmod(0o755)
    (shard,) = (path for path in (root / "metadata").iterdir() if path.name != "tmp")
    shard.chmod(0)
    if (child := os.fork()) == 0:
        try:
            # No mode stops root, and another user cannot reach the test's folder by its path.
            inside = f"/proc/self/fd/{os.open(root, os.O_RDONLY)}"
            reader = open_reader(StoreSettings(store=inside))
            if os.geteuid() == 0:
                os.setuid(65534)
            reader.system_metadata("pid")
        except Unavailable as error:
            os._exit(0 if "may not enter" in str(error) else 2)
        finally:
            os._exit(1)
    status = os.waitpid(child, 0)[1]
    shard.chmod(0o750)
    assert status == 0
