"""The repository is the one place where objects are written, for HTTP, the commands and Python alike."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Self

from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.model.access import PUBLIC
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.access import AccessChange, AccessReport, change_access
from d1index.repository.adoption import Adoption
from d1index.repository.caller import Caller
from d1index.repository.committing import Committer
from d1index.repository.draft import Draft
from d1index.repository.errors import InvalidRequest, NotAuthorized
from d1index.repository.event_log import Event
from d1index.repository.journal import Kind
from d1index.repository.live_metacat import MetacatGuard, MetacatGuardSettings
from d1index.repository.outbox import Outbox
from d1index.repository.reading import ReadingRepository
from d1index.repository.rules import check_submitter
from d1index.repository.settings import WriteSettings
from d1index.repository.summary import Summary, milliseconds, now
from d1index.repository.transaction import Content, Document, Transaction
from d1index.repository.trimming import TrimReport, trim_log
from d1index.repository.upkeep import Upkeep
from d1index.repository.uploads import USUAL_ALGORITHMS, Upload
from d1index.repository.validation import Validator
from d1index.settings.config import Config, variable_of
from d1index.settings.groups import BrokerSettings, LogSettings, SolrSettings
from d1index.settings.keywords import config_from_keywords
from d1index.storage.opening import StoreSettings, open_stores
from d1index.storage.settings import MAIN
from d1index.storage.stores import Stores
from hashstore.interface import Store

_SETTINGS = (
    MetacatGuardSettings,
    StoreSettings,
    WriteSettings,
    BrokerSettings,
    ExtractSettings,
    SolrSettings,
    LogSettings,
)
_MOST_UNLOGGED_READS = 10_000
_SECONDS_FOR_SERIES = 10.0


class Repository(ReadingRepository):
    """A repository reads and writes the objects of one site's stores, under DataONE's rules.

    Safe to share between threads, and any number of processes and hosts may write to one store.

    Every call blocks. A write returns once it is durable, and succeeds whether or not the broker is up.
    A refusal is a `DataONEError`, and changes nothing. System metadata is given parsed or as XML, and
    content as bytes, a binary file, an `Upload` or `Stored` bytes. See `ReadingRepository` for reads.

    Example:
        with Repository.open("/srv/store", create=True) as repository:
            repository.create(repository.operator, "births.1", sysmeta_xml, b"year,births")
    """

    def __init__(
        self,
        store: Store | Stores,
        settings: WriteSettings | None = None,
        *,
        broker: BrokerSettings | None = None,
        solr: SolrSettings | None = None,
        extraction: ExtractSettings | None = None,
    ) -> None:
        """Without `broker`, tasks and events wait in the store. `solr` lists a store that is not ours."""
        stores = store if isinstance(store, Stores) else Stores({MAIN: store})
        super().__init__(stores, settings or WriteSettings(), solr, Extractor(extraction))
        self.validator = Validator(self.formats, use_schemas=self.settings.validation == "schema")
        self.committer = Committer(stores, self._journal, self._events, self.identifiers, self.formats)
        self.outbox = Outbox(self.record_store, self._events, broker)
        self.metacat_guard = MetacatGuard(stores.main, MetacatGuardSettings())
        self.adoption = Adoption(
            self.record_store, self._events, self.catalog, self.identifiers, self.committer
        )
        self._reads: list[Event] = []
        self._reads_mutex = threading.Lock()

    @classmethod
    def open(
        cls,
        store: str | os.PathLike[str] | None = None,
        *,
        create: bool = False,
        read_only: bool = False,
        **settings: object,
    ) -> Self:
        """Open a store with the settings that the commands would find.

        Args:
            store: Its folder or `s3://` address. Without it, `D1INDEX_STORE` or the properties file says.
            create: Make a store of a folder that is new or empty.
            read_only: Never write to the store.
            settings: Each stands for its flag, as `broker_url` does for `--broker-url`. A setting that
                takes several values may be given a list.

        Raises:
            SettingsError: There is no such store, or a setting is unknown or wrong.

        Example:
            with Repository.open("/srv/store", submitters=["CN=team,DC=example,DC=org"]) as repository:
                print(repository.head("doi:10.5063/example"))
        """
        config = config_from_keywords({**settings, "store": store}, *_SETTINGS)
        return cls.from_config(config, create=create, read_only=read_only)

    @classmethod
    def from_config(cls, config: Config, *, create: bool = False, read_only: bool = False) -> Self:
        """With `create`, a folder that is new or empty becomes a store. Nothing is connected to yet."""
        place, settings = config.load(StoreSettings), config.load(WriteSettings)
        broker, extraction = config.load(BrokerSettings), config.load(ExtractSettings)
        solr = None
        if (
            config.flags.get("solr_url")
            or config.environ.get(variable_of("solr_url"))
            or config.properties.path
        ):
            solr = config.load(SolrSettings)
            solr = replace(solr, solr_timeout=min(solr.solr_timeout, _SECONDS_FOR_SERIES))
        stores = open_stores(place, create, read_only=read_only)
        opened = cls(stores, settings, broker=None if read_only else broker, solr=solr, extraction=extraction)
        opened.metacat_guard = MetacatGuard(stores.main, config.load(MetacatGuardSettings))
        return opened

    @property
    def operator(self) -> Caller:
        """The node itself, as an administrator: the caller for whoever can write the store's files anyway."""
        return Caller(f"CN={self.settings.node_id}", is_admin=True)

    def stage(self, caller: Caller, algorithms: Iterable[str] = USUAL_ALGORITHMS) -> Upload:
        """Start taking bytes before their system metadata is known. The caller must be a submitter.

        If the checksum's algorithm is known already, name it alone, and no other digest is taken.
        """
        self.check_writable()
        check_submitter(self.settings, caller)
        return Upload(self.stores.get(), algorithms, self.settings.max_object_size)

    def transaction(self, caller: Caller, *, store: str | None = None) -> Transaction:
        """Start several changes that happen together or not at all, at the end of a `with` block.

        Args:
            caller: Who makes them all.
            store: The label of the store for new objects, if not the default one.

        Example:
            with repository.transaction(caller) as transaction:
                transaction.update("births.1", "births.2", sysmeta_xml, data)
                transaction.archive("draft.1")
        """
        return Transaction(self, caller, store)

    def create(self, caller: Caller, pid: str, sysmeta: Document, content: Content) -> SystemMetadata:
        """Add an object, and return its system metadata as stored.

        Args:
            caller: A submitter.
            pid: The new pid, which the system metadata must have too.
            sysmeta: The system metadata, as XML.
            content: Bytes, or a binary file.

        Raises:
            IdentifierNotUnique: The pid is in use, or was deleted.
            InvalidSystemMetadata: It is not valid, or its size or checksum is not the content's.
            InvalidRequest: The content is science metadata that is not valid.
            InvalidToken: The caller is anonymous.
            NotAuthorized: The caller is no submitter, or the repository is read-only.

        Example:
            with open("births.csv", "rb") as data:
                repository.create(caller, "births.1", sysmeta_xml, data)
        """
        with self.transaction(caller) as transaction:
            transaction.create(pid, sysmeta, content)
        return transaction.results[0]

    def update(
        self, caller: Caller, old: str, pid: str, sysmeta: Document, content: Content
    ) -> SystemMetadata:
        """Add the next version of an object, and return its system metadata as stored.

        It takes and raises what `create` does, and these besides.

        Args:
            old: The pid or series id of the version that it obsoletes.

        Raises:
            NotFound: There is no such version.
            NotAuthorized: The caller lacks write on it, or changePermission if the rules differ.
            InvalidRequest: It is archived or obsoleted, or the new one names another authoritative node.

        Example:
            repository.update(caller, "births.1", "births.2", sysmeta_xml, b"year,births")
        """
        with self.transaction(caller) as transaction:
            transaction.update(old, pid, sysmeta, content)
        return transaction.results[0]

    def update_system_metadata(self, caller: Caller, pid: str, sysmeta: Document) -> SystemMetadata:
        """Replace an object's system metadata, and return it as stored.

        Args:
            sysmeta: The new XML. It must carry the stored dateSysMetadataModified.

        Raises:
            NotFound: There is no such pid.
            NotAuthorized: The caller lacks write, or changePermission for a change of access.
            InvalidRequest: The object has changed since it was read, or a fixed value differs.

        Example:
            xml = repository.system_metadata_xml(caller, "births.1")
            repository.update_system_metadata(caller, "births.1", xml.replace(b"draft.csv", b"births.csv"))
        """
        with self.transaction(caller) as transaction:
            transaction.update_system_metadata(pid, sysmeta)
        return transaction.results[0]

    def archive(self, caller: Caller, identifier: str) -> SystemMetadata:
        """Take an object out of searches, and return its system metadata. It stays readable.

        Raises:
            NotFound: No object or series has the identifier.
            NotAuthorized: The caller lacks changePermission.

        Example:
            repository.archive(caller, "births.1")
        """
        with self.transaction(caller) as transaction:
            transaction.archive(identifier)
        return transaction.results[0]

    def delete(self, caller: Caller, identifier: str) -> SystemMetadata:
        """Remove an object for good, and return the system metadata that it had. Its pid stays taken.

        Raises:
            NotFound: No object or series has the identifier.
            NotAuthorized: The caller is no administrator.

        Example:
            repository.delete(repository.operator, "births.1")
        """
        with self.transaction(caller) as transaction:
            transaction.delete(identifier)
        return transaction.results[0]

    def change_access(
        self, caller: Caller, identifiers: Iterable[str], change: AccessChange, *, dry_run: bool = False
    ) -> AccessReport:
        """Change the rules of many objects in one transaction, and report which of them changed.

        Args:
            identifiers: Pids or series ids.
            dry_run: Check everything, and write nothing.

        Raises:
            NotFound: One of the objects is not here.
            NotAuthorized: The caller lacks changePermission on one of them.
            InvalidRequest: A revocation would miss, or a DOI would lose public read.

        Example:
            repository.change_access(caller, ["births.1"], AccessChange(revoke={"public": "read"}))
        """
        changed: dict[str, bool] = {}

        def operation(identifier: str, draft: Draft) -> SystemMetadata:
            meta, changed[identifier] = change_access(draft, identifier, change)
            return meta

        transaction = self.transaction(caller)
        wanted = dict.fromkeys([identifiers] if isinstance(identifiers, str) else identifiers)
        for identifier in wanted:
            transaction.add(partial(operation, identifier))
        results = transaction.rehearse() if dry_run else transaction.commit()
        pids = {identifier: str(meta.identifier) for identifier, meta in zip(wanted, results, strict=True)}
        done = dict.fromkeys(pid for identifier, pid in pids.items() if changed[identifier])
        return AccessReport(list(done), list(dict.fromkeys(pid for pid in pids.values() if pid not in done)))

    def package_pids(self, caller: Caller, identifier: str) -> tuple[list[str], list[str]]:
        """Return the pids of a package and all in it, nested or not; and then the members that are not here.

        Raises:
            NotFound: There is no such package.
            NotAuthorized: The caller may not read its map, or a nested one.
            InvalidRequest: The object is not a resource map that can be read.

        Example:
            pids, absent = repository.package_pids(caller, "urn:uuid:1234")
        """
        meta, graph = self.resource_map(caller, identifier)
        pids, absent, waiting = {str(meta.identifier): None}, dict[str, None](), [graph]
        while waiting:
            for name in waiting.pop().members:
                if not (member := self.find(name)):
                    absent[name] = None
                elif (pid := str(member.identifier)) not in pids:
                    pids[pid] = None
                    if self.formats.is_package(member.format_id):
                        waiting.append(self.resource_map(caller, pid)[1])
                    elif self.formats.is_map(member.format_id):
                        # Plain RDF that cannot be parsed is a data file, with no members in the index either.
                        with suppress(InvalidRequest):
                            waiting.append(self.resource_map(caller, pid)[1])
        return list(pids), list(absent)

    def note_read(self, caller: Caller, meta: SystemMetadata) -> None:
        """Log a download. Reads are written a few seconds later, and never to a store that is not ours."""
        if self.store.read_only:
            return
        origin = milliseconds(now()), caller.subject or PUBLIC, caller.address, caller.agent
        with self._reads_mutex:
            if len(self._reads) < _MOST_UNLOGGED_READS:
                self._reads.append(Event(Kind.READ, Summary.of(str(meta.identifier), meta), *origin))

    def log_reads(self) -> None:
        """Write the downloads that have been noted."""
        with self._reads_mutex:
            reads, self._reads = self._reads, []
        if reads and self.identifiers.is_adopted():
            self.committer.log_only(reads)

    def recover(self) -> int:
        """Finish the transactions whose processes died, and return how many. Every write does this first.

        Raises:
            NotAuthorized: The repository is read-only.
            OSError: The store failed. What is unfinished stays in the journal for the next try.
        """
        self.check_writable()
        return self.committer.recover(strict=True)

    def publish(self) -> int:
        """Publish the tasks and events that wait in the store, and return the number of changes.

        Without a broker in the settings, it does nothing and returns 0.

        Raises:
            Unavailable: The broker cannot take them now. They stay in the store.
        """
        return self.outbox.send()

    def rebuild(self) -> None:
        """Scan the store, and make its catalogue and the records of its series anew.

        It is needed after another program has written to the store. Reads and writes go on meanwhile.

        Raises:
            NotAuthorized: The repository is read-only.
        """
        self.check_writable()
        self.adoption.run()

    def trim_log(self, before: datetime, *, drop_unpublished: bool = False) -> TrimReport:
        """Remove the part of the log that is older than `before`, up to the first unpublished change."""
        self.check_writable()
        sent = None if drop_unpublished else self.outbox.position()
        return trim_log(self.record_store, self._events, self.catalog, before, sent)

    @contextmanager
    def background_tasks(self) -> Iterator[Self]:
        """For a server: while the block runs, a thread recovers, logs reads and publishes.

        Writes then never wait for the broker, and no call waits for the scan of a large store: it raises
        `NotReady`. Nothing is created in a store that we have not written to.
        """

        def write_pending() -> None:
            self.committer.recover()
            self.log_reads()

        with Upkeep(self.catalog, self.outbox, None if self.store.read_only else write_pending).running():
            yield self

    def check_writable(self) -> None:
        if self.store.read_only:
            raise NotAuthorized("This repository is read-only.")
        self.metacat_guard.check()

    def close(self) -> None:
        try:
            self.log_reads()
        finally:
            self.outbox.close()
            self.adoption.close()
            self.catalog.close()
            if self.solr:
                self.solr.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
