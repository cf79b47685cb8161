"""The pipeline takes tasks, and makes the index agree with the store on their pids."""

import gc
import logging
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.extract.system import system_field_names
from d1index.indexing.batch import Batch
from d1index.indexing.deletes import plan_deletes
from d1index.indexing.document import BOOKKEEPING, SEARCH_FIELDS
from d1index.indexing.idle_timer import IdleTimer
from d1index.indexing.index import Index, chunks
from d1index.indexing.late_writes import LateWrites
from d1index.indexing.place_cache import PlaceCache
from d1index.indexing.read_pool import ReadPool
from d1index.indexing.reconcile import Reconciler, TooHeavy
from d1index.indexing.rule_versions import rule_versions
from d1index.indexing.snapshot import StoreSnapshot
from d1index.indexing.store_check import Sample, refuse_wrong_store, sample_index
from d1index.indexing.stored_object import Deleted
from d1index.indexing.withdrawn import forget_withdrawals, read_withdrawn, withdraw
from d1index.logs import log
from d1index.model.claims import CLAIM_FIELDS
from d1index.model.errors import D1IndexError, SettingsError, StoreMismatch, Unavailable
from d1index.model.identifiers import pid_fault
from d1index.model.tasks import ResultKind, Task, TaskResult, TaskType
from d1index.settings.config import Config, boolean, setting, whole_number
from d1index.settings.groups import SolrSettings
from d1index.solr.client import NotAllowed, Solr, SolrError
from d1index.solr.schema import check_schema
from d1index.storage.opening import StoreSettings, reader_from
from d1index.storage.reader import StoreReader

_IDLE_SECONDS = 0.8


@dataclass(frozen=True)
class IndexingSettings:
    """Indexing."""

    read_threads: int = setting(32, "Reads to overlap when the store is slow", parse=whole_number(1, 1024))
    trust_store: bool = setting(
        False, "true to remove documents even if the store lacks most of what the index holds", parse=boolean
    )
    read_annotations: bool = setting(
        False, "true to look for annotation documents in a store that does not say it has any", parse=boolean
    )


PIPELINE_SETTINGS = (StoreSettings, SolrSettings, ExtractSettings, IndexingSettings)


