"""Where a Docker engine answers, the tests' and the demo's own services run in containers."""

import pika
import pytest
import urllib3

from d1index.local import LocalBroker, LocalSolr
from d1index.local.container import containers_usable
from tests.support.containers import run

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]


def containers_of(service):
    return run("docker", "ps", "--all", "--quiet", "--filter", f"volume={service.folder}").stdout.split()


def test_solr_keeps_its_port_and_data_through_a_freeze_and_a_crash_and_leaves_nothing():
    assert containers_usable()
    with LocalSolr(heap="512m") as solr:
        assert len(containers_of(solr)) == 1
        core = solr.create_core("kept")
        assert (
            urllib3.request("POST", f"{core}/update?commit=true", json=[{"id": "a"}], timeout=120).status
            == 200
        )
        solr.freeze()
        with pytest.raises(urllib3.exceptions.HTTPError):
            urllib3.request("GET", f"{core}/get?id=a", timeout=1, retries=False)
        solr.thaw()
        solr.kill()
        assert solr.pid is None
        solr.start()
        assert urllib3.request("GET", f"{core}/get?id=a", timeout=120).json()["doc"]["id"] == "a"
    assert (containers_of(solr), solr.folder.exists()) == ([], False)


def test_the_broker_keeps_its_queues_through_a_restart_and_leaves_nothing():
    with LocalBroker() as broker:
        assert len(containers_of(broker)) == 1
        with pika.Connection(pika.URLParameters(broker.url)) as connection:
            connection.channel().queue_declare("kept", durable=True)
        broker.stop()
        broker.start()
        assert "kept" in broker.ctl("list_queues", "name")
    assert (containers_of(broker), broker.folder.exists()) == ([], False)
