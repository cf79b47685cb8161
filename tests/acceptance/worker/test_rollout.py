"""Changes under running workers: a new release, a fresh core, a wrong store, and being stopped as pid 1."""

import json
import os
import signal
import subprocess

import psutil
import pytest

from d1index.indexing.pipeline import open_pipeline
from d1index.model.tasks import Task, TaskType
from d1index.settings.config import Config
from tests.support.corpus import missing
from tests.support.objects import Thing, dataset
from tests.support.services import wait_until
from tests.support.workers import COMMAND

REINDEX = ("reindex", "--wait", "--json", "--processes", 1)


@pytest.fixture
def other_rules():
    """The variables of a worker whose fingerprints differ from the usual ones, as another release's do."""
    return {"D1INDEX_MAP_FORMATS": "http://www.openarchives.org/ore/terms,another/map"}


def test_reindex_waits_for_a_rollout_and_then_leaves_the_index_current(site, other_rules):
    site.create(dataset("eml"), Thing("data"))
    old = site.worker(env=other_rules).wait_until_ready()
    log = site.folder / "reindex.log"
    with log.open("w") as errors:
        command = [*COMMAND, *map(str, REINDEX)]
        reindex = site.enter_context(subprocess.Popen(command, env=os.environ | site.env, stderr=errors))
    site.callback(reindex.kill)
    wait_until(lambda: "waiting_for_rollout" in log.read_text())
    site.worker()
    old.stop()
    assert reindex.wait(120) == 0
    assert json.loads(site.run(*REINDEX).stdout)["current"] == 2


def test_reindex_fails_and_names_the_worker_if_the_rollout_never_ends(site, other_rules):
    site.create(dataset("eml"))
    old = site.worker(env=other_rules).wait_until_ready()
    done = site.run(*REINDEX, "--rollout-timeout", 0)
    [failure] = json.loads(done.stdout)["failures"]
    assert (done.returncode, failure["pid"], failure["kind"]) == (1, "eml", "outdated")
    assert old.events("worker_ready")[0]["worker"] in failure["detail"]


def test_reindex_fails_if_the_workers_write_to_another_core(site, core_pool):
    site.create(Thing("data"))
    site.worker(env={"D1INDEX_SOLR_URL": (other := core_pool.lend())})
    site.callback(core_pool.take_back, other)
    done = site.run(*REINDEX)
    assert (done.returncode, "same store and Solr core" in done.stdout) == (1, True)


def test_withdrawal_survives_a_fresh_core_with_no_step_by_the_operator(site, core_pool):
    site.create(Thing("withdrawn"), Thing("kept"))
    worker = site.worker("--delete-delays", "none")
    site.publish(["withdrawn"], "delete")
    assert site.wait_until_idle().parked == 1
    worker.stop()

    site.callback(core_pool.take_back, filled := core_pool.lend())
    assert site.run("reindex", "--direct", "--processes", 1, "--solr-url", filled).returncode == 0
    assert site.documents(filled).keys() & {"withdrawn", "kept"} == {"kept"}

    site.callback(core_pool.take_back, empty := core_pool.lend())
    site.publish(["withdrawn", "kept"])
    worker = site.worker(env={"D1INDEX_SOLR_URL": empty})
    site.wait_until_idle()
    assert site.documents(empty).keys() & {"withdrawn", "kept"} == {"kept"}

    # To a running worker, a core that was swapped looks like one that has lost its documents.
    core_pool.take_back(empty)
    assert core_pool.lend() == empty
    worker.wait_for(lambda: len(worker.events("withdrawals_restored")) == 2, "the withdrawal is restored")
    assert "withdrawn" not in site.documents(empty)


def test_dropping_a_withdrawn_pid_releases_it_even_if_its_parked_task_is_gone(site):
    site.create(Thing("a"))
    pipeline = open_pipeline(Config({}, site.env))
    pipeline.run([Task("a", TaskType.DELETE, withdraw=True)])
    assert site.run("parked", "drop", "a").returncode == 0
    assert pipeline.run([Task("a")]) == {}
    assert set(site.documents()) == {"a"}


def test_worker_on_a_wrong_store_pauses_and_says_so_in_its_metrics(site, tmp_path):
    pids = site.create(*(Thing(f"p{number}") for number in range(60)))
    assert site.run("reindex", "--direct", "--processes", 1).returncode == 0
    assert site.run("store", "create", "--store", tmp_path / "wrong").returncode == 0
    site.publish(pids)
    worker = site.worker("--http-port", 0, "--store", tmp_path / "wrong")
    worker.wait_for(lambda: b"d1index_store_mismatch 1.0" in worker.http("/metrics").data, "it is noticed")
    assert worker.http("/readyz").status == 503
    assert b"d1index_objects_removed_total 0.0" in worker.http("/metrics").data
    assert site.documents().keys() >= set(pids)


def test_sigterm_ends_a_command_that_is_pid_1(site):
    as_pid_1 = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"]
    if subprocess.run([*as_pid_1, "true"], capture_output=True).returncode:
        missing("this user cannot make a pid namespace")
    command = [*as_pid_1, *COMMAND, "submit", "a", "--wait"]
    with subprocess.Popen(command, env=os.environ | site.env) as process:
        try:
            wait_until(lambda: site.status().waiting)
            psutil.Process(process.pid).children()[0].send_signal(signal.SIGTERM)
            assert process.wait(30) == 128 + signal.SIGTERM
        finally:
            process.kill()
