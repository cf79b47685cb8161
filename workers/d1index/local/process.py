"""This module provides programs and folders that do not outlive us, even if we are killed with SIGKILL.

Each has a guard: a shell that reads from a pipe of ours. However we end, the kernel closes the
pipe, and the guard cleans up.
"""

import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

STOP_SECONDS = 30

_given_ports: set[int] = set()


def free_port() -> int:
    """Return a loopback port that nothing listens on."""
    while True:
        # Below the range of outgoing connections, so that none takes it while its service is down.
        port = random.SystemRandom().randrange(10_000, 32_000)
        if port in _given_ports:
            continue
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            _given_ports.add(port)
            return port


def _start_guard(cleanup: str, *arguments: str) -> subprocess.Popen[bytes]:
    # In a process group of its own, which a Ctrl-C meant for us does not reach.
    return subprocess.Popen(
        ["/bin/sh", "-c", f"trap '' HUP INT TERM; read _; {cleanup}", "d1index-guard", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        process_group=0,
    )


def _end_guard(guard: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError):
        os.killpg(guard.pid, signal.SIGKILL)
    guard.communicate()


@contextmanager
def scratch_folder(name: str) -> Iterator[Path]:
    """Yield a new private folder, and remove it afterwards."""
    folder = tempfile.mkdtemp(prefix=f"d1index-{name}-")
    # The pause lets other guards end the programs that write there.
    guard = _start_guard('sleep 1; rm -rf -- "$1"', folder)
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _end_guard(guard)


class Process:
    """A program that can be started again and again, with its output appended to `log`."""

    def __init__(self, command: Sequence[str], log: Path, environ: Mapping[str, str] | None = None) -> None:
        self._command = command
        self._log = log
        self._environ = environ
        self._guard: subprocess.Popen[bytes] | None = None
        self._program: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._program.pid if self._program and self._program.poll() is None else None

    def start(self) -> None:
        self.kill()
        # The program joins the guard's process group, and so do its children.
        self._guard = _start_guard("kill -s KILL 0")
        with self._log.open("ab") as log:
            self._program = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._log.parent,
                env=self._environ,
                process_group=self._guard.pid,
            )

    def stop(self) -> None:
        if self._program:
            self._program.terminate()
            self.thaw()
            with suppress(subprocess.TimeoutExpired):
                self._program.wait(STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        if self._guard:
            _end_guard(self._guard)
        if self._program:
            self._program.kill()
            self._program.wait()
        self._guard = self._program = None

    def freeze(self) -> None:
        if self._program:
            self._program.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        if self._program:
            self._program.send_signal(signal.SIGCONT)

    def output(self) -> str:
        return self._log.read_text("utf-8", errors="replace")

    def close(self) -> None:
        self.kill()
