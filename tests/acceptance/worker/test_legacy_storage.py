"""Legacy storage mode, against a Member Node of the test's own."""

from dataclasses import replace
from urllib.parse import unquote

import pytest

from d1index import SettingsError, Unavailable
from d1index.indexing.pipeline import open_pipeline
from d1index.model.tasks import Task
from d1index.settings.config import Config
from d1index.storage.legacy import legacy_store
from tests.support.objects import Thing, dataset, package
from tests.support.proxy import LoopbackServer
from tests.support.workers import publish_messages

LEGACY_CLASS = "org.dataone.cn.indexer.object.legacystore.LegacyStoreObjManager"
EML = dataset("doi:10.5063/a+b&ü?#%")


class MemberNode(LoopbackServer):
    def __init__(self):
        super().__init__()
        self.things = {EML.pid: EML}
        self.token = "first-token"
        self.instead = None

    def answer(self, request, _):
        resource, _, pid = request.path.removeprefix("/d1/mn/v2/").partition("/")
        if self.instead:
            return self.instead
        # Like Metacat, it answers for a series id with the series' current version.
        heads = {each.series_id: each for each in self.things.values() if not each.obsoleted_by}
        if not (thing := (heads | self.things).get(unquote(pid))):
            return 404, b'<error name="NotFound" errorCode="404"/>'
        if request.headers["Authorization"] != f"Bearer {self.token}":
            return 401, b'<error name="NotAuthorized" errorCode="401"/>'
        return 200, thing.sysmeta if resource == "meta" else thing.content


@pytest.fixture
def node():
    with MemberNode() as node:
        yield node


@pytest.fixture
def env(tmp_path, node):
    """dataone-indexer's own variables."""
    for folder in ("documents", "data"):
        (tmp_path / folder).mkdir()
    (tmp_path / "documents" / "autogen.1.1").write_bytes(EML.content)
    (tmp_path / "token").write_text("first-token\r\n", "utf-8-sig")
    return {
        "DATAONE_INDEXER_OBJECT_MANAGER_CLASS_NAME": LEGACY_CLASS,
        "DATAONE_INDEXER_NODE_BASE_URL": f"{node.origin}/d1/mn",
        "DATAONE_INDEXER_METACAT_DOCUMENT_ROOT_DIR": str(tmp_path / "documents"),
        "DATAONE_INDEXER_METACAT_DATA_ROOT_DIR": str(tmp_path / "data"),
        "D1INDEX_LEGACY_TOKEN_FILE": str(tmp_path / "token"),
    }


@pytest.fixture
def store(env):
    return legacy_store(Config(environ=env))


def test_worker_indexes_files_by_doc_id_and_takes_the_rest_from_the_node(site, node, env):
    node.things |= {"data": Thing("data"), "map": package("map", [EML.pid, "data"], [(EML.pid, "data")])}
    node.things[EML.pid] = replace(EML, content=dataset("", "The node's own copy").content)
    worker = site.worker(env={**env, "D1INDEX_STORE": ""})
    headers = [{"id": EML.pid, "doc_id": "autogen.1.1"}, {"id": "data", "path": "autogen.2.1"}, {"id": "map"}]
    publish_messages(site.env, [({**each, "index_type": "create"}, 4) for each in headers])
    site.wait_until_idle()
    assert site.documents()[EML.pid]["title"] == "Kelp forest survey"
    assert site.documents()["data"]["isDocumentedBy"] == [EML.pid]

    del node.things["map"]
    site.publish(["map"], "delete", 1)
    assert site.wait_until_idle().parked == 0
    assert "resourceMap" not in site.documents()["data"]
    assert "first-token" not in worker.log


@pytest.mark.parametrize("copy_exists", [False, True])
def test_a_series_id_gets_no_document_and_its_version_gets_the_links(site, node, env, copy_exists):
    version = Thing("v1", series_id="series")
    node.things |= {"v1": version, "map": package("map", ["series"])}
    pipeline = open_pipeline(Config(environ={**site.env, **env, "D1INDEX_STORE": ""}))
    site.callback(pipeline.solr.close)
    if copy_exists:
        copy = {"id": "series", "seriesId": "series", "formatId": "text/csv", "indexedFrom_s": "1:first"}
        pipeline.solr.add([{**copy, "isPublic": True, "resourceMap": ["map"]}])
    else:
        pipeline.run([Task("map"), Task("v1"), Task("series")])
    node.things["v1"] = replace(version, readers=())
    assert pipeline.run([Task("v1")]) == {}
    documents = site.documents()
    assert ("series" in documents, "isPublic" in documents["v1"]) == (False, False)
    assert documents["v1"]["resourceMap"] == ["map"]


@pytest.mark.parametrize("command", ["audit", "reindex"])
def test_commands_that_list_the_store_say_that_legacy_storage_cannot_be_listed(site, env, command):
    site.env = {**site.env, **env, "D1INDEX_STORE": ""}
    done = site.run(command, "--processes", "1")
    assert (done.returncode, "Legacy storage cannot be listed" in done.stderr) == (2, True)


@pytest.mark.parametrize("doc_id", ["../token", "{root}/token", "a/../../token", "link", "up/token", "a\0b"])
def test_doc_id_cannot_reach_outside_the_roots(store, tmp_path, doc_id):
    (tmp_path / "data" / "link").symlink_to(tmp_path / "token")
    (tmp_path / "documents" / "up").symlink_to(tmp_path)
    with pytest.raises(PermissionError, match="leads out"):
        store.locate(EML.pid, doc_id.format(root=tmp_path))


def test_bytes_have_one_cid_whichever_way_they_are_reached(store, tmp_path):
    (tmp_path / "data" / "autogen.3.1").write_bytes(EML.content)
    found = [store.locate(EML.pid, doc_id) for doc_id in ("autogen.1.1", "autogen.3.1", None)]
    assert {(content.cid, store.read(content)) for content in found} == {(found[0].cid, EML.content)}
    assert store.locate(EML.pid, "absent.1") is None


def test_new_token_is_read_when_the_old_one_is_refused(store, node, tmp_path):
    node.token = "second-token"
    with pytest.raises(PermissionError, match="does not let us read"):
        store.system_metadata(EML.pid)
    (tmp_path / "token").write_text("second-token")
    assert store.system_metadata(EML.pid) == EML.sysmeta


@pytest.mark.parametrize(
    "answer",
    [(404, b"<html>No such site</html>"), (503, b""), (500, b""), (302, b""), (401, b'name="InvalidToken"')],
)
def test_failing_node_never_reads_as_a_deleted_object(store, node, answer):
    assert store.system_metadata("absent") is None
    node.instead = answer
    with pytest.raises(Unavailable):
        store.system_metadata(EML.pid)


def test_vanished_root_is_an_outage(store, tmp_path):
    (tmp_path / "data").rmdir()
    with pytest.raises(Unavailable, match="mounted"):
        store.locate(EML.pid, "absent.1")


@pytest.mark.parametrize(
    ("unset", "words"), [("DATAONE_INDEXER_NODE_BASE_URL", "--legacy-node-url"), ("", "is not a folder")]
)
def test_node_has_no_default_and_roots_must_exist(env, tmp_path, unset, words):
    (tmp_path / "data").rmdir()
    with pytest.raises(SettingsError, match=words):
        legacy_store(Config(environ={**env, unset: ""}))
