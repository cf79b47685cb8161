from dataclasses import replace

import pysolr
import pytest

from d1index.repository import Caller, InvalidRequest, NotAuthorized
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.views.annotations import merging
from d1index.views.package_list import Collection
from tests.support import objects
from tests.support.packages import Shelves, file, mounted
from tests.support.workers import run_d1index

FORMAT = "https://purl.dataone.org/collections-1.1.0"
KELP = f"""<col:collection xmlns:col="{FORMAT}"><label>kelp</label><name>Kelp</name><definition>
<filter><field>title</field><value>kelp</value></filter></definition></col:collection>"""


def test_a_collection_is_the_current_readable_packages_that_its_search_finds(tmp_path, solr_url):
    store = Shelves(tmp_path)
    store.put(collection := objects.Thing("kelp-v1", FORMAT, KELP.encode(), series_id="kelp"))
    store.package("current", file("a", "a.csv"), obsoletes="old")
    store.package("old", obsoleted_by="current")
    store.package("private", readers=())
    store.package("unlisted")
    store.revoke(objects.dataset("unlisted.eml"))
    store.package("glaciers", title="Glacier mass")
    env = {**store.env, "D1INDEX_SOLR_URL": solr_url}
    done = run_d1index(env, "reindex", "--direct")
    assert done.returncode == 0, done.stderr
    pysolr.Solr(solr_url).commit(softCommit=True)
    with mounted(env, folder := tmp_path / "mount", "--collection", "kelp"):
        assert [path.name for path in folder.iterdir()] == ["current"]
        assert (folder / "current/a.csv").read_text() == "a"
        assert not (folder / "glaciers").exists()

    solr = Solr(SolrSettings(solr_url))
    with pytest.raises(InvalidRequest, match="not a collection"):
        Collection(store.tree(), "current", solr)()
    packages = Collection(store.tree(), "kelp", solr)
    assert packages() == ["current"]
    store.put(replace(collection, readers=()))
    with pytest.raises(NotAuthorized):
        packages()


def test_solr_tells_annotations_which_maps_name_an_object(tmp_path, solr_url, monkeypatch):
    monkeypatch.setattr(merging, "MOST_MAPS_SEARCHED", 0)
    store = Shelves(tmp_path)
    store.package("holder", file("a", "here.csv"))
    store.package("user", file("b"), derived=[("b", "a")])
    done = run_d1index({**store.env, "D1INDEX_SOLR_URL": solr_url}, "reindex", "--direct")
    assert done.returncode == 0, done.stderr
    triples = merging.Annotations(store.packages, Solr(SolrSettings(solr_url))).of(Caller(), "a")
    said = {(triple.predicate.value.partition("#")[2], triple.object.value) for triple in triples}
    assert {("atLocation", "here.csv"), ("wasDerivedFrom", objects.uri("a"))} <= said
