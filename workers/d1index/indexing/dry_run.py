"""This module works out what indexing would change, without changing it."""

from typing import NamedTuple

from d1index.indexing.changes import Change
from d1index.indexing.index import Index
from d1index.indexing.reconcile import Reconciler
from d1index.indexing.snapshot import StoreSnapshot
from d1index.solr.schema import differing_fields


class Finding(NamedTuple):
    """One way in which the index, or the store, is not as it should be."""

    pid: str
    kind: str
    detail: str


class DryRunReconciler(Reconciler):
    """A reconciler that records what it would write."""

    def __init__(self, index: Index, snapshot: StoreSnapshot) -> None:
        super().__init__(index, snapshot)
        self.findings: list[Finding] = []

    def _refuse_to_drop_links(self, damaged: set[str]) -> None:
        """A damaged source is a finding of its own."""

    def _write(self, changes: list[Change]) -> None:
        for change in changes:
            if not change.wanted:
                kind, detail = "surplus", "Nothing in the store accounts for its document."
            elif not change.indexed:
                kind, detail = "missing", "The store calls for a document, but there is none."
            elif fields := differing_fields(change.indexed, change.wanted):
                kind, detail = "outdated", f"These fields differ: {', '.join(fields)}."
            else:
                continue
            self.findings.append(Finding(change.pid, kind, detail))
