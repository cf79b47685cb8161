"""The planner turns tasks, what the store holds and what Solr holds into edits. It does no I/O.

A batch calls its three functions in turn, and reads between them what the next one needs:

    pids_to_look_up(tasks, objects)                 then read those documents from Solr
    plan_tasks(tasks, objects, indexed, ...)        then search for links to retract, and parse the sources
    plan_edits(plan, objects, retractions, claims)  then apply the edits
"""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass, field, replace

from d1index.indexing.document import CLAIMS_DIGEST, FINGERPRINT, HELD_FOR, PLACEHOLDER, PROBLEMS
from d1index.indexing.edit import Edit, Edits
from d1index.indexing.stored_object import StoredObject
from d1index.indexing.todo import Todo
from d1index.model.claims import RESOURCE_MAP, Claims, merge
from d1index.model.fields import Fields
from d1index.model.tasks import ResultKind, Task, TaskResult, TaskType

# All that the planner reads of a Solr document.
PLANNING_FIELDS = (
    FINGERPRINT,
    CLAIMS_DIGEST,
    PLACEHOLDER,
    HELD_FOR,
    PROBLEMS,
    RESOURCE_MAP,
    "formatId",
    "seriesId",
)

_HEAVY = TaskResult(ResultKind.HEAVY, "The object is large.")
_DEFERRED = TaskResult(ResultKind.DEFERRED, "It is not in the index yet.")
_NOT_FOUND = TaskResult(ResultKind.NOT_FOUND, "The store has no such pid.")


@dataclass
class Plan:
    """What some tasks call for. Each pid is in `plain`, in `written_last`, in `results`, or needs nothing."""

    plain: list[str] = field(default_factory=list)
    """Pids that need nothing but their own fields."""
    written_last: list[str] = field(default_factory=list)
    """Pids that make claims or may once have made some. Their own documents are written last."""
    to_link: list[str] = field(default_factory=list)
    """Sources whose claims are to be added."""
    to_retract: list[str] = field(default_factory=list)
    """Pids whose earlier claims are to be taken back."""
    written_by_java: list[str] = field(default_factory=list)
    """Those of `to_retract` whose claims dataone-indexer wrote, without recording where they went."""
    access_changed: list[str] = field(default_factory=list)
    """Sources whose claims stand, but whose access rules have changed."""
    absent: list[str] = field(default_factory=list)
    """Pids that the store lacks."""
    results: dict[str, TaskResult] = field(default_factory=dict)
    todo: Todo = field(default_factory=Todo)


def may_change_links(task: Task, obj: StoredObject) -> bool:
    """Say whether a task may have claims to add or to take back."""
    return obj.makes_claims or obj.meta is None or task.interrupted


def pids_to_look_up(tasks: Collection[Task], objects: Mapping[str, StoredObject]) -> list[str]:
    """Return the pids whose documents `plan_tasks` needs. A batch of data files needs none."""
    return [
        task.pid
        for task in tasks
        if may_change_links(task, objects[task.pid])
        or task.has_waited
        or _may_be_deferred(task, objects[task.pid])
    ]


def plan_tasks(
    tasks: Collection[Task],
    objects: Mapping[str, StoredObject],
    indexed: Mapping[str, Fields],
    source_formats: Set[str],
    light: bool,
) -> Plan:
    """Decide what each task calls for.

    Args:
        tasks: Tasks with distinct pids.
        objects: What the store holds for each of them.
        indexed: The `PLANNING_FIELDS` of the documents that `pids_to_look_up` named, where they exist.
        source_formats: The formats whose objects make claims.
        light: Hand back the tasks whose objects take long to parse.
    """
    plan = Plan()
    for task in tasks:
        obj = objects[task.pid]
        if light and obj.is_heavy:
            plan.results[task.pid] = _HEAVY
        elif may_change_links(task, obj):
            document = indexed.get(task.pid, {})
            _plan_links(plan, task, obj, document, source_formats)
            plan.todo.add(_left_by_earlier_runs(task, obj, document))
            if obj.raw is None and not obj.lingering:
                plan.absent.append(task.pid)
            if result := _result_of(task, obj, document):
                plan.results[task.pid] = result
        elif _may_be_deferred(task, obj) and task.pid not in indexed:
            plan.results[task.pid] = _DEFERRED
        elif not _was_written_while_it_waited(task, obj, indexed.get(task.pid, {})):
            plan.plain.append(task.pid)
    return plan


