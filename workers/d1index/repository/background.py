"""Long work is done in a thread of its own, so that a server's requests need not wait for it."""

import logging
import threading
import time
from collections.abc import Callable

from d1index.logs import log
from d1index.model.errors import D1IndexError, Unavailable
from d1index.repository.cancellation import Cancelled, is_cancelled

_SECONDS_OF_WAITING = 10
_SECONDS_TO_STOP = 5


class NotReady(Unavailable):
    """A large store is being read in the background. Its message is fit for any caller."""


class BackgroundJob:
    """Work that is started on demand, and of which one run goes on at a time.

    `work` is given a function to call as soon as it knows that it will take long, as a scan does.
    """

    def __init__(self, name: str, work: Callable[[Callable[[], None]], None]) -> None:
        self._name, self._work = name, work
        self._mutex = threading.Lock()
        self._run: _Run | None = None

    def start(self) -> "_Run":
        """Start a run, unless one is under way."""
        with self._mutex:
            if not self._run or self._run.has_ended:
                self._run = _Run(self._name, self._work)
            return self._run

    def await_if_short(self, message: str) -> None:
        """Start a run if need be, and return once it has ended. Raise `NotReady` if it takes long."""
        run = self.start()
        run.is_decided.wait(max(0, run.began + _SECONDS_OF_WAITING - time.monotonic()))
        if run.error:
            raise run.error
        if not run.has_ended:
            raise NotReady(message)

    def stop(self) -> None:
        if run := self._run:
            run.is_stopped = True
            # What it leaves half done is safe to leave, so a step that cannot be interrupted is not awaited.
            run.thread.join(_SECONDS_TO_STOP)


class _Run:
    """This is one run of a job, in a thread that starts at once."""

    def __init__(self, name: str, work: Callable[[Callable[[], None]], None]) -> None:
        self.began = time.monotonic()
        self.is_decided = threading.Event()
        self.has_ended = self.is_stopped = False
        self.error: Exception | None = None
        self.thread = threading.Thread(target=self._do, args=(name, work), name=name, daemon=True)
        self.thread.start()

    def _do(self, name: str, work: Callable[[Callable[[], None]], None]) -> None:
        is_cancelled.set(lambda: self.is_stopped)
        try:
            work(self.is_decided.set)
        except Cancelled:
            self.error = NotReady("This node is stopping.")
        except NotReady as error:
            self.error = error
        except Exception as error:
            self.error = error
            log(logging.ERROR, "background_job_failed", job=name, cause=error)
            if not isinstance(error, D1IndexError | OSError):
                raise
        finally:
            self.has_ended = True
            self.is_decided.set()
