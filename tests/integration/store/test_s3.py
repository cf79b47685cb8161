"""What is particular to a store on S3. The suite that all stores share runs on it with scripts/test-ceph."""

import errno
import io
import json
import os
import random
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from itertools import count

import pytest

from d1index.maintenance.diagnosis import diagnose_server
from d1index.maintenance.sweep import Sweep
from d1index.maintenance.walk import StoreWalk
from d1index.model.errors import SettingsError, Unavailable
from d1index.storage.opening import StoreSettings, open_reader, open_store
from hashstore import filehashstore_exceptions as errors
from hashstore.backoff import Backoff
from tests.support.crashes import race
from tests.support.s3 import Quirks
from tests.support.services import wait_until
from tests.support.store_sites import add, contents, problems, read, sha256
from tests.support.submissions import refusing_port

MIB = 2**20
LARGE = random.Random(1).randbytes(MIB) * 17 + b"end"


def test_the_keys_are_the_paths_of_a_file_store(s3_site, disk_site):
    stores = s3_site.create(), disk_site.create()
    for store in stores:
        for pid, content in (
            ("doi:10.5063/EX1", b"hello\n"),
            ("b", b"hello\n"),
            ("empty", b""),
            ("gone", b"x"),
        ):
            add(store, pid, content, described=True)
        store.delete_object("gone")
    assert contents(stores[0]) == contents(stores[1])
    assert stores[0].backend.read("hashstore.yaml") == stores[1].backend.read("hashstore.yaml")
    assert problems(s3_site.open(read_only=True)) == []


def test_a_large_object_goes_in_parts_and_can_be_read_from_anywhere(s3_site, monkeypatch):
    # So that it is also copied into place in parts, as one of more than 5 GiB is.
    monkeypatch.setattr("hashstore.s3.bucket.LARGEST_PART", 6 * MIB)
    monkeypatch.setattr("hashstore.s3.bucket._COPIED_PART", 6 * MIB)
    store = s3_site.create()
    assert add(store, "large", LARGE) == sha256(LARGE)
    with store.retrieve_object("large") as stream:
        for start in (9 * MIB, 9 * MIB + 100_000, 5, len(LARGE) - 2, len(LARGE) + 1):
            stream.seek(start)
            assert stream.read(70) == LARGE[start : start + 70]
    assert sha256(read(store, "large")) == sha256(LARGE)
    assert [key for key in store.backend.walk("") if "tmp" in key] == []


def test_a_large_object_that_is_refused_leaves_no_parts(s3_site):
    store = s3_site.create()
    with store.open_writer([]) as writer:
        writer.write(LARGE[: 9 * MIB])
        assert len(list(s3_site.bucket.unfinished(""))) == 1
    assert (list(s3_site.bucket.unfinished("")), contents(store)) == ([], {})


def test_a_listing_goes_on_past_its_first_page(s3_site):
    bucket = s3_site.bucket
    for name in "abcde":
        bucket.call("put_object", name, Body=b"")
    pages = list(bucket.pages("list_objects_v2", Prefix=bucket.prefix, MaxKeys=2))
    assert [[item["Key"][-1] for item in page["Contents"]] for page in pages] == [
        ["a", "b"],
        ["c", "d"],
        ["e"],
    ]


def test_rivals_lose_no_reference_and_one_wins_each_pid(s3_site):
    store = s3_site.create()

    def work(number, barrier):
        mine, won = s3_site.open(), []
        for turn in range(4):
            barrier.wait()
            add(mine, f"own-{number}-{turn}", b"shared")
            with suppress(errors.PidRefsAlreadyExistsError):
                add(mine, f"contested-{turn}", b"%d from %d" % (turn, number))
                won.append(turn)
        return won

    assert sorted(turn for won in race(3, work) for turn in won) == [0, 1, 2, 3]
    assert len(set(store.iter_pids())) == 16
    assert problems(s3_site.open(read_only=True)) == []


def test_a_frozen_holder_loses_its_lock_and_then_writes_nothing(s3_site):
    """To its rivals a frozen holder is a dead one."""
    site = s3_site.having(s3_lease=3)
    rival, (ready, say_ready), (thawed, say_thawed) = site.create(), os.pipe(), os.pipe()
    if not (holder := os.fork()):
        try:
            with (store := site.open()).lock("job"):
                os.write(say_ready, b"!")
                os.read(thawed, 1)
                store.records("test").write("late", b"")
        except OSError as error:
            os._exit(error.errno)
        finally:
            os._exit(0)
    try:
        os.read(ready, 1)
        with pytest.raises(BlockingIOError), rival.lock("job", wait=False):
            pass
        with rival.lock("another job", wait=False):
            os.kill(holder, signal.SIGSTOP)
        with rival.lock("job"):
            pass
    finally:
        os.write(say_thawed, b"!")
        os.kill(holder, signal.SIGCONT)
        status = os.waitstatus_to_exitcode(os.waitpid(holder, 0)[1])
        for descriptor in (ready, say_ready, thawed, say_thawed):
            os.close(descriptor)
    assert (status, rival.records("test").read("late")) == (errno.ENOLCK, None)


