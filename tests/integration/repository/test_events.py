import json
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import pika
import pytest

from d1index.broker.events import EventSubscription, event_exchange
from d1index.repository.ingest import ingest
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from tests.support.crashes import killed_at
from tests.support.objects import Thing
from tests.support.services import delete_from_broker, wait_until
from tests.support.submissions import ADMIN, OWNER, folder_of, put, refusing_port, repository_at
from tests.support.workers import COMMAND, Site, broker_settings, run_d1index


@pytest.fixture
def broker(broker_env):
    settings = broker_settings(broker_env)
    with EventSubscription(settings, "watch") as subscription:
        queues = [subscription.queue, subscription.failed_queue]
    yield settings
    delete_from_broker(settings.broker_url, queues, [event_exchange(settings)])


def take_events(broker, count):
    with EventSubscription(broker, "watch") as subscription:
        subscription.listen(subscription.queue, 100)
        received = [subscription.receive(60) for _ in range(count)]
        for each in received:
            subscription.acknowledge(each)
        assert subscription.depth(subscription.queue) == 0
        assert subscription.receive(0) is None
    return [each.event for each in received]


def take_tasks(broker):
    with pika.Connection(pika.URLParameters(broker.broker_url)) as connection:
        channel, tasks = connection.channel(), []
        while (message := channel.basic_get(broker.queue, auto_ack=True))[0]:
            tasks.append((message[1].headers["id"], message[1].headers["index_type"], message[1].priority))
    return tasks


def test_each_change_publishes_its_task_and_its_event(tmp_path, broker):
    with repository_at(tmp_path, broker=broker) as repository:
        first = put(repository, "v1", series_id="series")
        put(repository, "v2", old="v1")
        repository.archive(OWNER, "v2")
        repository.note_read(OWNER, first)
        repository.log_reads()
        repository.delete(ADMIN, "v1")
        assert repository.outbox.waiting() == 0
    events = take_events(broker, 5)
    kinds = [("created", "v1"), ("created", "v2"), ("updated", "v1"), ("archived", "v2"), ("deleted", "v1")]
    assert [(event["type"], event["pid"]) for event in events] == kinds
    expected = {
        "version": 1,
        "format_id": "text/plain",
        "size": 2,
        "checksum": first.checksum,
        "series_id": "series",
    }
    assert events[0].items() >= expected.items()
    assert take_tasks(broker) == [
        ("v1", "create", 4),
        ("v2", "create", 4),
        ("v1", "sysmeta", 4),
        ("v2", "sysmeta", 4),
        ("v1", "delete", 1),
    ]


@pytest.mark.parametrize("later", ["write", "server", "command"])
def test_with_the_broker_down_a_change_succeeds_and_is_published_later(tmp_path, broker, broker_env, later):
    with refusing_port() as port:
        down = repository_at(tmp_path, broker=replace(broker, broker_url=f"amqp://127.0.0.1:{port}/"))
        put(down, "a")
        assert down.outbox.waiting() == 1
    with repository_at(tmp_path, broker=broker) as repository, ExitStack() as stack:
        if later == "write":
            put(repository, "b")
        elif later == "server":
            stack.enter_context(repository.background_tasks())
            put(repository, "b")
        else:
            put(down, "b")
            done = run_d1index(broker_env, "recover", "--store", tmp_path, "--json")
            assert json.loads(done.stdout) == {"finished": 0, "published": 2, "waiting": 0}
        wait_until(lambda: not repository.outbox.waiting())
    assert [event["pid"] for event in take_events(broker, 2)] == ["a", "b"]
    assert [pid for pid, _, _ in take_tasks(broker)] == ["a", "b"]


def test_a_process_killed_after_its_commit_loses_no_event(tmp_path, broker):
    put(repository := repository_at(tmp_path, broker=broker), "first")
    repository.close()
    for step in range(0, 200, 9):
        if not killed_at(step, lambda: put(repository_at(tmp_path, broker=broker), f"pid-{step}")):  # noqa: B023
            break
    repository.recover()
    repository.publish()
    repository.close()
    assert (
        {pid for pid, _, _ in take_tasks(broker)} == {pid for pid, _ in repository.objects.scan()} > {"first"}
    )


