"""This module runs a whole repository in a temporary folder: store, broker, Solr, workers and server."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

from d1index.broker.generator import task_message
from d1index.broker.receipts import Outcome, Receipt, submit_and_follow
from d1index.local.broker import LocalBroker
from d1index.local.process import Process, free_port, scratch_folder
from d1index.local.service import start_together
from d1index.local.solr import LocalSolr
from d1index.model.access import PUBLIC, Permission, Rule
from d1index.model.errors import D1IndexError
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.settings.groups import BrokerSettings, SolrSettings
from d1index.solr.client import Solr
from d1index.storage.opening import StoreSettings, open_store

_OWNER = "CN=Demo curator,DC=example,DC=org"
_COMMAND = [sys.executable, "-m", "d1index"]


@dataclass(frozen=True)
class DemoObject:
    """An object to store."""

    pid: str
    format_id: str
    content: bytes
    public: bool = True
    file_name: str | None = None


@dataclass(frozen=True)
class DemoServer:
    """The server's address, and a token of its administrator."""

    url: str
    token: str


class DemoSite:
    """The demo's store, and the processes around it.

    `variables_file` holds the settings that point other commands here, for a shell to source.
    """

    def __init__(self, folder: Path, solr_url: str, broker_url: str) -> None:
        self.solr = Solr(SolrSettings(solr_url=solr_url))
        self.variables_file = folder / "demo.env"
        self._folder = folder
        self._broker = BrokerSettings(broker_url=broker_url)
        self._store = open_store(StoreSettings(store=str(folder / "store")), create=True)
        self._workers: list[Process] = []
        # An empty properties file, or the workers would read that of a real site on this machine.
        (folder / "empty.properties").touch()
        self._variables = {
            "D1INDEX_CONFIG": str(folder / "empty.properties"),
            "D1INDEX_STORE": str(folder / "store"),
            "D1INDEX_SOLR_URL": solr_url,
            "D1INDEX_BROKER_URL": broker_url,
        }
        self._write_variables()

    def start_worker(self) -> Process:
        """Start one more worker, for the caller to close."""
        worker = self._start(f"worker-{len(self._workers) + 1}", "worker")
        self._workers.append(worker)
        return worker

    @contextmanager
    def server(self, port: int | None = None) -> Iterator[DemoServer]:
        """Run `d1index serve` on loopback, with the datasets' owner as its administrator.

        Raises:
            D1IndexError: If it cannot start, as when the extra `serve` is missing or the port is taken.
        """
        key, port = self._folder / "signing-key", port or free_port()
        command = [
            *_COMMAND,
            "token",
            _OWNER,
            "--name",
            "Demo curator",
            "--new-key",
            str(key),
            "--hours",
            "168",
        ]
        issued = subprocess.run(command, env=self._environ(), capture_output=True, text=True, check=False)
        if issued.returncode:
            raise D1IndexError(issued.stderr.strip())
        url = f"http://127.0.0.1:{port}"
        self._variables |= {"D1INDEX_PUBLIC_URL": url, "D1INDEX_SIGNING_KEY": str(key)}
        flags = ["--port", str(port), "--token-keys", f"{key}.pub", "--administrators", _OWNER]
        with closing(self._start("server", "serve", *flags, "--node-name", "d1index demo")) as process:
            while "http_listening" not in process.output():
                if not process.pid:
                    raise D1IndexError(process.output().strip()[-3000:])
                time.sleep(0.05)
            self._write_variables()
            yield DemoServer(url, issued.stdout.strip())

    def _start(self, name: str, *arguments: str) -> Process:
        process = Process([*_COMMAND, *arguments], self._folder / f"{name}.log", self._environ())
        process.start()
        return process

    def _environ(self) -> dict[str, str]:
        theirs = ("D1INDEX_", "DATAONE_INDEXER_", "KUBERNETES_")
        return {
            name: value for name, value in os.environ.items() if not name.startswith(theirs)
        } | self._variables

    def _write_variables(self) -> None:
        exports = (f"export {name}={shlex.quote(value)}\n" for name, value in self._variables.items())
        self.variables_file.write_text("".join(exports))

    def store(self, item: DemoObject) -> None:
        """Write an object and its system metadata, as Metacat would. No task is published."""
        self._store.store_object(item.pid, BytesIO(item.content))
        self.store_sysmeta(item)

    def store_sysmeta(self, item: DemoObject) -> None:
        """Write the system metadata of an object that is stored."""
        now = datetime.now(UTC)
        meta = SystemMetadata(
            identifier=item.pid,
            format_id=item.format_id,
            size=len(item.content),
            checksum=self._store.get_hex_digest(item.pid, "SHA-256"),
            checksum_algorithm="SHA-256",
            rights_holder=_OWNER,
            rules=(Rule((PUBLIC,), (Permission.READ,)),) if item.public else (),
            date_uploaded=now,
            date_modified=now,
            file_name=item.file_name if (item.file_name or "").isprintable() else None,
        )
        self._store.store_metadata(item.pid, BytesIO(serialize_sysmeta(meta)))

    def index(self, pids: Sequence[str], task_type: str = "create") -> Iterator[Receipt]:
        """Publish a task for each pid and yield what became of it. At the end the results are searchable."""
        messages = [task_message(pid, task_type) for pid in pids]
        for receipt in submit_and_follow(self._broker, messages, None, lambda _: self._check_workers()):
            if receipt.outcome != Outcome.RETRYING:
                yield receipt
        self.solr.soft_commit()

    def _check_workers(self) -> None:
        if not any(worker.pid for worker in self._workers):
            raise D1IndexError(f"The workers have ended. One said:\n{self._workers[0].output()[-3000:]}")


@contextmanager
def open_site(workers: int) -> Iterator[DemoSite]:
    """Start Solr, RabbitMQ and some workers around an empty store. Afterwards nothing of them is left."""
    with ExitStack() as stack:
        solr, broker = LocalSolr(), LocalBroker()
        start_together(stack, solr, broker)
        site = DemoSite(
            stack.enter_context(scratch_folder("demo")), solr.create_core("metacat-index"), broker.url
        )
        stack.callback(site.solr.close)
        for _ in range(workers):
            stack.callback(site.start_worker().close)
        yield site
