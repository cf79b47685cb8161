"""Whole jobs on a real Metacat while other clients write to it. See `tests.support.nodes` for the variables.

These also need D1INDEX_TEST_METACAT_SOLR_URL and D1INDEX_TEST_METACAT_BROKER_URL, its core and its
broker. They start a worker as its indexer.
"""

import hashlib
import itertools
import os
import random
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager
from functools import partial

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from d1index.model.formats import ORE_FORMAT_ID
from d1index.node.client import NodeClient
from d1index.node.tokens import Token
from d1index.node.transport import Transport
from tests.support.nodes import ADMIN, ALICE, BOB
from tests.support.server import Server
from tests.support.services import wait_until
from tests.support.submissions import allow, folder_of
from tests.support.workers import COMMAND, WorkerProcess, wait_for_workers

pytestmark = [
    pytest.mark.peer,
    pytest.mark.timeout(1800),
    pytest.mark.parametrize("metacat", ["metacat"], indirect=True),
]


@pytest.fixture
def indexer(metacat, tmp_path):
    env = {
        f"D1INDEX_{name}": os.environ[f"D1INDEX_TEST_METACAT_{name}"]
        for name in ("STORE", "SOLR_URL", "BROKER_URL")
    }
    with WorkerProcess(env, tmp_path / "indexer.log"):
        yield env


@contextmanager
def other_clients(node):
    """Create, update, share, close and delete objects until the block ends."""
    stop, errors, chance, calls = threading.Event(), [], random.Random(1), itertools.count()

    def write():
        pids = []
        try:
            while not stop.wait(0.5):
                pids.append(node.put(owner=BOB, old=pids.pop() if pids and chance.random() < 0.3 else None))
                pid = chance.choice(pids)
                if next(calls) % 4 == 3:
                    node.client().delete(pid)
                    pids.remove(pid)
                else:
                    node.change(pid, rules=chance.choice([(), (allow("public"),), (allow(ALICE),)]))
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    assert (errors, next(calls) > 0) == ([], True)


def find_the_same(ours, theirs, query):
    return set(ours.search(query)) == set(theirs.search(query))


def digest_of(chunks):
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def test_a_large_folder_is_loaded_through_kills_updated_shared_and_audited(
    metacat, indexer, d1index, proxy_to, tmp_path
):
    folder = folder_of(tmp_path / "survey", {f"small/{n}.txt": uuid.uuid4().bytes for n in range(6)})
    with (folder / "large.bin").open("wb") as large:
        large.write(uuid.uuid4().bytes)
        large.truncate(1_100_000_000)
    proxy, title = proxy_to(metacat), uuid.uuid4().hex
    on_node = ["--node", proxy.url, "--token-file", metacat.token_file(ALICE), "--json"]
    ingest = ["ingest", folder, *on_node, "--link", "--store", metacat.store, "--title", title]
    stages = [
        lambda call: call.path == "/whoami",
        lambda call: call.path.startswith("/meta/"),
        lambda call: call.registers and b"probe" in call.body,
        lambda call: call.registers and b"large.bin" in call.body,
        lambda call: call.adds and b"3.txt" in call.body,
        lambda call: call.adds and b"<dataset>" in call.body,
        lambda call: call.adds and ORE_FORMAT_ID.encode() + b"</formatId>" in call.body,
    ]
    before = metacat.pids()
    assert "larger than the 1,000,000,000 bytes" in d1index("ingest", folder, *on_node).err
    with other_clients(metacat):
        for stage in stages:
            proxy.once(stage, lambda forward: (process.kill(), forward())[1])  # noqa: B023
            process = subprocess.Popen([*COMMAND, *map(str, ingest)], env=os.environ)
            assert process.wait() == -9
        first = d1index(*ingest).report
        (folder / "small/0.txt").write_bytes(uuid.uuid4().bytes)
        second = d1index(*ingest, "--update", first["series_id"]).report

        members = {each["path"]: each["pid"] for each in second["members"] if each["path"]}
        for path, pid in members.items():
            with metacat.client(ALICE).get(pid) as reply, (folder / path).open("rb") as file:
                assert digest_of(reply.chunks()) == hashlib.file_digest(file, "sha256").hexdigest()
        assert (len(members), (folder / "large.bin").stat().st_nlink) == (7, 2)
        added = [
            meta for meta in map(metacat.meta, metacat.pids() - before) if meta and meta.submitter == ALICE
        ]
        assert sum(not meta.archived for meta in added) == 9 + 3
        assert all("probe" in meta.file_name for meta in added if meta.archived)

        query = f'resourceMap:"{second["package"]}"'

        def found(subject):
            return set(metacat.client(subject).search(query))

        wait_until(lambda: len(found(ALICE)) == 8, timeout=300)
        undo_file = d1index("access", "--query", query, "--public", *on_node).report["undo_file"]
        wait_until(lambda: len(found(None)) == 8, timeout=300)
        assert len(d1index("access", "--undo", undo_file, *on_node).report["changed"]) == 8
        wait_until(lambda: not found(None), timeout=300)
        assert d1index("store", "check", "--damage-only", "--store", metacat.store).status == 0

    metacat.client().delete(members["large.bin"])
    wait_for_workers(indexer, timeout=300)
    settings = [
        part for name, value in indexer.items() for part in (f"--{name[8:].lower().replace('_', '-')}", value)
    ]
    # The index may hold documents that other rules made, which is no difference between node and store.
    audit = d1index("audit", "--repair", *settings, *on_node, "--processes", 1).report
    assert audit["node_objects"] == audit["objects"]


