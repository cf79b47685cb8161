"""A valid store that is not the index's own cannot strip the index."""

import logging

import pytest

from d1index.indexing.pipeline import open_pipeline
from d1index.model.errors import StoreMismatch
from d1index.model.tasks import ResultKind, Task
from d1index.settings.config import Config
from tests.support.objects import Thing, package

FILES = [Thing(f"file{number}") for number in range(12)]
MAP = package("r", [thing.pid for thing in FILES])


@pytest.fixture
def emptied(site):
    site.index(*site.put(*FILES, MAP))
    site.clear(*site.things)
    return site


@pytest.mark.parametrize(
    "task",
    [
        {"kind": "sysmeta", "pid": "file1"},
        {"kind": "create", "pid": "r"},
        {"kind": "delete", "pid": "r"},
        {"kind": "create", "pid": "new"},
        {"kind": "create", "pid": "new", "interrupted": True},
    ],
    ids=str,
)
def test_an_empty_store_pauses_the_pipeline_and_changes_nothing(emptied, task):
    before, flags = emptied.versions(), dict(task)
    with pytest.raises(StoreMismatch, match="--allow-mass-delete"):
        emptied.index(flags.pop("pid"), **flags)
    assert emptied.versions() == before
    with pytest.raises(StoreMismatch):
        emptied.pipeline.check()
    emptied.put(*FILES, MAP)
    emptied.pipeline.check()


def test_the_repair_that_the_message_names_ends_the_pause(emptied):
    with pytest.raises(StoreMismatch):
        emptied.index("file1")
    emptied.report("audit", "--repair", "--allow-mass-delete", "--grace", "0", "--processes", "1")
    emptied.pipeline.check()
    assert emptied.documents() == {}


def test_a_rebuild_of_listed_pids_removes_them_only_when_allowed_to(emptied):
    words = ["reindex", "--rebuild", "--processes", "1", "--pids-from-solr", emptied.solr_url]
    before, refused = emptied.versions(), emptied.run(*words)
    assert (refused.returncode, "The store lacks 13 of 13" in refused.stderr) == (1, True)
    assert emptied.versions() == before
    emptied.report(*words, "--allow-mass-delete")
    assert emptied.documents() == {}


def test_a_refused_rebuild_keeps_no_survey_of_the_wrong_store(emptied):
    words = ["reindex", "--rebuild", "--processes", "1", "--work-dir", str(emptied.folder / "work")]
    assert emptied.run(*words).returncode == 1
    emptied.put(*FILES, MAP)
    assert emptied.report(*words)["objects"] == len(FILES) + 1
    assert emptied.documents()["file1"]["resourceMap"] == ["r"]


def test_a_trusted_store_removes_what_it_lacks(emptied):
    trusting = open_pipeline(Config(environ={**emptied.env, "D1INDEX_TRUST_STORE": "true"}))
    emptied.callback(trusting.solr.close)
    assert trusting.run([Task("r")]) == {}
    assert emptied.documents() == {}


def test_delete_tasks_may_remove_everything(emptied):
    for thing in (*FILES, MAP):
        assert emptied.index(thing.pid, kind="delete") == {}
    assert emptied.documents() == {}


def test_a_task_is_retried_where_the_index_is_too_small_to_pause_for(site):
    site.index(*site.put(*FILES[:4]))
    site.clear(*site.things)
    assert site.index("file1")["file1"].kind is ResultKind.FAILED
    assert len(site.documents()) == 4


def test_every_real_document_that_is_removed_is_logged_and_counted(site, caplog):
    site.index(*site.put(*FILES, package("r", ["file1", "ghost"])))
    site.clear("file1", "file2")
    with caplog.at_level(logging.INFO, "d1index"):
        site.index("file1", "file2")
        site.delete("r")
    removed = [record.values["pid"] for record in caplog.records if record.msg == "document_removed"]
    assert (sorted(removed), site.pipeline.counters["removed"]) == (["file1", "file2", "r"], 3)
