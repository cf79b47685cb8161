"""The oldest part of the event log can be removed, so that it does not grow for ever."""

from dataclasses import dataclass
from datetime import datetime

from d1index.repository.catalog import queries
from d1index.repository.catalog.database import Database
from d1index.repository.catalog.lifecycle import ADOPTION_LOCK, Catalog
from d1index.repository.event_log import EventLog, Position
from d1index.repository.record_store import RecordStore
from d1index.repository.summary import milliseconds


@dataclass(frozen=True, slots=True)
class TrimReport:
    """This says how much of the log a trim removed.

    `held_back` counts the transactions that are old enough, but wait behind an unpublished change.
    """

    transactions: int
    records: int
    held_back: int


def trim_log(
    record_store: RecordStore, events: EventLog, catalog: Catalog, before: datetime, sent: Position | None
) -> TrimReport:
    """Remove the transactions from the start of the log whose events are all older than `before`.

    It stops at the first change that the outbox, whose position is `sent`, has yet to publish.
    """

    def trim(database: Database) -> TrimReport:
        position, already = database.state().position, events.read_trimmed()
        with database.reading() as connection:
            first_recent = queries.first_transaction_since(connection, milliseconds(before))
            first_unsent = queries.first_change_after(connection, sent) if sent else None
            records = queries.count_records(connection)
        # The last transaction stays, since release 0.1.0 finds the next number from it.
        old = min([position.last, first_recent or position.last, *position.skipped]) - 1
        through = old if first_unsent is None else min(old, first_unsent - 1)
        if through > already:
            with database.reading() as connection:
                events.keep_deletes(queries.deleted_pids(connection))
            catalog.builder.trim(database, through)
            # A host whose copy is older than the log's new start goes on from this snapshot.
            catalog.publish(database)
        events.trim(max(through, already))
        with database.reading() as connection:
            records -= queries.count_records(connection)
        return TrimReport(max(0, through - already), max(0, records), max(0, old - max(through, already)))

    if not catalog.is_adopted():
        return TrimReport(0, 0, 0)
    # A scan that is under way needs the log that it began with.
    with record_store.store.lock(ADOPTION_LOCK):
        return catalog.use(trim)
