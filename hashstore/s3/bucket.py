"""This module makes requests to one prefix of a bucket.

Every failure becomes the OSError that a file system would give.
"""

import base64
import errno
import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import boto3
from botocore import UNSIGNED, exceptions
from botocore.config import Config

from hashstore.backoff import Backoff
from hashstore.threads import map_in_threads

OVERLAP = 16
MOST_PARTS = 10_000
# The most that S3 takes in one PUT or one copy.
LARGEST_PART = 5 * 2**30

_COPIED_PART = 2**29
_TRIES = 4
# A throttled request is tried again after about 2, 4, 8 and 16 s, as AWS advises.
_THROTTLED_TRIES = 5
_FIRST_THROTTLED_PAUSE = 2.0
_THROTTLING_CODES = ("SlowDown", "RequestLimitExceeded", "TooManyRequests", "Throttling")
_ADDRESS = re.compile(r"s3://([A-Za-z0-9][A-Za-z0-9._-]*)(?:/(.*))?", re.IGNORECASE)
_READS = ("get_", "head_", "list_")
# The server answers these only when it has been through all the bytes.
_SLOW = ("copy_object", "upload_part_copy", "complete_multipart_upload")

_BY_CODE = {
    "NoSuchBucket": errno.ENODEV,
    "InvalidRange": errno.ERANGE,
    "QuotaExceeded": errno.EDQUOT,
    "XMinioStorageFull": errno.ENOSPC,
    "RequestTimeout": errno.ETIMEDOUT,
}
_BY_STATUS = {
    403: errno.EACCES,
    404: errno.ENOENT,
    409: errno.EEXIST,
    412: errno.EEXIST,
    429: errno.EREMOTEIO,
    501: errno.ENOTSUP,
    507: errno.ENOSPC,
}
PASSING = frozenset((errno.EREMOTEIO, errno.ETIMEDOUT, errno.ECONNRESET, errno.ECONNREFUSED))
"""The failures that another try may get past."""

Reply = dict[str, Any]


class ThrottledError(OSError):
    """The server asks for fewer requests. It needs longer pauses than other passing failures do."""


class Throttling:
    """The pauses between the tries of one request, while the server throttles it."""

    def __init__(self) -> None:
        self._backoff = Backoff(_FIRST_THROTTLED_PAUSE, 30, jitter=0.25)
        self._tries = 0

    def wait_or_raise(self, error: ThrottledError) -> None:
        self._tries += 1
        if self._tries == _THROTTLED_TRIES:
            raise error
        self._backoff.sleep()


@dataclass(frozen=True)
class Server:
    """An S3 server. Without keys or a profile, the credentials are those that AWS's own tools would find."""

    endpoint: str
    region: str | None = None
    access_key: str | None = None
    secret_key: str | None = field(default=None, repr=False)
    profile: str | None = None
    ca_file: str | None = None
    addressing: str = "path"


class _Clients:
    """boto3's clients, one for each server in each process. A forked child must not share connections."""

    def __init__(self) -> None:
        self.forget()
        os.register_at_fork(after_in_child=self.forget)

    def forget(self) -> None:
        self._mutex = threading.Lock()
        self._made: dict[tuple[Server, int, bool], Any] = {}

    def get(self, server: Server, timeout: int = 30, *, signed: bool = True) -> Any:
        # A session is not safe to share between threads, though its clients are.
        with self._mutex:
            if (key := (server, timeout, signed)) not in self._made:
                self._made[key] = _connect(*key)
            return self._made[key]


def new_session(server: Server) -> boto3.Session:
    """Return a session that has yet to look for its credentials."""
    return boto3.Session(server.access_key, server.secret_key, None, server.region, None, server.profile)


_session = cache(new_session)


