"""A transaction is many changes that happen together or not at all."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import BinaryIO, Protocol, Self

from d1index.model.formats import FormatCatalog
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.progress import Advance
from d1index.repository import rules
from d1index.repository.adoption import Adoption
from d1index.repository.caller import Caller
from d1index.repository.committing import Committer
from d1index.repository.draft import Draft
from d1index.repository.errors import DataONEError, InvalidRequest, InvalidSystemMetadata
from d1index.repository.identifiers import Identifiers
from d1index.repository.journal import Plan
from d1index.repository.objects import Objects
from d1index.repository.outbox import Outbox
from d1index.repository.settings import WriteSettings
from d1index.repository.uploads import Stored, Upload, bytes_of, digest_of
from d1index.repository.validation import Validator
from d1index.storage.stores import Stores
from hashstore.interface import chunks_of

Content = Upload | Stored | bytes | BinaryIO
Document = SystemMetadata | bytes
Operation = Callable[[Draft], SystemMetadata]


class WriteSide(Protocol):
    """The parts of a `Repository` that a transaction uses."""

    stores: Stores
    objects: Objects
    identifiers: Identifiers
    settings: WriteSettings
    formats: FormatCatalog
    validator: Validator
    committer: Committer
    adoption: Adoption
    outbox: Outbox

    def check_writable(self) -> None:
        """Raise `NotAuthorized` if the repository is read-only."""


class Transaction:
    """This class collects calls, and commits them at the end of the `with` block unless an exception ends it.

    What can be checked alone is checked by each call: the document, size, checksum and science metadata.
    What depends on the store is checked at the commit, where each call sees the effect of those before it.
    Afterwards `results` has the system metadata that each call left. See `Repository` for the calls.
    """

    def __init__(self, repository: WriteSide, caller: Caller, store: str | None = None) -> None:
        self.results: list[SystemMetadata] = []
        self._repository, self._caller = repository, caller
        self._label, self._store = store, repository.stores.get(store)
        self._operations: list[Operation] = []
        self._uploads: list[Upload] = []

    def create(self, pid: str, sysmeta: Document, content: Content, annotations: bytes | None = None) -> None:
        meta, stored = self._accept(pid, sysmeta, content)
        self.add(lambda draft: rules.create(draft, meta, stored, annotations))

    def update(
        self, old: str, pid: str, sysmeta: Document, content: Content, annotations: bytes | None = None
    ) -> None:
        meta, stored = self._accept(pid, sysmeta, content)
        self.add(lambda draft: rules.update(draft, old, meta, stored, annotations))

    def restore(
        self, pid: str, sysmeta: Document, content: Content, annotations: bytes | None = None
    ) -> None:
        """Add an object that comes from another store.

        For an administrator its system metadata stays as it is, byte for byte, and its science metadata
        is not judged again. For anyone else this is `create`, without the links to other versions.
        """
        meta, stored = self._accept(pid, sysmeta, content, validate=not self._caller.is_admin)
        document = sysmeta if isinstance(sysmeta, bytes) else None
        self.add(lambda draft: rules.restore(draft, meta, stored, annotations, document))

    def update_system_metadata(self, pid: str, sysmeta: Document) -> None:
        rules.check_document(pid, meta := _read(sysmeta))
        objects, validator = self._repository.objects, self._repository.validator

        def operation(draft: Draft) -> SystemMetadata:
            old, new = draft.find(pid), rules.update_system_metadata(draft, meta)
            if old and old.format_id != new.format_id and (content := objects.reader.locate(pid)):
                validator.check(new, lambda: objects.reader.read(content) or b"")
            return new

        self.add(operation)

    def archive(self, identifier: str) -> None:
        self.add(lambda draft: rules.archive(draft, identifier))

    def delete(self, identifier: str) -> None:
        self.add(lambda draft: rules.delete(draft, identifier))

    def add(self, operation: Operation) -> None:
        """Add a step of the caller's own making. It may be run more than once, each time on a new draft."""
        self._operations.append(operation)

    def rehearse(self) -> list[SystemMetadata]:
        """Check every rule and return what `results` would be, without a lock or a write."""
        self._repository.committer.warn_of_unfinished()
        self._draft({}, trial=True)
        return self.results

    def commit(self, advance: Advance | None = None) -> list[SystemMetadata]:
        """Make the changes durable and publish them. `advance` is told of each object that is written."""
        repository = self._repository
        repository.check_writable()
        try:
            repository.adoption.require()
            if self._uploads:
                # Most refusals are met here, before bytes are synced only to be removed again.
                repository.committer.recover()
                self._draft({}, trial=True)
            for upload in self._uploads:
                upload.store()
            repository.committer.commit(self._plan, advance)
        except DataONEError:
            self._release()
            raise
        finally:
            self._forget()
        repository.outbox.announce()
        return self.results

    def __len__(self) -> int:
        return len(self._operations)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._operations:
            self.commit()
        self._release()
        self._forget()

    def _plan(self, unfinished: Mapping[int, set[str]]) -> Plan:
        return replace(self._draft(unfinished, trial=False).plan(self._repository.formats), store=self._label)

    def _draft(self, unfinished: Mapping[int, set[str]], *, trial: bool) -> Draft:
        repository = self._repository
        sources = repository.objects, repository.identifiers, repository.settings
        draft = Draft(*sources, self._caller, unfinished, trial=trial)
        self.results = [operation(draft) for operation in self._operations]
        return draft

    def _accept(
        self, pid: str, sysmeta: Document, given: Content, *, validate: bool = True
    ) -> tuple[SystemMetadata, Stored]:
        stores = self._repository.stores
        rules.check_submitter(self._repository.settings, self._caller)
        rules.check_document(pid, meta := _read(sysmeta))
        content = given if isinstance(given, Stored) else self._upload(given, str(meta.checksum_algorithm))
        stored = content.finish() if isinstance(content, Upload) else content
        if stored.size != meta.size:
            message = f"The size of {pid} is {stored.size} bytes, but its system metadata says {meta.size}."
            raise InvalidSystemMetadata(message, pid)
        if (digest := digest_of(stores, content, str(meta.checksum_algorithm))) != str(meta.checksum).lower():
            raise InvalidSystemMetadata(
                f"The {meta.checksum_algorithm} checksum of {pid} is {digest}, "
                f"but its system metadata says {meta.checksum}.",
                pid,
            )
        if validate:
            self._repository.validator.check(meta, lambda: bytes_of(stores, content))
        return meta, stored

    def _upload(self, content: Upload | bytes | BinaryIO, algorithm: str) -> Upload:
        if isinstance(content, Upload):
            self._uploads.append(content)
            return content
        if not isinstance(content, bytes) and not hasattr(content, "read"):
            raise InvalidRequest(f"The content must be bytes or a binary file, not {type(content).__name__}.")
        self._repository.check_writable()
        upload = Upload(self._store, [algorithm], self._repository.settings.max_object_size)
        self._uploads.append(upload)
        for chunk in chunks_of(io.BytesIO(content) if isinstance(content, bytes) else content):
            upload.write(chunk)
        return upload

    def _release(self) -> None:
        self._repository.committer.release([each.finish().cid for each in self._uploads if each.is_new])

    def _forget(self) -> None:
        for upload in self._uploads:
            upload.discard()
        self._uploads, self._operations = [], []


def _read(sysmeta: Document) -> SystemMetadata:
    try:
        return sysmeta if isinstance(sysmeta, SystemMetadata) else parse_sysmeta(sysmeta)
    except UnreadableSystemMetadata as error:
        raise InvalidSystemMetadata(str(error)) from None
