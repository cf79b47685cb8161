"""This module makes URLs that let their bearer make one request, and no other."""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any
from urllib.parse import quote, urlencode

from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.httpsession import URLLib3Session

from hashstore.s3.bucket import CLIENTS, Bucket, content_md5
from hashstore.s3.conditions import PROBES
from hashstore.s3.credentials import SIGNING_CREDENTIALS

TAGGING = {"x-amz-tagging": "dv-state=temp"}
"""Dataverse's uploaders send this with a whole file, whatever the ticket says."""

# With any of these, a PUT would read or write another key, give others access, or outlast our sweep.
_DANGEROUS = (
    *("x-amz-copy-source", "x-amz-acl", "x-amz-storage-class", "x-amz-website-redirect-location"),
    *(f"x-amz-grant-{right}" for right in ("read", "write", "read-acp", "write-acp", "full-control")),
    *(f"x-amz-object-lock-{term}" for term in ("mode", "retain-until-date", "legal-hold")),
    # MinIO would unpack the body as a tar file, into keys that the archive names.
    "x-amz-meta-snowball-auto-extract",
)


class HeaderBan(Enum):
    """How a URL is signed so that it stops working if a dangerous header is sent with it."""

    NOT_NEEDED = auto()
    """The server refuses every `x-amz-` header that was not signed, as AWS does."""
    NAMED = auto()
    """The headers are named as signed, but given no value. Ceph 16 passes over those that are absent."""
    SIGNED_EMPTY = auto()
    """They are signed as empty. MinIO refuses one that is absent, but takes its value from the query."""


class _Signature(S3SigV4QueryAuth):
    """A query signature that can name `banned` headers as signed without signing a value for them."""

    banned: tuple[str, ...] = ()

    def signed_headers(self, headers_to_sign: Any) -> str:
        return ";".join(sorted({*super().signed_headers(headers_to_sign).split(";"), *self.banned}))


@dataclass(frozen=True)
class Presigner:
    """A maker of presigned URLs. `endpoint` is the server's address as the bearer sees it, if not ours."""

    bucket: Bucket
    endpoint: str | None = None
    ban: HeaderBan = HeaderBan.NOT_NEEDED

    def lifetime(self, wanted: int) -> int:
        """Return for how many of `wanted` seconds a URL can work, given when its credentials expire."""
        with self.bucket.failures(""):
            return SIGNING_CREDENTIALS.lifetime(self.bucket.server, wanted)

    def url(
        self,
        method: str,
        key: str,
        seconds: int,
        query: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> str:
        """Return a URL for one request. Its bearer must send the `headers`, with just these values."""
        bucket = self.bucket
        empty = dict.fromkeys(_DANGEROUS, "") if self.ban is HeaderBan.SIGNED_EMPTY else {}
        query = {**(query or {}), **empty}
        with bucket.failures(key):
            server = replace(bucket.server, endpoint=self.endpoint or bucket.server.endpoint)
            client = CLIENTS.get(server, signed=False)
            url = client.generate_presigned_url(
                "get_object", {"Bucket": bucket.name, "Key": bucket.prefix + key}
            )
            url += f"?{urlencode(query, quote_via=quote)}" if query else ""
            request = AWSRequest(method, url, {**(headers or {}), **empty})
            signature = _Signature(
                SIGNING_CREDENTIALS.frozen(bucket.server), "s3", client.meta.region_name, seconds
            )
            signature.banned = _DANGEROUS if self.ban is HeaderBan.NAMED else ()
            signature.add_auth(request)
        return str(request.url)


@dataclass(frozen=True)
class ServerCapabilities:
    """How a server treats a presigned PUT."""

    checks_signatures: bool
    ban: HeaderBan
    # `ignored` if the header may be sent or not, `signed` if it must be signed, or else `refused`.
    tagging: str
    demands_checksum: bool


def probe_capabilities(bucket: Bucket) -> ServerCapabilities:
    """Try URLs on two keys of our own. Raises OSError(ENOTSUP) if a URL would allow more than its PUT."""
    key, other = (PROBES + os.urandom(12).hex() for _ in range(2))
    body, session = b"probe", URLLib3Session(verify=_trust(bucket), timeout=30)
    checksum = {"Content-MD5": content_md5(body)}

    def accepted(url: str, sent: Mapping[str, str]) -> bool:
        with bucket.failures(key):
            reply = session.send(AWSRequest("PUT", url, dict(sent), body).prepare())
        if reply.status_code >= 500 and reply.status_code != 501:
            raise OSError(errno.EREMOTEIO, f"The server answered {reply.status_code}", bucket.address(key))
        return bool(reply.status_code == 200)

    def url(ban: HeaderBan, **signed: str) -> str:
        headers = {"Content-Length": str(len(body)), **signed}
        return Presigner(bucket, ban=ban).url("PUT", key, 300, headers=headers)

    def allows_only_its_put(ban: HeaderBan) -> bool:
        source = {"x-amz-copy-source": quote(f"/{bucket.name}/{bucket.prefix}{other}")}
        return accepted(url(ban), checksum) and not accepted(url(ban), checksum | source)

    try:
        bucket.call("put_object", other, Body=b"other")
        plain = url(HeaderBan.NOT_NEEDED)
        if not accepted(plain, checksum):
            raise _unfit(bucket, "refuses presigned URLs")
        checks = not accepted(plain.replace("X-Amz-Expires=300", "X-Amz-Expires=301"), checksum)
        ban = next(filter(allows_only_its_put, HeaderBan), None) if checks else HeaderBan.NOT_NEEDED
        if ban is None:
            raise _unfit(bucket, "obeys headers that were not signed")
        if accepted(url(ban), checksum | TAGGING):
            tagging = "ignored"
        else:
            tagging = "signed" if accepted(url(ban, **TAGGING), checksum | TAGGING) else "refused"
        return ServerCapabilities(checks, ban, tagging, demands_checksum=not accepted(url(ban), {}))
    finally:
        session.close()
        with suppress(OSError):
            bucket.delete(key)
            bucket.delete(other)


def _unfit(bucket: Bucket, cause: str) -> OSError:
    return OSError(errno.ENOTSUP, f"{bucket.server.endpoint} {cause}, so direct upload is off")


def _trust(bucket: Bucket) -> Any:
    """Return the certificates that boto3's own client trusts."""
    named = os.environ.get("AWS_CA_BUNDLE") or os.environ.get("REQUESTS_CA_BUNDLE")
    return bucket.server.ca_file or named or True
