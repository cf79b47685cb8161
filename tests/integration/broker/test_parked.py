from concurrent.futures import ThreadPoolExecutor

import pytest

from d1index import Unavailable
from d1index.broker.connection import Connection
from d1index.broker.inspector import QueueInspector
from d1index.broker.messages import Message, with_history
from d1index.broker.parked import drop_parked, list_parked, retry_parked
from d1index.broker.publisher import Publisher
from d1index.broker.status import queue_depths
from d1index.broker.topology import Topology
from tests.support.workers import broker_settings


@pytest.fixture
def settings(broker_env):
    return broker_settings(broker_env)


def park(settings, pids, kind="create", reason="failed"):
    topology = Topology(settings)
    with Connection(settings, "test") as connection:
        publisher = Publisher(connection)
        topology.declare_metacats(connection, publisher.channel)
        topology.declare_our_queues(QueueInspector(connection))
        for pid in pids:
            publisher.publish(
                "", topology.parked, with_history(Message(pid, kind, 4, reason=reason), 4), None
            )
        publisher.drain()


def pids_of(tasks):
    return [task.pid for task in tasks]


def test_nothing_is_parked_before_any_worker_has_run(settings):
    assert list_parked(settings) == retry_parked(settings) == []


def test_readers_at_the_same_time_each_see_every_task_in_order(settings):
    park(settings, pids := [f"p{number}" for number in range(1500)])
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda _: pids_of(list_parked(settings)), range(3))) == [pids] * 3
    assert pids_of(list_parked(settings, limit=2)) == pids[:2]


def test_retry_moves_only_the_chosen_tasks_and_no_malformed_one(settings):
    park(settings, ["a", "b", "c"])
    park(settings, ["7"], reason="malformed")
    assert pids_of(retry_parked(settings, ["b"])) == ["b"]
    assert pids_of(list_parked(settings)) == ["a", "c", "7"]
    assert pids_of(retry_parked(settings)) == ["a", "c"]
    depths = queue_depths(settings)
    assert (depths.waiting, depths.parked) == (3, 1)


def test_delete_stays_parked_if_its_pid_cannot_be_released(settings):
    def release(pid):
        if pid == "second":
            raise Unavailable("Solr is down")

    park(settings, ["first", "second", "third"], "delete", "lingering")
    with pytest.raises(Unavailable, match="Solr is down"):
        drop_parked(settings, None, release)
    assert pids_of(list_parked(settings)) == ["second", "third"]
