"""This module is the only place where a worker acknowledges, republishes or parks a task."""

import logging
from dataclasses import replace

from d1index.broker.consumer import Consumer
from d1index.broker.messages import Message, now
from d1index.broker.receipts import Outcome
from d1index.broker.subscription import Delivery
from d1index.logs import log, redact
from d1index.model.tasks import TaskResult
from d1index.worker.retry import Disposition, RetryPolicy
from d1index.worker.stats import WorkerStats


class Acknowledger:
    """This class carries out the retry policy's decision on a delivery, and logs, counts and reports it."""

    def __init__(self, consumer: Consumer, policy: RetryPolicy, stats: WorkerStats) -> None:
        self._consumer = consumer
        self._policy = policy
        self._stats = stats
        self._logs_successes = logging.getLogger("d1index").isEnabledFor(logging.DEBUG)

    def apply(self, delivery: Delivery, result: TaskResult) -> None:
        """Acknowledge the delivery, or publish a copy whose confirm will acknowledge it."""
        disposition = self._policy.decide(delivery.message, delivery.queue, result)
        if disposition.outcome:
            self._report(disposition, disposition.outcome)
        if disposition.queue is None:
            delivery.mark_acked()
        else:
            self._consumer.forward(delivery, disposition.queue, _copy_for(disposition), disposition.priority)

    def _report(self, disposition: Disposition, outcome: Outcome) -> None:
        message = disposition.message
        self._stats.outcomes[outcome] += 1
        if outcome is not Outcome.DONE or self._logs_successes:
            _log(disposition)
        if outcome not in (Outcome.DONE, Outcome.DELETE_PENDING):
            self._stats.count_problem(message.pid, message.cause)
        if message.reply_to:
            cause = "" if outcome is Outcome.DONE else redact(message.cause)
            self._consumer.send_receipt(message, outcome, cause)


def _copy_for(disposition: Disposition) -> Message:
    """Return the message to publish, with its times filled in."""
    message = disposition.message
    if disposition.outcome is None:
        return message
    # Only a retry leaves `submit --wait` waiting for another receipt.
    reply_to = message.reply_to if disposition.outcome is Outcome.RETRYING else None
    message = replace(message, cause=redact(message.cause), reply_to=reply_to)
    if disposition.outcome is Outcome.PARKED:
        return replace(message, parked_at=now())
    return replace(message, due=now() + round(disposition.delay * 1000))


def _log(disposition: Disposition) -> None:
    message = disposition.message
    pid, kind, cause, attempts = message.pid, message.type, message.cause, message.attempts
    match disposition.outcome:
        case Outcome.DONE:
            log(logging.DEBUG, "task_done", pid=pid, type=kind)
        case Outcome.UNKNOWN:
            log(logging.WARNING, "task_unknown_pid", pid=pid, type=kind, cause=cause)
        case Outcome.DELETE_PENDING:
            # This is the usual case, since Metacat removes the files after it has published the delete.
            log(logging.DEBUG, "task_lingering", pid=pid, type=kind, cause=cause)
        case Outcome.RETRYING:
            delay = disposition.delay
            log(
                logging.WARNING,
                "task_retrying",
                pid=pid,
                type=kind,
                cause=cause,
                attempts=attempts,
                delay=delay,
            )
        case Outcome.PARKED:
            reason = message.reason
            log(
                logging.ERROR,
                "task_parked",
                pid=pid,
                type=kind,
                cause=cause,
                reason=reason,
                attempts=attempts,
            )
