"""Keeping out of a live Metacat's store, and checking that store."""

import io

import pytest
import urllib3

from d1index.maintenance.node_comparison import compare_with_node
from d1index.progress import no_progress
from d1index.storage.opening import StoreSettings, open_reader
from tests.support.nodes import ADMIN
from tests.support.submissions import folder_of, put, refusing_port, repository_at


@pytest.fixture
def folder(tmp_path):
    return folder_of(tmp_path / "survey", {"a.csv": b"a,b\n"})


def test_every_write_to_its_store_is_refused(metacat, d1index, folder, tmp_path):
    pid, properties = metacat.put(), tmp_path / "indexer.properties"
    properties.write_text(
        f"dataone.mn.baseURL={metacat.url}\nstorage.hashstore.rootDirectory={metacat.store}\n"
    )
    commands = [
        ["ingest", folder],
        ["access", pid, "--private"],
        ["store", "sweep"],
        ["store", "check", "--repair"],
    ]
    for command in (*commands, ["recover"], ["mirror", "--node", metacat.url]):
        done = d1index(*command, "--config", properties)
        assert (done.status, f"Use --node {metacat.url}" in done.err) == (1, True), (command, done.err)
    assert d1index("access", pid, "--private", "--dry-run", "--config", properties).status == 0


def test_stores_that_we_run_are_written_as_before(double, d1index, folder, tmp_path):
    double.put()
    with refusing_port() as port:
        down = f"http://127.0.0.1:{port}/metacat/d1/mn"
        assert d1index("ingest", folder, "--store", tmp_path / "own", "--metacat-url", down).status == 0
    assert d1index("mirror", "--node", double.url, "--store", tmp_path / "copy").status == 0
    for store in ("own", "copy"):
        assert d1index("ingest", folder, "--store", tmp_path / store, "--metacat-url", double.url).status == 0


def test_a_store_that_we_took_over_is_refused_only_once_metacat_writes_to_it_again(double, d1index, folder):
    double.put()
    command = "ingest", folder, "--store", double.store, "--metacat-url", double.url
    assert [d1index(*command, "--metacat-guard", "false").status, d1index(*command).status] == [0, 0]
    double.put()
    assert d1index(*command).status == 1


def test_an_alert_tells_damage_from_leftovers(double, d1index):
    pid, store = double.put(), double.double.store
    store.store_object(None, io.BytesIO(b"a refused upload"))
    (double.store / "objects/tmp/upload").write_bytes(b"under way")
    check = "store", "check", "--store", double.store, "--json"
    assert (d1index(*check).status, d1index(*check, "--damage-only").report["leftovers"]) == (1, 2)
    store.object_path(pid).unlink()
    done = d1index(*check, "--damage-only")
    assert (done.status, [each["kind"] for each in done.json["findings"]]) == (1, ["missing_object"])


def test_an_audit_compares_the_node_with_its_store_and_changes_neither(double, d1index, proxy_to, solr_url):
    _, lost, bytes_lost, stale = double.put(), double.put(public=False), double.put(), double.put()
    store, proxy = double.double.store, proxy_to(double)
    store.delete_object(lost)
    (double.store / store.layout.pid_ref(bytes_lost)).unlink()
    old = store.retrieve_metadata(stale).read()
    double.change(stale, file_name="new")
    store.store_metadata(stale, io.BytesIO(old))
    with repository_at(double.store) as repository:
        put(repository, "ingested")
    flags = "--store", double.store, "--solr-url", solr_url, "--grace", 0, "--processes", 1, "--json"
    done = d1index("audit", "--node", proxy.url, "--repair", *flags)
    found = {
        each["pid"]: each["kind"] for each in done.json["findings"] if each["kind"][:4] in ("node", "stor")
    }
    assert found == {
        lost: "node_only",
        bytes_lost: "node_only",
        stale: "node_differs",
        "ingested": "store_only",
    }
    assert (done.status, done.json["repaired"], {call.method for call in proxy.calls}) == (1, 4, {"GET"})


def test_a_node_agrees_with_its_own_store(node, d1index):
    node.put(), node.put(public=False)
    store = open_reader(StoreSettings(store=str(node.store)))
    for subject in (ADMIN, None):
        comparison = compare_with_node(node.client(subject), store, 4, no_progress)
        assert (comparison.listed > 0, comparison.findings) == (True, [])


def test_a_query_skips_placeholders_and_stops_at_a_result_that_the_store_lacks(d1index, tmp_path, solr_url):
    def index(*documents):
        urllib3.request("POST", f"{solr_url}/update?softCommit=true", json=documents)

    with repository_at(tmp_path / "store") as repository:
        put(repository, "here")
    command = "access", "--query", "*:*", "--public", "--store", tmp_path / "store", "--solr-url", solr_url
    index({"id": "here"}, {"id": "placeholder", "isPlaceHolder_b": True})
    assert d1index(*command, "--dry-run", "--json").report["changed"] == ["here"]
    index({"id": "stale"})
    assert "'stale'" in d1index(*command).err
