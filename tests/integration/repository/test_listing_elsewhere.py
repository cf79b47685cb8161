"""Listings of a store that Metacat runs, and of one on S3."""

from datetime import UTC, datetime

import pytest

from d1index.model.errors import Unavailable
from d1index.repository import Caller, Repository, WriteSettings
from d1index.repository.catalog import building
from d1index.settings.groups import SolrSettings
from tests.support.indexed import Indexed
from tests.support.objects import Thing, package
from tests.support.submissions import ADMIN, ANONYMOUS, allow, put, refusing_port, repository_at


@pytest.fixture(autouse=True)
def every_store_is_large(monkeypatch):
    monkeypatch.setattr(building, "SMALL_STORE", 0)


def listed(page):
    return [summary.pid for summary in page.items], page.total


def test_metacats_store_is_paged_from_solr_and_never_scanned(tmp_path, solr_url, broker_env, monkeypatch):
    with Indexed(tmp_path, solr_url, broker_env) as site:
        site.index(
            *site.put(
                Thing("new", modified="2026-01-01T00:00:00Z", series_id="series"),
                Thing("archived", archived=True),
                Thing("private", readers=(), owner="uid=a,o=b"),
                package("map", ["new", "only-a-placeholder"]),
                package("old-map", obsoleted_by="map"),
            )
        )
        site.pipeline.solr.soft_commit()
        with repository_at(site.root, read_only=True, solr=SolrSettings(solr_url)) as repository:
            monkeypatch.setattr(repository.catalog, "use", None)
            assert listed(repository.list_objects(ANONYMOUS, count=2)) == (["new", "archived"], 4)
            assert listed(repository.list_objects(Caller("UID=a,O=b"), start=4)) == (["private"], 5)
            assert listed(repository.list_packages(ADMIN)) == (["map"], 1)
            year = datetime(2026, 1, 1, tzinfo=UTC)
            assert listed(repository.list_objects(ADMIN, from_date=year, replicas=False)) == (["new"], 1)
            assert repository.list_objects(ADMIN, to_date=year, format_id="text/csv").total == 2
            assert (repository.head("series"), repository.log_records(ADMIN).total) == ("new", 0)

            searches, select = [], repository.solr.select
            monkeypatch.setattr(
                repository.solr, "select", lambda *given: searches.append(1) or select(*given)
            )
            found = repository.many_system_metadata(ANONYMOUS, ["series", *map(str, range(500))])
            assert (type(found["series"]), len(found), len(searches)) == (bytes, 501, 1)

            site.put(Thing("new", readers=()))
            assert listed(repository.list_objects(ANONYMOUS, count=2))[0] == ["archived"]

        with refusing_port() as port:
            down = SolrSettings(f"http://127.0.0.1:{port}/solr/none")
            with (
                repository_at(site.root, read_only=True, solr=down) as repository,
                repository.background_tasks(),
            ):
                monkeypatch.setattr(repository.catalog, "use", None)
                for call in (lambda: repository.list_objects(ADMIN), lambda: repository.head("series")):
                    with pytest.raises(Unavailable, match="Solr"):
                        call()


def test_hosts_share_a_catalogue_through_a_bucket(s3_site, tmp_path, monkeypatch):
    monkeypatch.setattr(building, "SMALL_STORE", 10)
    s3_site.create()
    with (
        Repository(s3_site.open(), WriteSettings(catalog_dir=tmp_path / "a")) as writer,
        Repository(s3_site.open(read_only=True), WriteSettings(catalog_dir=tmp_path / "b")) as reader,
    ):
        put(writer, "first", rules=(allow("public"),))
        put(writer, "private")
        writer.rebuild()
        put(writer, "last", rules=(allow("public"),))
        assert writer.trim_log(datetime.now(UTC), drop_unpublished=True).records == 2
        monkeypatch.setattr(reader.catalog.builder, "fill", None)
        assert listed(reader.list_objects(ANONYMOUS)) == (["last", "first"], 2)
        assert [record.pid for record in reader.log_records(ADMIN).items] == ["last"]
