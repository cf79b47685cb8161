import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from d1index.model.tasks import ResultKind, Task
from tests.support.objects import ANNOTATION, JSON_LD, RDF, TEAM, Thing, dataset, package

M, X = dataset("m"), Thing("x")
R = package("r", ["m", "x"], [("m", "x")])


@pytest.mark.parametrize(
    "order", list(itertools.permutations([M, X, R])), ids=lambda o: "".join(t.pid for t in o)
)
def test_a_package_is_whole_whichever_object_arrives_first(site, order):
    for thing in order:
        site.add(thing)
    documents = site.as_a_rebuild()
    assert (documents["m"]["documents"], documents["x"]["isDocumentedBy"]) == (["x"], ["m"])
    assert documents["m"]["resourceMap"] == documents["x"]["resourceMap"] == ["r"]
    assert not [pid for pid, d in documents.items() if "isPlaceHolder_b" in d or "indexProblem_sm" in d]


def test_a_map_cannot_change_a_real_objects_access_or_own_fields(site):
    site.add(replace(M, readers=(TEAM,)))
    before = site.as_a_rebuild()["m"]
    site.add(package("r", ["m"], owner="CN=stranger"))
    assert site.as_a_rebuild()["m"] == {**before, "resourceMap": ["r"]}


def test_a_claim_that_two_maps_make_stays_until_both_are_gone(site):
    site.add(M, X, R, package("r2", ["m", "x"], [("m", "x")], archived=True, readers=(), obsoleted_by="r"))
    site.delete("r")
    assert site.as_a_rebuild()["m"]["documents"] == ["x"]
    site.delete("r2")
    assert "documents" not in site.as_a_rebuild()["m"]


def test_other_changes_to_a_maps_system_metadata_rewrite_its_document_alone(site):
    site.add(M, R)
    before = site.versions()
    site.add(replace(R, obsoleted_by="r2"), kind="sysmeta")
    assert {pid for pid, version in site.versions().items() if version != before[pid]} == {"r"}


def test_plain_rdf_gives_provenance_but_no_package(site):
    site.add(M, X, package("r", ["m", "x"], [("m", "x")], derived=[("x", "m")], format_id=RDF))
    x = site.as_a_rebuild()["x"]
    assert x["prov_wasDerivedFrom"] == ["m"]
    assert not {"resourceMap", "isDocumentedBy"} & set(x)


def test_own_provenance_outlives_the_same_claim_from_a_map(site):
    own = {"@context": {"@vocab": "https://schema.org/"}, "@type": "Dataset", "isBasedOn": "x"}
    site.add(
        X,
        M,
        Thing("j", JSON_LD, json.dumps(own).encode()),
        package("r", ["j"], derived=[("j", "x"), ("j", "m")]),
    )
    assert site.as_a_rebuild()["j"]["prov_wasDerivedFrom"] == ["m", "x"]
    site.delete("r")
    assert site.as_a_rebuild()["j"]["prov_wasDerivedFrom"] == ["x"]


def test_an_annotation_links_its_target_until_it_is_deleted(site):
    content = json.dumps({"id": "note", "pid": "m", "tags": ["http://example.org/kelp"]}).encode()
    site.add(M, Thing("note", ANNOTATION, content))
    documents = site.as_a_rebuild()
    assert (documents["note"]["sem_annotates"], documents["m"]["sem_annotated_by"]) == (["m"], ["note"])
    assert documents["m"]["sem_annotation"] == ["http://example.org/kelp"]
    site.delete("note")
    assert not {"sem_annotation", "sem_annotated_by"} & set(site.as_a_rebuild()["m"])


def test_links_to_a_series_id_follow_its_current_version(site):
    first = dataset("v1", series_id="series")
    site.add(X, package("r", ["series", "x"], [("series", "x")]))
    assert site.as_a_rebuild()["series"]["isPlaceHolder_b"]

    site.add(first)
    documents = site.as_a_rebuild()
    assert "series" not in documents
    assert (documents["v1"]["documents"], documents["x"]["isDocumentedBy"]) == (["x"], ["series"])

    site.add(replace(first, obsoleted_by="v2"), dataset("v2", series_id="series", obsoletes="v1"))
    documents = site.as_a_rebuild()
    assert ("resourceMap" in documents["v1"], documents["v2"]["resourceMap"]) == (False, ["r"])

    site.delete("v2")
    assert site.as_a_rebuild()["v1"]["resourceMap"] == ["r"]
    site.delete("v1")
    assert site.as_a_rebuild()["series"]["resourceMap"] == ["r"]


