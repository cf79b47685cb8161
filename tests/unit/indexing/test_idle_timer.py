"""The idle timer fires after work has paused, and never in the middle of slow work."""

import threading

from d1index.indexing.idle_timer import IdleTimer


def test_slow_activity_is_no_pause():
    fired = threading.Event()
    timer = IdleTimer(0.01, fired.set)
    with timer.activity():
        with timer.activity():
            pass
        assert not fired.wait(0.2)
    assert fired.wait(10)


def test_each_pause_fires_it_once():
    firings = threading.Semaphore(0)
    timer = IdleTimer(0.01, firings.release)
    for _ in range(2):
        with timer.activity():
            pass
        assert firings.acquire(timeout=10)
        assert not firings.acquire(timeout=0.1)
