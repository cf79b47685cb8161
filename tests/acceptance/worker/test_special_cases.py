"""What each of the worker's special cases buys, in counts. docs/explanation/worker.md quotes them."""

import signal
import threading
from collections import deque
from dataclasses import replace

from d1index.broker.messages import Message
from d1index.broker.topology import Topology
from d1index.indexing.pipeline import open_pipeline
from d1index.settings.config import Config
from d1index.worker.poison import REDELIVERIES_TO_PARK
from d1index.worker.retry import RetryPolicy
from d1index.worker.settings import WorkerSettings
from tests.support import fragile_worker
from tests.support.objects import Thing, dataset, package
from tests.support.proxy import SolrProxy
from tests.support.workers import broker_settings


def test_task_that_crashes_workers_is_parked_and_few_of_its_batch_mates_have_to_run_alone(site):
    mates = site.create(*(Thing(f"mate-{number}") for number in range(300)))
    site.publish([*site.create(Thing("fatal")), *mates])
    for _ in range(REDELIVERIES_TO_PARK):
        crashing = site.worker("--lanes", 1, "--log-level", "debug", command=fragile_worker.COMMAND)
        assert crashing.wait() == -signal.SIGKILL
    assert crashing.events()[-1]["pid"] == "fatal"
    site.worker("--log-level", "debug", command=fragile_worker.COMMAND)
    site.wait_until_idle()

    assert [(task.pid, task.reason) for task in site.parked()] == [("fatal", "fatal")]
    assert set(site.documents()) == set(mates)
    started_alone = {line["pid"] for worker in site.workers for line in worker.events("task_isolated")}
    assert 1 < len(started_alone) <= 50


class ProxyThatHoldsLargeObjects(SolrProxy):
    def __init__(self, solr_url):
        super().__init__(solr_url)
        self.is_holding = False
        self.release = threading.Event()

    def answer(self, request, body):
        if "/update" in request.path and b'"large"' in body:
            self.is_holding = True
            self.release.wait(120)
        return super().answer(request, body)


def test_small_tasks_finish_while_a_large_document_is_still_being_indexed(site):
    large = dataset("large")
    site.create(replace(large, content=large.content + b"\n" * 3_000_000))
    small = site.create(*(Thing(f"small-{number}") for number in range(20)))
    with ProxyThatHoldsLargeObjects(site.solr_url) as proxy:
        worker = site.worker("--lanes", 1, env={"D1INDEX_SOLR_URL": proxy.url})
        site.publish(["large", *small[:10]])
        worker.wait_for(lambda: proxy.is_holding, "the large document is being written")
        site.publish(small[10:])
        worker.wait_for(lambda: set(site.documents()) == set(small), "the small tasks are done")
        proxy.release.set()
        site.wait_until_idle()
    assert site.documents()["large"]["title"] == "Kelp forest survey"


def test_deferring_metadata_behind_its_maps_halves_the_writes_of_metadata(site):
    policy = RetryPolicy(Topology(broker_settings(site.env)), WorkerSettings())

    def count_writes_of_metadata(name, priority):
        metadata = [dataset(f"{name}-eml-{number}") for number in range(50)]
        maps = [package(f"{name}-map-{number}", [each.pid]) for number, each in enumerate(metadata)]
        queue = deque(Message(pid, "create", priority) for pid in site.create(*metadata, *maps))
        pipeline = open_pipeline(Config({}, site.env))
        while queue:
            batch = [queue.popleft() for _ in range(50)]
            results = pipeline.run([policy.task_for(message, len(batch)) for message in batch])
            for message in batch:
                if message.pid in results:
                    queue.append(policy.decide(message, "index", results[message.pid]).message)
        return pipeline.counters["written"] - len(maps)

    # Only bulk work is deferred, so the higher priority shows what it would cost without.
    assert (count_writes_of_metadata("bulk", 1), count_writes_of_metadata("live", 4)) == (50, 100)
