"""Member Nodes for the tests of `--node`: our own server, the double, and a real Metacat.

The real one is named by variables, and its tests run with `-m peer`. They leave their objects in it.

| Variable | Value |
|---|---|
| D1INDEX_TEST_METACAT_URL | Its base URL, ending in /d1/mn |
| D1INDEX_TEST_METACAT_STORE | The folder of its store |
| D1INDEX_TEST_METACAT_KEY | The private key of a certificate in its cn.server.publiccert.filename |

It must have ADMIN among its auth.administrators.
"""

import json
import os
import uuid
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from d1index.cli.main import main
from d1index.model.sysmeta_xml import parse_sysmeta, serialize_sysmeta
from d1index.node.client import NodeClient
from d1index.node.listing import list_all
from d1index.node.tokens import Token
from d1index.node.transport import Transport
from d1index.web.tokens import create_key_pair, issue_token, read_signing_key
from tests.support.metacat_double import ADMIN, MetacatDouble
from tests.support.server import Server
from tests.support.submissions import allow, described

ALICE = "CN=alice,DC=example,DC=org"
BOB = "CN=bob,DC=example,DC=org"


@dataclass
class Node:
    kind: str
    url: str
    store: Path
    key: object
    folder: Path
    double: MetacatDouble | None = None

    def __post_init__(self):
        self._clients = {}

    def token(self, subject, hours=2):
        return issue_token(self.key, subject, timedelta(hours=hours))

    def token_file(self, subject):
        path = self.folder / f"{subject[3:].partition(',')[0]}.token"
        if not path.exists():
            path.write_text(self.token(subject))
        return path

    def client(self, subject=ADMIN):
        if subject not in self._clients:
            self._clients[subject] = NodeClient(Transport(self.url), Token(subject and self.token(subject)))
        return self._clients[subject]

    def put(self, content=None, *, public=True, owner=ALICE, pid=None, old=None, **values):
        """Create an object with a fresh pid, and return that."""
        pid = pid or f"test:{uuid.uuid4()}/é+%&?#"
        content = pid.encode() if content is None else content
        rules = (allow("public"),) * public
        meta = described(pid, content, **{"rights_holder": owner, "rules": rules, "obsoletes": old, **values})
        self.client(owner).create(pid, serialize_sysmeta(meta), content, obsoletes=old)
        return pid

    def meta(self, pid):
        document = self.client().system_metadata(pid)
        return document and parse_sysmeta(document)

    def change(self, pid, **values):
        self.client().update_system_metadata(pid, serialize_sysmeta(replace(self.meta(pid), **values)))

    def content(self, pid):
        with self.client().get(pid) as reply:
            return reply.read()

    def pids(self):
        return {each.pid for each in list_all(self.client())}

    def close(self):
        for client in self._clients.values():
            client.close()


@contextmanager
def running_node(kind, folder, key_file):
    """`kind` is double, own or metacat."""
    if kind == "metacat":
        url, store, key = (os.environ[f"D1INDEX_TEST_METACAT_{name}"] for name in ("URL", "STORE", "KEY"))
        node = Node(kind, url, Path(store), read_signing_key(Path(key)), folder)
        yield node
    elif kind == "own":
        with Server(folder, env={"D1INDEX_ADMINISTRATORS": ADMIN}) as server:
            node = Node(kind, server.base_url, server.store, read_signing_key(server.key_file), folder)
            yield node
    else:
        if not key_file.exists():
            create_key_pair(key_file)
        key = read_signing_key(key_file)
        with MetacatDouble(folder / "store", key) as double:
            node = Node(kind, double.url, folder / "store", key, folder, double)
            yield node
    node.close()


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def report(self):
        """The JSON of a run that must have succeeded."""
        assert self.status == 0, self.out + self.err
        return self.json


def run_here(capsys, *arguments):
    """Run a command in this process, which spares the start of another."""
    capsys.readouterr()
    status = main([str(argument) for argument in arguments])
    return Outcome(status, *capsys.readouterr())
