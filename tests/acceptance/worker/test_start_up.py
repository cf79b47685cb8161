"""Wrong settings stop a worker before it consumes anything, and `doctor` finds the same faults."""

import json
import re
from urllib.parse import urlsplit

import pytest

from d1index.local import free_port
from tests.support.objects import Thing
from tests.support.services import unique_name
from tests.support.workers import WorkerProcess


def findings(done):
    return {each["check"]: each["result"] for each in json.loads(done.stdout)["checks"]}


@pytest.mark.parametrize(
    ("flags", "words", "check"),
    [
        (["--store-depth", "4"], "hashstore.yaml has 3", "store"),
        (["--max-priority", "5"], "Set --max-priority", "broker"),
        (["--retry-delays", "soon"], "--retry-delays is wrong", "settings"),
    ],
)
def test_wrong_setting_is_named_and_no_task_is_consumed(site, flags, words, check):
    site.publish(site.create(Thing("a")))
    done = site.run("worker", *flags)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert site.status().waiting == 1
    examined = site.run("doctor", "--json", *flags)
    assert (examined.returncode, findings(examined)[check]) == (2, "wrong")


def test_schema_that_lacks_a_field_stops_the_worker(site, solr_server):
    name = unique_name()
    url = solr_server.create_core(
        name, edit_schema=lambda text: re.sub(r'<field name="fileName"[^>]*>', "", text)
    )
    site.callback(solr_server.drop_core, name)
    site.publish(site.create(Thing("a")))
    done = site.run("worker", "--solr-url", url)
    assert (done.returncode, 'no field "fileName"' in done.stderr) == (2, True)
    assert site.status().waiting == 1


def test_refused_broker_password_stops_the_worker_and_is_not_shown(site):
    url = re.sub("//[^@]*@", "//guest:not-the-password@", site.env["D1INDEX_BROKER_URL"])
    done = site.run("worker", "--broker-url", url, "--log-level", "debug")
    assert (done.returncode, "refused the user or password" in done.stderr) == (2, True)
    assert "not-the-password" not in done.stderr


def test_doctor_tells_an_outage_from_health_and_creates_nothing(site):
    fresh = site.run("doctor", "--json")
    assert fresh.returncode == 0
    assert findings(fresh) == {
        "settings": "ok",
        "store": "ok",
        "ontologies": "warning",
        "solr": "ok",
        "solr-log": "ok",
        "schema": "ok",
        "index": "ok",
        "broker": "warning",
    }
    down = site.run("doctor", "--json", "--solr-url", f"http://127.0.0.1:{free_port()}/solr/core")
    assert (down.returncode, findings(down)["solr"], findings(down)["broker"]) == (
        1,
        "unavailable",
        "warning",
    )
    worker = site.worker().wait_until_ready()
    assert len(worker.events("no_ontologies")) == 1
    well = findings(site.run("doctor", "--json"))
    assert {check for check, result in well.items() if result != "ok"} == {"ontologies"}
    misspelt = site.run("doctor", "--resolve-host", "cn.example.org", env={"D1INDEX_SOLR_ULR": "x"})
    assert "other indexing rules than the workers" in misspelt.stdout
    assert "Is it D1INDEX_SOLR_URL?" in misspelt.stdout


def test_dataone_indexers_properties_file_works_as_the_sole_argument(site):
    broker = urlsplit(site.env["D1INDEX_BROKER_URL"])
    properties = site.folder / "dataone-indexer.properties"
    properties.write_text(
        f"index.rabbitmq.hostname={broker.hostname}\n"
        f"index.rabbitmq.hostport={broker.port}\n"
        "index.rabbitmq.username=${env:RABBITMQ_USERNAME}\n"
        "index.rabbitmq.password=${env:RABBITMQ_PASSWORD}\n"
        "index.rabbitmq.max.priority=10\n"
        f"solr.base.uri={site.solr_url}\n"
        "solr.index.uri=${solr.base.uri}/update/?commit=false&softCommit=false\n"
        "solr.schema.path=${solr.base.uri}/admin/file?file=schema.xml&contentType=text/xml;charset=utf-8\n"
        "index.solr.username=admin\n"
        "index.solr.password=${env:SOLR_ADMIN_PASSWORD}\n"
        "index.thread.number=5\n"
        "storage.className=org.dataone.hashstore.filehashstore.FileHashStore\n"
        f"storage.hashstore.rootDirectory={site.root}\n"
        "storage.hashstore.directory.depth=3\n"
        "storage.hashstore.fileNameAlgorithm=SHA-256\n"
        "dataone.nodeToken.file=/no/such/token\n"
        "dataone.mn.baseURL=\n"
    )
    env = {name: site.env[name] for name in ("D1INDEX_QUEUE", "D1INDEX_EXCHANGE")}
    env |= {"RABBITMQ_USERNAME": broker.username, "RABBITMQ_PASSWORD": broker.password}
    with WorkerProcess(env, site.folder / "worker.log", properties) as worker:
        worker.wait_until_ready()
        site.publish(site.create(Thing("a")))
        site.wait_until_idle()
    assert set(site.documents()) == {"a"}
