"""A store and an index in memory, for driving the pipeline's logic through thousands of histories.

`step` is called wherever another worker could get in between, or this one could die.
"""

import sys
from copy import deepcopy
from hashlib import sha256
from itertools import count

from d1index.extract.extractor import Extractor
from d1index.indexing.pipeline import Pipeline
from d1index.model.errors import D1IndexError
from d1index.model.tasks import Task
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Conflict, Solr
from d1index.storage.reader import Content

EXTRACTOR = Extractor()


class MemoryStore:
    is_remote = False

    def __init__(self, step=lambda: None):
        self.things = {}
        self.step = step
        self._objects = {}

    def put(self, thing):
        self.things[thing.pid] = thing

    def check(self):
        pass

    def system_metadata(self, pid):
        self.step()
        return self.things[pid].sysmeta if pid in self.things else None

    def has_annotations(self):
        return False

    def locate(self, pid, doc_id=None):
        self.step()
        if pid not in self.things or (content := self.things[pid].content) is None:
            return None
        self._objects[cid := sha256(content).hexdigest()] = content
        return Content(cid, len(content))

    def read(self, content):
        return self._objects[content.cid]


class MemoryIndex:
    """Like Solr: versions are checked, a batch stops at a conflict, and searches lag until a refresh."""

    def __init__(self, step=lambda: None):
        self.documents = {}
        self.searchable = {}
        self.step = step
        self._versions = count(2)

    def get(self, ids, fields=()):
        found = {}
        for pid in sorted(ids):
            self.step()
            if pid in self.documents:
                found[pid] = _only(self.documents[pid], fields)
        return found

    def write(self, documents, deletions):
        changes = [(d["id"], d["_version_"], d) for d in documents] + [
            (*item, None) for item in deletions.items()
        ]
        for pid, version, document in changes:
            self.step()
            if self.documents.get(pid, {}).get("_version_", -1) != version:
                raise Conflict(pid)
            if document:
                self.documents[pid] = {**deepcopy(document), "_version_": next(self._versions)}
            else:
                del self.documents[pid]
        self.step()

    def for_large_task(self):
        return self

    def for_bulk_work(self):
        return self

    def soft_commit(self):
        self.step()
        self.searchable = dict(self.documents)

    def having(self, field, values, fields=()):
        self.step()
        return [
            _only(document, ["_version_", *fields])
            for document in self.searchable.values()
            if set(values) & set(_listed(document.get(field)))
        ]

    def placeholders(self, map_pid):
        return [
            d["id"]
            for d in self.having("resourceMap", [map_pid], ["isPlaceHolder_b"])
            if "isPlaceHolder_b" in d
        ]

    def sample(self, size):
        return [pid for pid, document in self.searchable.items() if "formatId" in document][:size]

    def written_between(self, after, up_to, fields):
        return []

    def contents(self):
        return {pid: {k: v for k, v in d.items() if k != "_version_"} for pid, d in self.documents.items()}


def _listed(value):
    return value if isinstance(value, list) else [value]


def _only(document, fields):
    return deepcopy({k: v for k, v in document.items() if not fields or k == "id" or k in fields})


class MemoryPipeline(Pipeline):
    def __init__(self, store, index):
        super().__init__(store, EXTRACTOR, Solr(SolrSettings()))
        self.index = index

    def _rule_out_outage(self):
        # There are no outages here, so any error that is not meant for an operator is a bug.
        if not isinstance(sys.exception(), D1IndexError):
            raise


def rebuilt(things):
    """Return the index that one task for each object builds from nothing."""
    store, index = MemoryStore(), MemoryIndex()
    store.things = dict(things)
    MemoryPipeline(store, index).run([Task(pid) for pid in sorted(things)], light=False)
    return index.contents()
