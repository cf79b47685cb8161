"""This module works out from a store's files which pid a file belongs to, and which bytes are a pid's."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache

from d1index.maintenance.walk import Location, StoreFinding, StoreWalk
from d1index.model.errors import D1IndexError
from d1index.model.sysmeta_xml import parse_sysmeta
from d1index.storage.hidden import HIDDEN_FORMAT_ID, decode_hidden
from d1index.storage.naming import HEAD, LONGEST_FUSED_LINE, pid_in_document, pid_in_lines
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import chunks_of, digest_chunks, normalize_algorithm
from hashstore.interface.files import MARKER, METADATA, PID_REFS, parse_cid_ref


@dataclass(frozen=True, slots=True)
class Declared:
    """This is what system metadata says of its object's bytes. `fault` is why it says nothing usable."""

    algorithm: str = ""
    checksum: str = ""
    size: int | None = None
    fault: str | None = None


class CrossReferences:
    """These are look-ups among one store's references and documents, which trust no single file."""

    def __init__(self, walk: StoreWalk) -> None:
        self._walk, self._backend, self._layout = walk, walk.backend, walk.layout
        # Thousands of pids may share one cid, as all empty files do. This may be out of date.
        self.recently_listed = lru_cache(maxsize=256)(self.listed)

    def lines(self, cid: str) -> list[str]:
        return parse_cid_ref(self._backend.read(self._layout.cid_ref(cid)))

    def listed(self, cid: str) -> dict[str, str]:
        """Return the lines of the cid reference, by their digests."""
        return {self._layout.digest(pid): pid for pid in self.lines(cid)}

    def cid_of(self, pid: str) -> str | None:
        return self._layout.parse_pid_ref(self._backend.read(self._layout.pid_ref(pid)))

    def pids_of(self, cid: str) -> list[str]:
        """Return the pids that the cid reference lists, fused or not, and that do name this cid."""
        found = ([line] if self.cid_of(line) == cid else self.fused_in(line, cid) for line in self.lines(cid))
        return list(dict.fromkeys(pid for pids in found for pid in pids))

    def fused_in(self, line: str, cid: str) -> list[str]:
        """Return the pids of this cid that begin the line, follow one that does, or end it."""
        if len(line) > LONGEST_FUSED_LINE:
            return []
        found, starts = [], [0]
        for start in starts:
            for end in range(start + 1, len(line)):
                if end not in starts and self.cid_of(line[start:end]) == cid:
                    found.append(line[start:end])
                    starts.append(end)
        found += [line[cut:] for cut in range(1, len(line)) if self.cid_of(line[cut:]) == cid]
        return list(dict.fromkeys(found))

    def documents(self, digest: str) -> list[str]:
        """Return the keys of the metadata documents of the pid with this digest."""
        folder = self._layout.key(METADATA, digest) + "/"
        return sorted(k for k in self._backend.walk(folder) if self._layout.is_digest(k[len(folder) :]))

    def name(self, digest: str, cid: str | None) -> str | None:
        """Return the pid with this digest, from wherever it is written."""
        if cid and (pid := self.recently_listed(cid).get(digest)):
            return pid
        for key in self.documents(digest):
            if pid := pid_in_document(self._layout, digest, self._backend.read(key, HEAD) or b""):
                return pid
        if not cid:
            return None
        marked = parse_cid_ref(self._backend.read(self._layout.cid_ref(cid) + MARKER))
        return pid_in_lines(self._layout, digest, [*self.lines(cid), *marked])

    def declared(self, pid: str) -> Declared | None:
        """Return what the pid's system metadata says of its bytes, hidden or not, or None if it has none."""
        try:
            content = self._backend.read(self._layout.document(pid))
            if content is None:
                record = self._backend.read(self._layout.document(pid, HIDDEN_FORMAT_ID))
                if record is None:
                    return None
                content = decode_hidden(pid, record).document
            meta = parse_sysmeta(content)
            if not (meta.checksum and meta.checksum_algorithm):
                return Declared(fault="It has no checksum.")
            return Declared(normalize_algorithm(meta.checksum_algorithm), meta.checksum.lower(), meta.size)
        except (D1IndexError, UnsupportedAlgorithm, OSError) as error:
            return Declared(fault=str(error))

    def checksum(self, key: str, algorithm: str) -> str | None:
        try:
            with self._backend.open(key) as stream:
                return digest_chunks(chunks_of(stream), [algorithm])[1][algorithm]
        except FileNotFoundError:
            return None

    def describes(self, declared: Declared, cid: str) -> bool:
        if declared.fault:
            return False
        return self.checksum(self._layout.object(cid), declared.algorithm) == declared.checksum

    def is_unreferenced(self, digest: str) -> bool:
        """Say whether the pid with this digest names no cid, and is not being deleted."""
        key = self._layout.key(PID_REFS, digest)
        return not (self._layout.parse_pid_ref(self._backend.read(key)) or self._backend.stat(key + MARKER))

    def owners(self, sizes: Mapping[str, int]) -> Iterator[tuple[str, str] | StoreFinding]:
        """Yield each pid that has no reference, but whose system metadata describes one of these files.

        `sizes` is by key, and each pid comes with the key of its file.
        """
        keys_by_size: dict[int | None, list[str]] = defaultdict(list)
        for key, size in sizes.items():
            keys_by_size[size].append(key)

        @cache
        def by_checksum(size: int, algorithm: str) -> dict[str | None, str]:
            return {self.checksum(key, algorithm): key for key in keys_by_size[size]}

        def examine(place: Location) -> Iterator[tuple[str, str]]:
            if not place.digest or place.marker or not self.is_unreferenced(place.digest):
                return
            pid = pid_in_document(self._layout, place.digest, self._backend.read(place.key, HEAD) or b"")
            if not pid or place.key != self._layout.document(pid):
                return
            said = self.declared(pid)
            if not said or said.size not in keys_by_size:
                return
            if key := by_checksum(said.size, said.algorithm).get(said.checksum):
                yield pid, key

        return self._walk.visit(METADATA, examine) if sizes else iter(())
