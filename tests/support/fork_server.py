"""Starts workers by forking a process that has imported everything, which takes a fraction of the CPU.

Run as a script, it reads one JSON request a line, and answers each with the new worker's process id.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


class ForkServer:
    """Inside a `with` block, `start` stands in for `subprocess.Popen` of a d1index command."""

    def __enter__(self):
        self._server = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        return self

    def __exit__(self, *_):
        self._server.communicate()

    def start(self, arguments, env, log_file):
        print(json.dumps([arguments, env, str(log_file)], default=str), file=self._server.stdin, flush=True)
        return _ForkedProcess(int(self._server.stdout.readline()))


class _ForkedProcess:
    """As much of `Popen` as `WorkerProcess` needs. It is not our child, so its exit status is unknown."""

    def __init__(self, pid):
        import psutil

        self._process = psutil.Process(pid)
        self._gone = suppress(psutil.NoSuchProcess)

    def poll(self):
        return None if self._process.is_running() else "ended"

    def wait(self, timeout=None):
        # The id of a worker that ended long ago may belong to another process by now.
        if self._process.is_running():
            self._process.wait(timeout)

    def send_signal(self, number):
        with self._gone:
            self._process.send_signal(number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    import d1index.cli.worker  # noqa: F401
    from d1index.cli.main import main

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        arguments, env, log_file = json.loads(line)
        if pid := os.fork():
            print(pid, flush=True)
            continue
        os.environ.update(env)
        with Path(log_file).open("ab") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        os._exit(main(arguments))


if __name__ == "__main__":
    _serve()
