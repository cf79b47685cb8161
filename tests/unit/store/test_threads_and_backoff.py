import threading

import pytest

from hashstore.backoff import Backoff
from hashstore.threads import map_in_threads


def test_pauses_grow_to_the_longest_and_start_again_after_a_reset():
    backoff = Backoff(1, 5)
    assert [backoff.next_delay() for _ in range(5)] == [1, 2, 4, 5, 5]
    backoff.reset()
    assert backoff.next_delay() == 1


def test_jitter_only_shortens_a_pause():
    backoff = Backoff(1, 1, jitter=0.5)
    delays = {backoff.next_delay() for _ in range(50)}
    assert len(delays) > 1
    assert all(0.5 <= delay <= 1 for delay in delays)


def test_results_keep_their_order():
    assert map_in_threads(str, range(100), 8) == [str(number) for number in range(100)]


def test_an_error_is_raised_only_after_the_other_calls_have_ended():
    both_began, ended = threading.Barrier(2), []

    def call(item):
        both_began.wait()
        if item == "bad":
            raise OSError("no")
        threading.Event().wait(0.05)
        ended.append(item)

    with pytest.raises(OSError, match="no"):
        map_in_threads(call, ["bad", "slow"], 2)
    assert ended == ["slow"]
