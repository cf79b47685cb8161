"""This module runs one ingest to a node: check everything, write the plan, and then carry it out."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from d1index.extract.extractor import Extractor
from d1index.logs import log
from d1index.model.errors import D1IndexError, SettingsError
from d1index.node.line_journal import state_file
from d1index.node.settings import NodeSettings
from d1index.repository.errors import NotAuthorized
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.preparing import Preparation
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.staging import Stager
from d1index.repository.ingest.to_node.destination import NodeDestination
from d1index.repository.ingest.to_node.journal import IngestJournal
from d1index.repository.ingest.to_node.limits import UploadLimits
from d1index.repository.ingest.to_node.linking import Linker, NodeStore, linkable, probe_object
from d1index.repository.ingest.to_node.outcomes import Outcomes
from d1index.repository.ingest.to_node.plan import Plan, PlannedObject, Stage
from d1index.repository.ingest.to_node.sending import Sender
from d1index.repository.ingest.to_node.settings import UploadSettings
from d1index.repository.ingest.to_node.withdrawing import Withdrawal, WithdrawalReport
from d1index.repository.on_node.access import AccessEditor
from d1index.repository.on_node.reading import NodeReader
from d1index.repository.settings import WriteSettings
from d1index.repository.validation import Validator
from hashstore.interface import map_in_threads


class NodeTarget:
    """A node that packages go to. `store` is the node's own, and is needed only for `--link`."""

    def __init__(
        self,
        reader: NodeReader,
        extractor: Extractor,
        settings: tuple[NodeSettings, UploadSettings, WriteSettings],
        store: NodeStore | None = None,
    ) -> None:
        """Raises `SettingsError` without a token."""
        self.reader, self.extractor, self.store = reader, extractor, store
        self.node_settings, self.upload_settings, self.write_settings = settings
        self.validator = Validator(extractor.formats, use_schemas=self.write_settings.validation == "schema")
        if not reader.node.token.current():
            raise SettingsError("Adding to a node needs a token. Name its file with --token-file.")

    def has(self, pid: str) -> bool:
        """Say whether the node has an object or a series with this identifier."""
        return self.reader.node.knows(pid)

    def ingest(self, source: Source, options: IngestOptions, place: str | None = None) -> IngestReport:
        """Make the package, or resume making it. `place` names the source in a way that outlasts changes."""
        return NodeIngestion(self, source, options).run(self._journal_path(place or source.identity, options))

    def withdraw(self, place: str, options: IngestOptions) -> WithdrawalReport:
        """Take back what an unfinished ingest of this source has uploaded."""
        path = self._journal_path(place, options)
        if not path.is_file():
            raise SettingsError(
                f"No ingest of {place} to this node is unfinished: there is no journal at {path}. "
                "Give the same source, --update and --pid as then, or --journal."
            )
        with IngestJournal(path, self.reader.node.url) as journal:
            report = self.withdrawal(journal).run(list(journal.sent))
            if not journal.sent:
                journal.remove()
        return report

    def outcomes(self, journal: IngestJournal) -> Outcomes:
        return Outcomes(self.reader.node, journal, self.node_settings.node_timeout)

    def withdrawal(self, journal: IngestJournal) -> Withdrawal:
        return Withdrawal(self.reader, journal, self.outcomes(journal), self.store)

    def _journal_path(self, place: str | None, options: IngestOptions) -> Path:
        key = self.reader.node.url, place, options.update, options.pid
        return self.upload_settings.journal or state_file("ingest", key)


