"""This module keeps the pipeline away from a Solr that is still replaying its update log.

After a crash, a single Solr serves requests while it replays the writes that it had not committed. Until that
ends, even `/get` gives older documents, and commits are ignored. A worker would then find nothing to do for a
delete or a revocation, acknowledge it, and have the replay put the old state back.
"""

import logging
import time

from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.solr.client import Solr
from d1index.solr.diagnosis import REPLAY_ADVICE

# No Solr restarts this quickly, so one that was ready so recently is still the same process.
_SECONDS_TRUSTED = 1.5
_SECONDS_AFTER_A_REFUSAL = 600


class ReplayGuard:
    """A check to make before each request whose answer is acted on. Threads may share it."""

    def __init__(self, solr: Solr) -> None:
        self._solr = solr
        self._trusted_until = 0.0

    def check(self) -> None:
        """Raise `Unavailable` if Solr is replaying its log. It asks at most every second or two."""
        now = time.monotonic()
        if now < self._trusted_until:
            return
        # A core that is loading reports no replay yet. This raises until it serves requests.
        self._solr.get(["d1index probe"], ["id"])
        if (is_replaying := self._solr.is_replaying_log()) is None:
            log(logging.WARNING, "log_replay_unknown", advice=REPLAY_ADVICE)
            self._trusted_until = now + _SECONDS_AFTER_A_REFUSAL
            return
        if is_replaying:
            raise Unavailable(f"Solr at {self._solr.url} is replaying its update log after a crash.")
        self._trusted_until = now + _SECONDS_TRUSTED
