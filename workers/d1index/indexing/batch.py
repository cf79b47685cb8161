"""One batch of tasks, from the first read to the last write."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from d1index.indexing.document import CLAIMS_DIGEST, HELD_FOR, PLACEHOLDER, PROBLEMS
from d1index.indexing.edit import Edit
from d1index.indexing.links.missing_members import record_missing_members
from d1index.indexing.links.retraction import LIGHT_DOCUMENTS, retraction_edits
from d1index.indexing.links.series import move_links
from d1index.indexing.reconcile import MAX_ROUNDS, Edits, Reconciler
from d1index.indexing.snapshot import LIGHT_BYTES, StoredObject, TooHeavy
from d1index.indexing.withdrawn import WITHDRAWN, WITHDRAWN_ID, change_withdrawn, read_withdrawn, withdrawn_in
from d1index.model.claims import RESOURCE_MAP, merge
from d1index.model.errors import D1IndexError
from d1index.model.fields import Fields
from d1index.model.tasks import ResultKind, Task, TaskResult, TaskType

_PLANNING_FIELDS = (
    CLAIMS_DIGEST,
    PLACEHOLDER,
    HELD_FOR,
    PROBLEMS,
    RESOURCE_MAP,
    "formatId",
    "seriesId",
    WITHDRAWN,
)


class Batch:
    """Runs tasks with distinct pids. Whatever it leaves half done, the same tasks finish when run again."""

    def __init__(self, reconciler: Reconciler) -> None:
        self.reconciler = reconciler
        self.index = reconciler.index
        self.snapshot = reconciler.snapshot
        self.results: dict[str, TaskResult] = {}
        self._recheck = False

    def run(self, tasks: Collection[Task]) -> dict[str, TaskResult]:
        self.snapshot.doc_ids = {task.pid: task.doc_id for task in tasks if task.doc_id}
        self._take_deletes([task for task in tasks if task.type is TaskType.DELETE])
        try:
            self._index(tasks)
        except TooHeavy:
            self.finish()
            raise
        self.finish()
        for pid in self.snapshot.read_errors.keys() & {task.pid for task in tasks}:
            self.results[pid] = TaskResult(ResultKind.FAILED, f"A read failed: {self.view.read_errors[pid]}.")
        if cleared := self._cleared({task.pid for task in tasks} & self.snapshot.withdrawn):
            change_withdrawn(self.index, remove=cleared)
        for task in tasks:
            if (
                task.pid in self.snapshot.withdrawn
                and task.pid not in cleared
                and task.type is not TaskType.DELETE
            ):
                self.results[task.pid] = TaskResult(
                    ResultKind.NOT_FOUND, "The pid was deleted, and stays withdrawn."
                )
        return self.results

    def finish(self) -> None:
        """Do all that the edits so far have left to do."""
        self.snapshot.light = False
        follow_ups = self.reconciler.follow_ups
        for _ in range(MAX_ROUNDS):
            self.run_follow_ups()
            if follow_ups.created:
                follow_ups.stale |= follow_ups.created & read_withdrawn(self.index)
                follow_ups.created.clear()
            stale = follow_ups.stale | self.snapshot.changed_during_read
            follow_ups.stale, self.snapshot.changed_during_read = set(), set()
            if not stale:
                return
            self._index([Task(pid, interrupted=True) for pid in stale], report=False)
        raise D1IndexError(f"The store changed under this task {MAX_ROUNDS} times in a row.")

    def _cleared(self, pids: Iterable[str]) -> set[str]:
        return {pid for pid, raw in self.snapshot.files(list(pids)).items() if raw is None}

    def _take_deletes(self, deletes: list[Task]) -> None:
        # Metacat publishes a delete before it clears the store. Only files that were gone before
        # we began are sure not to be indexed again by a slower worker.
        self.snapshot.deleted = {task.pid for task in deletes}
        lingering = self.snapshot.deleted - self._cleared(self.snapshot.deleted)
        for pid in lingering:
            self.results[pid] = TaskResult(
                ResultKind.DELETE_PENDING, "The pid is deleted, but its files are still there."
            )
        if for_good := [task.pid for task in deletes if task.withdraw and task.pid in lingering]:
            change_withdrawn(self.index, add=for_good)

    def _index(self, tasks: Collection[Task], report: bool = True) -> None:
        objects = self.snapshot.read([task.pid for task in tasks])
        if self.snapshot.light:
            heavy = {pid for pid, obj in objects.items() if obj.weight > LIGHT_BYTES}
            self.results |= dict.fromkeys(heavy, TaskResult(ResultKind.HEAVY, "The object is large."))
            tasks = [task for task in tasks if task.pid not in heavy]
        # These may have claims to add or take back; the rest need nothing but their own fields.
        link_tasks = [
            t for t in tasks if objects[t.pid].makes_claims or objects[t.pid].meta is None or t.interrupted
        ]
        deferrable = {t.pid for t in tasks if t.may_wait and objects[t.pid].has_parser} - {
            t.pid for t in link_tasks
        }
        asked = [*(task.pid for task in link_tasks), *deferrable]
        stored = self.index.get([*asked, WITHDRAWN_ID], _PLANNING_FIELDS) if asked else {}
        self.snapshot.withdrawn |= withdrawn_in(stored)
        # Science metadata costs Solr some twenty times what a data file does, and again for each new link.
        if early := deferrable - stored.keys():
            self.results |= dict.fromkeys(
                early, TaskResult(ResultKind.DEFERRED, "It is not in the index yet.")
            )
            tasks = [task for task in tasks if task.pid not in early]
        objects |= self.snapshot.read(
            [task.pid for task in link_tasks if task.pid in self.snapshot.withdrawn]
        )
        if report:
            self._report(link_tasks, objects, stored)

        self.reconciler.batch_pids.update(task.pid for task in link_tasks)
        retracted, to_link, access_changed = self._classify(link_tasks, objects, stored)
        self._prepare(link_tasks, objects, stored)
        edits = self._take_back(retracted, access_changed, stored)
        claims = self.snapshot.claims([objects[pid] for pid in to_link])
        # A parse may find the bytes unreadable, which changes the mark.
        last = {
            task.pid: replace(
                edits.pop(task.pid, Edit()),
                reread_own_fields=True,
                claims_digest=self.snapshot.claims_digest(objects[task.pid]),
            )
            for task in link_tasks
        }
        for task in tasks:
            if task.pid not in last:
                edits.setdefault(task.pid, Edit()).reread_own_fields = True
        for source, claimed in claims.items():
            for name, about in claimed.about.items():
                edit = last[name] if name == source else edits.get(name) or edits.setdefault(name, Edit())
                merge(edit.add, about)
        try:
            self.reconciler.apply(edits)
        except TooHeavy:
            self.reconciler.follow_ups.stale |= self.snapshot.changed([objects[pid] for pid in last])
            raise
        self.run_follow_ups()
        # The sources' own documents come last, as the mark that all else is done.
        self.reconciler.apply(last)

    def _classify(
        self, tasks: list[Task], objects: dict[str, StoredObject], stored: dict[str, Fields]
    ) -> tuple[list[str], list[str], list[str]]:
        """Return the pids with claims to take back, with claims to add, and with changed access."""
        retracted, to_link, access_changed = [], [], []
        for task in tasks:
            obj, indexed = objects[task.pid], stored.get(task.pid, {})
            claims_now, _, access_now = (self.snapshot.claims_digest(obj) or "").partition(".")
            claims_then, _, access_then = indexed.get(CLAIMS_DIGEST, "").partition(".")
            # With no document of its own to say otherwise, it may have been a map that was half done.
            unknown = not obj.makes_claims and ("formatId" not in indexed or self._is_java_source(indexed))
            if task.interrupted or unknown or claims_then not in ("", claims_now):
                retracted.append(task.pid)
            if not obj.makes_claims:
                continue
            if task.interrupted or task.type is not TaskType.SYSMETA or claims_then != claims_now:
                to_link.append(task.pid)
            elif access_then != access_now:
                access_changed.append(task.pid)
        return retracted, to_link, access_changed

    def _is_java_source(self, indexed: Fields) -> bool:
        return CLAIMS_DIGEST not in indexed and self.snapshot.format_makes_claims(indexed.get("formatId"))

    def _prepare(
        self, tasks: list[Task], objects: dict[str, StoredObject], stored: dict[str, Fields]
    ) -> None:
        """Note what an earlier run may have left unfinished, or what would be forgotten with a document."""
        follow_ups = self.reconciler.follow_ups
        for task in tasks:
            indexed = stored.get(task.pid, {})
            if PROBLEMS in indexed or (task.interrupted and objects[task.pid].makes_claims):
                follow_ups.maps.add(task.pid)
            if task.interrupted or objects[task.pid].meta is None:
                self._recheck |= task.interrupted
                follow_ups.look_at_series([indexed.get("seriesId"), *indexed.get(HELD_FOR, ())])
            if task.interrupted:
                follow_ups.maps.update(indexed.get(RESOURCE_MAP, ()))

    def _take_back(self, retracted: list[str], access_changed: list[str], stored: dict[str, Fields]) -> Edits:
        if not (retracted or access_changed):
            return {}
        self.index.soft_commit()
        written_by_java = [pid for pid in retracted if self._is_java_source(stored.get(pid, {}))]
        edits = retraction_edits(
            self.index, retracted, written_by_java=bool(written_by_java), light=self.snapshot.light
        )
        # dataone-indexer did not list a map among the sources of its own document.
        edits = {pid: Edit(rebuild=True) for pid in written_by_java} | edits
        for source in access_changed:
            for pid in self.index.placeholders(source):
                edits.setdefault(pid, Edit())
                if self.snapshot.light and len(edits) > LIGHT_DOCUMENTS:
                    raise TooHeavy
        return edits

    def run_follow_ups(self) -> None:
        """Move series' links and record missing members, until a look finds nothing to do."""
        follow_ups = self.reconciler.follow_ups
        light, self.snapshot.light = self.snapshot.light, False
        for _ in range(MAX_ROUNDS):
            series, maps = dict(follow_ups.series), set(follow_ups.maps)
            if not (series or maps):
                self.snapshot.light = light
                return
            follow_ups.series.clear()
            self.index.soft_commit()
            if series and move_links(self.reconciler, series, self._recheck):
                follow_ups.look_at_series(series)
                continue
            follow_ups.series.clear()
            maps = set(follow_ups.maps)
            follow_ups.maps = maps if record_missing_members(self.reconciler, maps) else set()
        raise D1IndexError(f"Other writers changed the same series or package {MAX_ROUNDS} times in a row.")

    def _report(self, tasks: list[Task], objects: dict[str, StoredObject], stored: dict[str, Fields]) -> None:
        for task in tasks:
            obj, indexed = objects[task.pid], stored.get(task.pid)
            if obj.raw is not None and obj.meta is None:
                self.results[task.pid] = TaskResult(
                    ResultKind.PERMANENT_FAILURE, f"Only administrators can find it now. {obj.fault}"
                )
            elif obj.raw is None and (indexed is None or PLACEHOLDER in indexed) and not task.interrupted:
                self.results.setdefault(
                    task.pid, TaskResult(ResultKind.NOT_FOUND, "The store has no such pid.")
                )
