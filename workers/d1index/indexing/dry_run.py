"""Working out changes without making them."""

from typing import NamedTuple

from d1index.indexing.index import Index
from d1index.indexing.reconcile import Change, Reconciler
from d1index.indexing.snapshot import StoredObject, StoreSnapshot
from d1index.solr.schema import differing_fields


class Finding(NamedTuple):
    pid: str
    kind: str
    detail: str


class DryRunReconciler(Reconciler):
    """A reconciler that records what it would write."""

    def __init__(self, index: Index, snapshot: StoreSnapshot) -> None:
        super().__init__(index, snapshot)
        self.findings: list[Finding] = []

    def on_unreadable_source(self, sources: list[StoredObject]) -> None:
        """A damaged source is a finding of its own."""

    def write(self, changes: list[Change]) -> None:
        for change in changes:
            if not change.wanted:
                kind, detail = "surplus", "Nothing in the store accounts for its document."
            elif not change.stored:
                kind, detail = "missing", "The store calls for a document, but there is none."
            elif fields := differing_fields(change.stored, change.wanted):
                kind, detail = "outdated", f"These fields differ: {', '.join(fields)}."
            else:
                continue
            self.findings.append(Finding(change.pid, kind, detail))
