"""The nine methods and the additions to them, as every back end must give them."""

import gzip
import hashlib
import io
import os
import random
import threading

import pytest

from hashstore import filehashstore_exceptions as errors
from hashstore.filehashstore import ObjectMetadata
from tests.support.store_sites import NAMESPACE, add, contents, plant, read, read_metadata, sha256

HELLO = b"hello\n"
CID = sha256(HELLO)
FIVE = ("md5", "sha1", "sha256", "sha384", "sha512")


class Trickle:
    """A stream with nothing but `read`, which gives a few bytes at a time."""

    def __init__(self, content, then=lambda: b""):
        self.rest, self.then = io.BytesIO(content), then

    def read(self, size):
        return self.rest.read(min(size, 3)) or self.then()


def test_files_are_where_the_other_libraries_look(store):
    store.store_object("doi:10.5063/EX1", io.BytesIO(HELLO))
    path = store.store_metadata("doi:10.5063/EX1", io.BytesIO(b"<meta/>"))
    cid = "58/91/b5/b522d5df086d0ff0b110fbd9d21bb4fc7163af34d08286a2e846f6be03"
    pid = "34/6c/94/989fc915d83448f562c570009dc89a5dbb4f24ea3336930b16d6d36ed0"
    document = f"metadata/{pid}/94ac93f8f490830e04657ea2a1d7b4a573c8124483700e34b7d5d25527b1a59b"
    assert contents(store) == {
        f"objects/{cid}": HELLO,
        f"refs/cids/{cid}": b"doi:10.5063/EX1\n",
        f"refs/pids/{pid}": CID.encode(),
        document: b"<meta/>",
    }
    assert path.endswith(document)
    assert store.layout.digest("urn:uuid:\u00e9").startswith("5fadcd54e0d3cc98a467eedc3e1aba68")


@pytest.mark.parametrize(
    ("depth", "width", "algorithm", "key"),
    [
        (1, 1, "MD5", "objects/b/1946ac92492d2347c6235b4d2611184"),
        (0, 2, "MD5", "objects/b1946ac92492d2347c6235b4d2611184"),
        ("2", "4", "SHA-1", "objects/f572/d396/fae9206628714fb2ce00f72e94f2258f"),
        (2, 16, "MD5", "objects/b1946ac92492d234/7c6235b4d2611184"),
    ],
)
def test_any_depth_width_and_algorithm_work(site, depth, width, algorithm, key):
    add(site.create(store_depth=depth, store_width=width, store_algorithm=algorithm), "a", HELLO)
    store = site.open(host=1)
    assert contents(store)[key] == read(store, "a") == HELLO
    assert list(store.iter_pids()) == ["a"]
    assert list(store.iter_objects()) == [key.removeprefix("objects").replace("/", "")]


@pytest.mark.parametrize("size", [0, 1, (1 << 20) - 1, 1 << 20, (3 << 20) + 5])
def test_storing_gives_the_size_and_five_digests(store, size):
    content = random.Random(size).randbytes(size)
    found = store.store_object("a", io.BytesIO(content), expected_object_size=size)
    digests = {name: hashlib.new(name, content).hexdigest() for name in FIVE}
    assert found == ObjectMetadata("a", sha256(content), size, digests)
    with store.retrieve_object("a") as stream:
        assert isinstance(stream, io.BufferedReader)
        assert stream.read() == content


def test_paths_and_every_kind_of_binary_stream_are_taken(store, tmp_path):
    path = tmp_path / "hello"
    path.write_bytes(HELLO)
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(HELLO))
    os.close(writing)
    with open(reading, "rb") as pipe, path.open("rb", buffering=0) as raw:
        for number, data in enumerate([path, str(path), raw, Trickle(HELLO), gzip.GzipFile(fileobj=pipe)]):
            assert store.store_object(f"pid{number}", data).cid == CID


def test_a_seekable_stream_is_read_from_its_start_and_put_back(store):
    stream = io.BytesIO(HELLO)
    stream.seek(2)
    assert store.store_object("a", stream).cid == CID
    assert stream.tell() == 2


