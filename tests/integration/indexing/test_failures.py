"""What bad objects, odd pids and deletes do to the index."""

import errno
from dataclasses import replace

import pytest

from d1index.model.errors import Unavailable
from d1index.model.fields import Extraction
from d1index.model.tasks import ResultKind
from tests.support.objects import EML, ORE, TEAM, Thing, dataset, package

M, X = dataset("m"), Thing("x")

ODD_PIDS = [
    "a&b=c",
    "a+b",
    "a,b",
    "doi:10.5063/F1",
    "back\\slash\\",
    'say"this"',
    "étang/湖🌊",
    "${id}",
    "{!lucene}*",
    "%20'$v",
]


def verdicts(results):
    return {pid: result.kind for pid, result in results.items()}


def test_odd_pids_survive_the_add_the_look_up_and_the_delete(site):
    maps = [package(f"{pid}#map", ODD_PIDS, [(pid, ODD_PIDS[0])]) for pid in ODD_PIDS]
    pids = site.put(*(Thing(pid, series_id=f"{pid}#series") for pid in ODD_PIDS), *maps)
    assert site.index(*pids) == {}
    assert set(site.as_a_rebuild()) == set(pids)
    before = site.versions()
    assert [site.index(pid) for pid in ODD_PIDS] == [{}] * len(ODD_PIDS)
    assert site.versions() == before
    site.delete(*(each.pid for each in maps))
    assert set(site.as_a_rebuild()) == set(ODD_PIDS)
    site.delete(*ODD_PIDS)
    assert site.documents() == {}


@pytest.mark.parametrize("format_id", [EML, ORE])
@pytest.mark.parametrize(
    ("content", "cause"), [(b"<a>\n<b></a>", "line 2, column"), (None, "not in the store")]
)
def test_access_rules_apply_whatever_is_wrong_with_the_content(site, format_id, content, cause):
    site.add(Thing("broken", format_id, content, readers=(TEAM,)))
    document = site.as_a_rebuild()["broken"]
    assert document["readPermission"] == [TEAM]
    assert [cause in problem for problem in document["indexProblem_sm"]] == [True]


def test_unreadable_system_metadata_hides_the_document_and_keeps_its_links(site):
    site.add(M, X, package("r", ["m", "x"]))
    site.sysmeta_path("m").write_bytes(M.sysmeta[:100])
    assert verdicts(site.index("m", "x")) == {"m": ResultKind.PERMANENT_FAILURE}
    document = site.documents()["m"]
    assert not {"isPublic", "readPermission", "rightsHolder", "title"} & set(document)
    assert "not well-formed" in document["indexProblem_sm"][0]
    site.add(M)
    assert site.as_a_rebuild()["m"]["resourceMap"] == ["r"]


def test_a_document_that_solr_refuses_keeps_its_system_metadata_and_spares_its_batch(site, monkeypatch):
    extract = site.pipeline.extractor.extract
    refused = Extraction({"beginDate": "the day before yesterday"})
    monkeypatch.setattr(
        site.pipeline.extractor, "extract", lambda pid, *a: refused if pid == "bad" else extract(pid, *a)
    )
    assert site.index(*site.put(dataset("a"), dataset("bad"), dataset("z"))) == {}
    documents = site.documents()
    assert {pid for pid, document in documents.items() if "title" in document} == {"a", "z"}
    assert documents["bad"]["isPublic"]
    assert "Solr refused" in documents["bad"]["indexProblem_sm"][0]


def test_a_task_that_raises_fails_alone(site, monkeypatch):
    extract = site.pipeline.extractor.extract
    monkeypatch.setattr(
        site.pipeline.extractor, "extract", lambda pid, *a: 1 / 0 if pid == "bad" else extract(pid, *a)
    )
    results = site.index(*site.put(dataset("a"), dataset("bad"), dataset("z")))
    assert verdicts(results) == {"bad": ResultKind.FAILED}
    assert "ZeroDivisionError" in results["bad"].cause
    assert set(site.documents()) == {"a", "z"}


