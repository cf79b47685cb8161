"""Small documents that each show one kind of fault, with their right values, which are model-labelled."""

import json
from pathlib import Path

import pytest

from d1index.extract.detect import detect_format
from d1index.extract.resource_map import map_claims
from tests.support.metadata import extract

FOLDER = Path(__file__).with_name("cases")
CASES = [json.loads(line) for line in (FOLDER / "cases.jsonl").read_text("utf-8").splitlines()]


def those(wanted):
    chosen = [case for case in CASES if case["format_id"] and wanted("claims" in case["expect"])]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["file"])


@those(lambda is_map: not is_map)
def test_a_record_gives_what_a_curator_would_expect(case):
    content = (FOLDER / case["file"]).read_bytes()
    found = extract(case["format_id"], content)
    assert {name: found.fields.get(name) for name in case["expect"]} == case["expect"]
    assert found.problems == []
    assert extract(detect_format(content), content) == found


@those(lambda is_map: is_map)
def test_a_maps_url_beats_a_garbled_identifier_and_that_is_recorded(case):
    claims = map_claims("map.1", case["format_id"], (FOLDER / case["file"]).read_bytes())
    for pid, expected in case["expect"]["claims"].items():
        assert {name: claims.about[pid][name] for name in expected} == expected
    assert ["garbled copy" in problem for problem in claims.problems] == [True]
