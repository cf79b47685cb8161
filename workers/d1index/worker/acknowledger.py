"""Carries out a task's fate: moves it on the broker, and logs, counts and reports that."""

import logging
from dataclasses import replace

from d1index.broker.consumer import Consumer
from d1index.broker.receipts import Outcome
from d1index.broker.subscription import Delivery
from d1index.logs import log, redact
from d1index.worker.retry import Destination, Disposition
from d1index.worker.stats import WorkerStats

# A deleted pid whose files are still there is the usual case: Metacat clears them after publishing.
_EVENTS = {
    Outcome.UNKNOWN: (logging.WARNING, "task_unknown_pid"),
    Outcome.DELETE_PENDING: (logging.DEBUG, "task_lingering"),
    Outcome.RETRYING: (logging.WARNING, "task_retrying"),
    Outcome.PARKED: (logging.ERROR, "task_parked"),
}


class Acknowledger:
    def __init__(self, consumer: Consumer, stats: WorkerStats) -> None:
        self._consumer = consumer
        self._stats = stats
        self._logs_successes = logging.getLogger("d1index").isEnabledFor(logging.DEBUG)

    def finish(self, delivery: Delivery) -> None:
        """Solr has accepted the task's writes."""
        delivery.mark_acked()
        self._stats.outcomes[Outcome.DONE] += 1
        if delivery.message.reply_to:
            self._consumer.send_receipt(delivery.message, Outcome.DONE, "")
        if self._logs_successes:
            log(logging.DEBUG, "task_done", pid=delivery.message.pid, type=delivery.message.type)

    def apply(self, delivery: Delivery, disposition: Disposition) -> None:
        consumer, message = self._consumer, disposition.message
        if disposition.outcome:
            message = replace(message, cause=redact(message.cause))
            self._announce(disposition, disposition.outcome)
            consumer.send_receipt(message, disposition.outcome, message.cause)
            if disposition.outcome is not Outcome.RETRYING:
                message = replace(message, reply_to=None)
        match disposition.destination:
            case Destination.FINISHED:
                delivery.mark_acked()
            case Destination.DELAY:
                consumer.delay(delivery, message, disposition.delay)
            case Destination.PARKED:
                consumer.park(delivery, message)
            case Destination.HEAVY:
                consumer.forward(delivery, consumer.topology.heavy, message)
            case Destination.DOUBTFUL:
                consumer.forward(delivery, consumer.topology.doubtful, message, disposition.priority)
            case Destination.SUSPECTS:
                consumer.forward(delivery, consumer.topology.suspects, message, disposition.priority)
            case Destination.SAME_QUEUE:
                consumer.forward(delivery, delivery.subscription.queue, message, disposition.priority)

    def _announce(self, disposition: Disposition, outcome: Outcome) -> None:
        message = disposition.message
        level, event = _EVENTS[outcome]
        values: dict[str, object] = {"pid": message.pid, "type": message.type, "cause": message.cause}
        if outcome is Outcome.PARKED:
            values.update(reason=message.reason, attempts=message.attempts)
        elif outcome is Outcome.RETRYING:
            values.update(attempts=message.attempts, delay=disposition.delay)
        log(level, event, **values)
        self._stats.outcomes[outcome] += 1
        if outcome is not Outcome.DELETE_PENDING:
            self._stats.count_problem(message.pid, message.cause)
