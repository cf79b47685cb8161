"""What follows from each result of a task."""

from dataclasses import replace

import pytest

from d1index.broker.messages import Message
from d1index.broker.topology import Topology
from d1index.model.tasks import ResultKind, TaskResult
from d1index.settings.groups import BrokerSettings
from d1index.worker.poison import count_redelivery
from d1index.worker.retry import RetryPolicy
from d1index.worker.settings import WorkerSettings

POLICY = RetryPolicy(Topology(BrokerSettings()), WorkerSettings(retry_delays=(2, 10), delete_delays=(1, 4)))
CREATE = Message("a", "create", 1)
DELETE = Message("a", "delete", 1)


def after(message, kind, came_from="index"):
    return POLICY.decide(message, came_from, TaskResult(kind, "why"))


def redeliver(message, now=200, broker_recovered_at=100):
    return after(count_redelivery(message, now, broker_recovered_at), ResultKind.REDELIVERED)


def test_delete_is_acknowledged_without_a_copy_only_if_the_index_is_right():
    acknowledged = {kind for kind in ResultKind if after(DELETE, kind).queue is None}
    assert acknowledged == {ResultKind.DONE, ResultKind.NOT_FOUND}


@pytest.mark.parametrize(
    ("kind", "reason"), [(ResultKind.MALFORMED, "malformed"), (ResultKind.PERMANENT_FAILURE, "hopeless")]
)
def test_task_that_no_retry_can_help_is_parked_at_once(kind, reason):
    parked = after(CREATE, kind)
    assert (parked.queue, parked.message.reason, parked.message.cause) == ("index.parked", reason, "why")


def test_failures_back_off_and_then_park_with_cause_and_attempts():
    first = after(CREATE, ResultKind.FAILED)
    second = after(first.message, ResultKind.FAILED)
    third = after(second.message, ResultKind.FAILED)
    assert [(each.queue, each.delay) for each in (first, second)] == [
        ("index.delay.5", 2),
        ("index.delay.60", 10),
    ]
    assert (third.queue, third.message.attempts, third.message.cause) == ("index.parked", 3, "why")
    assert POLICY.task_for(first.message).interrupted


def test_only_the_last_check_of_a_delete_withdraws_its_pid():
    message, checks = DELETE, []
    for _ in range(3):
        disposition = after(message, ResultKind.DELETE_PENDING)
        checks.append((POLICY.task_for(message).withdraw, disposition.queue))
        message = disposition.message
    assert checks == [(False, "index.delay.5"), (False, "index.delay.5"), (True, "index.parked")]
    assert message.reason == "lingering"


def test_create_that_shared_a_batch_with_a_lingering_delete_is_not_repeated():
    assert after(CREATE, ResultKind.DELETE_PENDING).queue is None


def test_task_is_parked_only_after_three_crashes_on_its_own():
    message, queues = CREATE, []
    for _ in range(6):
        disposition = redeliver(message)
        queues.append(disposition.queue)
        message = disposition.message
    assert queues == ["index", "index.doubtful", *["index.suspects"] * 3, "index.parked"]
    assert (message.reason, message.priority) == ("fatal", CREATE.priority)


def test_restart_of_the_broker_is_not_counted_but_the_next_crash_is_whatever_the_clocks_say():
    excused = redeliver(replace(CREATE, redeliveries=5, redelivered_at=200), now=250, broker_recovered_at=300)
    assert (excused.queue, excused.message.redeliveries) == ("index.suspects", 5)
    assert redeliver(excused.message, now=260, broker_recovered_at=300).queue == "index.parked"


def test_redelivered_task_goes_ahead_of_its_peers():
    assert redeliver(CREATE).priority == CREATE.priority + 1


def test_task_that_a_worker_survived_is_no_longer_a_suspect():
    assert after(replace(CREATE, redeliveries=4), ResultKind.FAILED).message.redeliveries == 0


def test_returned_task_uses_no_attempt_and_counts_no_redelivery():
    assert after(CREATE, ResultKind.NOT_STARTED).message == CREATE
    assert after(CREATE, ResultKind.INTERRUPTED).message == replace(CREATE, interrupted=True)


def test_deferred_task_waits_below_a_reindex_and_keeps_its_own_priority():
    deferred = after(CREATE, ResultKind.DEFERRED)
    assert (deferred.queue, deferred.priority, deferred.message.priority) == ("index", 0, 1)


def test_bulk_task_in_a_backlog_is_deferred_once_at_most():
    deferred = after(CREATE, ResultKind.DEFERRED).message
    cases = [(CREATE, 50), (CREATE, 49), (replace(CREATE, priority=4), 50), (deferred, 50)]
    assert [POLICY.task_for(*case).may_wait for case in cases] == [True, False, False, False]
    assert [POLICY.task_for(*case).is_bulk_work for case in cases] == [True, True, False, True]


def test_task_that_is_too_heavy_even_alone_cannot_circle_for_ever():
    assert after(CREATE, ResultKind.HEAVY).queue == "index.heavy"
    assert after(CREATE, ResultKind.HEAVY, came_from="index.heavy").message.attempts == 1
