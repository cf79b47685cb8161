"""This module keeps files that go from a client straight to a store's bucket, until they are verified."""

import base64
import errno
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import orjson

from d1index.model.errors import SettingsError
from d1index.repository.direct_upload.tickets import TICKET_NAME, Ticket, UploadRefused
from d1index.storage.settings import StoreSettings
from hashstore.hashstore import NO_PID, ObjectMetadata
from hashstore.interface import Store, chunks_of, digest_chunks
from hashstore.interface.files import Changes, commit
from hashstore.interface.s3 import (
    LARGEST_PART,
    MOST_PARTS,
    TAGGING,
    Bucket,
    Presigner,
    S3Backend,
    ServerCapabilities,
    StagedKey,
    open_key,
    probe_capabilities,
)

VERSION = 1

_MIB = 2**20
_CHECKSUM_HEADERS = {"md5": "Content-MD5", "sha1": "x-amz-checksum-sha1", "sha256": "x-amz-checksum-sha256"}


@dataclass(frozen=True, slots=True)
class Arrived:
    """A ticket's bytes, under a key that no URL can write to."""

    bucket: Bucket
    key: str
    size: int

    def measure(self, algorithms: set[str], times: int = 1) -> dict[str, str]:
        """Return the digests of the bytes, or of that many copies of them in a row."""

        def chunks() -> Iterator[bytes]:
            for _ in range(times):
                with open_key(self.bucket, self.key) as stream:
                    yield from chunks_of(stream)

        return digest_chunks(chunks(), algorithms)[1]


