"""This module commits a plan, takes its steps, and finishes what a dead process left.

See docs/reference/transactions.md.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import groupby

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.model.formats import FormatCatalog
from d1index.progress import Advance
from d1index.repository import parallel
from d1index.repository.draft import Busy, hold_on_bytes
from d1index.repository.errors import ServiceFailure
from d1index.repository.event_log import Event, EventLog
from d1index.repository.identifiers import Identifiers
from d1index.repository.journal import Journal, Kind, Plan, Step
from d1index.repository.objects import ANNOTATIONS_FORMAT_ID
from d1index.storage.stores import Stores
from hashstore.filehashstore_exceptions import (
    PidRefsAlreadyExistsError,
    RefsFileExistsButCidObjMissing,
)

_COMMIT_LOCK = "repository commit"

Planner = Callable[[Mapping[int, set[str]]], Plan]


class Undone(D1IndexError):
    """A committed transaction could not be finished, and has been taken back."""


class Committer:
    """A committer carries out transactions, and recovers those whose processes died.

    The commit lock is held while a plan is made and written, and its own while it is carried out.
    """

    def __init__(
        self,
        stores: Stores,
        journal: Journal,
        events: EventLog,
        identifiers: Identifiers,
        formats: FormatCatalog,
    ) -> None:
        self._formats = formats
        self._stores, self._store = stores, stores.main
        self._journal, self._events, self._identifiers = journal, events, identifiers
        self._holds: dict[int, set[str]] = {}

    def commit(self, planner: Planner, advance: Advance | None = None) -> None:
        """Make the plan against what is stored, and carry it out. `planner` may be called more than once."""
        self.recover()
        while True:
            try:
                with ExitStack() as until_finished:
                    with self._store.lock(_COMMIT_LOCK):
                        plan = planner(self._unfinished())
                        self._stores.require_all()
                        if not plan.steps:
                            return
                        number = self._events.end().last + 1
                        until_finished.enter_context(self._store.lock(_lock_of(number)))
                        self._journal.write(number, plan)
                    self._carry_out_own(number, plan, advance)
                    return
            except Busy as busy:
                self._finish(busy.number, wait=True)

    def recover(self, *, strict: bool = False) -> int:
        """Finish or undo the transactions whose processes are gone, and return how many there were."""
        count = 0
        for number in self._journal.numbers():
            try:
                count += self._finish(number, wait=False)
            except BlockingIOError:
                continue
            except (OSError, D1IndexError) as error:
                if strict:
                    raise
                log(logging.ERROR, "transaction_stuck", number=number, cause=error)
        return count

    def warn_of_unfinished(self) -> None:
        """For a dry run, which may not finish them first as a real one would."""
        if count := len(self._journal.numbers()):
            advice = "The result may differ once they end. If no writer is running, run `d1index recover`."
            log(logging.WARNING, "transactions_unfinished", count=count, advice=advice)

    def log_only(self, events: list[Event]) -> None:
        with self._store.lock(_COMMIT_LOCK):
            self._events.write(self._events.end().last + 1, events)

    def release(self, cids: Collection[str]) -> None:
        """Remove the bytes of a refused change, unless a pid or an unfinished transaction has them."""
        if cids:
            with suppress(OSError, D1IndexError), self._store.lock(_COMMIT_LOCK):
                held = set[str]().union(*self._unfinished().values())
                for cid in cids:
                    if hold_on_bytes(cid) not in held:
                        self._stores.delete_if_untagged(cid)

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Run the block while no transaction is under way. Other writers wait meanwhile."""
        with self._store.lock(_COMMIT_LOCK):
            for number in self._journal.numbers():
                self._finish(number, wait=True)
            yield

    def _unfinished(self) -> dict[int, set[str]]:
        holds = {}
        for number in self._journal.numbers():
            if number in self._holds:
                holds[number] = self._holds[number]
            elif plan := self._journal.read(number, with_steps=False):
                holds[number] = plan.holds
        self._holds = holds
        return holds

    def _finish(self, number: int, *, wait: bool) -> bool:
        with self._store.lock(_lock_of(number), wait=wait):
            if not (plan := self._journal.read(number)):
                return False
            try:
                if self._events.has(number):
                    self._journal.remove(number)
                else:
                    self._wait_for_children(number, plan)
                    self._carry_out(number, plan, None)
                log(logging.INFO, "transaction_finished", number=number, objects=len(plan.steps))
            except Undone as cause:
                log(logging.WARNING, "transaction_undone", number=number, cause=cause)
            return True

    def _carry_out_own(self, number: int, plan: Plan, advance: Advance | None) -> None:
        try:
            self._carry_out(number, plan, advance)
        except Undone as cause:
            raise ServiceFailure(f"Nothing was changed: {cause}") from None
        except OSError as error:
            raise ServiceFailure(
                f"The change is committed, but the store failed before it was complete: {error}. "
                "Once the store works, the next write or `d1index recover` finishes it."
            ) from error

    def _carry_out(self, number: int, plan: Plan, advance: Advance | None) -> None:
        """Every step can be repeated, so this may start again from the top after a crash anywhere."""
        try:
            self._take(number, plan.steps, plan.store, advance or (lambda _: None))
        except (PidRefsAlreadyExistsError, RefsFileExistsButCidObjMissing) as error:
            self._undo(plan.steps)
            self._events.write(number, [])
            self._journal.remove(number)
            raise Undone(str(error)) from None
        origin = plan.time, plan.subject, plan.address, plan.agent
        self._events.write(number, [Event(step.kind, step.summary, *origin) for step in plan.steps])
        self._journal.remove(number)

    def _take(self, number: int, steps: list[Step], label: str | None, advance: Advance) -> None:
        series = defaultdict(set)
        for step in steps:
            if step.summary.series_id:
                series[step.summary.series_id].add(step.summary.pid)
        self._identifiers.note(series)
        # Each group is durable before the next begins: members, then maps, then what they replace.
        written = (step for step in steps if step.document and step.kind is not Kind.DELETED)
        for _, group in groupby(written, self._group_of):
            self._write_group(number, list(group), label, advance)
        for step in steps:
            if step.document and step.kind is Kind.DELETED:
                self._stores.hide(step.summary.pid, step.document)
                advance(1)
        deleted = [step.summary.pid for step in steps if step.kind is Kind.DELETED and not step.document]
        self._identifiers.note({}, deleted)
        for pid in deleted:
            self._stores.delete(pid)
            advance(1)

    def _group_of(self, step: Step) -> tuple[bool, bool]:
        """Return whether the step creates an object, and whether it creates a map."""
        created = step.kind is Kind.CREATED
        return created, created and self._formats.is_map(step.summary.format_id)

    def _write_group(self, number: int, steps: list[Step], label: str | None, advance: Advance) -> None:
        # Maps stay in one child, so that a nested one comes before the map that holds it.
        if len(steps) < parallel.MIN_PARALLEL_ITEMS or self._group_of(steps[0])[1]:
            self._write(steps, label, advance)
            return
        parallel.in_parallel(
            self._stores.by_label.values(),
            # Neighbours in the store share folders, which then go to the disk once and not at every sync.
            sorted(steps, key=lambda step: self._store.layout.digest(step.summary.pid)),
            work=lambda part: self._write(part, label, lambda _: None),
            done=lambda part, _: advance(len(part)),
            presence=lambda child: self._store.lock(_lock_of_child(number, child)),
        )

    def _wait_for_children(self, number: int, plan: Plan) -> None:
        """A dead writer's children end soon. A write of theirs must not land after a later transaction's."""
        if len(plan.steps) >= parallel.MIN_PARALLEL_ITEMS:
            with self._store.lock(*(_lock_of_child(number, child) for child in range(parallel.MAX_WRITERS))):
                pass

    def _write(self, steps: Sequence[Step], label: str | None, advance: Advance) -> None:
        with self._stores.writing([step.summary.pid for step in steps], label) as write:
            for step in steps:
                beside = {ANNOTATIONS_FORMAT_ID: step.annotations} if step.annotations else {}
                write(step.summary.pid, step.cid, [*beside.items(), (None, step.document or b"")])
                advance(1)

    def _undo(self, steps: list[Step]) -> None:
        """Only a tag can prove impossible, and all tags come first, so only new objects need taking back."""
        for step in reversed(steps):
            if step.cid and self._stores.named_by(step.summary.pid) in (step.cid, None):
                self._stores.delete(step.summary.pid)


def _lock_of(number: int) -> str:
    return f"repository transaction {number}"


def _lock_of_child(number: int, child: int) -> str:
    # Every release that shares a store must use the same name for this lock.
    return f"{_lock_of(number)} lane {child}"
