"""This module works on the parts of a large job side by side, each in a child process or thread.

Writing small files is mostly short system calls, at each of which threads hand over the interpreter lock.
So children are processes where it is safe to fork, and threads elsewhere.
"""

import gc
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, TypeVar, cast

from hashstore.interface import Store
from hashstore.interface.files import FileBackend

Item = TypeVar("Item")
Result = TypeVar("Result")

MIN_PARALLEL_ITEMS = 1000
MAX_WRITERS = 8
_THREADS = 2
# Few enough for one group of a batch.
_PART = 450


def in_parallel(
    stores: Iterable[Store],
    items: Sequence[Item],
    work: Callable[[Sequence[Item]], Result],
    done: Callable[[Sequence[Item], Result], None],
    presence: Callable[[int], AbstractContextManager[None]] = lambda _: nullcontext(),
    part_size: int | None = None,
) -> None:
    """Call `work` on each part of the items in some child, and then `done` here, with its result.

    After a failure the parts in hand are finished, and `done`. All children have ended when this does.
    If this process is killed, its children live on for the part in hand. Each is inside `presence(child)`
    before it is given any part, so that whoever takes over can wait for them.
    """
    part_size = part_size or _PART
    parts = [items[start : start + part_size] for start in range(0, len(items), part_size)]
    # A child would inherit the other threads' locks, and share the connections to S3.
    forks = threading.active_count() == 1 and all(isinstance(each.backend, FileBackend) for each in stores)
    # A child waits for each sync, so one more than there are cores keeps them all busy.
    count = min(len(os.sched_getaffinity(0)) + 1 if forks else _THREADS, MAX_WRITERS, len(parts))
    lines: list[Connection] = []
    with ExitStack() as joins, ExitStack() as hang_ups:
        for child in range(count):
            ours, theirs = Pipe()
            lines.append(hang_ups.enter_context(ours))
            serve = partial(_serve, theirs, presence(child), lambda index: work(parts[index]))
            if forks:
                with theirs:
                    joins.callback(_join, _fork(serve, lines))
            else:
                (thread := threading.Thread(target=serve, name="child")).start()
                joins.callback(thread.join)
        for index, result in _results(lines, len(parts)):
            done(parts[index], result)


def _results(lines: list[Connection], count: int) -> Iterator[tuple[int, Any]]:
    """Give each child that reports the next part's number. Raise the first failure once all are idle."""
    waiting, busy, failure = iter(range(count)), list(lines), None
    while busy:
        for line in cast(list[Connection], wait(busy)):
            try:
                report = line.recv()
            except (EOFError, ConnectionError):
                report = ChildProcessError("one of our processes was killed")
            if isinstance(report, Exception):
                failure = failure or report
            elif report:
                yield report
            if failure or (index := next(waiting, None)) is None:
                busy.remove(line)
            else:
                # A child that has died since is found at the next `recv`.
                with suppress(ConnectionError):
                    line.send(index)
    if failure:
        raise failure


def _serve(line: Connection, presence: AbstractContextManager[None], work: Callable[[int], object]) -> None:
    with line:
        try:
            with presence:
                line.send(None)
                while True:
                    line.send((index := line.recv(), work(index)))
        except Exception as error:
            # This is also the way out once the other end has hung up, and then nobody is listening.
            with suppress(OSError):
                line.send(error)


def _fork(serve: Callable[[], None], parents_lines: list[Connection]) -> int:
    if child := os.fork():
        return child
    try:
        # The parent's garbage and signal handlers are not ours to run.
        gc.freeze()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for line in parents_lines:
            line.close()
        serve()
    finally:
        os._exit(0)


def _join(child: int) -> None:
    # A program that ignores SIGCHLD has no children to reap.
    with suppress(ChildProcessError):
        os.waitpid(child, 0)
