"""This module keeps locks as leases in one small object, which changes only by conditional PUT.

One object for many names makes a thousand locks cost the same as one. Nothing is ever deleted, because
Ceph ignores the condition on a DELETE. Time is the server's, so the hosts' clocks need not agree.
"""

import errno
import hashlib
import json
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any

from hashstore.backoff import Backoff
from hashstore.s3.bucket import PASSING, Bucket, Reply, ThrottledError, Throttling
from hashstore.s3.conditions import Spelling

VERSION = 1
LEASE_SECONDS = 30.0

_MOST_FAILURES = 8
_LONGEST_PAUSE = 0.25
# A lease that has run out stays on record this long, so that a holder who was only slow can go on.
_FORGOTTEN_AFTER = 3600

# By holder: {"until": seconds since 1970, "names": [digest]}.
Leases = dict[str, dict[str, Any]]

_tables: "weakref.WeakSet[LockTable]" = weakref.WeakSet()


def _forget_in_child() -> None:
    for table in _tables:
        table.forget()


os.register_at_fork(after_in_child=_forget_in_child)


def _clock() -> float:
    # Unlike time.monotonic, this goes on while the machine is suspended.
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class LockTable:
    """A lock table holds leases on names, in the object at `key`.

    `spelling` is called before the first write, and raises if the server cannot be trusted with it.
    """

    def __init__(self, bucket: Bucket, key: str, seconds: float, spelling: Callable[[], Spelling]) -> None:
        self._bucket, self._key, self._seconds, self._spelling = bucket, key, seconds, spelling
        self.forget()
        _tables.add(self)

    def forget(self) -> None:
        self._mutex = threading.Lock()
        # Until when, by our own clock, each of this process's holders is sure of its lease.
        self._sure_until: dict[str, float] = {}
        # The table as we last saw it, which spares a GET unless a rival has written since.
        self._known: tuple[str | None, Leases] | None = None
        self._heard_at = self._server_time = 0.0

    @contextmanager
    def hold(self, names: Sequence[str], *, wait: bool) -> Iterator[None]:
        """Take all the names at once, and renew their lease until the block ends."""
        holder, wanted, done = os.urandom(12).hex(), _digests(names), threading.Event()

        def take(leases: Leases, now: float) -> Leases | None:
            rivals = _rivals(leases, wanted) - {holder}
            if any(leases[rival]["until"] > now for rival in rivals):
                return None
            kept = {h: lease for h, lease in leases.items() if lease["until"] > now - _FORGOTTEN_AFTER}
            kept[holder] = {"until": now + self._seconds, "names": sorted(wanted)}
            return {h: lease for h, lease in kept.items() if h not in rivals}

        for _ in _tries(names, wait=wait):
            if began := self._change(take):
                self._sure_until[holder] = self._safe_end(began)
                break
        try:
            threading.Thread(target=self._keep, args=(holder, done), name="lease", daemon=True).start()
            yield
        finally:
            done.set()
            with self._mutex:
                is_ours = self._sure_until.pop(holder, None) is not None
            if is_ours:
                # A lease that cannot be given back runs out by itself.
                with suppress(OSError):
                    self._change(lambda leases, _: leases if leases.pop(holder, None) else None)

    def wait_until_free(self, names: Sequence[str], *, wait: bool) -> None:
        """Return at a moment when no writer holds any of the names. It writes nothing."""
        for _ in _tries(names, wait=wait):
            with self._mutex:
                leases = self._read()[1]
                if all(leases[rival]["until"] <= self._now() for rival in _rivals(leases, _digests(names))):
                    return

    def check(self) -> None:
        """Raise if this process has lost a lock that it believes it holds."""
        for holder, sure_until in self._sure_until.copy().items():
            if _clock() > sure_until and not self._renew(holder) and holder in self._sure_until:
                cause = f"A rival took our lock, after {self._seconds:g} s in which we did not renew it"
                raise OSError(errno.ENOLCK, cause, self._bucket.address(self._key))

    def _safe_end(self, began: float) -> float:
        # The last third is left for a request that is on its way, and for the server's coarse clock.
        return began + self._seconds * 2 / 3

    def _keep(self, holder: str, done: threading.Event) -> None:
        while not done.wait(self._seconds / 4):
            with suppress(OSError):
                self._renew(holder)

    def _renew(self, holder: str) -> bool:
        def extend(leases: Leases, now: float) -> Leases | None:
            if holder not in leases:
                return None
            return {**leases, holder: {**leases[holder], "until": now + self._seconds}}

        began = self._change(extend)
        with self._mutex:
            if began and holder in self._sure_until:
                self._sure_until[holder] = self._safe_end(began)
        return bool(began)

    def _change(self, edit: Callable[[Leases, float], Leases | None]) -> float | None:
        """Write what `edit` makes of the table, and return our clock at the edit; or None if it declines.

        A write may be made although its answer is lost, so an edit must be safe to repeat.
        """
        spelling, failures = self._spelling(), 0
        backoff, throttling = Backoff(0.02, 5, jitter=1), Throttling()
        with self._mutex:
            while True:
                cached = self._known if _clock() - self._heard_at < self._seconds else None
                etag, leases = cached or self._read()
                self._known, began = None, _clock()
                if (edited := edit(dict(leases), self._now())) is None:
                    if cached:
                        continue
                    return None
                condition = {"IfMatch": spelling(etag)} if etag else {"IfNoneMatch": "*"}
                # The random part keeps an ETag from ever coming back.
                body = json.dumps({"version": VERSION, "write": os.urandom(8).hex(), "leases": edited})
                try:
                    reply = self._bucket.call(
                        "put_object", self._key, tries=1, Body=body.encode(), **condition
                    )
                except (FileExistsError, FileNotFoundError):
                    failures = 0
                    backoff.reset()
                except ThrottledError as error:
                    throttling.wait_or_raise(error)
                except OSError as error:
                    # Ceph answers 500 to some of a race's losers.
                    if error.errno not in PASSING or (failures := failures + 1) == _MOST_FAILURES:
                        raise
                else:
                    self._note(reply, edited)
                    return began
                if not cached:
                    backoff.sleep()

    def _read(self) -> tuple[str | None, Leases]:
        try:
            reply = self._bucket.call("get_object", self._key)
        except FileNotFoundError:
            self._note(self._bucket.call("list_objects_v2", Prefix=self._bucket.prefix, MaxKeys=1), {})
            return None, {}
        with self._bucket.failures(self._key):
            content = reply["Body"].read()
        try:
            table = json.loads(content)
            leases: Leases = {VERSION: table}[table["version"]]["leases"]
        except (ValueError, LookupError, TypeError):
            cause = "It is damaged, or from a newer d1index. Upgrade, or stop all writers and delete it"
            raise OSError(errno.EINVAL, cause, self._bucket.address(self._key)) from None
        self._note(reply, leases)
        return reply["ETag"], leases

    def _note(self, reply: Reply, leases: Leases) -> None:
        # A proxy may add a date of its own after the server's.
        date = reply["ResponseMetadata"]["HTTPHeaders"].get("date", "").partition("GMT")[0]
        self._server_time = parsedate_to_datetime(f"{date}GMT").timestamp() if date else time.time()
        self._heard_at, self._known = _clock(), (reply.get("ETag"), leases)

    def _now(self) -> float:
        return self._server_time + _clock() - self._heard_at


def _digests(names: Sequence[str]) -> set[str]:
    return {hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()[:16] for name in names}


def _rivals(leases: Leases, wanted: set[str]) -> set[str]:
    return {holder for holder, lease in leases.items() if not wanted.isdisjoint(lease["names"])}


def _tries(names: Sequence[str], *, wait: bool) -> Iterator[None]:
    backoff = Backoff(0.01, _LONGEST_PAUSE, factor=1.5, jitter=0.5)
    yield
    while wait:
        backoff.sleep()
        yield
    raise BlockingIOError(errno.EAGAIN, f"Another writer holds one of the locks {list(names[:3])}")
