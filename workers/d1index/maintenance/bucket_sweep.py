"""This module removes what only a bucket collects: expired direct uploads, and unfinished multipart ones."""

import time
from collections.abc import Iterator

from d1index.maintenance.sweep import Swept
from d1index.maintenance.walk import TMP_FOLDERS, StoreFinding, StoreWalk
from d1index.repository.direct_upload.tickets import TICKET_NAME, WAITING, Ticket
from d1index.repository.direct_upload.uploads import DirectUploads
from d1index.storage.settings import StoreSettings
from hashstore.interface.files import OBJECTS
from hashstore.interface.s3 import PROBES, TOUCHED, Bucket, Reply, S3Backend


class BucketSweep:
    """This is one clean-up of a bucket, which runs as it is iterated over.

    It touches only keys that this store's own code would make.
    """

    def __init__(self, walk: StoreWalk, settings: StoreSettings, grace: float) -> None:
        assert isinstance(walk.backend, S3Backend)
        self._walk, self._bucket = walk, walk.backend.bucket
        self._uploads = DirectUploads(walk.store, settings)
        self._cutoff = time.time() - grace
        self._removing = not walk.store.read_only

    def __iter__(self) -> Iterator[Swept | StoreFinding]:
        waiting = self._uploads.bucket
        # What is there is listed before the tickets, so that an upload that starts meanwhile is in neither.
        keys, unfinished = list(waiting.keys(WAITING)), list(waiting.unfinished(WAITING))
        ticketed = set()
        for name in list(self._uploads.names()):
            try:
                if (ticket := self._uploads.find(name)) and ticket.expires <= self._cutoff:
                    yield self._expire(ticket)
            except OSError as error:
                yield self._walk.unreadable(WAITING + name, error)
            ticketed.add(name)

        def is_orphan(key: str) -> bool:
            name = key.removeprefix(WAITING).partition(".")[0]
            return bool(TICKET_NAME.fullmatch(name)) and name not in ticketed

        for key in filter(is_orphan, keys):
            yield from self._remove("expired_upload", waiting, key)
        for upload in unfinished:
            if is_orphan(upload[0]):
                yield from self._abort(waiting, *upload)
        for key, upload_id, began in self._bucket.unfinished(""):
            if key.startswith(TMP_FOLDERS) or self._walk.layout.digest_at(OBJECTS, key):
                yield from self._abort(self._bucket, key, upload_id, began)
        for bucket, folder in ((self._bucket, TOUCHED), (self._bucket, PROBES), (waiting, PROBES)):
            for key in bucket.keys(folder):
                # These hold nothing, so they are not reported.
                self._remove("temporary_file", bucket, key)

    def _expire(self, ticket: Ticket) -> Swept:
        bucket = self._uploads.bucket
        found = bucket.head(ticket.key)
        size = found["ContentLength"] if found else 0
        if ticket.upload_id and not found:
            size = sum(part["Size"] for part in _parts(bucket, ticket.key, ticket.upload_id))
        if self._removing:
            self._uploads.discard(ticket)
        return Swept("expired_upload", bucket.address(ticket.key), size)

    def _remove(self, kind: str, bucket: Bucket, key: str) -> list[Swept]:
        if not (found := bucket.head(key)) or found["LastModified"].timestamp() > self._cutoff:
            return []
        if self._removing:
            bucket.delete(key)
        return [Swept(kind, bucket.address(key), found["ContentLength"])]

    def _abort(self, bucket: Bucket, key: str, upload_id: str, began: float) -> list[Swept]:
        parts = _parts(bucket, key, upload_id)
        if max([began, *(part["LastModified"].timestamp() for part in parts)]) > self._cutoff:
            return []
        if self._removing:
            bucket.abort(key, upload_id)
        return [Swept("unfinished_upload", bucket.address(key), sum(part["Size"] for part in parts))]


def _parts(bucket: Bucket, key: str, upload_id: str) -> list[Reply]:
    try:
        return list(bucket.parts(key, upload_id).values())
    except FileNotFoundError:
        return []