def test_an_unmounted_store_deletes_nothing(site):
    site.add(M, X, package("r", ["m", "x"]))
    before = site.versions()
    site.root.rename(site.folder / "elsewhere")
    site.root.mkdir()
    with pytest.raises(Unavailable, match="mounted"):
        site.index("m", "r")
    assert site.versions() == before


def test_an_unknown_pid_is_reported_and_gets_no_document(site):
    assert verdicts(site.index("nobody")) == {"nobody": ResultKind.NOT_FOUND}
    assert site.documents() == {}


def test_a_delete_applies_before_the_store_is_cleared(site):
    site.add(M, X, package("r", ["m", "x"]))
    assert verdicts(site.index("r", "x", kind="delete")) == dict.fromkeys("rx", ResultKind.DELETE_PENDING)
    site.things = {"m": M}
    assert set(site.as_a_rebuild()) == {"m"}


def test_a_withdrawn_pid_does_not_come_back_until_it_is_released(site):
    site.add(M)
    assert verdicts(site.index("m", kind="delete", withdraw=True)) == {"m": ResultKind.DELETE_PENDING}
    site.add(package("r", ["m"]))
    assert verdicts(site.index("m")) == {"m": ResultKind.NOT_FOUND}
    assert site.report("reindex", "--rebuild")["objects"] == 1
    assert "title" not in site.documents()["m"]
    site.pipeline.release("m")
    site.index("m")
    assert site.as_a_rebuild()["m"]["title"] == "Kelp forest survey"


def test_the_record_of_a_withdrawal_goes_with_the_files(site):
    site.add(M)
    site.index("m", kind="delete", withdraw=True)
    site.clear("m")
    assert site.index("m", kind="delete", interrupted=True) == {}
    assert site.documents() == {}


def test_a_subject_too_long_for_solr_is_left_out_and_the_rest_applies(site):
    site.add(replace(M, readers=("x" * 40_000, TEAM)))
    document = site.documents()["m"]
    assert document["readPermission"] == [TEAM]
    assert document["indexProblem_sm"] == ["readPermission: a subject is too long for Solr, and was left out"]


def fail_reads(site, monkeypatch, thing):
    read = site.pipeline.store.read

    def failing(content):
        if (found := read(content)) == thing.content:
            raise OSError(errno.EIO, "Input/output error")
        return found

    monkeypatch.setattr(site.pipeline.store, "read", failing)


def test_a_passing_read_error_applies_the_access_rules_and_is_retried(site, monkeypatch):
    site.add(M)
    site.put(replace(M, readers=(TEAM,)))
    fail_reads(site, monkeypatch, M)
    assert verdicts(site.index("m")) == {"m": ResultKind.FAILED}
    assert site.documents()["m"]["readPermission"] == [TEAM]
    monkeypatch.undo()
    assert site.index("m", interrupted=True) == {}
    assert "title" in site.as_a_rebuild()["m"]


def test_a_passing_read_error_on_another_map_does_not_cost_its_links(site, monkeypatch):
    site.add(X, package("r1", ["x"]), other := package("r2", ["x"]))
    site.clear("r1")
    fail_reads(site, monkeypatch, other)
    assert verdicts(site.index("r1", kind="delete")) == {"r1": ResultKind.FAILED}
    monkeypatch.undo()
    assert site.index("r1", kind="delete", interrupted=True) == {}
    assert site.as_a_rebuild()["x"]["resourceMap"] == ["r2"]


def test_a_map_whose_links_went_with_its_bytes_gets_them_back_from_a_reindex(site):
    site.add(X, package("r1", ["x"]), other := package("r2", ["x"]))
    site.clear("r2")
    site.put_files("r2", other.sysmeta, None)
    site.delete("r1")
    site.put(other)
    site.report("reindex", "--direct")
    assert site.as_a_rebuild()["x"]["resourceMap"] == ["r2"]