def test_an_extra_algorithm_appears_only_in_the_call_that_asked(store):
    checksum = hashlib.blake2b(HELLO).hexdigest().upper()
    found = store.store_object("a", io.BytesIO(HELLO), "SHA3-256", checksum, "blake2b")
    assert set(found.hex_digests) == {*FIVE, "sha3_256", "blake2b"}
    assert set(store.store_object("b", io.BytesIO(HELLO)).hex_digests) == set(FIVE)


def test_an_algorithm_may_be_spelt_in_any_way(store):
    add(store, "a", HELLO)
    digests = {store.get_hex_digest("a", name) for name in ("SHA1", "sha-1", "SHA-1", "sha_1")}
    assert digests == {hashlib.sha1(HELLO).hexdigest()}
    with pytest.raises(errors.UnsupportedAlgorithm, match=r"'md2'.*MD5, SHA-1, SHA-256"):
        store.get_hex_digest("a", "md2")


def test_a_mismatch_with_an_expected_size_of_0_is_also_a_value_error(store):
    with pytest.raises(ValueError, match="not 0") as raised:
        store.store_object("a", io.BytesIO(HELLO), expected_object_size=0)
    assert isinstance(raised.value, errors.NonMatchingObjSize)
    assert store.store_object("empty", io.BytesIO(b""), expected_object_size=0).obj_size == 0


def test_tagging_a_used_pid_says_so_whatever_the_cid_looks_like(store):
    add(store, "a", HELLO)
    with store.batch() as batch:
        for tag in (store.tag_object, batch.tag_object):
            with pytest.raises(errors.PidRefsAlreadyExistsError):
                tag("a", "adifferentcid")
            with pytest.raises(ValueError, match="not a cid"):
                tag("unused", "adifferentcid")


def test_without_a_pid_the_object_is_untagged_and_other_arguments_are_ignored(store):
    found = store.store_object(data=io.BytesIO(HELLO), checksum="wrong", expected_object_size=1)
    assert found.pid == "HashStoreNoPid"
    assert list(contents(store)) == [store.layout.object(CID)]
    assert store.tag_object("a", CID) is None
    assert read(store, "a") == HELLO


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        *(({"pid": pid}, ValueError) for pid in ("", " ", "a b", "a\nb", "a\u2028", "\xa0", "\ud800")),
        *(({"data": data}, TypeError) for data in (None, b"bytes", " ", io.StringIO("text"), 5)),
        ({"data": "/no/such/file"}, ValueError),
        ({"expected_object_size": "6"}, TypeError),
        ({"expected_object_size": -1}, ValueError),
        ({"expected_object_size": 0}, errors.NonMatchingObjSize),
        ({"checksum": CID}, ValueError),
        ({"checksum_algorithm": "sha256"}, ValueError),
        ({"checksum": CID, "checksum_algorithm": "md5"}, errors.NonMatchingChecksum),
        (
            {"checksum": "0", "checksum_algorithm": "md5", "expected_object_size": 1},
            errors.NonMatchingObjSize,
        ),
        ({"additional_algorithm": "sm3"}, errors.UnsupportedAlgorithm),
    ],
)
def test_a_refused_object_leaves_nothing(store, arguments, error):
    with pytest.raises(error):
        store.store_object(**{"pid": "a", "data": io.BytesIO(HELLO), **arguments})
    assert contents(store) == {}


@pytest.mark.parametrize("method", ["store_object", "store_metadata"])
def test_a_stream_that_fails_half_way_leaves_nothing(store, method):
    def hang_up():
        raise ConnectionResetError

    with pytest.raises(ConnectionResetError):
        getattr(store, method)("a", Trickle(HELLO, hang_up))
    assert contents(store) == {}
    assert getattr(store, method)("a", Trickle(HELLO))


