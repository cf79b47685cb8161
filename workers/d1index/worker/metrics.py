"""This module gives the worker's statistics in Prometheus's text format.

They are gathered only when scraped.
"""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from d1index import __version__
from d1index.worker.stats import WorkerStats

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ACTIONS = ("written", "unchanged", "deleted")
_QUEUES = ("waiting", "heavy", "suspects", "retrying", "parked")


class _StatsCollector(Collector):
    """This collector turns the worker's statistics into metrics at each scrape."""

    def __init__(self, stats: WorkerStats) -> None:
        self._stats = stats

    def collect(self) -> Iterator[Metric]:
        stats, documents = self._stats, self._stats.documents
        yield _labelled(GaugeMetricFamily, "worker_info", "The worker's release", "release", {__version__: 1})
        yield GaugeMetricFamily("d1index_worker_ready", "1 if the worker can index now", int(stats.ready))
        yield _labelled(CounterMetricFamily, "tasks", "Runs of tasks, by outcome", "outcome", stats.outcomes)
        yield GaugeMetricFamily("d1index_tasks_held", "Tasks taken and not yet acknowledged", stats.unacked)
        yield GaugeMetricFamily("d1index_tasks_delayed", "Tasks held until their retry is due", stats.delayed)
        yield CounterMetricFamily(
            "d1index_tasks_redelivered",
            "Tasks that came back from a lost worker or broker",
            stats.redelivered,
        )
        actions = {action: documents.get(action, 0) for action in _ACTIONS}
        yield _labelled(
            CounterMetricFamily, "documents", "Solr documents, by what was done", "action", actions
        )
        yield CounterMetricFamily(
            "d1index_objects_removed", "Objects whose own document was removed", documents.get("removed", 0)
        )
        yield GaugeMetricFamily(
            "d1index_store_mismatch", "1 if the store lacks what the index holds", int(stats.has_wrong_store)
        )
        yield CounterMetricFamily(
            "d1index_document_problems", "Faults found in objects' content", documents.get("problems", 0)
        )
        yield CounterMetricFamily(
            "d1index_version_conflicts",
            "Writes that lost a race and were redone",
            documents.get("conflicts", 0),
        )
        yield SummaryMetricFamily(
            "d1index_batch_seconds", "Time in batches", stats.batches, stats.batch_seconds
        )
        if depths := stats.depths:
            queues = {
                queue: getattr(depths, queue) for queue in _QUEUES if queue not in depths.unreachable.values()
            }
            yield _labelled(GaugeMetricFamily, "queue_tasks", "Tasks that no worker holds", "queue", queues)
            yield GaugeMetricFamily(
                "d1index_queues_unreachable", "Queues on a broker node that is down", len(depths.unreachable)
            )


def _labelled(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    about: str,
    label: str,
    values: dict[str, int],
) -> Metric:
    family = kind(f"d1index_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def render(stats: WorkerStats) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatsCollector(stats))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