def test_watch_runs_a_command_for_each_event_and_keeps_those_that_fail(tmp_path, broker, broker_env):
    seen, mended = tmp_path / "seen", tmp_path / "mended"
    with repository_at(tmp_path / "store", broker=broker) as repository:
        for pid in ("$(good);", "bad"):
            put(repository, pid)
        repository.archive(OWNER, "bad")
    command = f"""sh -c '[ "$D1INDEX_EVENT_PID" != bad -o -e {mended} ] && cat >> {seen}'"""
    first = run_d1index(broker_env, "watch", "--drain", "--type", "created", "--run", command)
    assert (first.returncode, "watch_command_failed" in first.stderr) == (1, True)
    mended.touch()
    assert run_d1index(broker_env, "watch", "--retry-failed", "--run", command).returncode == 0
    assert [json.loads(line)["pid"] for line in seen.read_text().splitlines()] == ["$(good);", "bad"]
    assert take_events(broker, 0) == []


def test_only_a_subscription_that_exists_can_be_retried_or_ended(broker, broker_env):
    with EventSubscription(broker, "other"):
        pass
    assert run_d1index(broker_env, "watch", "--name", "other", "--unsubscribe").returncode == 0
    for mode in ("--retry-failed", "--unsubscribe"):
        done = run_d1index(broker_env, "watch", "--name", "other", mode)
        assert (done.returncode, "no subscription named other" in done.stderr) == (2, True)


def test_watch_prints_events_as_they_come_until_it_is_stopped(tmp_path, broker, broker_env):
    flags = ["--broker-url", broker.broker_url, "--queue", broker.queue, "--json"]
    with subprocess.Popen([*COMMAND, "watch", *flags], stdout=subprocess.PIPE) as watch:
        try:
            with repository_at(tmp_path, broker=broker) as repository:
                put(repository, "caf\u00e9")
            assert json.loads(watch.stdout.readline())["pid"] == "caf\u00e9"
        finally:
            watch.terminate()
    assert watch.returncode == 0


def test_an_ingested_package_is_indexed_and_a_query_can_change_its_access(
    tmp_path, solr_url, broker, broker_env
):
    with Site(tmp_path, solr_url, broker_env) as site, repository_at(site.root, broker=broker) as repository:
        site.worker()
        report = ingest(repository, OWNER, folder_of(tmp_path / "Kelp", {"a.csv": b"a", "in/b.txt": b"b"}))
        site.wait_until_idle()
        found, members = site.documents(), [member.pid for member in report.members]
        assert found.keys() == {report.package, *members}
        assert (found[report.metadata]["title"], set(found[report.metadata]["documents"])) == (
            "Kelp",
            set(members),
        )
        assert all(found[pid]["resourceMap"] == [report.package] for pid in members)
        assert not any(
            document.get("isPublic") or document.get("indexProblem_sm") for document in found.values()
        )

        done = site.run("access", "--query", "fileName:a.csv", "--public", "--json")
        site.wait_until_idle()
        public = [pid for pid, document in site.documents().items() if document.get("isPublic")]
        assert json.loads(done.stdout)["changed"] == public == [members[1]]


def test_series_in_metacats_store_come_from_solr_and_are_confirmed(
    tmp_path, solr_url, broker_env, monkeypatch
):
    site = Site(tmp_path, solr_url, broker_env)
    series = 'doi:10.1/"a"${b}'
    site.create(
        Thing("v1", series_id=series, obsoleted_by="v2"),
        Thing("v2", series_id=series, obsoletes="v1"),
        Thing("impostor", uploaded="2030-01-01T00:00:00Z"),
    )
    solr = Solr(settings := SolrSettings(solr_url=solr_url))
    solr.add([{"id": pid, "seriesId": series} for pid in ("v1", "impostor", "deleted")])
    solr.soft_commit()
    with repository_at(site.root, read_only=True, solr=settings) as repository:
        monkeypatch.setattr(repository.objects, "scan", None)
        assert (repository.head(series), repository.versions(series).keys()) == ("v2", {"v1", "v2"})
    with refusing_port() as port:
        down = SolrSettings(solr_url=f"http://127.0.0.1:{port}/solr/none")
        assert repository_at(site.root, read_only=True, solr=down).head(series) == "v2"
