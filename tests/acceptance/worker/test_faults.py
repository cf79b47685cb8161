"""Seeded faults on a busy repository. See docs/explanation/worker.md for the long run."""

import os

import pytest

from d1index.local import LocalSolr, LocalSolrCloud
from tests.support.chaos import BusyRepository, FaultInjector, check_index_equals_a_rebuild, retry_bystanders
from tests.support.fork_server import ForkServer
from tests.support.workers import Site

SEED = int(os.environ.get("D1INDEX_TEST_SEED", 1))
KILLS = int(os.environ.get("D1INDEX_TEST_KILLS", 1000))
LONG = (pytest.mark.long, pytest.mark.timeout(7200))


@pytest.mark.parametrize("kills", [6, pytest.param(KILLS, marks=LONG, id="many")])
def test_nothing_is_lost_while_workers_broker_and_solr_are_killed(
    tmp_path, own_broker, own_broker_env, solr_url, kills
):
    with (
        ForkServer() as forks,
        LocalSolr() as solr,
        Site(tmp_path, solr.create_core("index"), own_broker_env) as site,
    ):
        injector = FaultInjector(site, {"broker": own_broker, "solr": solr}, SEED, forks)
        is_long = kills >= 100
        pace = {"changes_a_second": 8, "replayed": 60} if is_long else {}
        with BusyRepository(site, SEED, **pace) as repository:
            injector.inject_in_rounds(kills)
        retried = retry_bystanders(site) if is_long else 0
        documents = check_index_equals_a_rebuild(site, repository, solr_url)
    print(f"\nSeed {SEED}: {documents} documents, and {retried} parked tasks were retried")
    print(dict(injector.faults), dict(repository.changes), sep="\n")


@pytest.mark.parametrize("comes_back", [False, pytest.param(True, marks=LONG)])
def test_racing_workers_on_solr_cloud_lose_nothing_when_a_node_is_killed(
    tmp_path, broker_env, solr_url, comes_back
):
    with LocalSolrCloud() as cloud, Site(tmp_path, cloud.url, broker_env) as site:
        workers = [site.worker(env={"D1INDEX_SOLR_URL": node.url}) for node in (*cloud.nodes, cloud.nodes[0])]

        def let_them_work(tasks):
            goal = sum(report.done for report in site.status().workers) + tasks
            workers[0].wait_for(
                lambda: sum(each.done for each in site.status().workers) > goal, "tasks are done"
            )

        with BusyRepository(site, SEED) as repository:
            let_them_work(100)
            cloud.nodes[1].kill()
            cloud.wait_until_settled()
            let_them_work(100)
            if comes_back:
                cloud.nodes[1].start()
        cloud.wait_until_settled()
        check_index_equals_a_rebuild(site, repository, solr_url)
        assert all(worker.running for worker in workers)
