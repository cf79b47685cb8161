"""The broker fails, and the worker and the task generator carry on unaided."""

import re

import pytest

from d1index import TaskGenerator
from d1index.broker.connection import Connection
from d1index.broker.messages import Message, now, with_history
from d1index.broker.publisher import Publisher
from d1index.broker.topology import Topology
from d1index.worker.poison import REDELIVERIES_TO_PARK
from tests.support.objects import Thing
from tests.support.proxy import SolrProxy
from tests.support.services import wait_until
from tests.support.workers import Site, broker_settings


@pytest.fixture
def site(tmp_path, solr_url, own_broker_env):
    with Site(tmp_path, solr_url, own_broker_env) as site:
        yield site


def leave_a_suspect_one_redelivery_from_parking(site, pid):
    site.worker().wait_until_ready().stop()
    settings = broker_settings(site.env)
    with Connection(settings, "test") as connection:
        publisher = Publisher(connection)
        suspect = Message(pid, "create", 4, redeliveries=REDELIVERIES_TO_PARK - 1, redelivered_at=now())
        publisher.publish("", Topology(settings).suspects, with_history(suspect, 4), None)
        publisher.drain()


def test_worker_and_generator_outlive_a_broker_restart_that_is_no_tasks_fault(site, own_broker):
    leave_a_suspect_one_redelivery_from_parking(site, *site.create(Thing("innocent")))
    with TaskGenerator(broker_settings(site.env)) as generator:
        generator.submit_all(site.create(Thing("before")))
        own_broker.kill()
        worker = site.worker("--http-port", 0)
        worker.wait_until_troubled("cannot be reached")
        assert (worker.http("/readyz").status, worker.http("/healthz").status) == (503, 200)
        own_broker.start()
        generator.submit_all(site.create(Thing("after")))
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == {"innocent", "before", "after"}


def test_blocked_worker_is_not_ready_but_still_empties_the_queue(site, own_broker):
    with SolrProxy(site.solr_url) as proxy:
        proxy.open.clear()
        site.publish([*site.create(*(Thing(f"p{number}") for number in range(20))), "not a pid"])
        worker = site.worker("--batch-size", 2, "--http-port", 0, env={"D1INDEX_SOLR_URL": proxy.url})
        worker.wait_for(lambda: proxy.waiting, "a write waits")
        own_broker.ctl("set_vm_memory_high_watermark", "0")
        try:
            proxy.open.set()
            worker.wait_until_troubled("low on memory")
            assert worker.http("/readyz").status == 503
            wait_until(lambda: len(site.documents()) == 20)
            assert "low on memory" in site.status().blocked
        finally:
            own_broker.ctl("set_vm_memory_high_watermark", "0.4")
        assert site.wait_until_idle().parked == 1
        worker.wait_until_ready()


def applies_consumer_timeout(broker):
    """From 4.3 on, RabbitMQ does not apply it to classic queues."""
    release = re.search(r"Starting RabbitMQ (\d+)\.(\d+)", broker.output())
    return (int(release[1]), int(release[2])) < (4, 3)


def test_worker_with_the_documented_permissions_outlives_a_closed_channel(site, own_broker):
    queue = site.env["D1INDEX_QUEUE"]
    pattern = f'<<"^(dataone-index|{queue}|{queue}[.].*|amq[.]default)$">>'
    own_broker.ctl(
        "eval",
        'rabbit_auth_backend_internal:add_user(<<"few">>, <<"rights">>, <<"test">>),'
        f"P = {pattern},"
        'rabbit_auth_backend_internal:set_permissions(<<"few">>, <<"/">>, P, P, P, <<"test">>),'
        "application:set_env(rabbit, channel_tick_interval, 200),"
        "application:set_env(rabbit, consumer_timeout, 1000).",
    )
    site.env["D1INDEX_BROKER_URL"] = own_broker.url.replace("guest:guest", "few:rights")
    with SolrProxy(site.solr_url) as proxy:
        proxy.open.clear()
        worker = site.worker(env={"D1INDEX_SOLR_URL": proxy.url})
        site.publish([*site.create(Thing("a")), "not a pid"])
        try:
            if applies_consumer_timeout(own_broker):
                worker.wait_until_troubled("delivery acknowledgement")
            else:
                worker.wait_for(lambda: proxy.waiting, "a write waits")
        finally:
            own_broker.ctl(
                "eval",
                "application:set_env(rabbit, consumer_timeout, 1800000),"
                'rabbit_networking:close_all_connections("the usual timeout again").',
            )
        proxy.open.set()
        site.wait_until_idle()
    assert [task.reason for task in site.parked()] == ["malformed"]
    assert set(site.documents()) == {"a"}
    assert worker.running
