"""This module runs a service in a container, on machines where a Docker engine answers."""

import os
import socket
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from d1index.local.process import STOP_SECONDS


def containers_usable() -> bool:
    """Tell whether services should run in containers. Starts and changes nothing."""
    if os.environ.get("D1INDEX_LOCAL_SERVICES") == "processes" or not find_spec("testcontainers"):
        return False
    # An engine on another host could neither mount our folders nor listen on our loopback.
    scheme, _, path = (os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock").partition("://")
    try:
        if scheme != "unix" or not Path(path).is_socket():
            return False
        with socket.socket(socket.AF_UNIX) as engine:
            engine.settimeout(2)
            engine.connect(path)
            engine.sendall(b"GET /_ping HTTP/1.0\r\n\r\n")
            return engine.recv(64).split()[1:2] == [b"200"]
    except OSError:
        return False


class Container:
    """A container with the same methods as `Process`. Testcontainers removes it if we are killed.

    `folder` has the same path inside as outside, and `port` the same number.
    """

    def __init__(
        self, image: str, command: Sequence[str], folder: Path, port: int, environ: Mapping[str, str]
    ) -> None:
        from testcontainers.core.container import DockerContainer

        # As our own user, so that we can remove what it writes.
        definition: Any = DockerContainer(image, env=dict(environ), user=f"{os.getuid()}:{os.getgid()}")
        definition.with_command(list(command))
        definition.with_volume_mapping(folder, str(folder), "rw")
        definition.ports[f"{port}/tcp"] = ("127.0.0.1", port)
        self._definition = definition
        self._container: Any = None

    def _state(self) -> dict[str, Any]:
        if not self._container:
            return {}
        self._container.reload()
        return dict(self._container.attrs["State"])

    @property
    def pid(self) -> int | None:
        return self._state().get("Pid") or None

    def exec_command(self) -> list[str]:
        """Return the words that run a command inside the container."""
        return ["docker", "exec", self._container.id]

    def start(self) -> None:
        if self._container:
            self._container.start()
        else:
            self._container = self._definition.start().get_wrapped_container()

    def stop(self) -> None:
        if self.pid:
            self.thaw()
            self._container.stop(timeout=STOP_SECONDS)

    def kill(self) -> None:
        if self.pid:
            self._container.kill()
            self._container.wait()

    def freeze(self) -> None:
        if self.pid and not self._state()["Paused"]:
            self._container.pause()

    def thaw(self) -> None:
        if self._state().get("Paused"):
            self._container.unpause()

    def output(self) -> str:
        return str(self._container.logs().decode(errors="replace"))

    def close(self) -> None:
        self._definition.stop()
        self._container = None
