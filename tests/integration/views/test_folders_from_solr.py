"""With Solr, the first page of a large package's folder is the same, and needs no parse of the map."""

from dataclasses import replace

import pytest

from d1index.indexing.pipeline import open_pipeline
from d1index.local import free_port
from d1index.model.tasks import Task
from d1index.repository import Caller, NotFound
from d1index.settings.config import Config
from d1index.views.packages import Packages
from d1index.views.tree import Tree
from tests.support.objects import OWNER, TEAM, dataset
from tests.support.packages import Shelves, file

MEMBERS = [
    *(file(f"hidden{n}", f"plots/a-{n:02}.csv", readers=(TEAM,)) for n in range(40)),
    *(file(f"shown{n}", f"plots/b-{n:02}.csv") for n in range(25)),
    *(file(f"loose{n}", name=f"Loose {n}.csv") for n in range(20)),
    *(file(f"clash{n}", f"odd/{name}") for n, name in enumerate(["a.csv", "A.csv", "a.csv", "b/c.csv", "B"])),
    *(
        file(f"odd{n}", f"odd/{name}")
        for n, name in enumerate(['$x {!y} "z"', "étang", "🌊/${a} }/b", "a,b "])
    ),
    file("only-team", "private/notes.txt", readers=(TEAM,)),
    file("folder-only", "odd/", name="given.csv"),
    file("nameless"),
    "absent",
]
FOLDERS = [(), ("plots",), ("odd",), ("odd", "b"), ("odd", "🌊"), (".metadata",)]


class LargePackage(Shelves):
    def __init__(self, folder, solr_url):
        super().__init__(folder)
        self.pipeline = open_pipeline(Config({"solr_url": solr_url}, self.env))
        self.with_solr = self.reopened(solr_url=solr_url)
        self.put(other := dataset("other.eml"))
        self.package("nested", file("inner", "inner.csv"))
        self.map = self.package("map", *MEMBERS, "nested", other.pid)
        self.index("map", "nested")

    def index(self, *pids):
        assert self.pipeline.run(map(Task, pids), light=False) == {}
        self.pipeline.index.soft_commit()

    def page(self, path, subject=None, limit=10):
        """Return the names on a first page, having checked them against those of the parsed map."""
        pages = [
            [
                (node.name, node.kind, node.pid, node.size, node.place.position)
                for node in Tree(packages, Caller(subject)).children("map", path, limit=limit)[1]
            ]
            for packages in (self.with_solr, self.reopened())
        ]
        assert pages[0] == pages[1]
        return [name for name, *_ in pages[0]]


@pytest.fixture
def store(tmp_path, solr_url, monkeypatch):
    for module in ("model.package_places", "views.indexed_folders"):
        monkeypatch.setattr(f"d1index.{module}.LISTED_FROM", 50)
    store = LargePackage(tmp_path, solr_url)
    store.parsed = []

    def parse(pid):
        store.parsed.append(pid)
        return Packages._parse(store.with_solr, pid)

    monkeypatch.setattr(store.with_solr, "_parse", parse)
    yield store
    store.pipeline.solr.close()


def test_first_pages_come_from_solr_and_equal_those_of_the_map(store):
    for subject in (None, TEAM):
        for path in FOLDERS:
            for limit in (3, 100):
                assert store.page(path, subject, limit)
    assert store.page(("plots",), limit=2) == ["b-00.csv", "b-01.csv"]
    assert "private" not in store.page((), limit=100)
    assert store.parsed == []


def test_a_nested_package_and_a_hidden_folder_are_as_without_solr(store):
    assert "inner.csv" in store.page(("nested",))
    with pytest.raises(NotFound):
        store.page(("private",))


def test_a_revocation_applies_before_solr_has_it(store):
    for member in MEMBERS[40:63]:
        store.revoke(member)
    assert store.page(("plots",), limit=2) == ["b-23.csv", "b-24.csv"]


def test_a_private_map_with_public_members_is_parsed(store):
    store.put(replace(store.map, readers=()))
    store.index("map")
    assert store.page(("plots",), OWNER, limit=1) == ["a-00.csv"]
    assert store.parsed == ["map"]


def test_a_map_whose_members_are_not_all_indexed_is_parsed(store):
    store.pipeline.solr.delete({"shown0": 1})
    store.pipeline.index.soft_commit()
    assert store.page(("plots",), limit=1) == ["b-00.csv"]


def test_the_map_is_parsed_while_solr_is_down(store):
    store.with_solr = store.reopened(solr_url=f"http://127.0.0.1:{free_port()}/solr/down")
    assert store.page(("plots",), limit=1) == ["b-00.csv"]
