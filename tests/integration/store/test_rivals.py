"""Real processes, on different hosts where the site has them, working on the same pids and bytes."""

import fcntl
import io
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from d1index.maintenance.sweep import Sweep
from d1index.maintenance.walk import StoreWalk
from hashstore import filehashstore_exceptions as errors
from tests.support.crashes import race
from tests.support.store_sites import FolderSite, add, contents, problems, read, read_metadata, sha256

RIVALS = 4


def test_no_reference_is_lost_when_rivals_store_the_same_bytes(site, store):
    def work(number, barrier):
        mine = site.open(number)
        for turn in range(8):
            barrier.wait()
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(lambda pid, turn=turn: add(mine, f"{pid}-{number}-{turn}", b"%d" % turn), "ab"))

    race(RIVALS, work)
    assert len(set(store.iter_pids())) == RIVALS * 16
    assert problems(site.open(read_only=True)) == []


def test_exactly_one_rival_wins_a_pid_and_the_losers_leave_nothing(site, store):
    def work(number, barrier):
        mine, won = site.open(number), []
        for turn in range(12):
            barrier.wait()
            with suppress(errors.PidRefsAlreadyExistsError):
                add(mine, f"pid{turn}", b"%d from %d" % (turn, number))
                won.append((turn, number))
        return won

    wins = sorted(win for won in race(RIVALS, work) for win in won)
    assert [turn for turn, _ in wins] == list(range(12))
    assert [read(store, f"pid{turn}") for turn, _ in wins] == [b"%d from %d" % win for win in wins]
    assert len(contents(store)) == 3 * 12


def test_bytes_survive_a_rival_deleting_their_last_other_pid(site, store):
    def work(number, _):
        mine = site.open(number)
        for _ in range(25):
            add(mine, f"pid{number}", b"shared")
            assert read(mine, f"pid{number}") == b"shared"
            mine.delete_object(f"pid{number}")

    race(RIVALS, work)
    assert contents(store) == {}


def test_readers_and_checks_see_no_damage_while_rivals_do_everything_at_once(site, store):
    choices = [b"red" * 1000, b"green" * 1000]
    refusals = errors.PidRefsDoesNotExist, errors.HashStoreRefsAlreadyExists, errors.PidRefsAlreadyExistsError

    def work(number, _):
        mine, chance = site.open(number), random.Random(number)

        def both(pid, content):
            with mine.batch() as batch:
                for name in (pid, chance.choice("abc")):
                    batch.store_object(name, io.BytesIO(content))

        def read_both(pid, _):
            assert read(mine, pid) in choices
            with suppress(ValueError):
                assert read_metadata(mine, pid) in choices

        def check(*_):
            # On S3 a check that may not write cannot hold writers off.
            read_only = chance.random() < 0.5 and isinstance(site, FolderSite)
            found = problems(site.open(number, read_only=read_only), fixity=False)
            assert {finding.kind for finding in found} <= {"temporary_file"}, found

        actions = [
            *[lambda pid, content: add(mine, pid, content), lambda pid, _: mine.delete_object(pid)] * 2,
            lambda pid, content: mine.store_metadata(pid, io.BytesIO(content)),
            lambda *_: list(Sweep(StoreWalk(mine, jobs=1), grace=3600)),
            *(both, read_both, read_both, check),
        ]
        for _ in range(80):
            with suppress(*refusals):
                chance.choice(actions)(chance.choice("abc"), chance.choice(choices))

    race(RIVALS, work)
    assert problems(site.open(read_only=True), fixity=False) == []


def test_rival_creators_agree_on_one_layout(site):
    def work(number, _):
        with suppress(ValueError):
            return site.create(store_depth=number + 1).depth

    assert [depth for depth in race(RIVALS, work) if depth] == [site.open().depth]


def test_a_named_lock_keeps_threads_processes_and_hosts_apart(site, store):
    def work(number, _):
        mine = site.open(number)

        def count_up(_):
            with mine.lock("counter"):
                records = mine.records("test")
                records.write("counter", b"%d" % (int(records.read("counter") or 0) + 1))

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(count_up, range(10)))

    race(RIVALS, work)
    assert store.records("test").read("counter") == b"%d" % (RIVALS * 10)


def test_a_dead_process_leaves_no_lock_even_if_its_child_lives(folder_site):
    store, (ready, say_ready), (end, say_end) = folder_site.create(), os.pipe(), os.pipe()
    if not (holder := os.fork()):
        try:
            os.close(say_end)
            with store.lock("job"), store.backend.lock([store.layout.pid_ref("a")]):
                if not os.fork():
                    os.write(say_ready, b"!")
                os.read(end, 1)
        finally:
            os._exit(0)
    try:
        os.read(ready, 1)
        rival = folder_site.open(host=1)
        with pytest.raises(BlockingIOError), rival.lock("job", wait=False):
            pass
        with rival.lock("another job", wait=False):
            os.kill(holder, signal.SIGKILL)
        with rival.lock("job"):
            assert add(rival, "a", b"bytes") == sha256(b"bytes")
    finally:
        for descriptor in (ready, say_ready, end, say_end):
            os.close(descriptor)
        os.waitpid(holder, 0)


@pytest.mark.parametrize("library", ["java", "python"])
def test_we_wait_for_another_librarys_lock_and_keep_its_line(folder_site, library):
    store = folder_site.create()
    cid = add(store, "first", b"shared")
    path = store.root / store.layout.cid_ref(cid)
    tagging = threading.Thread(target=folder_site.open(host=1).tag_object, args=("ours", cid))
    with path.open("r+b") as file:
        (fcntl.lockf if library == "java" else fcntl.flock)(file, fcntl.LOCK_EX)
        tagging.start()
        # Only a writer that ignored the lock could finish in this time; a slow one passes too.
        time.sleep(0.2)
        if library == "java":
            (store.refs / "tmp" / "new").write_bytes(b"first\ntheirs\n")
            (store.refs / "tmp" / "new").rename(path)
        else:
            file.write(b"first\ntheirs\n")
            file.flush()
    tagging.join()
    assert path.read_bytes() == b"first\ntheirs\nours\n"