class Pipeline:
    """A pipeline joins one store to one Solr index. Threads may share it, and many may work on one index.

    `counters` has the totals of `Reconciler.counts`.
    """

    def __init__(
        self,
        store: StoreReader,
        extractor: Extractor,
        solr: Solr,
        read_threads: int = 1,
        trust_store: bool = False,
        read_annotations: bool = False,
    ) -> None:
        self.store = store
        self.extractor = extractor
        self.solr = solr
        self.index = Index(solr)
        self.read_pool = ReadPool(read_threads, store.is_remote)
        self.counters: Counter[str] = Counter(
            written=0, unchanged=0, deleted=0, removed=0, conflicts=0, problems=0
        )
        self._lock = threading.Lock()
        self._trust_store = trust_store
        self._read_annotations = read_annotations
        self._place_cache = PlaceCache()
        self._store_was_wrong = False
        self._late_writes = LateWrites()
        self._commit_when_idle = IdleTimer(_IDLE_SECONDS, self._commit_bulk_writes)

    @property
    def rules_digest(self) -> str:
        """A string that changes whenever the rules, formats or ontologies give other fingerprints."""
        return ".".join(rule_versions(self.extractor.version))

    def check(self) -> None:
        """Raise `SettingsError` if this cannot work as it is set up, and `Unavailable` if it cannot now."""
        self.store.check()
        check_solr(self.solr, self.extractor)
        # Like every use of the index, this raises while Solr is replaying its update log.
        read_withdrawn(self.index)
        if self._store_was_wrong:
            sample = self.sample_index()
            if sample.is_mismatch:
                raise StoreMismatch(sample.advice())
            self._store_was_wrong = False

    def sample_index(self, being_deleted: Collection[str] = ()) -> Sample:
        """Look up some of the index's documents in the store, to see whether the two belong together."""
        return sample_index(self.index, self.snapshot(), being_deleted)

    def require_own_store(self, being_deleted: Collection[str] = ()) -> None:
        """Raise as `refuse_wrong_store` does for a fresh sample, unless the store is trusted."""
        if self._trust_store:
            return
        self.index.soft_commit()
        sample = self.sample_index(being_deleted)
        self._store_was_wrong |= sample.is_mismatch
        refuse_wrong_store(sample)

    def snapshot(
        self, deleted: Deleted | None = None, doc_ids: Mapping[str, str] | None = None
    ) -> StoreSnapshot:
        """Return a new reader of the store, for one thread. `StoreSnapshot` describes the arguments."""
        return StoreSnapshot(
            self.store,
            self.extractor,
            self.read_pool,
            deleted or {},
            doc_ids or {},
            self._place_cache,
            self._read_annotations,
        )

    def run(self, tasks: Iterable[Task], light: bool = True) -> dict[str, TaskResult]:
        """Make the index agree with the store on these pids, and return those that are not simply done.

        Args:
            tasks: Any tasks, in any order. Those for one pid are merged.
            light: Hand back, as `ResultKind.HEAVY`, the work that would hold up other tasks.

        Raises:
            Unavailable: Solr or the store cannot be used. The tasks must be run again as interrupted.

        Example:
            for pid, result in pipeline.run([Task("doi:10.5063/F1")], light=False).items():
                print(pid, result.kind, result.cause)
        """
        merged: dict[str, Task] = {}
        results = {}
        for task in tasks:
            if fault := pid_fault(task.pid):
                results[task.pid] = TaskResult(
                    ResultKind.PERMANENT_FAILURE, f"This cannot be a pid: {fault}."
                )
            else:
                merged[task.pid] = _merge(merged[task.pid], task) if task.pid in merged else task
        return results | (self._isolate(list(merged.values()), light) if merged else {})

    def release(self, pid: str) -> None:
        """Let a withdrawn pid be indexed again by its next task."""
        forget_withdrawals(self.index, {pid: read_withdrawn(self.index).get(pid)})

    def restore_withdrawals(self, deleted: Deleted) -> None:
        """Withdraw these objects again where the index does not know of it, as a fresh core does not.

        Args:
            deleted: The pids of the parked deletes, each with its `upload_id`. One whose files have gone,
                or were replaced, is passed over.

        Raises:
            Unavailable: Solr or the store cannot be used.
        """
        unlisted = deleted.keys() - read_withdrawn(self.index).keys() if deleted else ()
        lingering = [pid for pid, obj in self.snapshot().read(unlisted).items() if obj.is_in(deleted)]
        for pids in chunks(lingering):
            log(logging.WARNING, "withdrawals_restored", pids=len(pids))
            tasks = [
                Task(p, TaskType.DELETE, interrupted=True, withdraw=True, upload_id=deleted[p]) for p in pids
            ]
            self.run(tasks, light=False)

    def recheck_recent_writes(self) -> bool:
        """Undo what a killed worker wrote for a deleted object. Return whether there is more to check now.

        An idle worker calls this from time to time. `late_writes` describes the race that it mends.

        Raises:
            Unavailable: Solr or the store cannot be used.
        """
        absent, reached = self._late_writes.find(self.index, self.snapshot())
        self.run([Task(pid, interrupted=True) for pid in absent], light=False)
        if reached is not None:
            self._late_writes.advance(reached)
        return reached is not None

    def _isolate(self, tasks: list[Task], light: bool) -> dict[str, TaskResult]:
        """Run the tasks together, or else in halves, so that one task's trouble stays its own."""
        try:
            return self._run(tasks, light)
        except Unavailable:
            raise
        except TooHeavy:
            result = TaskResult(ResultKind.HEAVY, "The task touches a large package.")
        except Exception as error:
            self._rule_out_outage()
            known = isinstance(error, D1IndexError)
            result = TaskResult(
                ResultKind.FAILED, str(error) if known else f"{type(error).__name__}: {error}"
            )
            if len(tasks) == 1 and not known:
                logging.getLogger("d1index").exception(
                    "task_crashed", extra={"values": {"pid": tasks[0].pid}}
                )
            else:
                log(logging.DEBUG, "batch_split", tasks=len(tasks), cause=result.cause)
            tasks = [replace(task, interrupted=True) for task in tasks]
        if len(tasks) == 1:
            return {tasks[0].pid: result}
        middle = len(tasks) // 2
        return self._isolate(tasks[:middle], light) | self._isolate(tasks[middle:], light)

    def _run(self, tasks: list[Task], light: bool) -> dict[str, TaskResult]:
        doc_ids = {task.pid: task.doc_id for task in tasks if task.doc_id}
        delete_tasks = [task for task in tasks if task.type is TaskType.DELETE]
        deleted = {task.pid for task in delete_tasks}
        self._late_writes.watch(deleted)
        deletes = plan_deletes(delete_tasks, self.snapshot(doc_ids=doc_ids).read(deleted))
        withdraw(self.index, deletes.to_withdraw)
        snapshot = self.snapshot(deletes.lingering, doc_ids)
        confirm_absent = partial(self._confirm_absent, being_deleted=deleted)
        is_bulk_work = not deleted and all(task.is_bulk_work for task in tasks)
        index = self.index.for_bulk_work() if is_bulk_work else self.index
        reconciler = Reconciler(
            index if light else index.for_large_task(), snapshot, {task.pid for task in tasks}, confirm_absent
        )
        try:
            with self._commit_when_idle.activity() if is_bulk_work else nullcontext():
                return Batch(reconciler).run(tasks, light) | deletes.results
        finally:
            with self._lock:
                self.counters.update(reconciler.counts)

    def _commit_bulk_writes(self) -> None:
        # If this fails, the writes still show when their own time is up.
        with suppress(D1IndexError):
            self.index.soft_commit()

    def _confirm_absent(self, pids: list[str], being_deleted: set[str]) -> None:
        """Raise if the likeliest reason that the store lacks these pids is that it is the wrong store."""
        if not being_deleted.issuperset(pids):
            self.require_own_store(being_deleted)

    def _rule_out_outage(self) -> None:
        try:
            self.check()
            self.index.soft_commit()
        except D1IndexError as error:
            raise Unavailable(str(error)) from None


