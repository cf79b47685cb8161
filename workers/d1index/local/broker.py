"""This module runs a RabbitMQ of our own."""

import os
import secrets
import shutil
import socket
import ssl
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from d1index.local.certificates import issue_certificates
from d1index.local.container import Container, containers_usable
from d1index.local.process import Process, free_port
from d1index.local.service import Service, port_answers
from d1index.model.errors import SettingsError, Unavailable

IMAGE = "rabbitmq:4.1"


def _program(name: str) -> str:
    # Distributions put a wrapper on PATH that changes to the rabbitmq user and the system's folders.
    if found := shutil.which(name, path="/usr/lib/rabbitmq/bin") or shutil.which(name):
        return found
    raise SettingsError(
        f"RabbitMQ is not installed: there is no {name}. Install the package rabbitmq-server. "
        "Its system service need not run."
    )


class LocalBroker(Service):
    """A RabbitMQ node on this machine, which user guest reaches at `url`.

    With `tls` it speaks AMQPS alone, and clients must trust `ca_file`. `config` holds further lines
    for rabbitmq.conf.
    """

    name = "RabbitMQ"

    def __init__(self, *, tls: bool = False, config: Sequence[str] = ()) -> None:
        super().__init__()
        self.url = f"{'amqps' if tls else 'amqp'}://guest:guest@127.0.0.1:{self.port}/"
        self.ca_file: Path | None = None
        self.node_name = f"d1index-{secrets.token_hex(4)}@localhost"
        self._tls = tls
        self._config = config
        self._variables: dict[str, str] = {}

    @property
    def ctl_command(self) -> list[str]:
        """The words that run rabbitmqctl on this broker."""
        if isinstance(self._server, Container):
            return [*self._server.exec_command(), "rabbitmqctl"]
        variables = [f"{name}={value}" for name, value in self._variables.items()]
        return ["env", *variables, _program("rabbitmqctl")]

    def ctl(self, *arguments: str) -> str:
        """Run rabbitmqctl and return its output, as in `ctl("set_vm_memory_high_watermark", "0")`."""
        done = subprocess.run(
            [*self.ctl_command, "--silent", *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=180,
        )
        if done.returncode:
            raise Unavailable(f"rabbitmqctl {' '.join(arguments[:1])} failed: {done.stderr}{done.stdout}")
        return done.stdout

    def _prepare(self) -> Process | Container:
        (self.folder / "enabled_plugins").write_text("[].\n")
        (self.folder / "rabbitmq-env.conf").touch()
        self._variables = {
            "HOME": str(self.folder),
            "RABBITMQ_CONF_ENV_FILE": str(self.folder / "rabbitmq-env.conf"),
            "RABBITMQ_CONFIG_FILE": str(self.folder / "rabbitmq.conf"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(self.folder / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.folder / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(self.folder / "data"),
            "RABBITMQ_LOG_BASE": str(self.folder / "logs"),
            "RABBITMQ_NODENAME": self.node_name,
        }
        return self._choose_server()

    def _choose_server(self) -> Process | Container:
        if containers_usable():
            self._write_config("0.0.0.0", "loopback_users.guest = false")
            # For root, the image runs a command named rabbitmq* as its own user, who cannot enter our folder.
            return Container(IMAGE, ["env", "rabbitmq-server"], self.folder, self.port, self._variables)
        self._write_config("127.0.0.1")
        return self._process()

    def _write_config(self, address: str, *more: str) -> None:
        lines = ["log.console = true", "log.file = false", *more]
        if self._tls:
            files = issue_certificates(self.folder)
            self.ca_file = files.ca_file
            lines += [
                "listeners.tcp = none",
                f"listeners.ssl.1 = {address}:{self.port}",
                f"ssl_options.certfile = {files.pem_file}",
                f"ssl_options.keyfile = {files.pem_file}",
                "ssl_options.verify = verify_none",
            ]
        else:
            lines.append(f"listeners.tcp.1 = {address}:{self.port}")
        (self.folder / "rabbitmq.conf").write_text("\n".join([*lines, *self._config, ""]))

    def _process(self) -> Process:
        server = _program("rabbitmq-server")
        self._variables |= {
            "LC_ALL": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(self._start_epmd()),
            # For the server, the helpers that it starts and rabbitmqctl: loopback only, and no spinning.
            "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
            "+sbwt none +sbwtdcpu none +sbwtdio none",
        }
        environ = {
            "PATH": os.environ.get("PATH", os.defpath),
            **self._variables,
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_SCHEDULER_BIND_TYPE": "u",
            # Makes the script replace itself with Erlang, so that our signals reach the server.
            "RABBITMQ_ALLOW_INPUT": "true",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-noinput",
        }
        return Process([server], self.folder / "rabbitmq.log", environ)

    def _start_epmd(self) -> int:
        """Start Erlang's port mapper and return its port. Erlang's own would be a daemon that stays."""
        port = free_port()
        command = [_program("epmd"), "-address", "127.0.0.1", "-port", str(port)]
        epmd = Process(command, self.folder / "epmd.log")
        self._cleanup.callback(epmd.close)
        epmd.start()
        while not port_answers(port):
            if epmd.pid is None:
                raise Unavailable(f"Erlang's epmd ended while starting. It said:\n{epmd.output()}")
            time.sleep(0.02)
        return port

    def _answers(self) -> bool:
        # An open port is not enough: Docker opens it before the broker does.
        try:
            connection = socket.create_connection(("127.0.0.1", self.port), timeout=10)
            if self._tls:
                trust = ssl.create_default_context(cafile=self.ca_file)
                connection = trust.wrap_socket(connection, server_hostname="127.0.0.1")
            with connection:
                connection.sendall(b"AMQP\x00\x00\x09\x01")
                return bool(connection.recv(1))
        except OSError:
            return False
