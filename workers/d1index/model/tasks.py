"""This module defines an index task, and what can become of one."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto


class TaskType(StrEnum):
    """These are the kinds of task, as Metacat's `index_type` header names them."""

    CREATE = "create"
    SYSMETA = "sysmeta"
    DELETE = "delete"


@dataclass(frozen=True, slots=True)
class Task:
    """A task is a hint to look at a pid again. It carries none of the object's data."""

    pid: str
    type: TaskType = TaskType.CREATE
    interrupted: bool = False
    """Someone may have stopped half-way through it, so the claims digests in the index prove nothing."""
    withdraw: bool = False
    """It is a delete's last look: if the files are still there, no later task may bring the object back."""
    doc_id: str | None = None
    """The name of the object's file, in legacy storage mode."""
    may_wait: bool = False
    """It is bulk work, which can go to the back of the queue."""
    upload_id: str | None = None
    """For a delete: the `TaskResult.upload_id` of its previous look."""
    has_waited: bool = False
    """It is bulk work that went to the back of the queue, at a time when its pid had no document."""
    is_bulk_work: bool = False
    """It has a reindex's priority, so its writes need not show in searches until such work pauses."""


class ResultKind(Enum):
    """What became of one delivery of a task. `d1index.worker.retry` decides what follows from each.

    The pipeline reports the first six, and says nothing of a task that is done. The worker adds the rest.
    """

    FAILED = auto()
    """It may work later: retry after a delay, then park."""
    PERMANENT_FAILURE = auto()
    """Only an operator can mend it: park at once."""
    NOT_FOUND = auto()
    """The store lacks the pid, or it is withdrawn. The index is right, so log it and acknowledge."""
    DELETE_PENDING = auto()
    """A deleted pid has left the index, but its files are still in the store: look again later."""
    HEAVY = auto()
    """It is too much work for a shared batch: run it again by itself, where it holds nobody up."""
    DEFERRED = auto()
    """Its map has probably yet to come, and would write it again: run it after the waiting tasks."""
    DONE = auto()
    """Solr has accepted all its writes: acknowledge."""
    MALFORMED = auto()
    """The message is not a task: park at once."""
    NOT_STARTED = auto()
    """The worker is pausing or stopping, and has not run it: queue it again."""
    INTERRUPTED = auto()
    """An outage or a shutdown cut its run short, which is not its fault: queue it again."""
    REDELIVERED = auto()
    """The worker that held it was lost, and it may be the cause: queue it again, with fewer others."""


@dataclass(frozen=True, slots=True)
class TaskResult:
    """What became of a task, with a sentence for the operator that says why."""

    kind: ResultKind
    cause: str = ""
    upload_id: str | None = None
    """With `DELETE_PENDING`: which object lingers. The next look then knows if the pid was stored again."""