def test_a_lease_is_renewed_for_as_long_as_it_is_held(s3_site):
    store = s3_site.having(s3_lease=2).create()

    def ends():
        leases = json.loads(store.backend.read("d1index.v1/locks/named"))["leases"]
        return [lease["until"] for lease in leases.values()]

    with store.lock("job"):
        [first] = ends()
        wait_until(lambda: ends()[0] > first + 1, what="a renewal")
    assert ends() == []


def test_a_write_succeeds_whichever_answer_is_lost(s3_site, gateway):
    s3_site.create()
    numbers, lost = count(), [None]

    def lose(seen):
        if next(numbers) == lost[0]:
            seen.cut_after = 0

    with Quirks(gateway, lose) as proxy:
        store = s3_site.through(proxy).open()
        add(store, "first", b"shared")
        for step in count():
            numbers, lost[0] = count(), step
            add(store, f"pid{step}", b"shared")
            if next(numbers) <= step:
                break
    assert step > 8
    assert len(set(s3_site.open().iter_pids())) == step + 2
    assert problems(s3_site.open(read_only=True)) == []


def test_a_large_object_is_stored_although_the_answer_to_its_completion_is_lost(s3_site, gateway):
    completions = count()

    def as_minio_does(seen):
        if seen.method == "POST" and "uploadId" in seen.query:
            if next(completions):
                return 404, "NoSuchUpload"
            seen.cut_after = 0
        return None

    with Quirks(gateway, as_minio_does) as proxy:
        store = s3_site.through(proxy).create()
        assert add(store, "large", LARGE[: 9 * MIB]) == sha256(read(store, "large"))
    assert next(completions) == 2


def test_completing_an_upload_twice_succeeds_but_completing_an_aborted_one_does_not(s3_site):
    bucket, uploads = s3_site.bucket, {}
    for key in ("twice", "aborted"):
        upload = bucket.call("create_multipart_upload", key)["UploadId"]
        uploads[key] = (
            upload,
            [bucket.call("upload_part", key, UploadId=upload, PartNumber=1, Body=b"x")["ETag"]],
        )
    for _ in range(2):
        bucket.complete("twice", *uploads["twice"])
    bucket.abort("aborted", uploads["aborted"][0])
    with pytest.raises(OSError, match=r"NoSuchUpload|InternalError|InvalidPart"):
        bucket.complete("aborted", *uploads["aborted"])
    assert list(bucket.keys("")) == ["twice"]


@pytest.mark.parametrize("throttled", ["/refs/", "/locks/"])
def test_a_server_that_says_slow_down_is_given_growing_pauses_of_seconds(
    s3_site, gateway, monkeypatch, throttled
):
    s3_site.create()
    pauses, refusals = [], count()
    monkeypatch.setattr(Backoff, "sleep", lambda backoff: pauses.append(backoff.next_delay()))

    def slow_down(seen):
        return seen.method == "PUT" and throttled in seen.path and next(refusals) < 4 and (503, "SlowDown")

    with Quirks(gateway, slow_down) as proxy:
        add(s3_site.through(proxy).open(), "a", b"bytes")
    long_pauses = [pause for pause in pauses if pause > 1]
    assert all(0.75 * most <= pause <= most for pause, most in zip(long_pauses, (2, 4, 8, 16), strict=True))


def test_a_delete_that_fails_at_any_request_succeeds_when_tried_again(s3_site, gateway):
    direct, numbers, failing = s3_site.create(), count(), [None]

    def fail(seen):
        return (400, "Broken") if "/locks/" not in seen.path and next(numbers) == failing[0] else None

    with Quirks(gateway, fail) as proxy:
        store = s3_site.through(proxy).open()
        store.backend.require_conditions()
        for step in count():
            add(direct, "a", b"bytes", described=True)
            numbers, failing[0] = count(), step
            with suppress(OSError):
                store.delete_object("a")
                break
            with suppress(errors.PidRefsDoesNotExist):
                assert read(direct, "a") == b"bytes"
            direct.delete_object("a")
            assert contents(direct) == {}, f"step {step}"
    assert step > 8


def test_a_download_that_breaks_goes_on_where_it_stopped(s3_site, gateway):
    add(s3_site.create(), "a", LARGE[:MIB])
    ranges = []

    def cut(seen):
        if "/objects/" in seen.path:
            ranges.append(seen.headers.get("range"))
            seen.cut_after = 400_000

    with Quirks(gateway, cut) as proxy, s3_site.through(proxy).open().retrieve_object("a") as stream:
        assert b"".join(iter(lambda: stream.read(100_000), b"")) == LARGE[:MIB]
    assert len(ranges) > 2