def test_the_same_bytes_again_are_told_apart_from_other_bytes(store):
    add(store, "a", HELLO)
    other = add(store, "b", b"other")
    before = contents(store)
    with pytest.raises(errors.HashStoreRefsAlreadyExists):
        add(store, "a", HELLO)
    with pytest.raises(errors.HashStoreRefsAlreadyExists):
        store.tag_object("a", CID)
    for content in (b"other", b"new"):
        with pytest.raises(errors.PidRefsAlreadyExistsError):
            add(store, "a", content)
    with pytest.raises(errors.PidRefsAlreadyExistsError):
        store.tag_object("a", other)
    assert contents(store) == before


@pytest.mark.parametrize("damage", ["no cid ref", "empty pid ref", "no object", "rotten object"])
def test_storing_again_mends_what_a_crash_or_rot_left(store, damage):
    add(store, "a", HELLO)
    whole, layout = contents(store), store.layout
    {
        "no cid ref": lambda: store.backend.remove([layout.cid_ref(CID)]),
        "empty pid ref": lambda: plant(store, layout.pid_ref("a"), b""),
        "no object": lambda: store.backend.remove([layout.object(CID)]),
        "rotten object": lambda: plant(store, layout.object(CID), b"jello\n"),
    }[damage]()
    add(store, "a", HELLO)
    assert contents(store) == whole


@pytest.mark.parametrize("written", [b"a", b"a\n", b"a\r\n"])
def test_a_second_pid_is_never_fused_with_the_first(store, written):
    add(store, "a", HELLO)
    plant(store, store.layout.cid_ref(CID), written)
    assert read(store, "a") == HELLO
    add(store, "b", HELLO)
    assert contents(store)[store.layout.cid_ref(CID)] == b"a\nb\n"


def test_pids_that_only_java_allows_are_whole_pids(store):
    pids = ["\xa0a\x85b", "c\u2007\u202f"]
    for pid in pids:
        add(store, pid, HELLO)
    assert list(store.iter_pids()) == pids
    store.delete_object(pids[0])
    assert read(store, pids[1]) == HELLO


def test_no_pid_cid_or_format_id_reaches_outside(store):
    for cid in ("../../x", "/" + CID[1:], CID[:-1], CID + "0", "g" * 64):
        for call in (store.open_object, store.delete_if_untagged, lambda cid: store.tag_object("a", cid)):
            with pytest.raises(ValueError, match="not a cid"):
                call(cid)
    add(store, "../../pid", HELLO)
    store.store_metadata("../../pid", io.BytesIO(b"x"), "/../../format")
    assert len(contents(store)) == 4
    assert not any(".." in key for key in contents(store))
    plant(store, store.layout.pid_ref("b"), b"../../hashstore.yaml")
    with pytest.raises(errors.OrphanPidRefsFileFound):
        read(store, "b")


def test_bytes_stay_until_their_last_pid_goes(store):
    add(store, "a", HELLO, described=True)
    add(store, "b", HELLO)
    store.store_metadata("a", io.BytesIO(b"more"), "other")
    assert store.delete_object("a") is None
    assert read(store, "b") == HELLO
    store.delete_object("b")
    assert contents(store) == {}


def test_deleting_an_unknown_pid_fails_and_keeps_its_metadata(store):
    store.store_metadata("a", io.BytesIO(b"kept"))
    with pytest.raises(errors.PidRefsDoesNotExist):
        store.delete_object("a")
    assert read_metadata(store, "a") == b"kept"


@pytest.mark.parametrize(
    ("damage", "error", "left"),
    [
        (lambda s: s.backend.remove([s.layout.cid_ref(CID)]), errors.OrphanPidRefsFileFound, 1),
        (lambda s: plant(s, s.layout.cid_ref(CID), b"ab\n"), errors.PidNotFoundInCidRefsFile, 2),
        (lambda s: s.backend.remove([s.layout.object(CID)]), errors.RefsFileExistsButCidObjMissing, 0),
    ],
)
def test_a_damaged_pid_says_how_and_can_be_deleted(store, damage, error, left):
    add(store, "a", HELLO, described=True)
    damage(store)
    for call in (store.retrieve_object, store.find_object, lambda pid: store.get_hex_digest(pid, "md5")):
        with pytest.raises(error):
            call("a")
    store.delete_object("a")
    assert len(contents(store)) == left


