"""Solr documents and queued tasks that 2c2d078 wrote are carried on with."""

import pika
import pytest
import urllib3

from tests.support.workers import Site

LINKS = ("resourceMap", "documents", "isDocumentedBy", "prov_wasDerivedFrom", "prov_hasDerivations")


@pytest.fixture
def site(version_1, tmp_path, solr_url, broker_env):
    version_1.unpack("indexed-store.json", tmp_path / "store")
    with Site(tmp_path, solr_url, broker_env) as site:
        yield site


@pytest.fixture
def old_documents(site, version_1):
    documents = version_1.read("solr.json")
    assert urllib3.request("POST", f"{site.solr_url}/update", json=documents, timeout=120).status == 200
    return {document["id"]: document for document in documents}


def links_of(documents):
    found = {pid: {name: each[name] for name in LINKS if name in each} for pid, each in documents.items()}
    return {pid: links for pid, links in found.items() if links}


def test_a_reindex_keeps_the_links_and_the_withdrawal(site, old_documents):
    site.run("reindex", "--direct")
    documents = site.documents()
    assert links_of(documents) == links_of(old_documents)
    assert "withdrawn.csv" not in documents
    assert "indexedFrom_s" in documents["a.csv"]
    assert '"outdated": 0' in site.run("audit", "--json", "--grace", "0").stdout


def test_deleting_a_map_takes_back_the_links_that_the_release_wrote(site, old_documents):
    assert len(links_of(old_documents)) == 6
    site.store.delete_object("map.1")
    site.worker()
    site.publish(["map.1"], "delete")
    site.wait_until_idle()
    documents = site.documents()
    assert links_of(documents) == {}
    assert not {"map.1", "absent.csv", "elsewhere.csv"} & documents.keys()


def test_tasks_in_every_queue_are_run_and_parked_ones_stay_listed(site, version_1):
    with pika.Connection(pika.URLParameters(site.env["D1INDEX_BROKER_URL"])) as connection:
        channel = connection.channel()
        for message in version_1.read("messages.json"):
            suffix = message["queue"]
            arguments = {"x-queue-type": "classic"} if suffix else {}
            if not suffix.startswith((".parked", ".delay")):
                arguments["x-max-priority"] = 10
            queue = site.env["D1INDEX_QUEUE"] + suffix
            channel.queue_declare(queue, durable=True, arguments=arguments)
            properties = pika.BasicProperties(headers=message["headers"], priority=message["priority"])
            channel.basic_publish("", queue, b"", properties)
            channel.queue_declare(queue, passive=True)
    site.worker().wait_until_ready()
    site.wait_until_idle()
    indexed = {pid for pid, document in site.documents().items() if "formatId" in document}
    assert indexed == {"eml.1", "map.1", "a.csv", "b.1", "private.csv"}
    assert {task.pid: task.reason for task in site.parked()} == {
        "damaged.csv": "hopeless",
        "withdrawn.csv": "lingering",
    }
