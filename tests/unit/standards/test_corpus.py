"""Our science fields against what dataone-indexer 3.2.0 wrote for the public corpus.

differences.tsv lists every field that differs, with the fix that explains it and a digest of our
value. The list is model-reviewed: a language model read pairs of values for each fix and field.
"""

import csv
import hashlib
import re
import struct
from pathlib import Path

import pytest

from d1index.cli.main import main
from d1index.extract.detect import detect_format
from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.extract.schema import field_type
from tests.support.corpus import CORPUS, GROUPS, SHARED, content_of, manifest, recorded, require_corpus
from tests.support.metadata import JSON_LD, default_extractor

CHANGES = Path(__file__).resolve().parents[3] / "docs" / "reference" / "changed-values.md"
SOLR_DEFAULTS = {"isService": False, "serviceCoupling": "false"}
NEW_STANDARDS = ("datacite4/", "iso19115-3/")
ORDERED_IN_JSON_LD = ("origin", "investigator", "authorLastName")


@pytest.fixture(scope="module")
def extractor(tmp_path_factory):
    require_corpus()
    closure = tmp_path_factory.mktemp("ontologies") / "closure.gz"
    assert main(["ontologies", str(SHARED / "ontologies"), "--output", str(closure)]) == 0
    return Extractor(ExtractSettings(ontologies=closure))


def listed():
    with Path(__file__).with_name("differences.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def comparable(name, value, is_json_ld):
    """Return the value without what has no meaning: runs of whitespace, digits past 32 bits, some orders."""
    if isinstance(value, list):
        values = [comparable(name, item, is_json_ld) for item in value]
        unordered = name == "sem_annotation" or (is_json_ld and name not in ORDERED_IN_JSON_LD)
        return sorted(values) if unordered else values
    if isinstance(value, float):
        return struct.unpack("f", struct.pack("f", value))[0]
    if not isinstance(value, str) or name == "collectionQuery":
        return value
    words = (value.replace(".000Z", "Z") if name.endswith("Date") else value).split()
    return " ".join(sorted(words) if is_json_ld and name == "text" else words)


def differences(extractor):
    """Return a digest of our value for each (path, field) in which we differ."""
    found = {}
    for record in recorded():
        if record.get("failure") or record["format_id"] in extractor.settings.map_formats:
            continue
        [theirs] = [document for document in record["documents"] if document["id"] == record["pid"]]
        ours = (
            SOLR_DEFAULTS | extractor.extract(record["pid"], record["format_id"], content_of(record)).fields
        )
        is_new = record["path"].startswith(NEW_STANDARDS)
        for name in sorted(name for name in {*theirs, *ours} if field_type(name)):
            old, new = (
                comparable(name, side.get(name), record["format_id"] == JSON_LD) for side in (theirs, ours)
            )
            if old != new:
                found.setdefault((record["path"], "all" if is_new else GROUPS.get(name, name)), []).append(
                    new
                )
    return {key: hashlib.sha256(repr(values).encode()).hexdigest()[:8] for key, values in found.items()}


def test_every_difference_is_listed_and_every_entry_still_occurs(extractor):
    assert differences(extractor) == {(entry["path"], entry["field"]): entry["digest"] for entry in listed()}


def test_every_listed_fix_is_explained_to_operators():
    explained = set(re.findall(r"^\| ([BJN]\d+) \|", CHANGES.read_text("utf-8"), re.MULTILINE))
    assert {fix for entry in listed() for fix in entry["fix"].split()} <= explained
    assert explained >= {f"B{number}" for number in range(1, 33)}


def both_dates_must_match(query):
    return re.sub(r"(dateUploaded:\[[^]]*\]) OR (beginDate)", r"\1 AND \2", query)


def excluded_ids_are_excluded(query):
    others, ids = re.fullmatch(
        r"\(\(\(\((.*)\)\) OR \(\(\(authorlastname:kim\)\) OR (.*\*:\* \))\)\)\) and .*", query, re.IGNORECASE
    ).groups()
    return f"((((authorLastName:Kim) AND {ids}) OR {others})) AND (-obsoletedBy:* AND formatType:METADATA)"


# Three of dataone-indexer's expected queries hold its bugs: B12 twice, and B11.
CORRECTIONS = {
    "collection/collection-1.1.0-example-filterGroup.xml": both_dates_must_match,
    "portal/portal-1.1.0-example.xml": both_dates_must_match,
    "collection/collection-1.1.0-example-filterGroup-operator.xml": excluded_ids_are_excluded,
}


def test_the_expected_queries_match_except_for_the_bugs_in_three():
    entries = [entry for entry in manifest() if entry.get("expected_query")]
    assert len(entries) == 21
    for entry in entries:
        expected = CORRECTIONS.get(entry["path"], str)(
            (CORPUS / entry["expected_query"]).read_text("utf-8").strip()
        )
        fields = default_extractor().extract("pid", entry["format_id"], content_of(entry)).fields
        assert fields["collectionQuery"].lower() == expected.lower(), entry["path"]


def test_the_json_ld_that_dataone_indexer_fails_on_is_indexed():
    failed = [record for record in recorded() if record.get("failure") and record["format_id"] == JSON_LD]
    assert len(failed) == 4
    for record in failed:
        fields = default_extractor().extract(record["pid"], JSON_LD, content_of(record)).fields
        assert {"title", "keywords", "text"} <= set(fields), record["path"]


def test_the_detected_format_gives_the_fields_of_the_stated_one():
    extractor = default_extractor()
    for entry in manifest():
        content = content_of(entry)
        detected, stated = detect_format(content), entry.get("content_format_id") or entry["format_id"]
        if extractor.handles(stated):
            assert extractor.extract("pid", detected, content) == extractor.extract("pid", stated, content), (
                entry
            )
        else:
            assert detected == (stated if entry["family"] == "ore" else None), entry
