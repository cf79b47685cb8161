"""This module holds bytes on their way into a bucket.

A few wait in memory, and more go to a temporary key, in parts.
"""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from hashstore.s3.bucket import Bucket

# A batch holds up to a thousand of these.
_KEPT_IN_MEMORY = 2**17
_FIRST_PART = 8 * 2**20
# The final size is unknown, so parts grow: S3's 10,000 then hold a little over 1 TiB.
_PARTS_OF_ONE_SIZE = 350
_PARTS_ON_THEIR_WAY = 3


def temporary_key(folder: str) -> str:
    return f"{folder}tmp{os.urandom(12).hex()}"


class StagedBytes:
    """Bytes that are being written, and have no final key yet. `Staged` describes the methods."""

    def __init__(self, bucket: Bucket, key: str) -> None:
        self._bucket, self._key = bucket, key
        self._size = 0
        self._waiting = bytearray()
        self._closed = self._in_bucket = False
        self._upload_id: str | None = None
        self._parts: list[Future[str]] = []
        self._senders = ThreadPoolExecutor(_PARTS_ON_THEIR_WAY)

    def write(self, chunk: bytes) -> None:
        if self._closed:
            raise ValueError(f"{self._bucket.address(self._key)} is closed.")
        self._waiting += chunk
        self._size += len(chunk)
        if len(self._waiting) >= _FIRST_PART * (1 + len(self._parts) // _PARTS_OF_ONE_SIZE):
            self._send_part()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._upload_id:
            if self._waiting:
                self._send_part()
            self._in_bucket = True
            self._bucket.complete(self._key, self._upload_id, [part.result() for part in self._parts])
            self._upload_id = None
            self._senders.shutdown()
        elif self._size > _KEPT_IN_MEMORY:
            self._in_bucket = True
            self._bucket.call("put_object", self._key, Body=self._take_waiting())

    def publish(self, bucket: Bucket, key: str) -> None:
        if self._in_bucket:
            bucket.copy(self._bucket, self._key, key, self._size)
        else:
            bucket.call("put_object", key, Body=bytes(self._waiting))
        self.discard()

    def discard(self) -> None:
        self._closed, self._waiting = True, bytearray()
        self._senders.shutdown(cancel_futures=True)
        upload_id, in_bucket, self._upload_id, self._in_bucket = self._upload_id, self._in_bucket, None, False
        with suppress(OSError):
            if upload_id:
                self._bucket.abort(self._key, upload_id)
            if in_bucket:
                self._bucket.delete(self._key)

    def _take_waiting(self) -> bytes:
        content, self._waiting = bytes(self._waiting), bytearray()
        return content

    def _send_part(self) -> None:
        if not self._upload_id:
            self._upload_id = self._bucket.call("create_multipart_upload", self._key)["UploadId"]
        if len(self._parts) >= _PARTS_ON_THEIR_WAY:
            self._parts[-_PARTS_ON_THEIR_WAY].result()
        self._parts.append(self._senders.submit(self._put_part, len(self._parts) + 1, self._take_waiting()))

    def _put_part(self, number: int, content: bytes) -> str:
        reply = self._bucket.call(
            "upload_part", self._key, UploadId=self._upload_id, PartNumber=number, Body=content
        )
        return str(reply["ETag"])


class StagedKey:
    """Bytes that are on the server already. Publishing copies them there, and leaves them to their owner."""

    def __init__(self, bucket: Bucket, key: str, size: int) -> None:
        self._bucket, self._key, self._size = bucket, key, size

    def write(self, chunk: bytes) -> None:
        raise ValueError(f"{self._bucket.address(self._key)} is closed.")

    def close(self) -> None:
        pass

    def publish(self, bucket: Bucket, key: str) -> None:
        bucket.copy(self._bucket, self._key, key, self._size)

    def discard(self) -> None:
        pass
