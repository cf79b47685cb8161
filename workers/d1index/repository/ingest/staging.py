"""This module reads each of a source's files once, hashes it, and puts it in the store without a pid."""

import io
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

from d1index.repository import parallel
from d1index.repository.errors import InsufficientResources
from d1index.repository.ingest.checks import Checks
from d1index.repository.ingest.formats import HEAD, data_format
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import refusal
from d1index.repository.ingest.source import Item, Opened, Source
from d1index.repository.uploads import USUAL_ALGORITHMS, Stored
from hashstore.interface import Batch, Store, chunks_of, digest_chunks

# The most work that an interruption loses, apart from the file in hand.
_GROUP_FILES = 900
_GROUP_BYTES = 64 * 2**20
# A forked writer's part of such files is one group, so a part that fails leaves nothing.
_SMALL = 128 * 2**10


@dataclass(frozen=True, slots=True)
class Staged:
    """This is a file that has been read: its stored bytes, and its format."""

    content: Stored
    format_id: str


class StagedFiles(Protocol):
    """Where a run notes the files that it has read, so that a later one need not."""

    def files(self) -> dict[str, Any]: ...

    def add_files(self, files: Mapping[str, Any]) -> None: ...


class Stager:
    """This class reads, checks and hashes files, and stores their bytes.

    In a dry run, or without a store, it writes nothing. Without a store it keeps `items` and `documents`
    by cid, from which the bytes are sent to a node later. `algorithm` is the one that gives cids.
    """

    def __init__(
        self,
        store: Store | None,
        checkpoint: StagedFiles | None,
        options: IngestOptions,
        limit: int,
        algorithm: str,
    ) -> None:
        self._store, self._checkpoint, self._options, self._limit = store, checkpoint, options, limit
        self._algorithm = algorithm
        self.items: dict[str, Item] = {}
        self.documents: dict[str, bytes] = {}
        self.checks = Checks(options.check)
        self.brought: set[str] = set()
        """The cids that this run, or the one that it resumes, put in the store."""
        self.copied = 0
        self.resumed = 0
        self._advance: Callable[[int], None] = lambda _: None

    def stage(
        self, source: Source, items: Sequence[Item], algorithms: Collection[str], likely: Mapping[str, Stored]
    ) -> dict[str, Staged]:
        """Return each item's bytes by its path. `likely` is what a path held in the previous version."""
        names = sorted({self._algorithm, *algorithms})
        distinct = list({item.key: item for item in reversed(items)}.values())[::-1]
        for item in distinct:
            if item.size > self._limit:
                message = (
                    f"{item.path!r} is larger than the limit of {self._limit:,} bytes (--max-object-size)."
                )
                raise InsufficientResources(message)
        self._start_progress(sum(item.size for item in distinct))
        staged = self._already_staged(distinct, names)
        small = [item for item in distinct if item.key not in staged and item.size <= _SMALL]
        # A site's checks need not be safe to run side by side.
        if (
            self._store
            and source.opens_side_by_side
            and not self._options.check
            and len(small) >= parallel.MIN_PARALLEL_ITEMS
        ):
            staged |= self._in_processes(source, small, names, likely)
        staged |= self._in_turn(source, [item for item in distinct if item.key not in staged], names, likely)
        if not self._store:
            self.items |= {staged[item.key].content.cid: item for item in distinct}
        return {item.path: staged[item.key] for item in items}

    def _in_turn(
        self, source: Source, items: Sequence[Item], names: list[str], likely: Mapping[str, Stored]
    ) -> dict[str, Staged]:
        staged: dict[str, Staged] = {}
        group: list[Item] = []
        size = 0
        with (
            self._batch() as batch,
            closing(source.open_each(items)) as files,
        ):
            for unchecked in files:
                group.append(item := unchecked.item)
                with self.checks.passed(unchecked) as opened:
                    staged[item.key] = self._stage(batch, opened, names, likely.get(item.path))
                size += staged[item.key].content.size
                if size >= _GROUP_BYTES or len(group) >= _GROUP_FILES:
                    if batch:
                        batch.flush()
                    self._mark(group, staged)
                    group, size = [], 0
        self._mark(group, staged)
        return staged

    def _in_processes(
        self, source: Source, items: Sequence[Item], names: list[str], likely: Mapping[str, Stored]
    ) -> dict[str, Staged]:
        staged: dict[str, Staged] = {}

        def work(part: Sequence[Item]) -> tuple[dict[str, Staged], set[str], int]:
            writer = Stager(self._store, None, self._options, self._limit, self._algorithm)
            return writer._in_turn(source, part, names, likely), writer.brought, writer.copied

        def done(part: Sequence[Item], result: tuple[dict[str, Staged], set[str], int]) -> None:
            staged.update(result[0])
            self.brought |= result[1]
            self.copied += result[2]
            self._mark(part, staged)
            self._advance(sum(item.size for item in part))

        assert self._store
        parallel.in_parallel([self._store], items, work, done)
        return staged

    def _mark(self, items: Sequence[Item], staged: Mapping[str, Staged]) -> None:
        if self._checkpoint:
            rows = {}
            for item in items:
                content, format_id = staged[item.key].content, staged[item.key].format_id
                rows[item.key] = [item.stamp, content.cid, content.size, content.digests, format_id]
            self._checkpoint.add_files(rows)

    def stage_bytes(self, contents: Sequence[bytes]) -> list[Stored]:
        """Stage documents that are in memory."""
        # A node knows an old document by whichever checksum its submitter chose.
        names = list({self._algorithm, *(() if self._store else USUAL_ALGORITHMS)})
        with self._batch() as batch:
            staged = [self._copy(batch, chunks_of(io.BytesIO(each)), names) for each in contents]
        if not self._store:
            self.documents |= {each.cid: content for each, content in zip(staged, contents, strict=True)}
        return staged

    def _batch(self) -> AbstractContextManager[Batch | None]:
        return self._store.batch() if self._store and not self._options.dry_run else nullcontext()

    def _is_new(self, cid: str) -> bool:
        return self._store is not None and self._store.object_size(cid) is None

    def _keep_staged(self, cid: str, size: int) -> bool:
        """Say whether an earlier run's bytes are still there, and keep a sweep from taking them now."""
        if self._store:
            if self._store.object_size(cid) != size:
                return False
            self._store.backend.touch(self._store.layout.object(cid))
        return True

    def _start_progress(self, total: int) -> None:
        done, tell = 0, self._options.progress

        def advance(size: int) -> None:
            nonlocal done
            done += size
            if tell:
                tell("files", min(done, total), total)

        self._advance = advance
        advance(0)

    def _already_staged(self, items: Sequence[Item], names: list[str]) -> dict[str, Staged]:
        staged, marked = {}, self._checkpoint.files() if self._checkpoint else {}
        for item in items:
            stamp, cid, size, digests, format_id = marked.get(item.key) or (None, "", 0, {}, "")
            if stamp == item.stamp and digests.keys() >= set(names) and self._keep_staged(cid, size):
                staged[item.key] = Staged(Stored(cid, size, digests), format_id)
                self.brought.add(cid)
                self.resumed += 1
                self._advance(size)
        return staged

    def _stage(self, batch: Batch | None, opened: Opened, names: list[str], likely: Stored | None) -> Staged:
        item, head = opened.item, b""

        def chunks() -> Iterator[bytes]:
            nonlocal head
            for chunk in chunks_of(opened.stream):
                head = head or chunk[:HEAD]
                self._advance(len(chunk))
                yield chunk

        if batch and opened.lasting and likely and likely.size == item.size:
            # Most such files are unchanged, and reading one is cheaper than copying it.
            content = self._copy(None, chunks(), names)
            if content.cid == likely.cid:
                return Staged(content, data_format(item.path, head))
            assert isinstance(opened.stream, io.IOBase)
            opened.stream.seek(0)
            self._advance(-item.size)
        if batch and self._options.link and opened.lasting:
            head, content = opened.stream.read(HEAD) or b"", self._link(batch, opened, names)
        else:
            content = self._copy(batch, chunks(), names)
            self.copied += content.size if batch else 0
        return Staged(content, data_format(item.path, head))

    def _copy(self, batch: Batch | None, chunks: Iterator[bytes], names: list[str]) -> Stored:
        if not batch:
            size, digests = digest_chunks(chunks, names)
            return Stored(digests[self._algorithm], size, digests)
        with batch.open_writer(names) as writer:
            for chunk in chunks:
                writer.write(chunk)
            found = writer.finish()
            if self._is_new(found.cid):
                self.brought.add(found.cid)
            writer.commit()
        return Stored(found.cid, found.obj_size, found.hex_digests)

    def _link(self, batch: Batch, opened: Opened, names: list[str]) -> Stored:
        try:
            found = batch.link_object(None, os.fspath(opened.local or ""), algorithms=names)
        except ValueError as error:
            raise refusal(opened.item.path, str(error).rstrip(".")) from None
        if self._is_new(found.cid):
            self.brought.add(found.cid)
        self._advance(found.obj_size)
        return Stored(found.cid, found.obj_size, found.hex_digests)
