"""When reads are overlapped. Slowness comes from a clock of the test's own."""

import threading
from itertools import count

import pytest

from d1index.indexing.read_pool import ReadPool

ITEMS = list(range(10))
PARTS = ["a0", "a1", "a2"]


@pytest.fixture
def each_read_takes(monkeypatch):
    return lambda seconds: monkeypatch.setattr(
        "d1index.indexing.read_pool.perf_counter", count(0, seconds).__next__
    )


def read(item):
    return item, threading.current_thread() is not threading.main_thread()


def scan(prefix):
    return (read(part + digit) for part in PARTS for digit in "012" if part.startswith(prefix))


@pytest.mark.parametrize(
    ("threads", "remote", "seconds", "overlapped"),
    [(4, False, 0, 0), (4, False, 1, 7), (4, True, 0, 10), (1, True, 1, 0), (1, False, 1, 0)],
)
def test_reads_overlap_on_a_remote_store_or_once_they_prove_slow(
    each_read_takes, threads, remote, seconds, overlapped
):
    each_read_takes(seconds)
    items, in_pool = zip(*ReadPool(threads, remote).map(read, ITEMS), strict=True)
    assert (list(items), sum(in_pool)) == (ITEMS, overlapped)


@pytest.mark.parametrize(
    ("threads", "remote", "seconds", "overlapped"),
    [(4, False, 0, 0), (4, False, 1, 9), (4, True, 0, 9), (1, True, 1, 0)],
)
def test_a_scan_yields_each_item_once_either_way(each_read_takes, threads, remote, seconds, overlapped):
    each_read_takes(seconds)
    items, in_pool = zip(*ReadPool(threads, remote).scan(scan, "a", PARTS), strict=True)
    assert (list(items), sum(in_pool)) == ([item for item, _ in scan("a")], overlapped)


def test_a_lone_read_needs_no_thread():
    assert ReadPool(4, remote=True).map(read, [1]) == [(1, False)]
