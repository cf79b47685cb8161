"""Real worker processes, and Metacat's part beside them: writing the store and publishing tasks."""

import asyncio
import io
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import aio_pika
import pysolr
import urllib3

from d1index.broker.parked import list_parked
from d1index.broker.status import read_status, wait_until_idle
from d1index.settings.config import Config
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings, open_store
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.services import wait_until

COMMAND = [sys.executable, "-m", "d1index"]


def run_d1index(env, *arguments, stdin="", timeout=120):
    """Run the command with these variables added, and return the finished process."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env={**os.environ, **env},
        input=stdin,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def broker_settings(env):
    return Config(environ=env).load(BrokerSettings)


def publish_messages(env, messages):
    """Declare and publish as Metacat does, with another AMQP client. A message is (headers, priority)."""
    settings = broker_settings(env)

    async def publish():
        async with await aio_pika.connect(settings.broker_url) as connection:
            channel = await connection.channel()
            exchange = await channel.declare_exchange(settings.exchange, "direct", durable=True)
            queue = await channel.declare_queue(
                settings.queue, durable=True, arguments={"x-max-priority": 10}
            )
            await queue.bind(exchange, settings.queue)
            built = [
                aio_pika.Message(
                    b"", headers=headers, content_type="text/plain", delivery_mode=2, priority=priority
                )
                for headers, priority in messages
            ]
            for start in range(0, len(built), 500):
                await asyncio.gather(
                    *(exchange.publish(each, settings.queue) for each in built[start : start + 500])
                )

    asyncio.run(publish())


def publish_as_metacat(env, pids, kind="create", priority=4):
    publish_messages(env, [({"id": pid, "index_type": kind}, priority) for pid in pids])


def wait_for_workers(env, timeout=120):
    """Return the status once every task is finished or parked."""
    return wait_until_idle(broker_settings(env), timeout=timeout, interval=0.05)


class WorkerProcess:
    """`d1index worker`, logging to a file. Leaving a `with` block kills it."""

    def __init__(self, env, log_file, *arguments, command=COMMAND, cwd=None, fork_server=None):
        self.log_file = Path(log_file)
        with self.log_file.open("wb") as log:
            if fork_server:
                self.process = fork_server.start(["worker", *map(str, arguments)], env, self.log_file)
                return
            self.process = subprocess.Popen(
                [*command, "worker", *map(str, arguments)],
                env={**os.environ, **env},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=cwd,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def running(self):
        return self.process.poll() is None

    @property
    def log(self):
        return self.log_file.read_text("utf-8")

    def events(self, *names):
        """Return the log's lines as dictionaries: those with these event names, or all."""
        lines = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if not names or line["event"] in names]

    def wait_for(self, condition, what):
        """Return the condition's first true value. Fails, showing the log, if the worker ends first."""
        try:
            wait_until(lambda: condition() or not self.running, what=what)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log[-3000:]}") from None
        assert self.running or condition(), f"The worker ended before {what}:\n{self.log[-3000:]}"
        return condition() or True

    def is_ready(self):
        changes = self.events("worker_ready", "worker_not_ready")
        return bool(changes) and changes[-1]["event"] == "worker_ready"

    def wait_until_ready(self):
        self.wait_for(self.is_ready, "the worker is ready")
        return self

    def wait_until_troubled(self, words=""):
        def troubled():
            return any(words in event["cause"] for event in self.events("worker_not_ready"))

        self.wait_for(troubled, f"the worker is not ready because of {words!r}")

    def http(self, path):
        """Ask a worker that was started with `--http-port 0`."""
        port = self.wait_for(lambda: self.events("http_listening"), "the worker listens")[0]["port"]
        return urllib3.request("GET", f"http://127.0.0.1:{port}{path}", retries=False, timeout=60)

    def wait(self, timeout=60):
        """Return the exit status."""
        return self.process.wait(timeout)

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class Site(ExitStack):
    """A new store in `folder`, with a core and a queue. Leaving the `with` block ends its workers."""

    def __init__(self, folder, solr_url, broker_env):
        super().__init__()
        self.folder = Path(folder)
        self.root = self.folder / "store"
        self.store = open_store(StoreSettings(store=str(self.root)), create=True)
        self.solr_url = solr_url
        self.env = {**broker_env, "D1INDEX_STORE": str(self.root), "D1INDEX_SOLR_URL": solr_url}
        self.workers = []

    def worker(self, *arguments, env=None, **options):
        """Start a worker. It may not be ready yet."""
        log_file = self.folder / f"worker-{len(self.workers)}.log"
        worker = WorkerProcess({**self.env, **(env or {})}, log_file, *arguments, **options)
        self.workers.append(self.enter_context(worker))
        return worker

    def run(self, *arguments, env=None, **options):
        return run_d1index({**self.env, **(env or {})}, *arguments, **options)

    def create(self, *things):
        """Store `tests.support.objects.Thing`s, and return their pids. It publishes nothing."""
        for thing in things:
            self.store.store_object(thing.pid, io.BytesIO(thing.content))
            self.change(thing)
        return [thing.pid for thing in things]

    def change(self, thing):
        self.store.store_metadata(thing.pid, io.BytesIO(thing.sysmeta))

    def sysmeta_path(self, pid):
        return self.root / Layout(StoreConfig()).document(pid)

    def publish(self, pids, kind="create", priority=4):
        publish_as_metacat(self.env, pids, kind, priority)

    def wait_until_idle(self, timeout=90):
        try:
            return wait_for_workers(self.env, timeout)
        except TimeoutError as error:
            logs = "\n".join(worker.log[-2000:] for worker in self.workers if worker.running)
            raise AssertionError(f"{error}\n{self.status()}\n{logs}") from None

    def status(self):
        return read_status(broker_settings(self.env))

    def parked(self):
        return list_parked(broker_settings(self.env))

    def documents(self, solr_url=None, **options):
        """Commit, and return every document by id. `options` are pysolr's."""
        solr = pysolr.Solr(solr_url or self.solr_url, timeout=120, **options)
        solr.get_session().trust_env = False
        solr.commit(softCommit=True)
        found = {each["id"]: each for each in solr.search("*:*", rows=1_000_000, archived="*:*").docs}
        solr.get_session().close()
        return found
