"""Rule files and plug-ins. The worked examples are read from the manual, so that they stay true."""

import re
import sys
from pathlib import Path

import pytest

from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.model.errors import SettingsError
from tests.support.metadata import EML, PID, default_extractor, eml, eml_text, extract, nested

MANUAL = Path(__file__).resolve().parents[3] / "docs" / "reference" / "standards.md"


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def with_rules(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "rules.yaml").write_text(text, encoding)
        return Extractor(ExtractSettings(rules=(tmp_path,)))

    return load


@pytest.fixture
def with_plugin(tmp_path, monkeypatch):
    def install(source, version="1.0"):
        (tmp_path / "site_fields.py").write_text(source)
        (info := tmp_path / "site_fields-1.0.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Name: site-fields\nVersion: {version}\n")
        (info / "entry_points.txt").write_text("[d1index.standards]\nsite = site_fields:PLUGIN\n")
        monkeypatch.syspath_prepend(tmp_path)
        return Extractor()

    yield install
    sys.modules.pop("site_fields", None)


def test_the_manuals_new_standard_works(with_rules):
    extractor = with_rules(examples("yaml")[0], "utf-16")
    box = "<northBL>10</northBL><southBL>0</southBL><eastBL>20</eastBL><westBL>10</westBL>"
    study = nested("citation", nested("titlStmt/titl", "Kelp") + nested("prodStmt/prodDate", "July 2004"))
    study += nested("stdyInfo", nested("subject/keyword", "a") * 2 + nested("sumDscr/geoBndBox", box))
    found = extract(
        "ddi:codebook:2_5", nested('codeBook xmlns="ddi:codebook:2_5"/stdyDscr', study), extractor
    )
    assert found.problems == []
    assert (found.fields["title"], found.fields["keywords"]) == ("Kelp", ["a"])
    assert (found.fields["pubDate"], found.fields["geohash_9"]) == ("2004-07-01T00:00:00.000Z", ["s2fsmq4xj"])
    assert found.fields["text"] == f"Kelp July 2004 a a 10 0 20 10 {PID}"
    assert found.fields["fileID"].endswith("urn%3Aexample%3A1")


def test_the_manuals_added_fields_work(with_rules):
    extractor = with_rules(examples("yaml")[1])
    fields = eml("<title>Kelp</title>" + nested("dataTable/entityName", "a.csv"), extractor).fields
    assert (fields["title"], fields["entityName_sm"], fields["tableCount_i"]) == ("Kelp", ["a.csv"], 1)
    assert "entityName_sm" in extractor.field_names()
    assert extractor.version != default_extractor().version


def test_the_manuals_plugin_works_and_its_version_counts(with_plugin):
    extractor = with_plugin(examples("python")[0])
    found = extract("application/x-ipynb+json", '{"metadata": {"title": "Kelp"}, "cells": []}', extractor)
    assert (found.fields["title"], found.fields["cellCount_i"], found.problems) == ("Kelp", 0, [])
    assert with_plugin(examples("python")[0], "1.1").version != extractor.version


def test_a_new_format_id_counts_as_metadata(with_rules):
    extractor = with_rules("format_ids: urn:new\nfields: {title: //t}")
    assert (extractor.handles("urn:new"), extractor.formats["urn:new"].type) == (True, "METADATA")
    assert extract("urn:new", "<t", extractor).problems[0].startswith("content: ")


def test_a_rule_replaces_our_value_only_where_it_finds_one(with_rules):
    extractor = with_rules("extends: EML\nfields: {title: //shortName}")
    assert eml("<title>Long</title><shortName>Short</shortName>", extractor).fields["title"] == "Short"
    assert eml("<title>Long</title>", extractor).fields["title"] == "Long"


FORBIDDEN = """id readPermission isPublic rightsHolder formatId archived
    resourceMap documents isDocumentedBy
    indexedFrom_s isPlaceHolder_b mentionedBy_sm indexProblem_sm heldFor_sm ownLinks_sm claimed_sm
    withdrawn_sm withdrawnUploads_sm packagePath_sm packagePlace_sm folderEntry_sm
    claimsFrom_s _version_ identifier nonesuch"""


@pytest.mark.parametrize("name", FORBIDDEN.split())
def test_a_rule_cannot_write_access_identity_or_bookkeeping(with_rules, name):
    with pytest.raises(SettingsError, match=f"cannot write '{name}'"):
        with_rules(f"extends: EML\nfields: {{{name}: //title}}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a mapping"),
        ("fields: [", "line 1"),
        ("extend: EML", "the key extend"),
        ("version: 2", "only version 1"),
        ("extends: Nonesuch", "not one of EML"),
        ("extends: EML\nfields: {title: 'a['}", "XPath of title"),
        ("extends: EML\nfields: {title: '//x:a'}", "prefix"),
        ("extends: EML\nfields: {title: {last: a}}", "one of first"),
        ("extends: EML\nfields:\n  title: a\n  title: b", "twice"),
    ],
)
def test_a_wrong_rule_file_is_refused_with_its_cause(with_rules, text, cause):
    with pytest.raises(SettingsError, match=rf"(?s)rules\.yaml.*{cause}"):
        with_rules(text)


def plugin(fields):
    return f"from d1index import Plugin\nPLUGIN = Plugin(format_ids=[{EML!r}], fields={{{fields}}})"


def test_what_a_plugin_gets_wrong_costs_only_that_field(with_plugin):
    fields = """"a_s": lambda d: 1 / 0, "b_f": lambda d: float("nan"), "c_i": lambda d: 2**31,
        "d_s": lambda d: {"readPermission": "public"}, "e_sm": lambda d: {"y\\ud800", "x" * 40_000}"""
    found = extract(EML, eml_text("<title>Kelp</title>"), with_plugin(plugin(fields)))
    assert [problem[:3] for problem in found.problems] == ["a_s", "b_f", "c_i", "d_s", "e_s"]
    assert found.fields == {**eml("<title>Kelp</title>").fields, "e_sm": ["x" * 32_766, "y"]}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import nonesuch", "cannot be loaded"),
        ("PLUGIN = 1", "not a d1index"),
        (plugin("'isPublic': bool"), "cannot write"),
    ],
)
def test_a_wrong_plugin_is_refused_at_the_start(with_plugin, source, cause):
    with pytest.raises(SettingsError, match=f"site_fields.*{cause}"):
        with_plugin(source)
