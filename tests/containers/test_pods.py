"""The chart's pods under podman, on Compose's broker and Solr. No cluster takes part."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
import urllib3
import yaml

from d1index.local import free_port
from tests.support.chart import render
from tests.support.containers import Pod, in_podman, run, secret, yaml_blocks
from tests.support.services import unique_name, wait_until
from tests.support.workers import COMMAND

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3600)]


@pytest.fixture(scope="module")
def image(site):
    site.compose("stop", "worker")
    with in_podman(site.image, site.folder) as values:
        yield values


@pytest.fixture
def chart(site, image):
    """Returns a function that gives one workload's pod."""
    work = site.folder / unique_name("work")
    work.mkdir()
    work.chmod(0o777)
    folders = {"store": site.volume, "ontologies": site.folder, "token-keys": site.folder, "work": work}

    def pod(kind, variables=None, **values):
        login = secret(unique_name("d1index-test"), username="d1index", password="d1index")
        common = {
            "image": image,
            "broker": {
                "url": f"amqp://127.0.0.1:{site.ports['BROKER_PORT']}/",
                "secret": {"name": login["metadata"]["name"]},
            },
            "solr": {"url": site.solr_url},
            "ontologies": {"volume": {"configMap": {"name": "closure"}}},
            "metrics": {"port": free_port()},
            "jobs": {"processes": 1},
        }
        spec = render(common | values)[kind]["spec"]
        template = spec["jobTemplate"]["spec"]["template"] if kind == "CronJob" else spec["template"]
        return Pod(template, folders, secrets=[login], variables=variables)

    return pod


def test_the_reindex_job_fills_an_empty_index_through_the_worker_and_the_audit_agrees(site, chart):
    site.empty_index()
    with chart("CronJob") as audit:
        assert audit.exit_status() == 1, audit.log
    with chart("Deployment") as worker:
        worker.wait_until_ready()
        with chart("Job", reindex={"enabled": True}) as job:
            assert job.exit_status() == 0, job.log
        assert "Read-only" in worker.execute("touch", "/var/metacat/x", check=False).stderr
        assert worker.stop() == 0
    with chart("CronJob") as audit:
        assert audit.exit_status() == 0, audit.log


def test_the_parts_of_a_direct_reindex_fill_an_empty_index_with_no_worker(site, chart):
    site.empty_index()
    reindex = {"enabled": True, "direct": True, "parts": 2, "workClaim": "work"}
    with ExitStack() as stack:
        parts = [
            stack.enter_context(
                chart("Job", {"JOB_COMPLETION_INDEX": index, "JOB_UID": "uid"}, reindex=reindex)
            )
            for index in "01"
        ]
        assert [part.exit_status() for part in parts] == [0, 0], [part.log for part in parts]
    with chart("CronJob") as audit:
        assert audit.exit_status() == 0, audit.log


def test_the_server_shows_packages_to_all_and_the_monitor_to_an_administrator(site, chart):
    token = run(*COMMAND, "token", "CN=operator", "--new-key", site.folder / "site-key").stdout.strip()
    (site.folder / "site-key.pub").chmod(0o644)
    serve = {
        "port": free_port(),
        "tokenKeys": {"volume": {"configMap": {"name": "keys"}}},
        "settings": {"administrators": "CN=operator"},
    }
    url = f"http://127.0.0.1:{serve['port']}"
    with chart("Server", serve=serve) as server:
        server.wait_until_ready()
        assert "kelp" in urllib3.request("GET", f"{url}/packages").data.decode()
        statuses = [
            urllib3.request("GET", f"{url}/d1/api/v1/monitor/status", headers=headers).status
            for headers in ({}, {"Authorization": f"Bearer {token}"})
        ]
        assert statuses == [401, 200]
        assert server.stop() == 0


@pytest.mark.peer
def test_the_switching_guides_values_stop_java_and_then_run_our_image_in_its_pod(site, image):
    """D1INDEX_TEST_INDEXER_CHART names dataone-indexer's chart, ready for `helm template`."""
    stopped, switched = (
        yaml.safe_load(block)["dataone-indexer"] for block in yaml_blocks("how-to/switching.md")
    )
    ours = {
        "idxworker": {
            "solrHostname": "127.0.0.1",
            "rabbitmqHostname": "127.0.0.1",
            "rabbitmqHostPort": str(site.ports["BROKER_PORT"]),
        },
        "solr": {
            "customCollection": "metacat-index",
            "service": {"ports": {"http": site.ports["SOLR_PORT"]}},
        },
    }
    theirs = Path(os.environ["D1INDEX_TEST_INDEXER_CHART"])
    before, between = render(ours, chart=theirs), render(ours | stopped, chart=theirs)
    assert between["Deployment"]["spec"]["replicas"] == 0
    assert before.keys() - between.keys() == {"HorizontalPodAutoscaler"}
    assert between["RabbitmqCluster"] == before["RabbitmqCluster"]

    after = render(ours | switched | {"image": image}, chart=theirs)
    template, configuration = after["Deployment"]["spec"]["template"], site.folder / "etc-dataone"
    (configuration / "tdb-cache").mkdir(parents=True)
    for name, text in after["ConfigMap"]["data"].items():
        (configuration / name).write_text(text)
    folders = {
        "indexer-metacat-pv": site.volume,
        "search-config-volume": configuration,
        "search-temp-tripledb-volume": configuration / "tdb-cache",
    }
    login = secret(
        after["RabbitmqCluster"]["metadata"]["name"] + "-default-user", username="d1index", password="d1index"
    )
    site.empty_index()
    with Pod(template, folders, secrets=[login]) as worker:
        worker.wait_until_ready()
        worker.execute("d1index", "doctor")
        worker.execute("d1index", "reindex", "--rebuild", "--processes", "1")
        site.ingest("falcons")
        wait_until(lambda: site.found("title:falcons"), 120, "the package")
        worker.execute("d1index", "status", "--wait")
        worker.execute("d1index", "audit", "--processes", "1")
        worker.execute("d1index", "parked", "retry")
        assert worker.stop() == 0