def test_cycles_of_maps_and_of_versions_end(site):
    site.add(
        package("a", ["b", "series"]),
        package("b", ["a"]),
        dataset("v1", series_id="series", obsoletes="v2", obsoleted_by="v2"),
        dataset("v2", series_id="series", obsoletes="v1", obsoleted_by="v1"),
    )
    documents = site.as_a_rebuild()
    assert (documents["a"]["resourceMap"], documents["b"]["resourceMap"]) == (["b"], ["a"])
    assert sum("resourceMap" in documents[pid] for pid in ("v1", "v2")) == 1


def test_twenty_maps_that_share_their_members_can_be_indexed_at_once(site):
    members = site.put(*(Thing(f"member{number}") for number in range(60)))
    maps = site.put(*(package(f"map{number:02}", members) for number in range(20)))
    with ThreadPoolExecutor(8) as workers:
        assert list(workers.map(site.index, maps)) == [{}] * 20
    documents = site.as_a_rebuild()
    assert all(documents[member]["resourceMap"] == maps for member in members)


def test_a_large_map_is_handed_back_by_a_light_batch_and_its_mates_are_done(site, monkeypatch):
    monkeypatch.setattr("d1index.indexing.links.retraction.LIGHT_DOCUMENTS", 5)
    site.add(package("wide", [f"member{number}" for number in range(10)]))
    site.clear("wide")
    site.put(X, package("large", ["x"], extra=" " * 3_000_000))
    results = site.pipeline.run([Task("large"), Task("x"), Task("wide")])
    assert {pid: result.kind for pid, result in results.items()} == dict.fromkeys(
        ["large", "wide"], ResultKind.HEAVY
    )
    assert "formatId" in site.documents()["x"]
    site.index("large", "wide")
    assert set(site.as_a_rebuild()) == {"large", "x"}


def test_an_annotations_tags_are_on_its_target_only_while_it_is_public(site):
    note = Thing("note", ANNOTATION, json.dumps({"id": "note", "pid": "m", "tags": ["nest-site"]}).encode())
    site.add(M, note)
    site.add(replace(note, readers=(TEAM,)), kind="sysmeta")
    m = site.as_a_rebuild()["m"]
    assert (m["sem_annotated_by"], m.get("sem_annotation")) == (["note"], None)


def test_a_symbolic_rights_holder_does_not_open_a_placeholder(site):
    site.add(package("r1", ["x"], readers=()), package("r2", ["x"], readers=(), owner="authenticatedUser"))
    assert "authenticatedUser" not in str(site.as_a_rebuild()["x"])


def test_new_bulk_metadata_waits_for_its_map_but_a_change_of_access_never_waits(site):
    site.put(M, X, R)
    assert {pid: s.kind for pid, s in site.index("m", "x", may_wait=True).items()} == {
        "m": ResultKind.DEFERRED
    }
    assert set(site.documents()) == {"x"}
    site.index("r")
    site.put(replace(M, readers=()))
    assert site.index("m", may_wait=True) == {}
    assert "isPublic" not in site.as_a_rebuild()["m"]


def test_bulk_metadata_without_a_map_is_indexed_after_one_trip_to_the_back_of_the_queue(site):
    site.publish(pids := site.put(*(dataset(f"m{number}") for number in range(300))), priority=1)
    site.worker()
    (report,) = site.wait_until_idle().workers
    assert len(site.as_a_rebuild()) == report.done == len(pids)
    assert len(pids) < report.received <= 2 * len(pids)


@pytest.mark.parametrize("kind", ["sysmeta", "create"])
def test_a_map_claims_provenance_on_other_objects_only_while_it_is_public(site, kind):
    private = package("r", ["x"], derived=[("x", "raw"), ("x", "absent")], readers=())
    site.add(X, Thing("raw"), private)
    hidden = site.as_a_rebuild()
    assert hidden["x"]["prov_wasDerivedFrom"] == ["absent", "raw"]
    assert "absent" not in hidden
    assert not {"prov_hasDerivations", "mentionedBy_sm"} & set(hidden["raw"])
    site.add(replace(private, readers=("public",)), kind=kind)
    assert site.as_a_rebuild()["raw"]["prov_hasDerivations"] == ["x"]
    site.add(private, kind=kind)
    assert site.as_a_rebuild() == hidden


def test_metadata_that_its_map_wrote_while_it_waited_is_not_read_again(site, monkeypatch):
    site.put(dataset("m"), dataset("alone"), package("r", ["m"]))
    site.index("r")
    read, opened = site.pipeline.store.read, []
    monkeypatch.setattr(site.pipeline.store, "read", lambda content: opened.append(content) or read(content))
    assert site.index("m", "alone", has_waited=True) == {}
    assert len(opened) == 1
    assert site.as_a_rebuild().keys() == {"m", "alone", "r"}
