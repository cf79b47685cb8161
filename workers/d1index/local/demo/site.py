"""A whole repository in a temporary folder: store, broker, Solr and workers."""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

from d1index.broker.generator import task_message
from d1index.broker.receipts import Outcome, Receipt, submit_and_follow
from d1index.local.broker import LocalBroker
from d1index.local.process import Process, scratch_folder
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


@dataclass(frozen=True)
class DemoObject:
    """An object to store."""

    pid: str
    format_id: str
    content: bytes
    public: bool = True


class DemoSite:
    """`variables_file` holds the settings that point other commands here, for a shell to source."""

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
        exports = (f"export {name}={shlex.quote(value)}\n" for name, value in self._variables.items())
        self.variables_file.write_text("".join(exports))

    def start_worker(self) -> Process:
        theirs = ("D1INDEX_", "DATAONE_INDEXER_", "KUBERNETES_")
        environ = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
        log = self._folder / f"worker-{len(self._workers) + 1}.log"
        worker = Process([sys.executable, "-m", "d1index", "worker"], log, environ | self._variables)
        worker.start()
        self._workers.append(worker)
        return worker

    def store(self, item: DemoObject) -> None:
        self._store.store_object(item.pid, BytesIO(item.content))
        self.store_sysmeta(item)

    def store_sysmeta(self, item: DemoObject) -> None:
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
