"""This module samples the queues and workers, for as long as someone has looked at the monitor lately."""

import threading
import time
from collections import deque
from contextlib import suppress

from d1index.broker.status import Status, read_status
from d1index.model.errors import D1IndexError
from d1index.settings.groups import BrokerSettings
from d1index.web.state import AppState

KEPT_SECONDS = 3600

_SECONDS_UNWATCHED = 10
_SECONDS_BETWEEN_SAMPLES = 1


class History:
    """The last hour of one server's samples, kept in memory for the monitor's charts."""

    def __init__(self, site: AppState) -> None:
        self._broker = site.config.load(BrokerSettings)
        self._samples: deque[dict[str, float]] = deque()
        self._mutex = threading.Lock()
        self._last_look = 0.0
        self._sampling = False

    def look(self) -> Status:
        """Return the status now, and keep sampling for another hour."""
        with self._mutex:
            self._last_look = time.monotonic()
            if not self._sampling:
                self._sampling = True
                threading.Thread(target=self._keep_sampling, name="monitor", daemon=True).start()
        return self._sample()

    def samples(self) -> list[dict[str, float]]:
        with self._mutex:
            while self._samples and self._samples[0]["time"] < time.time() - KEPT_SECONDS:
                self._samples.popleft()
            return list(self._samples)

    def _sample(self) -> Status:
        status = read_status(self._broker)
        with self._mutex:
            now = round(time.time(), 1)
            if not self._samples or now - self._samples[-1]["time"] >= _SECONDS_BETWEEN_SAMPLES:
                self._samples.append({"time": now, "rate": status.rate, "waiting": status.waiting})
        return status

    def _keep_sampling(self) -> None:
        while True:
            time.sleep(_SECONDS_UNWATCHED)
            with self._mutex:
                idle = time.monotonic() - self._last_look
                if idle > KEPT_SECONDS:
                    self._sampling = False
                    return
            # An outage shows as a gap in the chart.
            with suppress(D1IndexError):
                if idle > _SECONDS_UNWATCHED:
                    self._sample()
