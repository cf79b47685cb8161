"""Tasks that go well, and tasks that do not."""

import json
from dataclasses import replace

from tests.support import fragile_worker
from tests.support.objects import TEAM, Thing, dataset, package
from tests.support.services import wait_until
from tests.support.workers import publish_messages

AWKWARD = 'doi:10.5063/a&b+c,d\\e"f;grüße'


def test_metacats_messages_create_change_and_delete_documents(site):
    worker = site.worker()
    data = Thing(AWKWARD)
    site.publish(site.create(package("map", ["eml", AWKWARD], [("eml", AWKWARD)]), dataset("eml"), data))
    site.wait_until_idle()
    assert site.documents()[AWKWARD]["isDocumentedBy"] == ["eml"]

    site.change(replace(data, readers=(TEAM,)))
    site.publish([AWKWARD], "sysmeta")
    site.wait_until_idle()
    assert site.documents()[AWKWARD]["readPermission"] == [TEAM]

    # Metacat publishes a delete before it clears the store.
    site.publish(["map", AWKWARD], "delete", 1)
    wait_until(lambda: set(site.documents()) == {"eml"})
    site.store.delete_object("map")
    site.store.delete_object(AWKWARD)
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == {"eml"}
    assert worker.stop() == 0
    assert [line["event"] for line in worker.events()] == [
        "worker_starting",
        "no_ontologies",
        "worker_ready",
        "document_removed",
        "document_removed",
        "worker_stopped",
    ]


def test_bad_messages_are_parked_with_their_cause_and_stop_nothing(site):
    worker = site.worker()
    bad = {
        "no id header": None,
        "no index_type header": {"id": "a"},
        "not UTF-8 text": {"id": 7, "index_type": "create"},
        "'reindex', not one of": {"id": "a", "index_type": "reindex"},
        "it is empty": {"id": "", "index_type": "create"},
        "whitespace": {"id": "a b\x1b[2J", "index_type": "delete"},
        "longer than": {"id": "x" * 100_000, "index_type": "create"},
    }
    publish_messages(site.env, [(headers, None) for headers in bad.values()])
    site.publish([*site.create(Thing("good")), "nobody"])
    site.wait_until_idle()

    assert set(site.documents()) == {"good"}
    parked = json.loads(site.run("parked", "list", "--json").stdout)
    assert [(task["reason"], words in task["cause"]) for words, task in zip(bad, parked, strict=True)] == [
        ("malformed", True)
    ] * len(bad)
    assert len(worker.events("task_parked")) == len(bad)
    assert [line["pid"] for line in worker.events("task_unknown_pid")] == ["nobody"]
    assert "\x1b" not in site.run("parked", "list").stdout
    assert site.run("parked", "drop").returncode == 2
    assert "Tasks dropped: 7" in site.run("parked", "drop", "--reason", "malformed").stdout
    assert site.parked() == []


def test_failing_task_is_retried_then_parked_and_can_be_retried_by_hand(site):
    broken = site.folder / "broken"
    broken.touch()
    worker = site.worker(
        "--retry-delays", "0.1,0.4", env={"FLAKY_WHILE": broken}, command=fragile_worker.COMMAND
    )
    pids = site.create(Thing("mate-1"), Thing("flaky"), Thing("mate-2"))

    submitted = site.run("submit", *pids, "--wait", "--priority", 3)
    assert (submitted.returncode, submitted.stderr.count("flaky will be retried")) == (1, 2)
    assert "flaky: parked. RuntimeError: a passing fault" in submitted.stdout
    site.wait_until_idle()
    assert set(site.documents()) == {"mate-1", "mate-2"}
    assert [line["delay"] for line in worker.events("task_retrying")] == [0.1, 0.4]
    [task] = site.parked()
    assert (task.pid, task.reason, task.attempts, task.priority) == ("flaky", "failed", 3, 3)
    report = json.loads(site.run("status", "--json").stdout)
    assert (report["parked"], report["problems"]) == (1, {"RuntimeError: a passing fault": 3})
    explained = site.run("status", "flaky", "--json")
    assert (explained.returncode, json.loads(explained.stdout)["parked"][0]["attempts"]) == (1, 3)

    broken.unlink()
    assert site.run("parked", "retry", "flaky", "mate-1").returncode == 1
    assert site.wait_until_idle().parked == 0
    assert site.run("status", "flaky").returncode == 0


