from dataclasses import replace

import pytest

from d1index.broker.messages import Message
from d1index.model.tasks import ResultKind, TaskResult
from d1index.worker import retry
from d1index.worker.retry import Destination
from d1index.worker.settings import WorkerSettings

SETTINGS = WorkerSettings(retry_delays=(2, 10), delete_delays=(1, 4))
CREATE = Message("a", "create", 1)
DELETE = Message("a", "delete", 1)


def after(message, kind, light=True):
    return retry.on_result(message, TaskResult(kind, "why"), SETTINGS, light=light)


def test_failures_back_off_and_then_park_with_cause_and_attempts():
    first = after(CREATE, ResultKind.FAILED)
    second = after(first.message, ResultKind.FAILED)
    third = after(second.message, ResultKind.FAILED)
    assert [(disposition.destination, disposition.delay) for disposition in (first, second)] == [
        (Destination.DELAY, 2),
        (Destination.DELAY, 10),
    ]
    assert (third.destination, third.message.attempts, third.message.cause) == (Destination.PARKED, 3, "why")
    assert retry.task_of(first.message, SETTINGS).interrupted


def test_only_the_last_check_at_a_delete_withdraws_its_pid():
    message, looks = DELETE, []
    for _ in range(3):
        disposition = after(message, ResultKind.DELETE_PENDING)
        looks.append((retry.task_of(message, SETTINGS).withdraw, disposition.destination))
        message = disposition.message
    assert looks == [(False, Destination.DELAY), (False, Destination.DELAY), (True, Destination.PARKED)]


def test_create_that_shared_a_batch_with_a_lingering_delete_is_not_repeated():
    assert after(CREATE, ResultKind.DELETE_PENDING).destination is Destination.FINISHED


def test_task_is_parked_only_after_three_deaths_on_its_own():
    message, places = CREATE, []
    for _ in range(6):
        disposition = retry.on_redelivered(message, now=200, broker_up_since=100)
        places.append(disposition.destination)
        message = disposition.message
    assert places == [
        Destination.SAME_QUEUE,
        Destination.DOUBTFUL,
        *[Destination.SUSPECTS] * 3,
        Destination.PARKED,
    ]
    assert message.priority == CREATE.priority


def test_restart_of_the_broker_adds_no_strike_but_the_next_death_does_whatever_the_clocks_say():
    excused = retry.on_redelivered(
        replace(CREATE, redeliveries=5, redelivered_at=200), now=250, broker_up_since=300
    )
    assert (excused.destination, excused.message.redeliveries) == (Destination.SUSPECTS, 5)
    assert (
        retry.on_redelivered(excused.message, now=260, broker_up_since=300).destination is Destination.PARKED
    )


def test_struck_task_goes_ahead_of_its_peers():
    assert retry.on_redelivered(CREATE, 200, 100).priority == CREATE.priority + 1


def test_surviving_a_task_clears_its_strikes():
    assert after(replace(CREATE, redeliveries=4), ResultKind.FAILED).message.redeliveries == 0


@pytest.mark.parametrize("started", [False, True])
def test_returned_task_uses_no_attempt_and_gets_no_strike(started):
    assert retry.on_returned(CREATE, started=started).message == replace(CREATE, interrupted=started)


def test_task_that_is_too_heavy_even_alone_cannot_circle_for_ever():
    assert after(CREATE, ResultKind.HEAVY).destination is Destination.HEAVY
    assert after(CREATE, ResultKind.HEAVY, light=False).message.attempts == 1
