"""Bulk work spares Solr its commits, and holds up neither urgent work nor its own end."""

import pytest

from d1index.indexing import pipeline
from tests.support.indexed import Indexed
from tests.support.objects import Thing
from tests.support.services import unique_name, wait_until


@pytest.fixture
def open_site(tmp_path, solr_server, broker_env):
    """Make a site whose Solr commits only when it is told to, and whose bulk writes may wait an hour."""
    url = solr_server.create_core(name := unique_name(), soft_commits=False)
    yield lambda: Indexed(tmp_path, url, {**broker_env, "D1INDEX_BULK_COMMIT_WITHIN": "3600000"})
    solr_server.drop_core(name)


def searchable(site):
    return {document["id"] for document in site.solr.search("*:*")}


def test_bulk_writes_wait_until_an_urgent_one_comes(open_site, monkeypatch):
    monkeypatch.setattr(pipeline, "_IDLE_SECONDS", 3600)
    with open_site() as site:
        site.index(*site.put(Thing("bulk")), is_bulk_work=True)
        with pytest.raises(AssertionError, match="in vain"):
            wait_until(lambda: searchable(site), timeout=2)
        site.index(*site.put(Thing("urgent")))
        assert wait_until(lambda: searchable(site)) == {"bulk", "urgent"}


def test_bulk_writes_show_when_the_work_pauses(open_site):
    with open_site() as site:
        site.index(*site.put(Thing("bulk")), is_bulk_work=True)
        assert wait_until(lambda: searchable(site)) == {"bulk"}
