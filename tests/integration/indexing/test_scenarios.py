"""Histories after which dataone-indexer's index differs from a rebuild."""

import json
from dataclasses import replace

import pytest

from d1index.model.errors import Unavailable
from tests.support.objects import EML, JSON_LD, ORE, TEAM, Thing, dataset, node, package

M, X = dataset("m"), Thing("x")
R = package("r", ["m", "x"], [("m", "x")])


def test_an_archived_member_keeps_its_links(site):
    site.add(M, X, R, replace(X, archived=True))
    x = site.as_a_rebuild()["x"]
    assert (x["archived"], x["resourceMap"], x["isDocumentedBy"]) == (True, ["r"], ["m"])


def test_a_deleted_member_becomes_a_placeholder_with_nothing_of_its_own(site):
    site.add(M, replace(X, readers=(TEAM,)), R)
    site.delete("x")
    documents = site.as_a_rebuild()
    assert documents["x"] == {
        "id": "x",
        "isPlaceHolder_b": True,
        "archived": False,
        "readPermission": ["public"],
        "rightsHolder": R.owner,
        "resourceMap": ["r"],
        "isDocumentedBy": ["m"],
    }
    assert documents["m"]["documents"] == ["x"]
    assert documents["r"]["indexProblem_sm"] == ['resourceMap: not in the store: "x"']


def test_a_deleted_map_takes_its_provenance_and_placeholders_with_it(site):
    part = node("m", "<schema:isPartOf>portal</schema:isPartOf>")
    site.add(M, X, Thing("raw"), package("r", ["m", "x", "absent"], derived=[("x", "raw")], extra=part))
    before = site.documents()
    assert (before["raw"]["prov_hasDerivations"], before["m"]["isPartOf"]) == (["x"], ["portal"])
    site.delete("r")
    documents = site.as_a_rebuild()
    assert set(documents) == {"m", "x", "raw"}
    assert not [field for d in documents.values() for field in d if field.startswith(("prov_", "isPartOf"))]


def test_a_pair_goes_with_its_map_although_both_share_another(site):
    other = package("r2", ["m", "x", "m2", "x2"], [("m", "x2"), ("m2", "x")])
    site.add(M, X, dataset("m2"), Thing("x2"), R, other)
    site.delete("r")
    documents = site.as_a_rebuild()
    assert (documents["m"]["documents"], documents["x"]["isDocumentedBy"]) == (["x2"], ["m2"])


def test_a_deleted_child_map_is_a_placeholder_in_its_parent(site):
    site.add(M, X, R, dataset("top"), package("parent", ["top", "r"], [("top", "r")]))
    assert site.documents()["x"]["resourceMap"] == ["r"]
    site.delete("r")
    documents = site.as_a_rebuild()
    assert documents["top"]["documents"] == ["r"]
    assert documents["r"]["isPlaceHolder_b"]
    assert "resourceMap" not in documents["x"]


def test_a_deleted_map_leaves_all_of_more_than_5000_members(site):
    site.add(package("r", [f"member{number}" for number in range(5100)]))
    assert site.solr.search("*:*", rows=0).hits >= 5100
    site.delete("r")
    assert site.documents() == {}


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_a_placeholder_is_readable_by_the_readers_of_every_map_in_any_order(site, order):
    maps = [
        package("public", ["x"]),
        package("private", ["x"], readers=(TEAM,), owner="CN=second"),
        package("mention", derived=[("x", "y")], readers=("public", "CN=outsider")),
    ]
    site.add(*(maps[number] for number in order))
    documents = site.as_a_rebuild()
    assert documents["x"]["readPermission"] == [TEAM, "public"]
    assert {documents["x"]["rightsHolder"], *documents["x"]["changePermission"]} == {R.owner, "CN=second"}
    assert not {"readPermission", "rightsHolder"} & set(documents["y"])


def test_a_change_of_a_maps_access_rewrites_the_map_and_its_placeholders_alone(site):
    site.add(M, R)
    before = site.versions()
    site.add(replace(R, readers=(TEAM,)), kind="sysmeta")
    assert {pid for pid, version in site.versions().items() if version != before[pid]} == {"r", "x"}
    documents = site.as_a_rebuild()
    assert (documents["x"]["readPermission"], documents["m"]["readPermission"]) == ([TEAM], ["public"])


