"""A real store and a real Solr core, with the pipeline in the test's own process."""

import hashlib
import json

import pysolr

from d1index.indexing.pipeline import open_pipeline
from d1index.model.tasks import Task, TaskType
from d1index.settings.config import Config
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.memory import rebuilt
from tests.support.workers import Site

_FROM_SOLR = ("_version_", "identifier", "sku", "updateDate", "datePublished", "isService", "serviceCoupling")


def comparable(documents):
    return {
        pid: {k: v for k, v in document.items() if k not in _FROM_SOLR} for pid, document in documents.items()
    }


class Indexed(Site):
    def __init__(self, folder, solr_url, broker_env):
        super().__init__(folder, solr_url, broker_env)
        self.things = {}
        self.pipeline = open_pipeline(Config(environ=self.env))
        self.callback(self.pipeline.solr.close)
        self.solr = pysolr.Solr(solr_url, timeout=120)
        self.callback(self.solr.get_session().close)

    def put(self, *things):
        """Store or change objects, and return their pids. It writes the files directly, without syncing."""
        for thing in things:
            self.put_files(thing.pid, thing.sysmeta, thing.content)
            self.things[thing.pid] = thing
        return [thing.pid for thing in things]

    def put_files(self, pid, sysmeta, content):
        layout = Layout(StoreConfig())
        files = {}
        if content is not None:
            cid = hashlib.sha256(content).hexdigest()
            files = {layout.object(cid): content, layout.pid_ref(pid): cid.encode()}
        for key, data in {**files, layout.document(pid): sysmeta}.items():
            (path := self.root / key).parent.mkdir(parents=True, exist_ok=True)
            (staged := self.folder / "staged").write_bytes(data)
            staged.replace(path)

    def clear(self, *pids):
        for pid in pids:
            self.things.pop(pid, None)
            (self.root / Layout(StoreConfig()).pid_ref(pid)).unlink(missing_ok=True)
            self.sysmeta_path(pid).unlink()

    def index(self, *pids, kind="create", **flags):
        """Run one batch, and return its setbacks."""
        return self.pipeline.run([Task(pid, TaskType(kind), **flags) for pid in pids], light=False)

    def add(self, *things, kind="create"):
        """Store objects, and index them one by one in the order given."""
        for pid in self.put(*things):
            assert self.index(pid, kind=kind) == {}

    def delete(self, *pids):
        self.clear(*pids)
        assert self.index(*pids, kind="delete") == {}

    def versions(self):
        return {pid: document["_version_"] for pid, document in self.documents().items()}

    def as_a_rebuild(self):
        """Return the documents, having checked that a rebuild gives the same."""
        documents = comparable(self.documents())
        assert documents == comparable(rebuilt(self.things))
        return documents

    def report(self, *arguments, status=0):
        """Run a command with --json, and return its report."""
        done = self.run(*arguments, "--json")
        assert done.returncode == status, done.stdout + done.stderr
        return json.loads(done.stdout)