def plan_edits(
    plan: Plan, objects: Mapping[str, StoredObject], retractions: Edits, claims: Mapping[str, Claims]
) -> tuple[Edits, Edits]:
    """Return the edits to apply first, and those to apply once all else is done.

    The second are the sources' own documents. Each carries a claims digest, which tells later tasks
    that all the source's claims are in the index, so it must not be written before they are.

    Args:
        retractions: Edits of the documents that `plan.to_retract` and `plan.access_changed` touch.
            They are taken over, not copied.
        claims: The claims of `plan.to_link`.
    """
    first = dict(retractions)
    last = {
        pid: replace(first.pop(pid, Edit()), reread_own_fields=True, claims_digest=objects[pid].claims_digest)
        for pid in plan.written_last
    }
    for pid in plan.plain:
        first.setdefault(pid, Edit()).reread_own_fields = True
    for source, claimed in claims.items():
        for name, links in claimed.about.items():
            edit = last[name] if name == source else first.get(name) or first.setdefault(name, Edit())
            merge(edit.add, links)
    return first, last


def _may_be_deferred(task: Task, obj: StoredObject) -> bool:
    # Science metadata costs Solr some twenty times what a data file does, and again for each new link.
    # If it waits for its map, it is written once, together with its links.
    return task.may_wait and obj.has_parser


def _was_written_while_it_waited(task: Task, obj: StoredObject, document: Fields) -> bool:
    # The document was made since the task was deferred, so its fingerprint can be believed without a
    # comparison of every field. A version in a series still needs its task, to move the series' links.
    in_a_series = obj.meta is not None and obj.meta.series_id is not None
    return task.has_waited and not in_a_series and document.get(FINGERPRINT) == obj.fingerprint


def _plan_links(
    plan: Plan, task: Task, obj: StoredObject, document: Fields, source_formats: Set[str]
) -> None:
    pid = task.pid
    plan.written_last.append(pid)
    claims_now, _, access_now = (obj.claims_digest or "").partition(".")
    claims_then, _, access_then = document.get(CLAIMS_DIGEST, "").partition(".")

    by_java = CLAIMS_DIGEST not in document and document.get("formatId") in source_formats
    # A crash may have left a map's links in the index without the map's own document.
    may_have_been_a_source = not obj.makes_claims and ("formatId" not in document or by_java)
    made_other_claims = claims_then not in ("", claims_now)
    if task.interrupted or may_have_been_a_source or made_other_claims:
        plan.to_retract.append(pid)
        if by_java:
            plan.written_by_java.append(pid)

    if obj.makes_claims:
        if task.interrupted or task.type is not TaskType.SYSMETA or claims_then != claims_now:
            plan.to_link.append(pid)
        elif access_then != access_now:
            plan.access_changed.append(pid)


def _left_by_earlier_runs(task: Task, obj: StoredObject, document: Fields) -> Todo:
    """Return what an earlier run may have left unfinished, or what would be forgotten with the document."""
    todo = Todo(recheck_series=task.interrupted)
    if PROBLEMS in document or (task.interrupted and obj.makes_claims):
        todo.maps.add(task.pid)
    if task.interrupted or obj.meta is None:
        todo.add_series([document.get("seriesId"), *document.get(HELD_FOR, ())])
    if task.interrupted:
        todo.maps.update(document.get(RESOURCE_MAP, ()))
    return todo


def _result_of(task: Task, obj: StoredObject, document: Fields) -> TaskResult | None:
    if obj.raw is not None and obj.meta is None:
        return TaskResult(ResultKind.PERMANENT_FAILURE, f"Only administrators can find it now. {obj.fault}")
    had_no_document = not document or PLACEHOLDER in document
    if obj.raw is None and had_no_document and not task.interrupted:
        return _NOT_FOUND
    return None
