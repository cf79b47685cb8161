from d1index.broker.messages import Message
from d1index.broker.subscription import Delivery
from d1index.worker.batching import Backlog


def backlog_of(*tasks):
    backlog = Backlog(500, 0.2)
    for pid, priority in tasks:
        backlog.add(Delivery(Message(pid, "create", priority), None, 0, False))
    return backlog


def pids(batch):
    return [delivery.message.pid for delivery in batch]


def test_batch_holds_only_the_highest_priority():
    backlog = backlog_of(("bulk", 1), ("live", 4), ("map", 3), ("live-2", 4))
    assert [pids(backlog.take_batch(())) for _ in range(4)] == [["live", "live-2"], ["map"], ["bulk"], []]
    assert not backlog


def test_bulk_work_stays_behind_when_its_threads_are_busy():
    backlog = backlog_of(("bulk", 1), ("live", 4), ("lowest", 0))
    assert [pids(backlog.take_batch((), with_bulk=False)) for _ in range(2)] == [["live"], []]
    assert pids(backlog.take_batch(())) == ["bulk"]


def test_pid_that_is_running_waits_without_holding_up_others():
    backlog = backlog_of(("a", 4), ("b", 1), ("a", 1), ("c", 1))
    assert pids(backlog.take_batch({"a"})) == ["b", "c"]
    assert backlog.take_batch({"a"}) == []
    assert pids(backlog.take_all()) == ["a", "a"]


def test_batch_size_follows_the_cost_of_tasks_within_its_bounds():
    backlog, sizes = backlog_of(), []
    for seconds_a_task in (0.00001, 0.001, 1):
        for _ in range(20):
            backlog.adapt_size(backlog.batch_size, backlog.batch_size * seconds_a_task)
        sizes.append(round(backlog.batch_size, -1))
    assert sizes == [500, 200, 50]


def test_lone_task_says_nothing_about_batch_size():
    backlog = backlog_of()
    backlog.adapt_size(50, 0.001)
    backlog.adapt_size(1, 0.02)
    assert backlog.batch_size == 100
