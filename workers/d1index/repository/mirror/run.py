"""This module runs a mirror: list, note what is to do, fetch in groups, and commit each group."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from d1index.model.errors import D1IndexError, SettingsError, Unavailable
from d1index.node.client import NodeClient
from d1index.node.replies import milliseconds
from d1index.progress import Advance, Progress, no_progress
from d1index.repository.core import Repository
from d1index.repository.mirror.fetching import Answer, Fetched, Fetcher, LocalCopy
from d1index.repository.mirror.planning import Listing, list_changes, pids_to_ask
from d1index.repository.mirror.state import Entry, MirrorState, Status, Summary, read_summary
from d1index.repository.mirror.throttle import Throttle
from d1index.repository.mirror.writing import MirrorReport, Writer
from d1index.repository.settings import UNNAMED_NODE
from hashstore.interface import Batch, map_in_threads
from hashstore.interface.files import METADATA_TMP, OBJECTS_TMP, OWN_TMP, REFS_TMP

# A group is one transaction, and the most that a kill can lose.
_GROUP_OBJECTS = 1000
_GROUP_BYTES = 256 * 2**20
_SECONDS_BETWEEN_SAVES = 120
# A delete and an arrival with an old date cancel out in the total, so it is not trusted for ever.
_MS_BETWEEN_FULL_LISTINGS = 7 * 86_400_000
_FEW = 10


@dataclass(frozen=True, kw_only=True)
class MirrorOptions:
    """Each field is the flag of `d1index mirror` with that name, but `local`, which is `--from-store`."""

    jobs: int = 8
    full: bool = False
    remove_hidden: bool = False
    allow_mass_delete: bool = False
    max_rate: float | None = None
    max_objects: float | None = None
    local: LocalCopy | None = None


class Mirror:
    """This class keeps one store as a copy of one node."""

    def __init__(
        self,
        repository: Repository,
        node: NodeClient,
        options: MirrorOptions,
        progress: Progress = no_progress,
    ) -> None:
        self._repository, self._node, self._options, self._progress = repository, node, options, progress
        self._subject: str | None = None
        limits = Throttle(options.max_objects), Throttle(options.max_rate)
        self._fetcher = Fetcher(node, repository.stores, options.local, *limits)

    def run(self) -> MirrorReport:
        """Bring the store up to date once.

        Raises `Unavailable` for an outage or a refused token. What was committed until then stays.
        """
        self._repository.check_writable()
        with self._alone():
            began, node_time = time.time(), milliseconds(self._node.clock())
            summary = read_summary(self._repository.record_store)
            was_cut_short = summary is not None and not summary.finished
            self._subject = subject = self._node.subject()
            state = MirrorState(self._repository.record_store, self._checked(summary, subject))
            self._repository.recover()
            self._repository.outbox.announce()

            is_due = node_time - (state.summary.fully_listed_at or 0) > _MS_BETWEEN_FULL_LISTINGS
            every_one = self._options.full or subject != state.summary.subject
            listing = list_changes(self._node, state, self._progress, in_full=every_one or is_due)
            self._confirm_caller()
            writer = Writer(self._repository, state, listing.objects)
            self._copy(self._note_pending(listing, state, every_one), listing, state, writer)

            state.summary.listed_at, state.summary.subject = node_time, subject
            if listing.is_full:
                state.summary.fully_listed_at = node_time
            if was_cut_short:
                self._remove_temporary_files(began)
            state.save(finished=True)
            if self._options.remove_hidden and state.summary.hidden:
                self._remove_hidden(state, writer)
        report = writer.report
        report.listed_in_full = listing.is_full
        report.objects, report.hidden_objects = state.summary.held, state.summary.hidden
        return report

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                stack.enter_context(self._repository.store.lock("repository mirror", wait=False))
            except BlockingIOError:
                raise Unavailable("Another mirror is writing to this store just now.") from None
            yield

    def _checked(self, summary: Summary | None, subject: str | None) -> Summary:
        """Refuse another node or another caller, to whom the store's objects would all seem gone."""
        url, node_id = self._node.url, self._node.capabilities().identifier
        if summary is None:
            return Summary(url, node_id, subject)
        has_moved = node_id == summary.node_id != UNNAMED_NODE
        if url != summary.url and not has_moved:
            raise SettingsError(f"This store mirrors {summary.url}. A store mirrors one node: name another.")
        if subject != summary.subject and not self._options.full:
            raise SettingsError(
                f"This store was mirrored as {summary.subject or 'the public'}, and now the caller is "
                f"{subject or 'the public'}. Check --token-file. To change over, and hide what the new "
                "caller cannot read, run once with --full."
            )
        summary.url, summary.node_id = url, node_id
        return summary

    def _note_pending(self, listing: Listing, state: MirrorState, every_one: bool) -> list[str]:
        """Return the pids to ask about, having noted them first, so that no copy is ever unaccounted for."""
        pids = pids_to_ask(listing, state, every_one=every_one)
        if listing.is_full:
            self._refuse_all_gone(listing, state)
        for pid in pids:
            old, item = state.get(pid), listing.objects.get(pid)
            is_ours = (old and old.is_ours) or not self._is_stored(pid)
            listed = item is not None or (not listing.is_full and old is not None and old.listed)
            modified = old.modified if old else None
            state.set(pid, Entry(Status.PENDING if is_ours else Status.FOREIGN, modified, listed))
        if pids:
            state.save(finished=False)
        formats = self._repository.formats

        def urgency(pid: str) -> tuple[bool, bool]:
            # Changes come before new objects, since they may be revocations, and maps after their members.
            entry, item = state.get(pid), listing.objects.get(pid)
            return bool(entry and entry.modified is None), bool(item and formats.is_map(item.format_id))

        return sorted(pids, key=urgency)

    def _is_stored(self, pid: str) -> bool:
        return self._repository.stores.reader.system_metadata(pid) is not None

    def _confirm_caller(self) -> None:
        """Raise unless the node still takes us for the same caller. To another, objects may seem gone."""
        if self._node.subject() != self._subject:
            raise Unavailable("The token file now has another subject's token.")

    def _refuse_all_gone(self, listing: Listing, state: MirrorState) -> None:
        held = [pid for pid, entry in state.entries() if entry.status is Status.HELD]
        if (
            len(held) > _FEW
            and listing.objects.keys().isdisjoint(held)
            and not self._options.allow_mass_delete
        ):
            raise D1IndexError(
                f"Nothing was changed: the node lists none of the {len(held):,} objects that were copied "
                "from it. Check that it has its database. To hide them all, add --allow-mass-delete."
            )

    def _copy(self, pids: Sequence[str], listing: Listing, state: MirrorState, writer: Writer) -> None:
        saved_at = time.monotonic()
        with self._progress("Objects", len(pids)) as advance:
            for group in self._groups(pids, listing):
                answers, outage = self._fetch_group(group, advance)
                if any(each.answer not in (Answer.CURRENT, Answer.FAILED) for each in answers):
                    self._confirm_caller()
                writer.apply(answers)
                if outage or time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                    state.save(finished=False)
                    saved_at = time.monotonic()
                if outage:
                    raise outage

    def _groups(self, pids: Sequence[str], listing: Listing) -> Iterator[list[str]]:
        group: list[str] = []
        size = 0
        for pid in pids:
            group.append(pid)
            size += listing.objects[pid].size if pid in listing.objects else 0
            if len(group) >= _GROUP_OBJECTS or (size >= _GROUP_BYTES and len(group) >= self._options.jobs):
                yield group
                group, size = [], 0
        if group:
            yield group

    def _fetch_group(self, pids: list[str], advance: Advance) -> tuple[list[Fetched], Unavailable | None]:
        """Return the answers, and the outage that kept the rest from coming, if there was one."""
        answers: list[Fetched] = []

        def fetch(pid: str, batch: Batch) -> None:
            answers.append(self._fetcher.fetch(pid, batch))
            advance(1)

        with self._repository.stores.get().batch() as batch:
            try:
                map_in_threads(lambda pid: fetch(pid, batch), pids, self._options.jobs, min_items=2)
            except Unavailable as outage:
                return answers, outage
        return answers, None

    def _remove_hidden(self, state: MirrorState, writer: Writer) -> None:
        from d1index.indexing.bulk.surplus import refuse_mass_delete  # It brings the whole indexer along.

        hidden, held = state.summary.hidden, state.summary.held
        if not self._options.allow_mass_delete:
            try:
                refuse_mass_delete(hidden, hidden + held, held)
            except D1IndexError:
                raise D1IndexError(
                    f"The store is up to date, but nothing was removed: {hidden:,} of its {hidden + held:,} "
                    "objects are hidden. If they are to go for good, add --allow-mass-delete."
                ) from None
        pids = [pid for pid, entry in state.entries() if entry.status is Status.HIDDEN]
        for start in range(0, len(pids), _GROUP_OBJECTS):
            writer.remove(pids[start : start + _GROUP_OBJECTS])
        state.save(finished=True)

    def _remove_temporary_files(self, before: float) -> None:
        """Remove what a killed run was writing. Nothing has touched these files since this run began."""
        backend = self._repository.stores.get().backend
        for folder in (OBJECTS_TMP, METADATA_TMP, REFS_TMP, OWN_TMP):
            with suppress(FileNotFoundError):
                found = ((key, backend.stat(key)) for key in backend.walk(folder))
                backend.remove(
                    [key for key, info in found if info and max(info.modified, info.changed) < before]
                )
