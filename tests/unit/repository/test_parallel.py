import errno
import os
import signal
import threading
import time
from dataclasses import replace

import pytest

from d1index.repository import AccessChange, InvalidRequest, ServiceFailure, parallel
from d1index.repository.committing import Committer
from d1index.repository.ingest import IngestOptions, ingest
from tests.support.store_sites import problems
from tests.support.submissions import ADMIN, OWNER, folder_of, pids_in, repository_at, tree_of

FILES = {f"{n:02}.txt": b"%02d" % (n % 20) for n in range(30)}


@pytest.fixture(params=["processes", "threads"])
def kind(request, monkeypatch):
    monkeypatch.setattr(parallel, "MIN_PARALLEL_ITEMS", 2)
    monkeypatch.setattr(parallel, "_PART", 3)
    monkeypatch.setattr(threading, "active_count", lambda: 1 if request.param == "processes" else 2)
    return request.param


only_processes = pytest.mark.parametrize("kind", ["processes"], indirect=True)


@pytest.fixture
def folder(tmp_path, kind):
    return folder_of(tmp_path / "files", FILES)


def before_each_part(monkeypatch, happen):
    """Call `happen` with the steps, in the child, before it writes a part of the members."""
    write = Committer._write

    def watched(self, steps, *rest):
        if len(steps) > 1:
            happen(steps)
        write(self, steps, *rest)

    monkeypatch.setattr(Committer, "_write", watched)


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_process_forks_only_while_it_has_one_thread(repository, kind):
    seen = []
    parallel.in_parallel(
        [repository.store], range(7), lambda _: os.getpid(), lambda *result: seen.append(result)
    )
    assert sorted(item for part, _ in seen for item in part) == list(range(7))
    assert {pid == os.getpid() for _, pid in seen} == {kind == "threads"}


@pytest.mark.parametrize("link", [False, True])
def test_a_package_written_in_parallel_is_whole(repository, folder, link):
    told = []
    report = ingest(repository, OWNER, folder, IngestOptions(link=link, progress=lambda *s: told.append(s)))
    assert (tree_of(repository, report.package), problems(repository.store)) == (FILES, [])
    assert [member.path for member in report.members if member.path] == list(FILES)
    assert report.copied_bytes == (0 if link else 60)
    assert [state for state in told if state[0] == "files"][-1] == ("files", 60, 60)
    assert told[-1] == ("objects", 32, 32)


def test_an_update_in_parallel_copies_only_what_changed_and_a_dry_run_nothing(repository, folder):
    options = IngestOptions(update=ingest(repository, OWNER, folder).package)
    folder_of(folder, changes := {"07.txt": b"??", "large.bin": b"x" * 2**18})
    before = sorted(repository.store.root.rglob("*"))
    ingest(repository, OWNER, folder, replace(options, dry_run=True))
    assert sorted(repository.store.root.rglob("*")) == before
    report = ingest(repository, OWNER, folder, options)
    assert (report.copied_bytes, tree_of(repository, report.package)) == (2 + 2**18, FILES | changes)


def test_a_run_interrupted_among_its_children_resumes(repository, folder):
    def interrupt(_, done, __):
        if done >= 18:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ingest(repository, OWNER, folder, IngestOptions(progress=interrupt))
    report = ingest(repository, OWNER, folder)
    assert (report.resumed_files, report.copied_bytes) == (9, 42)
    assert tree_of(repository, report.package) == FILES


def test_a_refusal_in_one_child_takes_back_what_all_of_them_stored(repository, folder):
    def spoil(_, done, __):
        if not done:
            (folder / "13.txt").write_bytes(b"changed")

    with pytest.raises(InvalidRequest, match=r"'13\.txt'.*changed during the ingest"):
        ingest(repository, OWNER, folder, IngestOptions(progress=spoil))
    assert (list(repository.store.iter_objects()), problems(repository.store)) == ([], [])


def test_a_full_disk_in_a_child_is_named_and_recovered_from(repository, folder, monkeypatch):
    def fill(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        before_each_part(patch, fill)
        with pytest.raises(ServiceFailure, match=r"committed.*No space left"):
            ingest(repository, OWNER, folder)
    assert (repository.recover(), len(pids_in(repository))) == (1, 32)


def test_bytes_that_a_child_finds_gone_undo_the_work_of_every_child(repository, folder, monkeypatch):
    def sweep(steps):
        for step in steps:
            if step.summary.size > 2:
                repository.store.delete_if_untagged(step.cid)

    before_each_part(monkeypatch, sweep)
    folder_of(folder, {"a.txt": b"one", "b.txt": b"two"})
    with pytest.raises(ServiceFailure, match="Nothing was changed"):
        ingest(repository, OWNER, folder)
    assert pids_in(repository) == set(repository.store.iter_pids()) == set()


@only_processes
def test_a_killed_child_is_noticed_and_its_work_recovered(repository, folder, monkeypatch):
    with monkeypatch.context() as patch:
        before_each_part(patch, lambda _: os.kill(os.getpid(), signal.SIGKILL))
        with pytest.raises(ServiceFailure, match="processes was killed"):
            ingest(repository, OWNER, folder)
    assert (repository.recover(), len(pids_in(repository))) == (1, 32)


@only_processes
def test_a_child_that_outlives_its_writer_cannot_undo_a_later_change(
    repository, folder, tmp_path, monkeypatch
):
    batch_pids, go_on = tmp_path / "in-hand", tmp_path / "go-on"

    def stall(_):
        batch_pids.touch()
        wait_for(go_on)

    # The pipe ends when the writer and all its children have.
    ended, living = os.pipe()
    if not (writer := os.fork()):
        try:
            before_each_part(monkeypatch, stall)
            ingest(repository_at(repository.store.root), OWNER, folder, IngestOptions(public=True))
        finally:
            os._exit(1)
    os.close(living)
    wait_for(batch_pids)
    os.kill(writer, signal.SIGKILL)
    os.waitpid(writer, 0)

    def make_private():
        repository.recover()
        repository.change_access(ADMIN, sorted(pids_in(repository)), AccessChange(replace=True))

    # A host with fewer cores uses fewer children, so it would not meet the others' locks by itself.
    monkeypatch.setattr(parallel, "in_parallel", lambda _, steps, work, **__: work(steps))
    (later := threading.Thread(target=make_private)).start()
    later.join(2)
    go_on.touch()
    later.join()
    with open(ended, "rb") as pipe:
        pipe.read()
    assert [meta.rules for _, meta in repository.objects.scan()] == [()] * 32
