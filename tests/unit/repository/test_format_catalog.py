"""The indexer, ingest and the views agree on the formats, since they ask one catalogue."""

import pytest

from d1index import Repository, SettingsError, ingest, open_package
from d1index.model.formats import ORE_FORMAT_ID, RDF_FORMAT_ID
from d1index.model.resource_map_xml import write_resource_map
from d1index.repository.ingest import IngestOptions
from tests.support.submissions import OWNER, folder_of, put, refusing_port

OWN_MAP = "https://example.org/map-format"
OWN_STANDARD = "https://example.org/field-notes"
RULES = f"""
version: 1
format_ids: ["{OWN_STANDARD}"]
fields:
  title: /notes/title
"""


@pytest.fixture(autouse=True)
def without_a_broker(monkeypatch):
    with refusing_port() as port:
        monkeypatch.setenv("D1INDEX_BROKER_URL", f"amqp://127.0.0.1:{port}/")
        yield


def nest(repository, inner_format):
    put(repository, "a.csv")
    put(repository, "inner", write_resource_map("inner", ["a.csv"], []), format_id=inner_format)
    put(repository, "outer", write_resource_map("outer", ["inner"], []), format_id=ORE_FORMAT_ID)


@pytest.mark.parametrize("inner_format", [OWN_MAP, RDF_FORMAT_ID])
def test_a_package_holds_the_members_of_every_nested_map_that_the_indexer_reads(tmp_path, inner_format):
    map_formats = f"{ORE_FORMAT_ID},{inner_format}"
    with Repository.open(tmp_path, create=True, map_formats=map_formats) as repository:
        nest(repository, inner_format)
        assert repository.package_pids(OWNER, "outer") == (["outer", "inner", "a.csv"], [])


def test_a_map_of_a_configured_format_nests_as_a_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("D1INDEX_MAP_FORMATS", f"{ORE_FORMAT_ID},{OWN_MAP}")
    with Repository.open(tmp_path, create=True) as repository:
        nest(repository, OWN_MAP)
    assert (open_package("outer", store=tmp_path, subject=OWNER.subject) / "inner").is_dir()


def test_ingest_takes_a_standard_that_a_rule_file_adds(tmp_path):
    (tmp_path / "rules.yaml").write_text(RULES)
    folder = folder_of(tmp_path / "in", {"notes.xml": b"<notes><title>Kelp</title></notes>", "a.csv": b"1"})
    options = IngestOptions(metadata="notes.xml", metadata_format=OWN_STANDARD)
    settings = {"rules": tmp_path / "rules.yaml"}
    with Repository.open(tmp_path / "store", create=True, **settings) as repository:
        assert repository.find(ingest(repository, OWNER, folder, options).metadata).format_id == OWN_STANDARD


def test_a_rule_file_that_is_missing_is_refused(tmp_path):
    with pytest.raises(SettingsError, match=r"absent\.yaml cannot be read"):
        Repository.open(tmp_path / "store", create=True, rules=tmp_path / "absent.yaml")
