"""URLs that let their bearer make one request, and what a server needs for them to allow no more."""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote, urlencode

from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.httpsession import URLLib3Session

from hashstore.s3.bucket import CLIENTS, Bucket, content_md5
from hashstore.s3.conditions import PROBES

TAGGING = {"x-amz-tagging": "dv-state=temp"}
"""Dataverse's uploaders send this with a whole file, whatever the ticket says."""

# With any of these, a PUT would read another key, give others access, or outlast our sweep.
_DANGEROUS = (
    *("x-amz-copy-source", "x-amz-acl", "x-amz-storage-class", "x-amz-website-redirect-location"),
    *(f"x-amz-grant-{right}" for right in ("read", "write", "read-acp", "write-acp", "full-control")),
    *(f"x-amz-object-lock-{term}" for term in ("mode", "retain-until-date", "legal-hold")),
)


class _Signature(S3SigV4QueryAuth):
    """Ceph 16 obeys headers that were not signed, and passes over a signed one that is absent.

    So there, a header that is named as signed but given no value breaks the signature if it is sent.
    """

    banned: tuple[str, ...] = ()

    def signed_headers(self, headers_to_sign: Any) -> str:
        return ";".join(sorted({*super().signed_headers(headers_to_sign).split(";"), *self.banned}))


@dataclass(frozen=True)
class Presigner:
    """`endpoint` is the server's address as the bearer sees it, if that is not ours."""

    bucket: Bucket
    endpoint: str | None = None
    bans_headers: bool = False

    def url(
        self,
        method: str,
        key: str,
        seconds: int,
        query: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> str:
        """The bearer must send the `headers`, with just these values."""
        bucket = self.bucket
        with bucket.failures(key):
            server = replace(bucket.server, endpoint=self.endpoint or bucket.server.endpoint)
            client = CLIENTS.get(server, signed=False)
            url = client.generate_presigned_url(
                "get_object", {"Bucket": bucket.name, "Key": bucket.prefix + key}
            )
            url += f"?{urlencode(query, quote_via=quote)}" if query else ""
            request = AWSRequest(method, url, dict(headers or {}))
            signature = _Signature(CLIENTS.credentials(bucket.server), "s3", client.meta.region_name, seconds)
            signature.banned = _DANGEROUS if self.bans_headers else ()
            signature.add_auth(request)
        return str(request.url)


@dataclass(frozen=True)
class ServerCapabilities:
    """How a server treats a presigned PUT."""

    checks_signatures: bool
    bans_headers: bool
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

    def url(*, bans: bool, **signed: str) -> str:
        headers = {"Content-Length": str(len(body)), **signed}
        return Presigner(bucket, bans_headers=bans).url("PUT", key, 300, headers=headers)

    def copies(*, bans: bool) -> bool:
        source = {"x-amz-copy-source": quote(f"/{bucket.name}/{bucket.prefix}{other}")}
        return accepted(url(bans=bans), checksum | source)

    try:
        bucket.call("put_object", other, Body=b"other")
        checks = not accepted(url(bans=False).replace("X-Amz-Expires=300", "X-Amz-Expires=301"), checksum)
        bans = checks and copies(bans=False)
        if not accepted(url(bans=bans), checksum) or (bans and copies(bans=True)):
            cause = "obeys headers that were not signed" if bans else "refuses presigned URLs"
            raise OSError(errno.ENOTSUP, f"{bucket.server.endpoint} {cause}, so direct upload is off")
        if accepted(url(bans=bans), checksum | TAGGING):
            tagging = "ignored"
        else:
            tagging = "signed" if accepted(url(bans=bans, **TAGGING), checksum | TAGGING) else "refused"
        return ServerCapabilities(checks, bans, tagging, demands_checksum=not accepted(url(bans=bans), {}))
    finally:
        session.close()
        with suppress(OSError):
            bucket.delete(key)
            bucket.delete(other)


def _trust(bucket: Bucket) -> Any:
    """Return the certificates that boto3's own client trusts."""
    named = os.environ.get("AWS_CA_BUNDLE") or os.environ.get("REQUESTS_CA_BUNDLE")
    return bucket.server.ca_file or named or True
