"""This module has the base class of the local services."""

import socket
import time
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from d1index.local.container import Container
from d1index.local.process import Process, free_port, scratch_folder
from d1index.model.errors import Unavailable

START_SECONDS = 240


def port_answers(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(2)
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Service(ABC):
    """A server that runs inside a `with` block, and that a fault test can kill, freeze and restart."""

    name: str
    folder: Path
    _server: Process | Container

    def __init__(self) -> None:
        self.port = free_port()
        self._cleanup = ExitStack()

    @abstractmethod
    def _prepare(self) -> Process | Container:
        """Fill `folder`, and return the server, not yet started."""

    @abstractmethod
    def _answers(self) -> bool:
        """Tell whether a client could use the service now."""

    def __enter__(self) -> Self:
        try:
            self.folder = self._cleanup.enter_context(scratch_folder(self.name.lower()))
            self._server = self._prepare()
            self._cleanup.callback(self._server.close)
            self.start()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def pid(self) -> int | None:
        """The id of the server's process, or None while it is down."""
        return self._server.pid

    def start(self) -> None:
        """Start the server if it is down, on the same port and data, and wait until it answers."""
        if self.pid is None:
            self._server.start()
        self.thaw()
        deadline = time.monotonic() + START_SECONDS
        while not self._answers():
            if self.pid is None or time.monotonic() > deadline:
                what_happened = "ended" if self.pid is None else f"gave no answer in {START_SECONDS} s"
                raise Unavailable(
                    f"{self.name} {what_happened} while starting. It said:\n{self.output()[-3000:]}"
                )
            time.sleep(0.1)

    def stop(self) -> None:
        """Shut the server down in good order."""
        self._server.stop()

    def kill(self) -> None:
        """End the server at once, as a crash would."""
        self._server.kill()

    def freeze(self) -> None:
        """Suspend the server. Its connections stay open and unanswered."""
        self._server.freeze()

    def thaw(self) -> None:
        self._server.thaw()

    def output(self) -> str:
        """Return the server's log."""
        return self._server.output()


def start_together(stack: ExitStack, *services: Service) -> None:
    """Start the services side by side. They end when `stack` does."""
    with ThreadPoolExecutor() as starters:
        list(starters.map(stack.enter_context, services))