def test_old_bytes_that_have_just_been_stored_again_have_not_expired(s3_site, monkeypatch):
    store = s3_site.create()
    key = store.layout.object(add(store, None, b"again"))
    other = store.layout.object(add(store, None, b"abandoned"))
    add(store, None, b"again")
    monkeypatch.setattr(store.backend, "stat", lambda key, stat=store.backend.stat: _aged(key, stat(key)))
    assert [swept.path for swept in Sweep(StoreWalk(store), 3600)] == [store.backend.address(other)]
    assert list(contents(store)) == [key]


def _aged(key, entry):
    return replace(entry, modified=0) if entry and key.startswith("objects/") else entry


@pytest.mark.parametrize(
    ("quirk", "cause"),
    [
        (lambda seen: seen.headers.pop("if-none-match", None) and None, "ignores If-None-Match"),
        (lambda seen: seen.headers.pop("if-match", None) and None, "ignores If-Match"),
        (lambda seen: "if-none-match" in seen.headers and (501, "NotImplemented"), "refuses If-None-Match"),
    ],
)
def test_a_server_without_conditional_writes_is_read_but_never_written(s3_site, gateway, quirk, cause):
    add(s3_site.create(), "a", b"bytes", described=True)
    before = contents(s3_site.open())
    with Quirks(gateway, quirk) as proxy:
        site = s3_site.through(proxy)
        assert open_reader(site.settings).locate("a").size == 5
        with pytest.raises(SettingsError, match=cause):
            open_store(site.settings)
        with pytest.raises(OSError, match=cause):
            add(site.open(), "b", b"other")
        with pytest.raises(SettingsError, match=cause):
            diagnose_server(site.settings)
    assert contents(s3_site.open()) == before


def test_a_server_that_wants_quotes_round_an_etag_gets_them(s3_site, gateway):
    def as_the_standard_says(seen):
        if etag := seen.headers.get("if-match"):
            seen.headers["if-match"] = etag.strip('"') if etag.startswith('"') else "no match"

    with Quirks(gateway, as_the_standard_says) as proxy:
        store = s3_site.through(proxy).create()
        add(store, "a", b"bytes")
        assert read(store, "a") == b"bytes"


def test_a_server_that_is_down_or_has_lost_the_bucket_never_reads_as_empty(s3_site, gateway, monkeypatch):
    monkeypatch.setattr("hashstore.s3.bucket._FIRST_THROTTLED_PAUSE", 0.001)
    add(s3_site.create(), "a", b"bytes", described=True)
    answer = [None]
    with Quirks(gateway, lambda _: answer[0]) as proxy:
        reader = open_reader(s3_site.through(proxy).settings)
        for answer[0] in ((503, "SlowDown"), (404, "NoSuchBucket"), (403, "InvalidAccessKeyId")):
            with pytest.raises(Unavailable, match=answer[0][1]):
                reader.system_metadata("a")
        answer[0] = None
        assert [pid for pid, _ in reader.scan(reader.digest("a")[:3])] == ["a"]


def test_wrong_settings_are_named(s3_site):
    s3_site.create()
    for settings, cause in (
        (s3_site.having(s3_secret_key="a wrong secret").settings, "SignatureDoesNotMatch"),
        (s3_site.having(s3_secret_key=None).settings, "go together"),
        (s3_site.having(s3_access_key=None, s3_secret_key=None).settings, "Unable to locate credentials"),
        (s3_site.another("absent").settings, "There is no HashStore"),
        (replace(s3_site.settings, store="s3://no-such-bucket/store"), "NoSuchBucket"),
        (replace(s3_site.settings, store="s3:///store"), "s3://BUCKET/PREFIX"),
        (StoreSettings(store=s3_site.url), "s3_endpoint is missing"),
    ):
        with pytest.raises(SettingsError, match=cause):
            open_reader(settings)
    with refusing_port() as port, pytest.raises(Unavailable):
        open_reader(s3_site.having(s3_endpoint=f"http://127.0.0.1:{port}").settings)


def test_a_worker_on_a_file_store_loads_no_s3_library(disk_site):
    disk_site.create().store_object("a", io.BytesIO(b""))
    program = (
        "import sys, d1index.cli.worker, d1index.cli.serve, d1index.cli.store, d1index.cli.doctor;"
        "from d1index.storage.opening import StoreSettings, open_reader;"
        "print(open_reader(StoreSettings(store=sys.argv[1])).locate('a').size, 'botocore' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program, disk_site.roots[0]]) == b"0 False\n"
