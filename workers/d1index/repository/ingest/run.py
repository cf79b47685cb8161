"""One ingest, from a listed source to a committed package."""

import hashlib
from dataclasses import replace

from d1index.model.errors import SettingsError
from d1index.progress import Advance
from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.errors import DataONEError, IdentifierNotUnique, InvalidRequest, ServiceFailure
from d1index.repository.ingest.assembly import Assembly, PackageFile
from d1index.repository.ingest.bag import PAYLOAD, open_bag
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import composed, file_name
from d1index.repository.ingest.previous import Previous
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.restoring import Restoration
from d1index.repository.ingest.resuming import Checkpoint
from d1index.repository.ingest.science import find_science
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.staging import Stager
from d1index.repository.rules import check_submitter
from d1index.repository.transaction import Transaction
from d1index.settings.config import flag_of

_ONLY_FOR_NEW_PIDS = ("metadata", "title", "creator", "pid", "series_id")


class Ingestion:
    """Whatever can be refused without reading the data is refused when this is made, before any write."""

    def __init__(
        self, repository: Repository, caller: Caller, source: Source, options: IngestOptions
    ) -> None:
        self._repository, self._caller, self._source, self._options = repository, caller, source, options
        if not options.dry_run:
            repository.check_writable()
        check_submitter(repository.settings, caller)
        if options.update and not options.to and (old := repository.find(options.update)):
            self._options = options = replace(options, to=repository.stores.home(str(old.identifier)))
        store = repository.stores.get(options.to)
        self._bag = bag = open_bag(source)
        self._files = bag.files() if bag else source.items
        self._restoration, self._science = None, None
        if bag and bag.has_pids and not (options.new_pids or options.update):
            for name in _ONLY_FOR_NEW_PIDS:
                if getattr(options, name):
                    raise SettingsError(f"This bag keeps its pids, so {flag_of(name)} needs --new-pids.")
            self._restoration = Restoration(repository, caller, source, bag, options)
        else:
            tags = [item for item in bag.tags if item.path.count("/") < 2] if bag else []
            self._science = find_science(repository, source, self._files, tags, options)
            if not (self._files or self._science or options.title):
                raise InvalidRequest(f"{source.name} holds no files. For an empty package, give --title.")
            used = self._science and self._science.name
            source.leave_out(
                [i.path for i in tags if file_name(i.path) != used], "it is outside the bag's payload"
            )
        key = repr((source.identity, caller.subject, options.check, options.link))
        self._checkpoint = Checkpoint(
            repository.record_store, key if source.identity and not options.dry_run else None
        )
        self._stager = Stager(store, self._checkpoint, options, repository.settings.max_object_size)

    def run(self) -> IngestReport:
        repository, checkpoint, dry_run = self._repository, self._checkpoint, self._options.dry_run
        with checkpoint.held():
            if not dry_run:
                repository.committer.recover()
            request = self._request()
            if (done := checkpoint.outcome(request)) and repository.objects.document(done["package"]):
                report = IngestReport.from_json(done)
                report.copied_bytes, report.resumed_files = 0, len(self._files)
                repository.outbox.announce()
            else:
                report = self._make(request)
            checkpoint.remove()
        return report

    def _make(self, request: str) -> IngestReport:
        try:
            if restoration := self._restoration:
                report, transaction = restoration.run(self._stager), restoration.transaction
            else:
                report, transaction = self._assemble()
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

    def _assemble(self) -> tuple[IngestReport, Transaction]:
        repository, options, bag, science = self._repository, self._options, self._bag, self._science
        previous = Previous(repository, self._caller, options.update) if options.update else None
        if options.pid and repository.find(options.pid):
            raise IdentifierNotUnique(f"{options.pid} is already in use. Choose another pid.", options.pid)
        # The science metadata goes in first, so that --link never ties the store to a file that people edit.
        assembly = Assembly(repository, self._caller, options, previous, self._stager.stage_bytes)
        assembly.describe_with(
            science, (bag and bag.labels("bag-info.txt").get("title")) or self._source.name
        )
        old = previous.files if previous else {}
        likely = {i.path: m.content for i in self._files if (m := old.get(composed(i.path))) and m.content}
        staged = self._stager.stage(self._source, self._files, bag.algorithms if bag else (), likely)
        if bag:
            bag.verify({PAYLOAD + path: each.content.digests for path, each in staged.items()})
        for path, each in staged.items():
            if not (science and path == science.path):
                assembly.add(PackageFile(path, each.content, each.format_id))
        assembly.finish(dropped={member.name for member in previous.data} if previous else ())
        return assembly.report, assembly.transaction

    def _request(self) -> str:
        """Return what two runs share if the second merely repeats the first."""
        digest = hashlib.sha256(repr((self._options, self._science)).encode(errors="surrogatepass"))
        for item in self._source.items:
            digest.update(f"{item.path}\n{item.stamp}\n".encode())
        return digest.hexdigest()

    def _progress(self, total: int) -> Advance | None:
        if not (tell := self._options.progress):
            return None
        done = 0

        def advance(count: float) -> None:
            nonlocal done
            done += int(count)
            tell("objects", min(done, total), total)

        return advance
