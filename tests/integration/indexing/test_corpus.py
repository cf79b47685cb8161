"""The public corpus, against what dataone-indexer 3.2.0 wrote for each object."""

import csv
from pathlib import Path

from d1index.extract.system import ACCESS_FIELDS, system_field_names
from d1index.indexing.document import BOOKKEEPING, SEARCH_FIELDS
from d1index.solr.schema import differing_fields
from tests.support.corpus import GROUPS, content_of, recorded, sysmeta_of

SCIENCE_DIFFERENCES = Path(__file__).parents[2] / "unit" / "standards" / "differences.tsv"
NEW_FORMATS = ("datacite4/", "iso19115-3/", "dublincore/ipumsi_6-3_pt_1981")

UNPAIRED = {"resourceMap", "isPlaceHolder_b", *ACCESS_FIELDS}
RENAMED = {"resourceMap", "prov_instanceOfClass", "id", "archived"}

# The maps that give something else than they did, with the only fields that may differ. Model-reviewed.
DIFFERENT_MAPS = {
    # Every aggregated member gets `resourceMap`, paired or not, and so the map's readers.
    "sem-prov-design-mstmip_C3C4_Global_month_1_12.rdf": UNPAIRED,
    "sem-prov-design-mstmip_DroughtTimeScale.rdf": UNPAIRED,
    "sem-prov-design-resourceMap_demo_drought_2_46777D4F-05BE.rdf": UNPAIRED,
    "sem-prov-design-resourceMap_demo_drought_46777D4F-05BE-4.rdf": UNPAIRED,
    "sem-prov-design-resourceMap_demo_fgdc_scimeta_B05A6D39-C.rdf": UNPAIRED,
    # Its value is the map's pid in system metadata, not what the map calls itself.
    "metacat-rdfxml-example.rdf": RENAMED,
    "ala-wai-ns02-matlab-processing.2.rdf": RENAMED | UNPAIRED,
    # A node without an identifier takes it from its resolve URL.
    "sem-prov-design-resourceMap_demo_view_3_95DA0698-1F9A-49.rdf": {"prov_generatedByExecution"},
    # isPartOf also follows from hasPart.
    "metacat-resourcemap-with-part.rdf": {"isPartOf"},
}


def store(site, records):
    for record in records:
        site.put_files(record["pid"], sysmeta_of(record), content_of(record))
    return [record["pid"] for record in records]


def in_rounds(records):
    """Some records share a pid. Yield them in groups that do not."""
    while records:
        group = {record["pid"]: record for record in records}.values()
        yield list(group)
        records = [record for record in records if record not in group]


def differences(theirs, ours):
    """Return the fields that differ in more than whitespace."""

    def tidy(document):
        def words(value):
            return " ".join(value.split()) if isinstance(value, str) else value

        kept = {name: value for name, value in document.items() if name not in BOOKKEEPING | SEARCH_FIELDS}
        return {k: [words(each) for each in v] if isinstance(v, list) else words(v) for k, v in kept.items()}

    return set(differing_fields(tidy(theirs), tidy(ours)))


def test_metacats_messages_give_the_recorded_fields_and_a_repeat_writes_nothing(site):
    with SCIENCE_DIFFERENCES.open(encoding="utf-8") as file:
        fixed = {(row["path"], row["field"]) for row in csv.DictReader(file, delimiter="\t")}
    system = system_field_names(site.pipeline.extractor)
    objects = [record for record in recorded() if not record["path"].startswith(("ore/", "annotation/"))]
    site.worker()
    compared = 0
    for records in in_rounds(objects):
        site.publish(pids := store(site, records))
        assert site.wait_until_idle().parked == 0
        documents = site.documents()
        for record in (record for record in records if not record.get("failure")):
            path, (theirs,) = record["path"], record["documents"]
            found = differences(theirs, documents[record["pid"]])
            if path.startswith(("eml/", "data/")):
                # This worker has no ontologies; tests/unit/standards holds the expansion.
                found -= {"sem_annotation"}
                assert {(path, GROUPS.get(f, f)) for f in found} <= fixed
            assert found & system == ({"formatType"} if path.startswith(NEW_FORMATS) else set()), path
            compared += 1
        assert site.index(*pids) == {}
        assert site.pipeline.counters["written"] == 0
    assert compared == 441


def test_the_maps_give_the_recorded_links_or_differ_on_purpose(site):
    different, failed = {}, {}
    for record in (record for record in recorded() if record["path"].startswith("ore/")):
        name, (pid,) = record["path"].removeprefix("ore/"), store(site, [record])
        assert site.index(pid) == {}
        ours = {key: unordered(document) for key, document in site.documents().items()}
        theirs = {document["id"]: unordered(document) for document in record["documents"]}
        if record.get("failure"):
            failed[name] = sorted(
                key for key, document in ours.items() if pid in document.get("resourceMap", ())
            )
            assert ours[pid]["formatType"] == "RESOURCE"
        elif found := {
            f for key in ours | theirs for f in differences(theirs.get(key, {}), ours.get(key, {}))
        }:
            different[name] = found
        site.delete(pid)
        assert site.documents() == {}
    assert different.keys() == DIFFERENT_MAPS.keys()
    assert all(found <= DIFFERENT_MAPS[name] for name, found in different.items()), different
    assert failed == {
        "d1test-missingIdentifier.rdf": ["test01_file_a.1.txt", "test01_file_a.2.txt"],
        "resourcemap-with-part.rdf": ["urn:uuid:f18812ac-7f4f-496c-82cc-3f4f54830274"],
        # Its members have neither an identifier nor a resolve URL.
        "slender-data-resourcemap.rdf": [],
    }


def unordered(document):
    return {name: sorted(value) if isinstance(value, list) else value for name, value in document.items()}
