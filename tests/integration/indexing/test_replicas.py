"""The index is right through any node of a SolrCloud, whatever the types of its replicas."""

from dataclasses import replace

import pytest

from d1index.local import LocalSolrCloud
from d1index.solr.diagnosis import diagnose
from tests.support.indexed import Indexed, comparable
from tests.support.memory import rebuilt
from tests.support.objects import Thing, package

LONG = pytest.mark.long


@pytest.fixture(scope="module")
def cloud():
    with LocalSolrCloud() as cloud:
        yield cloud


def on_the_leaders(site):
    site.pipeline.index.soft_commit()
    return comparable({document["id"]: document for document in site.pipeline.index.everything([])})


@pytest.mark.parametrize(
    "layout",
    [
        {"shards": 1, "tlog": 2},
        pytest.param({"shards": 1, "tlog": 1, "pull": 1}, marks=LONG),
        pytest.param({"shards": 2, "tlog": 2}, marks=LONG),
        pytest.param({"shards": 1, "nrt": 2}, marks=LONG),
    ],
    ids=lambda layout: "".join(f"{name}{count}" for name, count in layout.items()),
)
def test_links_that_take_a_search_are_right_through_every_node(cloud, tmp_path, broker_env, layout):
    name = "".join(f"{name}{count}" for name, count in layout.items())
    for number, url in enumerate(cloud.create_collection(name, **layout)):
        (folder := tmp_path / str(number)).mkdir()
        with Indexed(folder, url, broker_env) as site:
            first = Thing("v1", series_id="series")
            site.add(first, Thing("x"), package("r", ["x", "series", "ghost"]))
            assert on_the_leaders(site)["v1"]["resourceMap"] == ["r"]
            site.add(replace(first, obsoleted_by="v2"), replace(first, pid="v2", obsoletes="v1"))
            assert on_the_leaders(site) == comparable(rebuilt(site.things))
            site.delete("r")
            assert on_the_leaders(site) == comparable(rebuilt(site.things))
            site.delete("v1", "v2", "x")
            assert on_the_leaders(site) == {}
            replicas = next(each for each in diagnose(site.pipeline.solr) if each.check == "replicas")
            assert replicas.is_warning == ("tlog" in layout)
