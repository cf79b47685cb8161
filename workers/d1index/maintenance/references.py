"""This module checks that pid references and cid references agree, and mends them where that is safe.

Each file is first read without a lock. Only what looks wrong is read again with writers held off.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.walk import StoreFinding, StoreWalk
from hashstore.interface.files import MARKER, has_bytes, parse_cid_ref, put, rewrite_cid_ref


class ReferenceCheck:
    """A check of one store's references, which also repairs them if the store is writable.

    Give it every cid reference, then every pid reference.
    """

    def __init__(self, walk: StoreWalk, cross_references: CrossReferences) -> None:
        self._walk, self._backend, self._layout = walk, walk.backend, walk.layout
        self._cross_references = cross_references
        # The keys of pid references whose trouble has been told from the cid's side.
        self._told: set[str] = set()
        # For each cid, the pids that name it but that its reference does not list; None for a nameless one.
        self.unlisted: dict[str, list[str | None]] = defaultdict(list)

    def cid_ref(self, cid: str) -> Iterator[StoreFinding]:
        lines = Counter(self._cross_references.lines(cid))
        if not lines or max(lines.values()) > 1:
            yield from self._tidy(cid)
        if lines and self._walk.store.object_size(cid) is None:
            yield from self._missing_object(cid)
        for line in lines:
            if self._cross_references.cid_of(line) != cid and (finding := self._wrong_line(cid, line)):
                yield finding

    def pid_ref(self, key: str, digest: str) -> list[StoreFinding]:
        content = self._backend.read(key)
        cid = self._layout.parse_pid_ref(content)
        if cid and content == cid.encode() and digest in self._cross_references.recently_listed(cid):
            return []
        with self._walk.locked(key):
            if key in self._told or (content := self._backend.read(key)) is None:
                return []
            cid = self._layout.parse_pid_ref(content)
            pid = self._cross_references.name(digest, cid)
            if not cid:
                detail = f"It holds {content[:80]!r}, not a cid."
                return [self._walk.finding("broken_pid_ref", key, detail, pid=pid)]
            findings = []
            if content != cid.encode():
                detail = "It holds more than the bare cid, so the other libraries cannot follow it."
                padded = self._walk.finding("broken_pid_ref", key, detail, pid=pid, cid=cid)
                findings.append(self.mend(padded, lambda: put(self._backend, key, cid.encode())))
            with self._walk.locked(self._layout.cid_ref(cid)):
                if digest not in self._cross_references.listed(cid):
                    findings += self._unlisted(key, pid, cid)
            return findings

    def mend(self, finding: StoreFinding, repair: Callable[[], object]) -> StoreFinding:
        if self._walk.store.read_only:
            return finding
        try:
            repair()
        except OSError as error:
            return replace(finding, detail=f"{finding.detail} The repair failed: {error}")
        return replace(finding, repaired=True)

    def _tidy(self, cid: str) -> list[StoreFinding]:
        key = self._layout.cid_ref(cid)
        with self._walk.locked(key):
            content = self._backend.read(key)
            lines = parse_cid_ref(content)
            if content is None or (lines and len(set(lines)) == len(lines)):
                return []
            detail = "It lists a pid twice." if lines else "It lists no pid."
            finding = self._walk.finding("broken_cid_ref", key, detail, cid=cid)
            return [self.mend(finding, lambda: self._relist(cid))]

    def _missing_object(self, cid: str) -> list[StoreFinding]:
        with self._walk.locked(self._layout.cid_ref(cid)):
            if self._walk.store.object_size(cid) is not None:
                return []
            return self._without_bytes(cid, [*self._cross_references.pids_of(cid)])

    def _without_bytes(self, cid: str, pids: list[str | None]) -> list[StoreFinding]:
        key = self._layout.object(cid)
        marked = bool(pids) and has_bytes(self._walk.store, key + MARKER, cid)
        detail = "Its bytes are " + ("in a delete marker." if marked else "gone. Store them again.")
        finding = self._walk.finding("missing_object", key, detail, cid=cid)
        if marked:
            finding = self.mend(finding, lambda: self._backend.move(key + MARKER, key))
        return [replace(finding, pid=pid) for pid in pids]

    def _wrong_line(self, cid: str, line: str) -> StoreFinding | None:
        key, pid_key = self._layout.cid_ref(cid), self._layout.pid_ref(line)
        with self._walk.locked(pid_key, key):
            lines = self._cross_references.lines(cid)
            if line not in lines or self._cross_references.cid_of(line) == cid:
                return None
            parts = [] if self._backend.stat(pid_key) else self._cross_references.fused_in(line, cid)
            if parts := [pid for pid in parts if pid not in lines]:
                self._told.update(map(self._layout.pid_ref, parts))
                detail = f"The line {line!r} is pids run together. It hides {', '.join(parts)}."
                fused = self._walk.finding("fused_reference", key, detail, pid=parts[0], cid=cid)
                return self.mend(fused, lambda: self._relist(cid, drop=line, add=parts))
            return self._unanswered_line(cid, line)

    def _unanswered_line(self, cid: str, pid: str) -> StoreFinding:
        """Judge a listed pid whose own reference is absent, garbled, or names another cid."""
        key, pid_key = self._layout.cid_ref(cid), self._layout.pid_ref(pid)
        size_of, other = self._walk.store.object_size, self._cross_references.cid_of(pid)
        has_reference, declared = (
            self._backend.stat(pid_key) is not None,
            self._cross_references.declared(pid),
        )
        if other and size_of(other) is not None:
            stale = f"The pid names other bytes, {other}."
        elif size_of(cid) is None:
            stale = "Neither the pid nor the bytes are in the store."
        elif not has_reference and self._backend.stat(pid_key + MARKER):
            stale = "The pid's delete was cut short."
        elif not has_reference and not declared:
            stale = "The pid has no reference and no system metadata."
        else:
            stale = None
        if stale:
            finding = self._walk.finding("stale_line", key, stale, pid=pid, cid=cid)
            return self.mend(finding, lambda: self._relist(cid, drop=pid))

        self._told.add(pid_key)
        kind = "broken_pid_ref" if has_reference else "missing_pid_ref"
        detail = f"The cid reference of {cid} lists the pid, which does not lead back to it."
        finding = self._walk.finding(kind, pid_key, detail, pid=pid, cid=cid)
        if self._cross_references.describes(declared, cid) if declared else not other:
            return self.mend(finding, lambda: put(self._backend, pid_key, cid.encode()))
        return replace(finding, detail=f"{detail} No system metadata confirms that these are its bytes.")

    def _unlisted(self, key: str, pid: str | None, cid: str) -> list[StoreFinding]:
        findings = []
        if self._walk.store.object_size(cid) is None:
            findings = self._without_bytes(cid, [pid])
            if not findings[0].repaired:
                return findings
        self.unlisted[cid].append(pid)
        listed = self._walk.has_cid_ref(cid)
        detail = "Its cid reference does not list it." if listed else "Its cid has no reference."
        finding = self._walk.finding("unlisted_pid", key, detail, pid=pid, cid=cid)
        if pid is None:
            advice = "The pid itself is written nowhere. Tag it again, if you know it."
            return [*findings, replace(finding, detail=f"{detail} {advice}")]
        return [*findings, self.mend(finding, lambda: self._relist(cid, add=[pid]))]

    def _relist(self, cid: str, drop: str | None = None, add: list[str] | None = None) -> None:
        """Rewrite a cid reference. The pids to add take the dropped line's place, or else come last."""
        key = self._layout.cid_ref(cid)
        with self._backend.guard(key):
            lines = self._cross_references.lines(cid)
            place = lines.index(drop) if drop in lines else len(lines)
            lines[place:place] = add or []
            pids = [pid for pid in dict.fromkeys(lines) if pid != drop]
            if not pids and self._walk.store.object_size(cid) is not None:
                # The bytes are left untagged, and get a whole grace period before a sweep may take them.
                self._backend.touch(self._layout.object(cid))
            rewrite_cid_ref(self._backend, key, pids)