def test_a_delete_wins_over_a_create_that_is_in_flight(site, monkeypatch):
    site.put(M, X, R)
    write = site.pipeline.index.write

    def overtaken(documents, deletions):
        monkeypatch.undo()
        site.clear("r", "x")
        site.index("r", "x", kind="delete")
        write(documents, deletions)

    monkeypatch.setattr(site.pipeline.index, "write", overtaken)
    site.index("m", "x", "r")
    assert set(site.as_a_rebuild()) == {"m"}


def test_a_sysmeta_task_links_the_members_of_a_map_that_had_only_a_placeholder(site):
    site.add(package("parent", ["r"]), M, X)
    site.add(R, kind="sysmeta")
    documents = site.as_a_rebuild()
    assert (documents["x"]["resourceMap"], documents["r"]["resourceMap"]) == (["r"], ["parent"])


def test_links_follow_the_format_to_a_map_and_away_from_it(site):
    site.add(M, X, replace(R, format_id="text/xml"))
    site.add(replace(R, format_id=ORE), kind="sysmeta")
    assert site.as_a_rebuild()["x"]["resourceMap"] == ["r"]
    site.add(replace(R, format_id="text/xml"), kind="sysmeta")
    assert "resourceMap" not in site.as_a_rebuild()["x"]


def test_blank_nodes_add_nothing_however_often_they_are_indexed(site):
    association = '<prov:agent rdf:nodeID="someone"/>'
    run = node(
        "run",
        f'<prov:qualifiedAssociation rdf:parseType="Resource">{association}</prov:qualifiedAssociation>',
    )
    made = node("x", '<prov:wasGeneratedBy rdf:resource="https://cn.dataone.org/cn/v2/resolve/run"/>')
    parts = {
        "@context": "https://schema.org/",
        "@type": "Dataset",
        "name": "Tides",
        "hasPart": {"@type": "Thing"},
    }
    site.add(X, package("r", ["x"], extra=run + made), Thing("j", JSON_LD, json.dumps(parts).encode()))
    before = site.versions()
    site.index("r", "j", "x")
    assert site.versions() == before
    documents = site.as_a_rebuild()
    assert documents["x"]["prov_generatedByExecution"] == ["run"]
    assert "prov_generatedByUser" not in documents["x"]
    assert "hasPart" not in documents["j"]


def test_values_from_older_rules_go_when_the_object_is_indexed_again(site):
    annotation = "<annotation><valueURI>http://example.org/kelp</valueURI></annotation>"
    site.add(Thing("m", EML, M.content.replace(b"</dataset>", annotation.encode() + b"</dataset>")), X, R)
    older = {"id": "m", "sem_annotation": "http://example.org/dropped", "indexedFrom_s": "1:older"}
    site.solr.add([older], fieldUpdates={"sem_annotation": "add", "indexedFrom_s": "set"})
    site.index("m")
    assert site.as_a_rebuild()["m"]["sem_annotation"] == ["http://example.org/kelp"]


def test_a_map_that_stopped_midway_is_finished_by_its_repeated_task(site, monkeypatch):
    site.put(M, X, R)
    write = site.pipeline.index.write

    def stop_after_one(documents, deletions):
        write(documents[:1], {})
        raise Unavailable("Solr has gone")

    monkeypatch.setattr(site.pipeline.index, "write", stop_after_one)
    with pytest.raises(Unavailable):
        site.index("r")
    assert len(site.documents()) == 1
    monkeypatch.undo()
    site.index("r", interrupted=True)
    assert site.as_a_rebuild()["x"]["isDocumentedBy"] == ["m"]


def test_revoked_access_survives_a_replayed_task(site):
    site.add(M, X, R)
    site.add(replace(M, readers=()), kind="sysmeta")
    site.index("m")
    site.index("r")
    assert not {"isPublic", "readPermission"} & set(site.as_a_rebuild()["m"])


def test_revoked_access_survives_a_slow_worker_that_read_the_older_rules(site, monkeypatch):
    site.add(M)
    site.put(replace(M, modified="2025-02-01T00:00:00.001Z"))
    write, readers_seen = site.pipeline.index.write, []

    def overtaken(_, documents, deletions):
        monkeypatch.undo()
        site.add(replace(M, readers=()), kind="sysmeta")
        try:
            write(documents, deletions)
        finally:
            readers_seen.append(site.documents()["m"].get("readPermission"))

    monkeypatch.setattr(type(site.pipeline.index), "write", overtaken)
    site.index("m")
    assert readers_seen == [None]
    assert "isPublic" not in site.as_a_rebuild()["m"]