class NodeIngestion:
    """One run. Nothing is uploaded until every file has been read and every check has passed."""

    def __init__(self, target: NodeTarget, source: Source, options: IngestOptions) -> None:
        self._target, self._source, self._options = target, source, options
        self._reader, self._node = target.reader, target.reader.node
        self._notes: list[str] = []
        self._limits = UploadLimits(
            self._reader.capabilities, target.upload_settings.node_max_size, linking=target.store is not None
        )
        if options.to:
            raise SettingsError("--to chooses among our own stores, so it cannot be used with --node.")
        if not (self._reader.caller.subject or options.rights_holder or options.update):
            raise SettingsError("The token does not say whose it is. Name the owner with --rights-holder.")
        if self._reader.capabilities.is_read_only:
            raise NotAuthorized(f"The node at {self._node.url} is in read-only mode.")

    def run(self, journal_path: Path) -> IngestReport:
        if self._options.dry_run:
            plan = self._plan(None)
            self._choose_links(plan.objects)
            return replace(plan.report, dry_run=True)
        with ExitStack() as stack:
            journal = stack.enter_context(IngestJournal(journal_path, self._node.url, self._options.check))
            try:
                report = self._carry_out(self._plan(journal), journal)
            except BaseException as error:
                if journal.sent:
                    advice = "Run the same command to go on, or add --withdraw to take it back."
                    log(logging.WARNING, "ingest_unfinished", journal=journal.path, advice=advice)
                elif isinstance(error, D1IndexError) and not journal.files():
                    journal.remove()
                raise
            journal.remove()
        return report

    def _plan(self, journal: IngestJournal | None) -> Plan:
        target, options = self._target, self._options
        earlier: dict[str, str] = {}
        destination = NodeDestination(
            self._reader,
            target.extractor,
            target.validator,
            target.store.algorithm if target.store else "sha256",
            earlier,
            (self._reader.caller.subject, options.access, options.update),
        )
        preparation = Preparation(destination, self._source, options)
        # How the bytes travel is no part of the request, so --link may be added or dropped on resuming.
        request = preparation.request((replace(options, link=False), self._reader.caller.subject))
        if journal and journal.plan:
            if journal.plan.request == request:
                return journal.plan
            self._close_if_complete(journal.plan, journal)
            earlier |= {key: pid for key, pid in journal.pids_by_identity.items() if pid in journal.sent}
        # A remote does not always know sizes, and an update or a bag may name files that the node has.
        if self._source.opens_side_by_side and not (options.update or preparation.keeps_pids):
            self._limits.check_listed(preparation.files)
        stager = Stager(None, journal, options, target.write_settings.max_object_size, destination.algorithm)
        report = preparation.assemble(stager)
        report.notes += self._source.notes
        plan = destination.plan(request, report, stager)
        if journal:
            journal.set_plan(plan)
        return plan

    def _close_if_complete(self, plan: Plan, journal: IngestJournal) -> None:
        """An earlier run may have been killed after its last upload. Its package then stays as it is."""
        package = plan.report.package
        if package in journal.sent and self._target.outcomes(journal).settle(package, 1):
            self._withdraw_leftovers(plan, journal)
            journal.keep_all()

    def _carry_out(self, plan: Plan, journal: IngestJournal) -> IngestReport:
        outcomes, store = self._target.outcomes(journal), self._target.store
        linker = Linker(self._node, store, journal, outcomes, self._source) if store else None
        self._settle_earlier_calls(plan, journal, outcomes, linker)
        waiting = [each for each in plan.objects if not journal.is_done(each.pid)]
        resumed = sum(1 for each in plan.objects if each.item and journal.is_done(each.pid))
        links = self._choose_links(waiting)
        advance = self._progress(sum(each.size for each in waiting))
        linked = self._link(links, journal, linker, advance) if linker and links else set()
        uploads = [each for each in waiting if each.pid not in linked]
        self._limits.check(uploads)
        for planned in uploads:
            self._clear_tag(planned, journal)
        sender = Sender(self._node, journal, outcomes, self._source, self._reader.jobs, advance)
        for stage in (Stage.DATA, Stage.METADATA):
            sender.send_all([each for each in uploads if each.stage is stage])
        editor = AccessEditor(self._reader, self._options.access.applied_to)
        if not journal.is_done(plan.report.package):
            map_in_threads(editor.change, plan.access_pids, self._reader.jobs, min_items=2)
        # Maps go one by one, since a nested one comes before the map that holds it.
        for planned in uploads:
            if planned.stage is Stage.MAP:
                sender.send(planned)
        self._withdraw_leftovers(plan, journal)
        copied = sum(each.size for each in uploads if each.item)
        notes = [*plan.report.notes, *self._notes]
        return replace(plan.report, copied_bytes=copied, resumed_files=resumed, notes=notes)

    def _settle_earlier_calls(
        self, plan: Plan, journal: IngestJournal, outcomes: Outcomes, linker: Linker | None
    ) -> None:
        def settle(planned: PlannedObject) -> None:
            linked = journal.sent[planned.pid].linked
            if linked and not linker:
                raise SettingsError(f"{planned.name} was being linked. Resume with --link and --store.")
            # An upload that carries its bytes is safe to repeat, so only a link's call is waited for.
            if outcomes.settle(planned.pid) if linked else outcomes.has_arrived(planned.pid):
                if linked and linker:
                    linker.verify(planned)
                journal.done(planned.pid)

        unsure = [each for each in plan.objects if each.pid in journal.sent and not journal.is_done(each.pid)]
        map_in_threads(settle, unsure, self._reader.jobs, min_items=2)

    def _choose_links(self, objects: Sequence[PlannedObject]) -> list[PlannedObject]:
        """Return the objects to link, having checked that the node would take all the others."""
        store, min_size = self._target.store, self._target.upload_settings.link_min_size
        links = linkable(store, objects, min_size) if store else []
        linked = {each.pid for each in links}
        self._limits.check([each for each in objects if each.pid not in linked])
        return links

    def _link(
        self,
        links: list[PlannedObject],
        journal: IngestJournal,
        linker: Linker,
        advance: Callable[[int], None],
    ) -> set[str]:
        assert self._target.store
        probe = probe_object(
            self._target.store, self._reader.caller.subject or str(self._options.rights_holder)
        )
        try:
            works = linker.probe(probe)
        except SettingsError:
            self._target.withdrawal(journal).run([probe.pid])
            self._target.store.untag(probe.pid)
            raise
        self._note_failures(self._target.withdrawal(journal).run([probe.pid]))
        if not works:
            self._notes.append("The node does not register files in place, so all were sent over HTTP.")
            return set()

        def link(planned: PlannedObject) -> bool:
            linked = linker.link(planned)
            advance(planned.size if linked else 0)
            return linked

        results = map_in_threads(link, links, self._reader.jobs, min_items=2)
        return {planned.pid for planned, linked in zip(links, results, strict=True) if linked}

    def _clear_tag(self, planned: PlannedObject, journal: IngestJournal) -> None:
        """Metacat refuses the bytes of a pid that is tagged already, as one is after a link that failed."""
        sent = journal.sent.get(planned.pid)
        if sent and sent.linked and self._target.store and not self._node.knows(planned.pid):
            self._target.store.untag(planned.pid)

    def _withdraw_leftovers(self, plan: Plan, journal: IngestJournal) -> None:
        """Take back what earlier runs uploaded of files that have since changed or gone."""
        kept = {plan.report.package, *(member.pid for member in plan.report.members)}
        leftovers = [pid for pid in journal.sent if pid not in kept]
        if leftovers:
            report = self._target.withdrawal(journal).run(leftovers)
            self._note_failures(report)
            if count := len(report.deleted) + len(report.archived):
                self._notes.append(
                    f"Withdrawn, as the package no longer has them: {count:,} earlier uploads."
                )

    def _note_failures(self, report: WithdrawalReport) -> None:
        self._notes += [f"{pid} could not be withdrawn. {cause}" for pid, cause in report.failed.items()]

    def _progress(self, total: int) -> Callable[[int], None]:
        done, counting, tell = 0, threading.Lock(), self._options.progress

        def advance(size: int) -> None:
            nonlocal done
            with counting:
                done += size
                if tell:
                    tell("uploads", min(done, total), total)

        return advance