class DirectUploads:
    """The direct uploads to one S3 store. All their state is in the bucket, so any server can go on."""

    def __init__(self, store: Store, settings: StoreSettings) -> None:
        assert isinstance(store.backend, S3Backend)
        self.store, self._settings = store, settings
        self._tickets = store.records("tickets")
        try:
            self.bucket = Bucket(
                settings.s3_uploads or store.backend.address(""), store.backend.bucket.server
            )
        except ValueError as error:
            raise SettingsError(f"--s3-uploads is wrong: {error}.") from None

    @cached_property
    def capabilities(self) -> ServerCapabilities:
        return probe_capabilities(self.bucket)

    def url_lifetime(self, wanted: int) -> int:
        """Return for how many of `wanted` seconds a URL will work. A role's credentials may expire sooner."""
        return Presigner(self.bucket).lifetime(wanted)

    def issue(self, owner: str, package: str, size: int, part_size: int, seconds: int) -> Ticket:
        # dvuploader cuts parts correctly only at whole mebibytes.
        part_size = -(-max(part_size, -(-size // MOST_PARTS)) // _MIB) * _MIB
        if part_size > LARGEST_PART:
            raise UploadRefused(f"S3 takes no file of {size:,} bytes.")
        name = f"{time.time_ns() // 10**6:011x}-{secrets.token_hex(6)}"
        ticket = Ticket(name, owner, package, size, part_size, time.time() + seconds)
        # Uploaders tag a whole file but never a part, so where tags are refused every file goes in parts.
        if self.capabilities.tagging == "refused" or size > part_size:
            ticket = replace(
                ticket, upload_id=self.bucket.call("create_multipart_upload", ticket.key)["UploadId"]
            )
        return self._save(ticket)

    def find(self, name: str) -> Ticket | None:
        if not TICKET_NAME.fullmatch(name) or (content := self._tickets.read(name)) is None:
            return None
        try:
            values = orjson.loads(content)
            if values.pop("version") == VERSION:
                return Ticket(**values)
        except (ValueError, LookupError, TypeError, AttributeError):
            pass
        raise OSError(errno.EINVAL, f"The ticket {name} is damaged, or from a newer d1index")

    def names(self) -> Iterator[str]:
        return self._tickets.names()

    def renew(self, ticket: Ticket, seconds: int) -> Ticket:
        return self._save(replace(ticket, expires=max(ticket.expires, time.time() + seconds)))

    def whole_url(
        self, ticket: Ticket, seconds: int, checksum: tuple[str, str] | None
    ) -> tuple[str, dict[str, str]]:
        """Return the URL for a file that goes in one piece, and the headers to send with it."""
        headers = {
            "Content-Length": str(ticket.size),
            **(TAGGING if self.capabilities.tagging == "signed" else {}),
        }
        if checksum:
            if checksum[0] not in _CHECKSUM_HEADERS:
                raise UploadRefused("S3 has a checksum header for only MD5, SHA-1 and SHA-256.")
            headers[_CHECKSUM_HEADERS[checksum[0]]] = base64.b64encode(bytes.fromhex(checksum[1])).decode()
        return self._presigner.url("PUT", ticket.key, seconds, headers=headers), headers

    def part_url(self, ticket: Ticket, number: int, size: int, seconds: int) -> str:
        query = {"partNumber": number, "uploadId": ticket.upload_id}
        return self._presigner.url("PUT", ticket.key, seconds, query, {"Content-Length": str(size)})

    def finished_parts(self, ticket: Ticket) -> dict[int, str] | None:
        """Return the ETags of the parts that have arrived, or None if they have been put together."""
        try:
            parts, sizes = self.bucket.parts(ticket.key, str(ticket.upload_id)), ticket.part_sizes
        except FileNotFoundError:
            if self.bucket.head(ticket.key):
                return None
            raise UploadRefused("The upload has been aborted or cleared. Ask for a new ticket.") from None
        return {number: part["ETag"] for number, part in parts.items() if part["Size"] == sizes.get(number)}

    def complete(self, ticket: Ticket, etags: Mapping[int, str]) -> None:
        """Put the parts together. `etags` may leave out parts; a repeat is no error."""
        if not ticket.upload_id:
            raise UploadRefused("This file goes in one piece, so there is nothing to complete.")
        if (parts := self.finished_parts(ticket)) is None:
            return
        if not ticket.size and not parts:
            reply = self.bucket.call(
                "upload_part", ticket.key, UploadId=ticket.upload_id, PartNumber=1, Body=b""
            )
            parts = {1: reply["ETag"]}
        if missing := [number for number in ticket.part_sizes if number not in parts]:
            raise UploadRefused(
                f"{len(missing):,} of the parts have not arrived, the first being {missing[0]}."
            )
        for number, etag in etags.items():
            if etag.strip('"') != parts.get(number, "").strip('"'):
                raise UploadRefused(
                    f"Part {number} is stored with another ETag than the one given. Send it again."
                )
        try:
            self.bucket.complete(ticket.key, ticket.upload_id, [parts[number] for number in sorted(parts)])
        except FileNotFoundError:
            # It was aborted meanwhile, and this raises the refusal that says so.
            self.finished_parts(ticket)

    @contextmanager
    def arrived(self, ticket: Ticket) -> Iterator[Arrived]:
        """Yield the bytes, fixed as they are now."""
        self._require_size(ticket, ticket.key)
        if ticket.upload_id:
            # The URLs of parts died when the parts were put together.
            yield Arrived(self.bucket, ticket.key, ticket.size)
            return
        # The URL may still be valid, and Ceph ignores the conditions on a copy. So what is verified, and
        # later copied into the store, is a copy of our own.
        key = f"{ticket.key}.{secrets.token_hex(6)}"
        try:
            # Dataverse's sites have lifecycle rules that delete whatever keeps the uploader's tag.
            self.bucket.copy(self.bucket, ticket.key, key, ticket.size, TaggingDirective="REPLACE")
            self._require_size(ticket, key)
            yield Arrived(self.bucket, key, ticket.size)
        finally:
            with suppress(OSError):
                self.bucket.delete(key)

    def keep(self, arrived: Arrived, digests: dict[str, str]) -> ObjectMetadata:
        """Have the server copy measured bytes into the store, without a pid."""
        cid = digests[self.store.algorithm]
        commit(self.store, Changes(objects={cid: StagedKey(arrived.bucket, arrived.key, arrived.size)}))
        return ObjectMetadata(NO_PID, cid, arrived.size, digests)

    def discard(self, ticket: Ticket) -> None:
        if ticket.upload_id:
            self.bucket.abort(ticket.key, ticket.upload_id)
        self.bucket.delete(ticket.key)
        self._tickets.remove(ticket.name)

    @property
    def _presigner(self) -> Presigner:
        return Presigner(self.bucket, self._settings.s3_public_endpoint, self.capabilities.ban)

    def _save(self, ticket: Ticket) -> Ticket:
        self._tickets.write(ticket.name, orjson.dumps({"version": VERSION, **asdict(ticket)}))
        return ticket

    def _require_size(self, ticket: Ticket, key: str) -> None:
        if not (found := self.bucket.head(key)):
            advice = "Send its parts and complete it" if ticket.upload_id else "PUT it to its URL"
            raise UploadRefused(f"The file has not been uploaded. {advice} first.")
        if found["ContentLength"] != ticket.size:
            raise UploadRefused(
                f"The upload's size is {found['ContentLength']} bytes, but its ticket is for {ticket.size}."
            )


def download_url(
    store: Store, settings: StoreSettings, cid: str, seconds: int, headers: Mapping[str, str]
) -> str:
    """Return a presigned GET for an object. The server is to answer it with these headers."""
    assert isinstance(store.backend, S3Backend)
    query = {f"response-{name.lower()}": value for name, value in headers.items()}
    presigner = Presigner(store.backend.bucket, settings.s3_public_endpoint)
    return presigner.url("GET", store.layout.object(cid), seconds, query)
