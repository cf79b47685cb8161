from dataclasses import replace

import pytest

from d1index.indexing.bulk.job import BulkJob
from d1index.indexing.bulk.scan import scan_bucket
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.bulk.write import gather_all, write_documents
from tests.support.indexed import comparable
from tests.support.objects import EML, TEAM, Thing, dataset, package


@pytest.fixture
def site(site):
    files = [f"file{number}" for number in range(12)]
    site.put(
        *(Thing(pid) for pid in files),
        dataset("v1", series_id="series", obsoleted_by="v2"),
        dataset("v2", series_id="series", obsoletes="v1", modified="2025-06-01T00:00:00.001Z"),
        package("r1", ["v1", *files], [("v1", pid) for pid in files]),
        package("r2", ["v2", *files], [("v2", pid) for pid in files], derived=[("file1", "file0")]),
    )
    return site


def test_a_direct_reindex_writes_each_document_once_and_then_nothing(site):
    assert site.report("reindex", "--direct")["written"] == len(site.as_a_rebuild()) == 16
    before = site.versions()
    assert site.report("reindex", "--direct")["current"] == 16
    forced = site.report("reindex", "--direct", "--force")
    assert (forced["current"], forced["written"], site.versions()) == (0, 0, before)


def test_a_direct_reindex_catches_up_with_every_kind_of_change(site):
    site.put(package("outer", ["r2", "series", "later"]), package("former", ["file2", "absent"]))
    site.report("reindex", "--direct")
    assert site.as_a_rebuild()["v2"]["resourceMap"] == ["outer", "r2"]
    things = site.things
    site.put(
        replace(things["former"], format_id="text/xml"),
        replace(things["outer"], readers=(TEAM,)),
        replace(things["v2"], obsoleted_by="v3"),
        dataset("v3", series_id="series", obsoletes="v2"),
        Thing("later"),
    )
    site.solr.delete(id="file5")
    site.report("reindex", "--direct")
    documents = site.as_a_rebuild()
    assert (documents["v3"]["resourceMap"], documents["file5"]["resourceMap"]) == (["outer"], ["r1", "r2"])


def test_an_interrupted_reindex_resumes_where_it_stopped(site, tmp_path):
    job = BulkJob(Spool(tmp_path, 1).within("spool"))
    for work, buckets in ((scan_bucket, 16), (gather_all, 16), (write_documents, 8)):
        for bucket in job.spool.buckets()[:buckets]:
            work(site.pipeline, job, bucket)
    done = len(site.documents())
    assert 0 < done < 14
    assert site.report("reindex", "--direct")["written"] == 16 - done
    site.as_a_rebuild()


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (["--format-id", EML], {"v1", "v2"}),
        (["--since", "2025-05-31"], {"v2"}),
        (["--format-id", EML, "--until", "2025-06-01T02:00+02:00"], {"v1"}),
        (["file3", "v1"], {"file3", "v1"}),
    ],
)
def test_a_selection_indexes_only_what_it_names(site, selection, expected):
    site.report("reindex", "--direct", *selection)
    assert set(site.documents()) == expected


def test_a_list_of_pids_reports_those_that_the_store_lacks(site, tmp_path):
    (listed := tmp_path / "pids.txt").write_text("file1\r\n\r\n nobody \r\n", "utf-16")
    report = site.report("reindex", "--direct", "--pids-from", listed, status=1)
    assert [(failure["pid"], failure["kind"]) for failure in report["failures"]] == [("nobody", "unknown")]
    assert set(site.documents()) == {"file1"}


def test_unreadable_system_metadata_is_reported_and_the_rest_is_indexed(site):
    site.sysmeta_path("file1").write_bytes(site.things["file1"].sysmeta[:200])
    report = site.report("reindex", "--direct", status=1)
    assert [(failure["pid"], failure["kind"]) for failure in report["failures"]] == [("file1", "unreadable")]
    assert {pid for pid, document in site.documents().items() if "isPublic" not in document} == {"file1"}


def test_a_queued_reindex_is_done_by_the_workers_and_skips_what_is_current(site):
    site.worker()
    assert site.report("reindex", "--wait")["queued"] == 16
    site.as_a_rebuild()
    assert site.report("reindex", "--wait")["queued"] == 0
    site.solr.delete(id="file5")
    assert site.report("reindex", "--wait")["queued"] == 3
    assert site.as_a_rebuild()["file5"]["resourceMap"] == ["r1", "r2"]


def test_a_fresh_core_is_filled_while_the_old_one_stays_as_it_is(site, core_pool):
    site.index(*site.things)
    before, fresh = site.versions(), core_pool.lend()
    site.callback(core_pool.take_back, fresh)
    site.report("reindex", "--direct", "--solr-url", fresh)
    assert comparable(site.documents(fresh)) == site.as_a_rebuild()
    assert site.versions() == before
