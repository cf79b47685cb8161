"""This module finds out whether a server honours conditional writes.

Many accept the headers and ignore them.
"""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hashstore.layout import OWN
from hashstore.s3.bucket import Bucket
from hashstore.threads import map_in_threads

PROBES = OWN + "probes/"

Spelling = Callable[[str], str]

_RIVALS = 8


def _bare(etag: str) -> str:
    return etag.strip('"')


def probe_conditions(bucket: Bucket, races: int = 0) -> Spelling:
    """Return how the server wants an ETag spelt in If-Match, or raise OSError(ENOTSUP).

    Each of the `races` also sets rivals on one key at once, since a check can be true yet not atomic.
    """
    key = PROBES + os.urandom(12).hex()

    def put(**condition: Any) -> str | None:
        try:
            return str(bucket.call("put_object", key, Body=os.urandom(8), **condition)["ETag"])
        except FileExistsError:
            return None
        except OSError as error:
            if error.errno == errno.ENOTSUP:
                header = "If-Match" if "IfMatch" in condition else "If-None-Match"
                raise _unsafe(bucket, f"it refuses {header} on a PUT") from None
            raise

    def race(name: str, value: str) -> str:
        winners = list(filter(None, map_in_threads(lambda _: put(**{name: value}), range(_RIVALS), _RIVALS)))
        if len(winners) > 1:
            raise _unsafe(bucket, f"it let {len(winners)} rivals win one conditional PUT")
        return str(bucket.call("head_object", key)["ETag"])

    try:
        first = str(put())
        if put(IfNoneMatch="*"):
            raise _unsafe(bucket, "it ignores If-None-Match on a PUT")
        # The standard has quotes round an ETag. Ceph 16 matches it only without them.
        spelling: Spelling | None = next((s for s in (str, _bare) if put(IfMatch=s(first))), None)
        if not spelling:
            raise _unsafe(bucket, "it refuses a PUT whose If-Match is right")
        if put(IfMatch=spelling(first)):
            raise _unsafe(bucket, "it ignores If-Match on a PUT")
        for _ in range(races):
            bucket.delete(key)
            race("IfMatch", spelling(race("IfNoneMatch", "*")))
        return spelling
    finally:
        with suppress(OSError):
            bucket.delete(key)


def _unsafe(bucket: Bucket, cause: str) -> OSError:
    return OSError(
        errno.ENOTSUP,
        f"{bucket.server.endpoint} does not honour conditional writes: {cause}. Rival writers could not be "
        f"kept apart, so {bucket.address('')} can only be read. Upgrade the server, or write to another",
    )