def test_documents_are_kept_by_format_id(store):
    for content, format_id in [(b"old", None), (b"new", NAMESPACE), (b"1", "with spaces"), (b"2", "")]:
        store.store_metadata("a", io.BytesIO(content), format_id)
    assert read_metadata(store, "a") == b"new"
    listed = {}
    for document in store.iter_metadata("a", ["with spaces"]):
        with document.open() as stream:
            listed[document.format_id] = stream.read()
    assert listed == {NAMESPACE: b"new", "with spaces": b"1", None: b"2"}
    store.delete_metadata("a", "")
    with pytest.raises(ValueError, match="No metadata"):
        store.retrieve_metadata("a", "")
    assert len(contents(store)) == 2
    store.delete_metadata("a")
    store.delete_metadata("a")
    assert contents(store) == {}
    with pytest.raises(ValueError, match="blank"):
        store.store_metadata("a", io.BytesIO(b""), "  ")


def test_an_invalid_object_is_deleted_unless_a_pid_names_it(store):
    found = store.store_object(data=io.BytesIO(HELLO))
    store.delete_if_invalid_object(found, hashlib.sha224(HELLO).hexdigest().upper(), "SHA-224", 6)
    assert len(contents(store)) == 1
    with pytest.raises(errors.NonMatchingObjSize):
        store.delete_if_invalid_object(found, "0", "sha256", 7)
    assert contents(store) == {}
    add(store, "a", HELLO)
    with pytest.raises(errors.NonMatchingChecksum):
        store.delete_if_invalid_object(found, "0", "sha256", 6)
    assert read(store, "a") == HELLO
    with pytest.raises(ValueError, match="ObjectMetadata"):
        store.delete_if_invalid_object({"cid": CID}, CID, "sha256", 6)


def test_verifying_reads_the_bytes_and_deletes_nothing(store):
    found = store.store_object("a", io.BytesIO(HELLO))
    assert store.find_object("a") == CID
    store.verify_object("a")
    store.verify_object(found, found.hex_digests["md5"], "MD5", 6)
    plant(store, store.layout.object(CID), b"jello\n")
    for named in ("a", found):
        with pytest.raises(errors.NonMatchingChecksum, match=CID):
            store.verify_object(named)
    assert read(store, "a") == b"jello\n"


def test_a_refused_second_thread_does_not_free_the_pid(store):
    reading, go_on = threading.Event(), threading.Event()

    def pause():
        reading.set()
        go_on.wait(60)
        return b""

    first = threading.Thread(target=store.store_object, args=("a", Trickle(HELLO, pause)))
    first.start()
    reading.wait(60)
    try:
        for _ in range(2):
            with pytest.raises(errors.StoreObjectForPidAlreadyInProgress):
                add(store, "a", b"other")
    finally:
        go_on.set()
        first.join()
    assert read(store, "a") == HELLO


def test_a_read_only_store_reads_and_refuses_every_write(site, store):
    found = store.store_object("a", io.BytesIO(HELLO))
    before, reader = contents(store), site.open(host=1, read_only=True)
    assert read(reader, "a") == HELLO
    for write in (
        lambda: add(reader, "b", HELLO),
        lambda: reader.tag_object("b", CID),
        lambda: reader.store_metadata("a", io.BytesIO(b"")),
        lambda: reader.delete_object("a"),
        lambda: reader.delete_metadata("a"),
        lambda: reader.delete_if_invalid_object(found, "0", "md5", 1),
        lambda: reader.records("journal").write("a", b""),
        lambda: reader.lock("a"),
        reader.open_writer,
    ):
        with pytest.raises(PermissionError, match="read-only"):
            write()
    assert contents(store) == before