def test_a_mirror_that_is_killed_at_random_gives_the_same_searches(
    metacat, indexer, d1index, proxy_to, tmp_path, solr_url, broker_env
):
    copy, proxy, chance = tmp_path / "copy", proxy_to(metacat), random.Random(2)
    env = {**broker_env, "D1INDEX_STORE": str(copy), "D1INDEX_SOLR_URL": solr_url}
    flags = ["--node", proxy.url, "--token-file", metacat.token_file(ADMIN), "--store", copy]
    command = [*COMMAND, "mirror", *map(str, flags)]
    with other_clients(metacat):
        for round_number in range(6):
            proxy.calls.clear()
            # Half of the kills come while it fetches, and half at some moment of its commit.
            enough = chance.randint(8, 40)
            with subprocess.Popen([*command, "--full"], env={**os.environ, **env}) as process:
                while process.poll() is None and len(proxy.calls) < enough:
                    time.sleep(0.01)
                while (
                    round_number % 2
                    and process.poll() is None
                    and not any(copy.glob("*/records/*/journal/*"))
                ):
                    time.sleep(0.002)
                time.sleep(chance.random() / 10)
                process.kill()
    assert subprocess.run(command, env={**os.environ, **env}).returncode == 0
    assert d1index("mirror", *flags, "--verify").status == 0
    assert d1index("store", "check", "--fixity", "--damage-only", "--store", copy).status == 0
    assert d1index("store", "sweep", "--grace", 0, "--store", copy).status == 0
    assert d1index("store", "check", "--fixity", "--store", copy).status == 0

    keys = tmp_path / "key.pub"
    keys.write_bytes(metacat.key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo))
    serving = {**env, "D1INDEX_TOKEN_KEYS": str(keys), "D1INDEX_ADMINISTRATORS": ADMIN}
    with (
        WorkerProcess(env, tmp_path / "worker.log"),
        Server(tmp_path / "server", store=copy, env=serving, keys=False) as server,
    ):
        wait_for_workers(env, timeout=600), wait_for_workers(indexer, timeout=600)
        for subject, query in itertools.product(
            (None, ALICE, BOB, ADMIN), ("*:*", "resourceMap:*", "title:*")
        ):
            with NodeClient(Transport(server.base_url), Token(subject and metacat.token(subject))) as ours:
                agree = partial(find_the_same, ours, metacat.client(subject), query)
                wait_until(agree, what=f"{query} for {subject}")
                assert query != "*:*" or any(ours.search(query))
