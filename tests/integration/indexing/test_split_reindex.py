"""A direct reindex that is resumed from its work folder, or split over several machines."""

import json
import os
import subprocess

import pytest

from d1index.local import LocalSolrCloud
from tests.support.indexed import Indexed
from tests.support.objects import Thing, dataset, package
from tests.support.services import wait_until
from tests.support.workers import COMMAND

FILES = [f"file{number}" for number in range(60)]
DOCUMENTS = len(FILES) + 4

FAILING_AT_THE_MAPS = """
import sys
from d1index.cli.main import main
from d1index.indexing.bulk import reindex
def write_maps(*_):
    raise OSError("stopped")
reindex.write_maps = write_maps
sys.exit(main())
"""

WITH_OTHER_RULES = """
import sys
from d1index.cli.main import main
from d1index.indexing import rule_versions
rule_versions._code_digests = lambda _: ("a", "later", "release")
sys.exit(main())
"""


def fill(site):
    site.put(
        *(Thing(pid) for pid in FILES),
        dataset("v1", series_id="series", obsoleted_by="v2"),
        dataset("v2", series_id="series", obsoletes="v1"),
        package("r1", ["v1", *FILES], [("v1", pid) for pid in FILES]),
        package("r2", ["v2", *FILES], [("v2", pid) for pid in FILES], derived=[("file1", "file0")]),
    )
    return site


def start(site, part, *flags):
    words = ["reindex", "--direct", "--json", "--processes", "1", "--part", part, *flags]
    command = [*COMMAND, *words, "--work-dir", site.folder / "work"]
    return subprocess.Popen(command, env={**os.environ, **site.env}, stdout=subprocess.PIPE)


def report_of(process):
    output, _ = process.communicate(timeout=200)
    assert process.returncode == 0
    return json.loads(output)


def lose_the_first_part_while_it_waits(site):
    with start(site, "1/2") as first:
        wait_until((site.folder / "work/part-1/scan_bucket.checkpoint").exists, 120)
        first.kill()


def test_parts_write_each_document_once_and_a_lost_part_is_run_again_alone(site):
    lose_the_first_part_while_it_waits(fill(site))
    reports = [report_of(process) for process in [start(site, "2/2"), start(site, "1/2")]]
    assert [(report["objects"], report["written"]) for report in reports] == [(DOCUMENTS, DOCUMENTS)] * 2
    assert len(site.as_a_rebuild()) == DOCUMENTS
    again = site.run("reindex", "--direct", "--part", "1/2", "--work-dir", site.folder / "work")
    assert (again.returncode, "has finished. Use a new folder" in again.stderr) == (2, True)


@pytest.mark.long
@pytest.mark.parametrize("parts", [1, 2, 4])
def test_on_solrcloud_any_number_of_parts_do_the_work_of_one_run(tmp_path, broker_env, parts):
    with LocalSolrCloud() as cloud, Indexed(tmp_path, cloud.url, broker_env) as site:
        fill(site)
        nodes = [["--solr-url", cloud.nodes[number % 2].url] for number in range(parts)]
        processes = [start(site, f"{number + 1}/{parts}", *nodes[number]) for number in range(parts)]
        for report in map(report_of, processes):
            assert (report["objects"], report["written"]) == (DOCUMENTS, DOCUMENTS)
        assert len(site.as_a_rebuild()) == DOCUMENTS


@pytest.fixture
def interrupted(site):
    """A work folder whose run was stopped after it had written the objects, and before the maps."""
    fill(site)
    words = ["reindex", "--direct", "--processes", "1", "--work-dir", str(site.folder / "work")]
    assert (
        subprocess.run(
            [COMMAND[0], "-c", FAILING_AT_THE_MAPS, *words], env={**os.environ, **site.env}
        ).returncode
        == 1
    )
    return words


def test_a_run_resumes_after_its_last_checkpoint_and_leaves_its_folder_empty(site, interrupted):
    # A line that a crash cut short, in a list that is still to be read.
    with open(site.folder / "work/part-1/tasks-0", "ab") as spooled:
        spooled.write(b'\n["fi')
    before = site.versions()
    # The finished buckets are not looked at again, so this damage goes unseen.
    site.sysmeta_path("file7").write_bytes(b"rubbish")
    assert site.report(*interrupted)["written"] == DOCUMENTS
    site.put(Thing("file7"))
    assert len(site.as_a_rebuild()) == DOCUMENTS
    assert site.versions().items() > before.items()
    assert list((site.folder / "work").iterdir()) == []


def test_documents_that_were_written_after_the_scan_are_put_right(site):
    site.put(*(Thing(pid) for pid in FILES))
    words = ["reindex", "--direct", "--work-dir", str(site.folder / "work")]
    program = FAILING_AT_THE_MAPS.replace("write_maps", "write_documents")
    assert subprocess.run([COMMAND[0], "-c", program, *words], env={**os.environ, **site.env}).returncode == 1
    site.index("file1", "file2")
    site.put(Thing("file1", readers=()))
    site.clear("file2")
    assert site.report(*words)["deleted"] == 1
    assert "isPublic" not in site.documents()["file1"]
    assert len(site.as_a_rebuild()) == len(FILES) - 1


def test_a_run_is_not_resumed_with_other_settings_or_into_an_emptied_core(site, interrupted):
    forced = site.run(*interrupted, "--force")
    assert (forced.returncode, "other settings: selection" in forced.stderr) == (2, True)
    site.solr.delete(q="*:*")
    emptied = site.run(*interrupted)
    assert (emptied.returncode, "Solr lacks the documents" in emptied.stderr) == (2, True)


def test_a_run_is_not_resumed_by_a_release_with_other_rules(site, interrupted):
    command = [COMMAND[0], "-c", WITH_OTHER_RULES, *interrupted]
    resumed = subprocess.run(command, env={**os.environ, **site.env}, capture_output=True, text=True)
    assert (resumed.returncode, "other settings: rules" in resumed.stderr) == (2, True)


def test_a_fresh_core_takes_its_pids_from_the_old_one(site, core_pool):
    site.put(Thing("a"), package("map", ["a", "absent"]))
    site.report("reindex", "--direct")
    site.put(Thing("not-in-the-old-core"))
    fresh = core_pool.lend()
    report = site.report("reindex", "--direct", "--solr-url", fresh, "--pids-from-solr", site.solr_url)
    assert (report["objects"], sorted(site.documents(fresh))) == (2, ["a", "absent", "map"])
    core_pool.take_back(fresh)
