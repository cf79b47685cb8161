"""This module runs one ingest to a store, from a listed source to a committed package."""

from dataclasses import replace

from d1index.progress import Advance
from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.errors import DataONEError, ServiceFailure
from d1index.repository.ingest.destination import StoreDestination
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.preparing import Preparation
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.resuming import Checkpoint
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.staging import Stager
from d1index.repository.rules import check_submitter


class Ingestion:
    """This is one ingest to a store.

    Whatever can be refused without reading the data is refused when it is made.
    """

    def __init__(
        self, repository: Repository, caller: Caller, source: Source, options: IngestOptions
    ) -> None:
        self._repository, self._source, self._options = repository, source, options
        if not options.dry_run:
            repository.check_writable()
        check_submitter(repository.settings, caller)
        if options.update and not options.to and (old := repository.find(options.update)):
            self._options = options = replace(options, to=repository.stores.home(str(old.identifier)))
        store = repository.stores.get(options.to)
        destination = StoreDestination(repository, caller, options.to)
        self._transaction = destination.transaction
        self._preparation = Preparation(destination, source, options)
        key = repr((source.identity, caller.subject, options.check, options.link))
        self._checkpoint = Checkpoint(
            repository.record_store, key if source.identity and not options.dry_run else None
        )
        self._stager = Stager(
            store, self._checkpoint, options, repository.settings.max_object_size, store.algorithm
        )

    def run(self) -> IngestReport:
        repository, checkpoint, dry_run = self._repository, self._checkpoint, self._options.dry_run
        with checkpoint.held():
            if not dry_run:
                repository.committer.recover()
            request = self._preparation.request(self._options)
            done = checkpoint.outcome(request)
            if done and repository.objects.document(done["package"]):
                report = IngestReport.from_json(done)
                report.copied_bytes, report.resumed_files = 0, len(self._preparation.files)
                repository.outbox.announce()
            else:
                report = self._make(request)
            checkpoint.remove()
        return report

    def _make(self, request: str) -> IngestReport:
        try:
            report, transaction = self._preparation.assemble(self._stager), self._transaction
            report.notes += self._source.notes
            report.copied_bytes, report.resumed_files = self._stager.copied, self._stager.resumed
            if self._options.dry_run:
                transaction.rehearse()
                return replace(report, dry_run=True)
            if not self._repository.objects.document(report.package):
                self._checkpoint.expect(request, report.as_json())
            transaction.commit(self._progress(len(transaction)))
        except DataONEError as error:
            # After a refusal nothing stays. After a failure what is staged does, for the next run.
            if not (isinstance(error, ServiceFailure) or self._options.dry_run):
                self._checkpoint.remove()
                self._repository.committer.release(self._stager.brought)
            raise
        return report

    def _progress(self, total: int) -> Advance | None:
        if not (tell := self._options.progress):
            return None
        done = 0

        def advance(count: float) -> None:
            nonlocal done
            done += int(count)
            tell("objects", min(done, total), total)

        return advance
