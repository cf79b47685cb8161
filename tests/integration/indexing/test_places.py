"""Members' paths and annotation statements are in the index, and only where every reader may see them."""

from dataclasses import replace

import pytest

from d1index.indexing.pipeline import open_pipeline
from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID
from d1index.model.tasks import Task
from d1index.repository import Repository
from d1index.settings.config import Config
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.objects import TEAM, Thing, package, uri

X = Thing("x")
KELP = f"<{uri('x')}> <https://schema.org/about> <http://example.org/kelp> .\n".encode()


def found(site, query):
    site.solr.commit(softCommit=True)
    return {hit["id"] for hit in site.solr.search(query)}


def test_files_are_found_by_folder_and_by_name_across_packages(site):
    first = package("r1", ["x", "y"], locations={"x": "raw/2024/tides.csv", "y": "./notes.txt"})
    site.add(X, Thing("y"), Thing("z"), first, package("r2", ["z"], locations={"z": "old\\raw\\tides.csv"}))
    assert site.as_a_rebuild()["x"]["packagePath_sm"] == ["/raw/2024/tides.csv"]
    assert found(site, r"packagePath_sm:\/raw\/*") == {"x"}
    assert found(site, r"packagePath_sm:*\/raw\/*") == {"x", "z"}
    assert found(site, 'packageFileName_sm:"tides.csv"') == {"x", "z"}
    site.delete("r1")
    assert found(site, 'packageFileName_sm:"tides.csv"') == {"z"}


def test_a_path_is_on_a_document_only_while_all_its_readers_may_read_the_map(site):
    private = package("r", ["x"], locations={"x": "secret/nest.csv"}, readers=(TEAM,))
    steps = [
        (private, False),
        (replace(X, readers=(TEAM,)), True),
        (replace(private, readers=()), False),
        (replace(private, readers=("authenticatedUser",)), True),
        (X, False),
        (replace(private, readers=("public",)), True),
        (private, False),
    ]
    site.add(X)
    for thing, is_shown in steps:
        site.add(thing, kind="sysmeta")
        assert ("secret" in repr(site.as_a_rebuild()["x"])) == is_shown, thing


def test_a_revocation_applies_although_the_members_private_map_cannot_be_read(site, monkeypatch):
    site.add(X, package("r", ["x"], locations={"x": "a.csv"}, readers=()))
    site.put(replace(X, readers=()))

    def failing(content):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(site.pipeline.store, "read", failing)
    assert set(site.index("x")) == {"x"}
    assert "isPublic" not in site.documents()["x"]
    monkeypatch.undo()
    assert site.index("x", interrupted=True) == {}
    assert site.as_a_rebuild()["x"]["packagePath_sm"] == ["/a.csv"]


def test_files_are_found_by_the_statements_of_their_annotation_documents(site):
    repository = Repository.from_config(Config(environ=site.env))
    with repository, repository.transaction(repository.operator) as transaction:
        transaction.create("x", X.sysmeta, X.content, annotations=KELP)
    assert site.index("x") == {}
    assert found(site, 'statement_sm:"https://schema.org/about http://example.org/kelp"') == {"x"}
    assert found(site, 'statementValue_sm:"http://example.org/kelp"') == {"x"}


@pytest.mark.parametrize("setting", ["false", "true"])
def test_annotation_documents_are_not_looked_for_unless_the_store_or_a_setting_says_so(site, setting):
    site.put(X)
    (site.root / Layout(StoreConfig()).document("x", ANNOTATIONS_FORMAT_ID)).write_bytes(KELP)
    pipeline = open_pipeline(Config(environ={**site.env, "D1INDEX_READ_ANNOTATIONS": setting}))
    site.callback(pipeline.solr.close)
    pipeline.run([Task("x")])
    assert ("statement_sm" in site.documents()["x"]) == (setting == "true")
