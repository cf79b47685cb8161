"""Solr and the store fail, and the worker waits: no attempt is used, and nothing is deleted."""

import os
from dataclasses import replace

import pytest

from tests.support.objects import TEAM, Thing
from tests.support.services import delete_from_broker, wait_until

# With no retries, a single attempt that was used up would park its task.
STRICT = ("--retry-delays", "none", "--http-port", 0)


def hang(path):
    """Make reads of the file block, as on a hung mount. Returns a function that ends that."""
    content = path.read_bytes()
    path.unlink()
    os.mkfifo(path)

    def mend():
        pipe = os.open(path, os.O_RDWR)
        spare = path.with_name("spare")
        spare.write_bytes(content)
        spare.replace(path)
        os.write(pipe, content)
        os.close(pipe)

    return mend


@pytest.mark.parametrize("refused", ["all", b""], ids=["all", "writes"])
def test_worker_outlives_solr_answering_503(site, proxy, refused):
    worker = site.worker(*STRICT).wait_until_ready()
    assert worker.http("/readyz").status == 200
    proxy.refuse = refused
    site.publish(pids := site.create(Thing("a"), Thing("b")))
    worker.wait_until_troubled("503")
    wait_until(lambda: proxy.refused >= 3)
    assert (worker.http("/readyz").status, worker.http("/healthz").status) == (503, 200)

    proxy.refuse = None
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == set(pids)
    worker.wait_until_ready()


def test_task_that_always_looks_like_an_outage_does_not_hold_its_batch_mates(site, proxy):
    proxy.refuse = b"cursed"
    mates = site.create(*(Thing(f"mate-{number}") for number in range(3)))
    site.publish([*site.create(Thing("cursed")), *mates])
    site.worker(*STRICT).wait_for(lambda: set(site.documents()) == set(mates), "the mates are indexed")
    assert site.parked() == []


def test_worker_outlives_a_solr_too_slow_to_answer(site, proxy):
    proxy.open.clear()
    worker = site.worker(*STRICT, "--solr-timeout", 1)
    site.publish(site.create(Thing("a")))
    worker.wait_for(lambda: proxy.waiting, "a write waits")
    worker.wait_until_troubled("timed out")
    proxy.open.set()
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == {"a"}


def test_worker_that_starts_before_solr_consumes_nothing_until_it_is_up(site, proxy):
    proxy.refuse = "all"
    site.publish(site.create(Thing("a")))
    site.worker().wait_until_troubled("503")
    status = site.status()
    assert (status.waiting, status.depths.consumers, status.workers[0].ready) == (1, 0, False)
    proxy.refuse = None
    site.wait_until_idle()
    assert set(site.documents()) == {"a"}


def test_unmounted_store_deletes_nothing(site):
    worker = site.worker(*STRICT)
    site.publish(site.create(Thing("kept")))
    site.wait_until_idle()
    site.change(replace(Thing("kept"), readers=(TEAM,)))
    elsewhere = site.root.rename(site.folder / "elsewhere")
    site.root.mkdir()

    site.publish(["kept"], "sysmeta")
    worker.wait_until_troubled("mounted")
    wait_until(lambda: site.status().waiting == 1, what="the task is given back")
    assert site.documents()["kept"]["readPermission"] == ["public"]

    elsewhere.replace(site.root)
    assert site.wait_until_idle().parked == 0
    assert site.documents()["kept"]["readPermission"] == [TEAM]


def test_hung_store_means_not_ready_and_the_tasks_go_back(site):
    worker = site.worker(*STRICT, "--stall-timeout", 1).wait_until_ready()
    site.create(Thing("a"))
    mends = [hang(site.sysmeta_path("a")), hang(site.root / "hashstore.yaml")]
    site.publish(["a"])
    worker.wait_until_troubled("has not answered")
    wait_until(lambda: site.status().waiting == 1, what="the task is given back")
    assert (worker.http("/readyz").status, worker.http("/healthz").status) == (503, 200)

    for mend in mends:
        mend()
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == {"a"}
    worker.wait_until_ready()


def test_task_that_hangs_for_ever_ends_its_worker_and_is_kept(site):
    site.publish(site.create(Thing("a")))
    mend = hang(site.sysmeta_path("a"))
    worker = site.worker("--task-timeout", 0.5)
    assert worker.wait() == 1
    assert [line["pid"] for line in worker.events("task_hung")] == ["a"]
    mend()
    site.worker()
    site.wait_until_idle()
    assert set(site.documents()) == {"a"}


def test_sigterm_returns_what_a_hung_worker_holds_without_a_redelivery(site):
    pids = site.create(*(Thing(f"p{number}") for number in range(20)))
    site.publish(pids)
    mend = hang(site.sysmeta_path("p0"))
    first = site.worker("--lanes", 1, "--batch-size", 10, "--stall-timeout", 2)
    first.wait_for(lambda: site.status().in_progress, "the worker holds tasks")
    assert first.stop() == 0
    assert first.events()[-1]["event"] == "worker_stopped"

    mend()
    second = site.worker("--http-port", 0)
    site.wait_until_idle()
    assert set(site.documents()) == set(pids)
    assert b"d1index_tasks_redelivered_total 0.0" in second.http("/metrics").data


def test_killed_worker_has_acknowledged_nothing_that_solr_lacks(site, proxy):
    site.publish(pids := site.create(*(Thing(f"p{number}") for number in range(20))))
    proxy.open.clear()
    first = site.worker()
    first.wait_for(lambda: proxy.waiting, "a write waits")
    first.kill()
    wait_until(lambda: site.status().waiting == 20, what="the broker has every task again")

    site.worker(env={"D1INDEX_SOLR_URL": site.solr_url})
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == set(pids)


def test_worker_declares_deleted_queues_again(site):
    worker = site.worker().wait_until_ready()
    queue = site.env["D1INDEX_QUEUE"]
    delete_from_broker(site.env["D1INDEX_BROKER_URL"], [f"{queue}.parked", f"{queue}.delay.5"], [])
    worker.wait_until_troubled("deleted a queue")
    site.publish([*site.create(Thing("a")), "not a pid"])
    assert site.wait_until_idle().parked == 1

    # Nobody consumes this one, so the worker finds out only when the broker returns a message.
    delete_from_broker(site.env["D1INDEX_BROKER_URL"], [f"{queue}.parked"], [])
    site.publish(["still not a pid"])
    worker.wait_until_troubled("has no queue")
    wait_until(lambda: [task.pid for task in site.parked()] == ["still not a pid"])
    assert set(site.documents()) == {"a"}


def test_probe_files_are_touched_on_kubernetes_and_only_when_true(site, proxy):
    proxy.refuse = "all"
    worker = site.worker(env={"KUBERNETES_SERVICE_HOST": "127.0.0.1"}, cwd=site.folder)
    worker.wait_until_troubled("503")
    worker.wait_for((site.folder / "livenessprobe").exists, "livenessprobe is touched")
    assert not (site.folder / "readinessprobe").exists()
    proxy.refuse = None
    worker.wait_for((site.folder / "readinessprobe").exists, "readinessprobe is touched")
