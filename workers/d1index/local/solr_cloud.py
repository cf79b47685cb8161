"""This module runs a SolrCloud cluster of our own. Its members are always local processes."""

import io
import time
import zipfile
from contextlib import ExitStack
from typing import Any, Self

from d1index.local.cores import CONFIGSET, admin_request
from d1index.local.java import java_command
from d1index.local.process import Process
from d1index.local.service import START_SECONDS, Service, port_answers, start_together
from d1index.model.errors import Unavailable

COLLECTION = "metacat-index"

# The cluster notices a dead node only when its ZooKeeper session ends, so sessions are short.
_SOLR_XML = """<solr><solrcloud>
  <str name="zkHost">127.0.0.1:{zookeeper}</str>
  <str name="host">127.0.0.1</str>
  <int name="hostPort">{port}</int>
  <str name="hostContext">solr</str>
  <int name="zkClientTimeout">8000</int>
  <int name="leaderVoteWait">10000</int>
</solrcloud></solr>
"""


class _ZooKeeper(Service):
    """This is the cluster's one ZooKeeper, on loopback."""

    name = "ZooKeeper"

    def _prepare(self) -> Process:
        config = self.folder / "zoo.cfg"
        config.write_text(
            f"dataDir={self.folder / 'data'}\nclientPortAddress=127.0.0.1\nclientPort={self.port}\n"
            "tickTime=1000\nadmin.enableServer=false\nforceSync=no\npreAllocSize=1024\n"
        )
        command = [*java_command(self.folder, "256m"), "org.apache.zookeeper.server.ZooKeeperServerMain"]
        return Process([*command, str(config)], self.folder / "zookeeper.log")

    def _answers(self) -> bool:
        return port_answers(self.port)


class CloudNode(Service):
    """One Solr of the cluster. `url` is the collection, as reached through this node."""

    name = "Solr"

    def __init__(self, zookeeper_port: int, heap: str) -> None:
        super().__init__()
        self.base_url = f"http://127.0.0.1:{self.port}/solr"
        self.url = f"{self.base_url}/{COLLECTION}"
        self._zookeeper_port = zookeeper_port
        self._heap = heap

    def _prepare(self) -> Process:
        home = self.folder / "home"
        home.mkdir()
        (home / "solr.xml").write_text(_SOLR_XML.format(zookeeper=self._zookeeper_port, port=self.port))
        command = [*java_command(self.folder, self._heap), "RunSolr", str(home), str(self.port)]
        return Process(command, self.folder / "solr.log")

    def _answers(self) -> bool:
        try:
            admin_request(f"{self.base_url}/admin/info/health", {})
        except Unavailable:
            return False
        return True


class LocalSolrCloud:
    """This is a cluster of ZooKeeper and two `nodes`.

    Its collection has two shards, with a replica of each on both nodes.

    `url` reaches the collection through the first node. Kill, freeze and restart the nodes one by one.
    """

    url: str
    nodes: list[CloudNode]

    def __init__(self, *, heap: str = "512m") -> None:
        self._heap = heap
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            zookeeper = stack.enter_context(_ZooKeeper())
            self.nodes = [CloudNode(zookeeper.port, self._heap) for _ in range(2)]
            start_together(stack, *self.nodes)
            self._upload_configset()
            self.url = self.create_collection(COLLECTION, shards=2, nrt=2)[0]
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def create_collection(
        self, name: str, *, shards: int, nrt: int = 0, tlog: int = 0, pull: int = 0
    ) -> list[str]:
        """Make a collection with so many replicas of each type for a shard. Return its URL on each node."""
        replicas = {"nrtReplicas": str(nrt), "tlogReplicas": str(tlog), "pullReplicas": str(pull)}
        configset = {"collection.configName": COLLECTION}
        self._collections(action="CREATE", name=name, numShards=str(shards), **replicas, **configset)
        self.wait_until_settled()
        return [f"{node.base_url}/{name}" for node in self.nodes]

    def wait_until_settled(self) -> None:
        """Wait until the cluster knows which nodes run, each shard has a leader, and all have caught up."""
        deadline = time.monotonic() + START_SECONDS
        while not self._is_settled(cluster := self._collections(action="CLUSTERSTATUS")["cluster"]):
            if time.monotonic() > deadline:
                raise Unavailable(f"SolrCloud did not settle in {START_SECONDS} s: {cluster}")
            time.sleep(0.25)

    def _is_settled(self, cluster: Any) -> bool:
        running = {f"127.0.0.1:{node.port}_solr" for node in self.nodes if node.pid}
        for shard in (each for found in cluster["collections"].values() for each in found["shards"].values()):
            live = [replica for replica in shard["replicas"].values() if replica["node_name"] in running]
            if any(each["state"] != "active" for each in live) or not any("leader" in each for each in live):
                return False
        return set(cluster["live_nodes"]) == running

    def _upload_configset(self) -> None:
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as files:
            for file in CONFIGSET.iterdir():
                files.writestr(file.name, file.read_bytes())
        configs = f"{self.nodes[0].base_url}/admin/configs"
        admin_request(configs, {"action": "UPLOAD", "name": COLLECTION}, body=archive.getvalue())

    def _collections(self, **fields: str) -> Any:
        node = next((node for node in self.nodes if node.pid), self.nodes[0])
        return admin_request(f"{node.base_url}/admin/collections", fields)
