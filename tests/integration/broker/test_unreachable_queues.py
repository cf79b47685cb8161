"""What a consumer does about queues on a node that is down. test_cluster.py kills a real node."""

import pytest

from d1index.broker import consumer as consumer_module
from d1index.broker.connection import Connection, QueueUnreachable, _explain_refusal
from d1index.broker.consumer import open_consumer
from d1index.broker.parked import list_parked
from d1index.broker.topology import Topology
from tests.support.services import wait_until
from tests.support.workers import broker_settings, publish_as_metacat


@pytest.mark.parametrize(
    ("text", "is_unreachable"),
    [
        ("no queue 'index' in vhost '/'", False),
        ("no exchange 'dataone-index' in vhost '/'", False),
        ("home node 'rabbit@b' of durable queue 'index' in vhost '/' is down or inaccessible", True),
        ("queue 'index' in vhost '/' process is stopped by supervisor", True),
    ],
)
def test_only_a_404_that_says_so_means_that_there_is_no_queue(text, is_unreachable):
    assert (
        isinstance(_explain_refusal("amqp://b", 404, f"NOT_FOUND - {text}"), QueueUnreachable)
        == is_unreachable
    )


def test_task_for_an_unreachable_queue_waits_in_metacats_and_moves_when_its_own_is_back(
    broker_env, monkeypatch
):
    settings = broker_settings(broker_env)
    parked, declare = Topology(settings).parked, Topology.declare_our_queues
    down = {parked}
    monkeypatch.setattr(Topology, "declare_our_queues", lambda *arguments: declare(*arguments) | down)
    monkeypatch.setattr(consumer_module, "_SECONDS_BETWEEN_PROBES", 0.05)
    publish_as_metacat(broker_env, ["a"])
    with open_consumer(settings, "test", 10) as consumer:
        consumer.start_batches()
        [delivery] = wait_until(lambda: consumer.receive(0.05))
        consumer.forward(delivery, parked, delivery.message)
        while consumer.received < 4:
            assert consumer.receive(0.05) == []
        assert consumer.inspector.depth(parked) == 0

        down.clear()
        while not consumer.inspector.depth(parked):
            assert consumer.receive(0.05) == []
    assert [(task.pid, task.priority) for task in list_parked(settings)] == [("a", 4)]


def test_worker_removes_the_first_releases_queue_that_always_held_a_message(broker_env):
    settings = broker_settings(broker_env)
    with Connection(settings, "test") as connection:
        connection.call(connection.channel().queue_declare, f"{settings.queue}.uptime", durable=True)
    with open_consumer(settings, "test", 10) as consumer:
        wait_until(lambda: consumer.inspector.measure(f"{settings.queue}.uptime") is None)
