"""Deletes whose files linger, pids that are used again, and writes that come after the delete."""

from dataclasses import replace

import pytest

from d1index.indexing.pipeline import open_pipeline
from d1index.model.tasks import ResultKind, Task
from d1index.settings.config import Config
from tests.support.objects import Thing, dataset, package

M = dataset("m")
M_AGAIN = dataset("m", "Stored again", uploaded="2025-06-01T00:00:00.001Z")
AUDIT = ("audit", "--grace", "0", "--processes", "1")


def test_a_delete_is_over_when_a_later_look_finds_another_object(site):
    site.add(M)
    first_look = site.index("m", kind="delete")["m"]
    site.put(M_AGAIN)
    assert (
        site.index("m", kind="delete", interrupted=True, withdraw=True, upload_id=first_look.upload_id) == {}
    )
    assert site.as_a_rebuild()["m"]["title"] == "Stored again"


def test_a_withdrawal_does_not_hide_a_new_object_under_the_same_pid(site):
    site.add(M)
    site.index("m", kind="delete", withdraw=True)
    site.add(M_AGAIN)
    assert site.as_a_rebuild()["m"]["title"] == "Stored again"


def test_a_withdrawal_outlives_a_change_of_system_metadata(site):
    site.add(M)
    site.index("m", kind="delete", withdraw=True)
    site.put(replace(M, archived=True, modified="2025-06-01T00:00:00.001Z"))
    assert site.index("m")["m"].kind is ResultKind.NOT_FOUND
    assert "m" not in site.documents()


def test_a_late_delete_that_hides_an_object_is_reported_with_the_way_back(site):
    site.add(M_AGAIN)
    site.index("m", kind="delete", withdraw=True)
    findings = site.report(*AUDIT, "--repair", status=1)["findings"]
    assert [(finding["pid"], finding["kind"]) for finding in findings] == [("m", "withdrawn")]
    assert "d1index parked drop PID" in site.report("status", "m", status=1)["advice"]
    assert "m" not in site.documents()


def test_a_fresh_core_gets_the_withdrawals_back_from_the_parked_deletes(site):
    site.add(M, Thing("cleared"), Thing("replaced"))
    results = site.index("m", "cleared", "replaced", kind="delete", withdraw=True)
    site.clear("cleared")
    site.put(Thing("replaced", content=b"other bytes"))
    site.solr.delete(q="*:*", commit=True)
    site.index("m", "replaced")
    site.pipeline.restore_withdrawals({pid: result.upload_id for pid, result in results.items()})
    documents = site.documents()
    assert (documents.pop("d1index withdrawn 1")["withdrawn_sm"], set(documents)) == (["m"], {"replaced"})


class Killed(BaseException):
    pass


@pytest.mark.parametrize("healer", ["the worker that ran the delete", "a worker that starts afterwards"])
@pytest.mark.parametrize("deleted", ["x", "r"])
def test_what_a_frozen_worker_writes_just_before_it_is_killed_is_undone(site, monkeypatch, healer, deleted):
    def start_worker():
        pipeline = open_pipeline(Config(environ=site.env))
        site.callback(pipeline.solr.close)
        return pipeline

    def recheck(pipeline):
        while pipeline.recheck_recent_writes():
            pass

    site.add(M)
    recheck(site.pipeline)
    site.put(Thing("x") if deleted == "x" else package("r", ["m"]))
    frozen = start_worker()
    write = frozen.index.write

    def wake_up_late(documents, deletions):
        site.clear(deleted)
        site.index(deleted, kind="delete")
        write(documents, deletions)
        raise Killed

    monkeypatch.setattr(frozen.index, "write", wake_up_late)
    with pytest.raises(Killed):
        frozen.run([Task(deleted)])
    documents = site.documents()
    assert deleted in {*documents, *documents["m"].get("resourceMap", ())}
    recheck(site.pipeline if "delete" in healer else start_worker())
    assert set(site.as_a_rebuild()) == {"m"}


def test_a_repair_of_a_fresh_core_does_not_bring_a_withdrawn_object_back(site):
    site.put(M, Thing("x"))
    worker = site.worker(env={"D1INDEX_DELETE_DELAYS": "0.1"})
    site.publish(["m"], "delete")
    assert site.wait_until_idle().parked == 1
    worker.kill()
    site.solr.delete(q="*:*", commit=True)
    assert site.report(*AUDIT, "--repair", status=1)["withdrawn"] == 1
    assert set(site.documents()) == {"x", "d1index withdrawn 1"}
