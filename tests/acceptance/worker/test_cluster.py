"""A node of a three-node RabbitMQ cluster is killed. Indexing goes on if it can, and nobody is told lies."""

import json
from dataclasses import replace

import pytest

from tests.support import fragile_worker
from tests.support.cluster import broker_cluster
from tests.support.objects import Thing, dataset
from tests.support.services import unique_name, wait_until
from tests.support.workers import Site

pytestmark = [pytest.mark.long, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def nodes():
    with broker_cluster() as nodes:
        yield nodes


@pytest.fixture
def site(tmp_path, solr_url, nodes):
    """Metacat's queue is on the first node and ours are on the second. Everyone then uses the third."""
    with Site(
        tmp_path, solr_url, {"D1INDEX_BROKER_URL": nodes[0].url, "D1INDEX_QUEUE": unique_name()}
    ) as site:
        site.publish(["parked before"])
        site.env["D1INDEX_BROKER_URL"] = nodes[2].url
        first = site.worker(env={"D1INDEX_BROKER_URL": nodes[1].url})
        assert site.wait_until_idle().parked == 1
        first.stop()
        yield site
    for node in nodes:
        node.start()


def check_that_commands_cannot_tell(site, queue):
    status = site.run("status")
    assert (status.returncode, "Waiting      cannot tell" in status.stdout) == (1, True), status
    report = json.loads(site.run("status", "--json").stdout)
    assert (report["waiting"], report["parked"], queue in report["unreachable"]) == (None, None, True)
    for command in (["status", "--wait"], ["reindex", "--wait", "--processes", 1], ["doctor"]):
        done = site.run(*command)
        assert (done.returncode, "cannot reach" in done.stdout + done.stderr) == (1, True), done


def test_indexing_goes_on_while_the_node_with_our_own_queues_is_down(site, nodes):
    broken = site.folder / "broken"
    broken.touch()
    options = {"env": {"FLAKY_WHILE": broken}, "command": fragile_worker.COMMAND}
    flags = ("--retry-delays", ",".join(["1"] * 200), "--http-port", 0)
    running = site.worker(*flags, **options).wait_until_ready()
    pids = site.create(*(Thing(f"p{number}") for number in range(200)))
    site.publish(pids[:100])
    nodes[1].kill()
    running.wait_for(lambda: running.events("queues_unreachable"), "the worker notices")
    new = site.worker(*flags, **options).wait_until_ready()

    large = dataset("large")
    pids += site.create(replace(large, content=large.content + b"\n" * 3_000_000), Thing("flaky"))
    site.publish([*pids[100:], "parked during"])
    wait_until(lambda: len(running.events("task_retrying") + new.events("task_retrying")) >= 2)
    broken.unlink()
    new.wait_for(lambda: set(site.documents()) == set(pids), "everything is indexed")
    check_that_commands_cannot_tell(site, f"{site.env['D1INDEX_QUEUE']}.parked")
    assert site.run("parked", "list").returncode == 1
    metrics = new.http("/metrics").data
    assert (b"d1index_queues_unreachable 7.0" in metrics, b'queue="parked"' in metrics) == (True, False)

    nodes[1].start()
    for worker in (running, new):
        worker.wait_for(lambda worker=worker: worker.events("queues_reachable"), "the queues are back")
    site.wait_until_idle()
    assert [task.pid for task in site.parked()] == ["parked before", "parked during"]


def test_workers_wait_while_the_node_with_metacats_queue_is_down(site, nodes):
    site.publish(pids := site.create(Thing("a"), Thing("b")))
    nodes[0].kill()
    worker = site.worker()
    worker.wait_until_troubled("cannot reach a queue")
    check_that_commands_cannot_tell(site, site.env["D1INDEX_QUEUE"])
    assert site.run("submit", "a").returncode == 1

    nodes[0].start()
    worker.wait_until_ready()
    site.wait_until_idle()
    assert set(site.documents()) == set(pids)