def _connect(server: Server, timeout: int, signed: bool) -> Any:
    options: dict[str, Any] = {
        "signature_version": "s3v4" if signed else UNSIGNED,
        "s3": {"addressing_style": server.addressing},
        "connect_timeout": 10,
        "read_timeout": timeout,
        "max_pool_connections": 4 * OVERLAP,
        # We do the trying, because a writer must look at its locks before each try.
        "retries": {"total_max_attempts": 1},
        # Many servers know nothing of the newer checksums. All take the Content-MD5 that we send.
        "request_checksum_calculation": "when_required",
        "response_checksum_validation": "when_required",
    }
    session = _session(server)
    region = session.region_name or "us-east-1"
    return session.client(
        "s3", region, endpoint_url=server.endpoint, verify=server.ca_file, config=Config(**options)
    )


CLIENTS = _Clients()


class Bucket:
    """One prefix of an S3 bucket. Keys are relative to the prefix.

    `before_write` is called before each request that changes something, and may raise to stop it.
    """

    def __init__(self, url: str, server: Server, before_write: Callable[[], None] = lambda: None) -> None:
        found = _ADDRESS.fullmatch(url)
        parts = [part for part in (found[2] or "").split("/") if part] if found else []
        if not found or {".", ".."}.intersection(parts) or not url.isprintable():
            raise ValueError("expected an address such as s3://BUCKET or s3://BUCKET/PREFIX")
        self.name, self.prefix = found[1], "".join(f"{part}/" for part in parts)
        self.server = server
        self._before_write = before_write

    def address(self, key: str) -> str:
        return f"s3://{self.name}/{self.prefix}{key}"

    def call(self, operation: str, key: str | None = None, *, tries: int = _TRIES, **arguments: Any) -> Reply:
        """Make a request, by boto3's name for it. With `tries=1` it is not repeated, even if throttled."""
        if key is not None:
            arguments["Key"] = self.prefix + key
        if "Body" in arguments:
            arguments["ContentMD5"] = content_md5(arguments["Body"])
        backoff, throttling, failures = Backoff(0.15, 15, factor=3, jitter=1), Throttling(), 0
        while True:
            if not operation.startswith(_READS):
                self._before_write()
            try:
                with self.failures(key or ""):
                    client = CLIENTS.get(self.server, 600 if operation in _SLOW else 30)
                    reply: Reply = getattr(client, operation)(Bucket=self.name, **arguments)
                    return reply
            except OSError as error:
                if isinstance(error, ThrottledError) and tries > 1:
                    throttling.wait_or_raise(error)
                    continue
                failures += 1
                if error.errno not in PASSING or failures == tries:
                    raise
                backoff.sleep()

    def pages(self, operation: str, key: str | None = None, **arguments: Any) -> Iterator[Reply]:
        """Yield each page of a listing."""
        while True:
            yield (page := self.call(operation, key, **arguments))
            if not page.get("IsTruncated"):
                return
            arguments |= {name[4:]: value for name, value in page.items() if name.startswith("Next")}

    def keys(self, prefix: str, *, deep: bool = True) -> Iterator[str]:
        """Yield the keys with this prefix, in order. If not `deep`, a folder stands for what it holds."""
        options = {} if deep else {"Delimiter": "/"}
        for page in self.pages("list_objects_v2", Prefix=self.prefix + prefix, **options):
            # Consoles make an empty key ending in / to stand for a folder.
            names = [item["Key"] for item in page.get("Contents", ()) if not item["Key"].endswith("/")]
            names += [item["Prefix"] for item in page.get("CommonPrefixes", ())]
            yield from (name.removeprefix(self.prefix) for name in names)

    def head(self, key: str) -> Reply | None:
        try:
            return self.call("head_object", key)
        except FileNotFoundError:
            return None

    def delete(self, key: str) -> None:
        try:
            self.call("delete_object", key)
        except FileNotFoundError:
            return

    def unfinished(self, prefix: str) -> Iterator[tuple[str, str, float]]:
        """Yield each unfinished multipart upload's key, id and starting time."""
        # MinIO lists the uploads of one whole key, or else of the whole bucket.
        try:
            pages = list(self.pages("list_multipart_uploads"))
        except PermissionError:
            pages = list(self.pages("list_multipart_uploads", Prefix=self.prefix + prefix))
        for upload in (upload for page in pages for upload in page.get("Uploads", ())):
            if upload["Key"].startswith(self.prefix + prefix):
                key = upload["Key"].removeprefix(self.prefix)
                yield key, upload["UploadId"], upload["Initiated"].timestamp()

    def parts(self, key: str, upload_id: str) -> dict[int, Reply]:
        """Return the finished parts of a multipart upload, by number."""
        pages = self.pages("list_parts", key, UploadId=upload_id)
        return {part["PartNumber"]: part for page in pages for part in page.get("Parts", ())}

    def complete(self, key: str, upload_id: str, etags: list[str]) -> None:
        """Put the parts of a multipart upload together. Doing so again is no error."""
        parts = [{"PartNumber": number, "ETag": etag} for number, etag in enumerate(etags, 1)]
        try:
            self.call("complete_multipart_upload", key, UploadId=upload_id, MultipartUpload={"Parts": parts})
        except FileNotFoundError:
            # MinIO forgets a completed upload, so the repeat of a request whose answer was lost gets
            # NoSuchUpload. The ETag of an object that was made of parts ends in their number.
            found = self.head(key)
            if not (found and found["ETag"].strip('"').endswith(f"-{len(etags)}")):
                raise

    def abort(self, key: str, upload_id: str) -> None:
        try:
            self.call("abort_multipart_upload", key, UploadId=upload_id)
        except FileNotFoundError:
            return

    def copy(self, source: "Bucket", key: str, new_key: str, size: int, **options: Any) -> None:
        """Have the server copy bytes to `new_key` here, without the headers that they were stored with."""
        origin = {"Bucket": source.name, "Key": source.prefix + key}
        if size <= LARGEST_PART:
            self.call("copy_object", new_key, CopySource=origin, MetadataDirective="REPLACE", **options)
            return
        step = max(_COPIED_PART, -(-size // MOST_PARTS))
        upload_id = self.call("create_multipart_upload", new_key)["UploadId"]

        def copy_part(start: int) -> str:
            span = f"bytes={start}-{min(start + step, size) - 1}"
            part = {"UploadId": upload_id, "PartNumber": start // step + 1, "CopySourceRange": span}
            reply = self.call("upload_part_copy", new_key, CopySource=origin, **part)
            return str(reply["CopyPartResult"]["ETag"])

        try:
            self.complete(new_key, upload_id, map_in_threads(copy_part, range(0, size, step), 8))
        except BaseException:
            self.abort(new_key, upload_id)
            raise

    @contextmanager
    def failures(self, key: str) -> Iterator[None]:
        """Turn boto3's exceptions into OSErrors."""
        try:
            yield
        except exceptions.ClientError as error:
            about, status = error.response["Error"], error.response["ResponseMetadata"]["HTTPStatusCode"]
            code = about.get("Code", "")
            number = _BY_CODE.get(code) or _BY_STATUS.get(status)
            number = number or (errno.EREMOTEIO if status >= 500 else errno.EINVAL)
            said = f"{code} ({about['Message']})" if about.get("Message") else code
            # The answer to a HEAD has no body, so its code is just its status.
            is_throttled = status == 429 or code == "503" or code.startswith(_THROTTLING_CODES)
            kind = ThrottledError if is_throttled else OSError
            raise kind(number, f"{self.server.endpoint} answered {said}", self.address(key)) from None
        except exceptions.BotoCoreError as error:
            raise OSError(_number_of(error), str(error), self.address(key)) from None


def _number_of(error: exceptions.BotoCoreError) -> int:
    if isinstance(error, exceptions.SSLError):
        return errno.EPROTO
    if isinstance(error, exceptions.ConnectionError):
        return errno.ECONNREFUSED
    if isinstance(error, exceptions.HTTPClientError | exceptions.IncompleteReadError):
        return errno.ECONNRESET
    return errno.EINVAL


def content_md5(content: bytes) -> str:
    return base64.b64encode(hashlib.md5(content, usedforsecurity=False).digest()).decode()