def check_solr(solr: Solr, extractor: Extractor) -> None:
    """Raise unless Solr takes our updates, and has every field that they may hold."""
    try:
        check_schema(
            solr,
            BOOKKEEPING
            | SEARCH_FIELDS
            | CLAIM_FIELDS
            | system_field_names(extractor)
            | extractor.field_names(),
        )
        solr.add([])
    except NotAllowed as error:
        raise SettingsError(str(error)) from None
    except SolrError as error:
        raise Unavailable(f"Solr at {solr.url} takes no updates: {error}") from None


def _merge(first: Task, second: Task) -> Task:
    """Return one task that does the work of both. Order means nothing, so a delete always wins."""
    kinds = {first.type, second.type}
    # Deletes that met different objects start again from what the store holds now.
    upload_ids = {task.upload_id for task in (first, second) if task.type is TaskType.DELETE}
    return Task(
        first.pid,
        next(kind for kind in (TaskType.DELETE, TaskType.CREATE, TaskType.SYSMETA) if kind in kinds),
        first.interrupted or second.interrupted,
        first.withdraw or second.withdraw,
        second.doc_id or first.doc_id,
        first.may_wait and second.may_wait,
        upload_ids.pop() if len(upload_ids) == 1 else None,
        first.has_waited and second.has_waited,
        first.is_bulk_work and second.is_bulk_work,
    )


def relax_collector() -> None:
    """Make the garbage collector run less often. Indexing makes many containers and few cycles."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def open_pipeline(config: Config, store: StoreReader | None = None) -> Pipeline:
    """Return the pipeline that the settings describe. Call `check` before relying on it."""
    settings = config.load(IndexingSettings)
    return Pipeline(
        store or reader_from(config),
        Extractor(config.load(ExtractSettings)),
        Solr(config.load(SolrSettings)),
        settings.read_threads,
        settings.trust_store,
        settings.read_annotations,
    )