def test_delayed_task_outlives_its_worker_and_meets_one_with_other_delays(site):
    broken = site.folder / "broken"
    broken.touch()
    first = site.worker("--retry-delays", "2", env={"FLAKY_WHILE": broken}, command=fragile_worker.COMMAND)
    site.publish(site.create(Thing("flaky")))
    first.wait_for(lambda: site.status().retrying, "the task is delayed")
    first.kill()

    site.worker("--retry-delays", "700")
    assert site.wait_until_idle().parked == 0
    assert set(site.documents()) == {"flaky"}


def test_unreadable_system_metadata_is_parked_at_once(site):
    site.worker()
    site.create(Thing("torn"))
    site.sysmeta_path("torn").write_bytes(b"<systemMetadata")
    site.publish(["torn"])
    site.wait_until_idle()
    assert [(task.reason, task.attempts) for task in site.parked()] == [("hopeless", 1)]


def test_delete_whose_files_stay_is_parked_and_holds_until_it_is_dropped(site):
    site.worker("--delete-delays", "0.1,0.1")
    site.publish(site.create(Thing("withdrawn")))
    site.wait_until_idle()
    assert site.run("submit", "withdrawn", "--type", "delete", "--wait").returncode == 0
    site.wait_until_idle()
    assert [(task.type, task.reason, task.attempts) for task in site.parked()] == [("delete", "lingering", 3)]

    site.publish(["withdrawn"])
    site.wait_until_idle()
    assert "withdrawn" not in site.documents()

    assert site.run("parked", "drop", "withdrawn").returncode == 0
    site.publish(["withdrawn"])
    site.wait_until_idle()
    assert set(site.documents()) == {"withdrawn"}


def test_urgent_task_overtakes_bulk_tasks_since_few_are_held(site, proxy):
    bulk = site.create(*(Thing(f"bulk-{number}") for number in range(200)))
    site.publish(bulk, priority=1)
    proxy.open.clear()
    worker = site.worker("--batch-size", 5)
    worker.wait_for(lambda: proxy.waiting == 1, "the one batch of bulk work is being written")
    site.publish(site.create(Thing("urgent")))
    status = site.status()
    assert (status.in_progress, status.waiting) == (15, 186)

    proxy.open.set()
    site.wait_until_idle()
    [(place, write)] = [(place, body) for place, body in enumerate(proxy.writes) if b"urgent" in body]
    assert place < len(proxy.writes) / 2
    assert b"bulk" not in write


def test_large_document_runs_alone_and_still_answers_submit(site):
    worker = site.worker("--http-port", 0)
    large = dataset("large")
    site.create(replace(large, content=large.content + b"\n" * 3_000_000))
    assert site.run("submit", "large", "--wait").returncode == 0
    assert site.documents()["large"]["title"] == "Kelp forest survey"
    assert b"d1index_batch_seconds_count 2.0" in worker.http("/metrics").data


def test_submit_without_a_worker_times_out_and_leaves_the_tasks_queued(site):
    done = site.run("submit", "-", "--wait", "--timeout", 0.2, "--json", stdin="\ufeffa\r\n\r\nb \r\n")
    assert done.returncode == 1
    assert [(task["pid"], task["outcome"]) for task in json.loads(done.stdout)["tasks"]] == [
        ("a", "waiting"),
        ("b", "waiting"),
    ]
    assert site.run("submit", "c", "not a pid").returncode == 2
    assert site.status().waiting == 2
    assert "unknown: no task is being finished" in site.run("status").stdout
