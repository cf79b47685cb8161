"""A change to the rules changes the fingerprints, with no number to raise."""

import ast
import shutil

import pytest

from d1index.indexing.rule_versions import PACKAGE, RuleVersions, rule_versions, without_commentary
from d1index.model.tasks import Task
from tests.support.memory import MemoryIndex, MemoryPipeline, MemoryStore
from tests.support.objects import Thing, dataset, package


def versions_after(tmp_path, file, addition):
    for folder in ("extract", "model", "indexing"):
        shutil.copytree(PACKAGE / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / file).open("a", encoding="utf-8") as code:
        code.write(addition)
    return rule_versions("settings", tmp_path)


@pytest.mark.parametrize(
    ("file", "changed"),
    [
        ("extract/standards/schema_org.py", {"content"}),
        ("extract/standards/a_new_standard.py", {"content"}),
        ("extract/rdf_xml.py", {"content", "claims"}),
        ("extract/system.py", {"system", "content"}),
        ("model/xml.py", {"system", "content", "claims"}),
        ("model/tasks.py", set()),
    ],
)
def test_a_change_to_the_code_changes_the_versions_of_the_rules_that_use_it(tmp_path, file, changed):
    before, after = rule_versions("settings"), versions_after(tmp_path, file, "\nLIMIT = '# 2'\n")
    assert {name for name in RuleVersions._fields if getattr(before, name) != getattr(after, name)} == changed


def test_comments_and_docstrings_change_no_version(tmp_path):
    commentary = '\n# It\'s a "comment".\n\n"""A docstring,\n\nof # several lines."""\n'
    assert versions_after(tmp_path, "model/xml.py", commentary) == rule_versions("settings")


def statements(code):
    """Return the syntax tree without docstrings."""
    tree = ast.parse(code)
    for node in ast.walk(tree):
        if isinstance(getattr(node, "body", None), list):
            node.body = [
                each
                for each in node.body
                if not isinstance(getattr(each, "value", None), ast.Constant)
                or not isinstance(each, ast.Expr)
            ]
    return tree


def test_no_string_that_the_rules_use_is_taken_for_commentary():
    for path in [*(PACKAGE / "extract").rglob("*.py"), *(PACKAGE / "model").glob("*.py")]:
        code = path.read_text("utf-8")
        kept = without_commentary(code)
        for node in ast.walk(statements(code)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str | bytes):
                line = code.split("\n")[node.lineno - 1].encode()
                end = node.end_col_offset if node.end_lineno == node.lineno else None
                written = line[node.col_offset : end].decode().partition("  #")[0].strip()
                assert written in kept, f"{path}:{node.lineno}"


@pytest.mark.parametrize(
    ("kind", "redone"), [("system", {"data", "eml", "map"}), ("content", {"eml"}), ("claims", {"map"})]
)
def test_new_rules_outdate_the_documents_that_they_apply_to(monkeypatch, kind, redone):
    store = MemoryStore()
    for thing in (Thing("data"), dataset("eml"), package("map", ["data", "eml"])):
        store.put(thing)
    pipeline = MemoryPipeline(store, MemoryIndex())
    pipeline.run(map(Task, store.things))
    newer = rule_versions(pipeline.extractor.version)._replace(**{kind: "newer"})
    monkeypatch.setattr("d1index.indexing.snapshot.rule_versions", lambda _: newer)
    objects, indexed = pipeline.snapshot().read(store.things), pipeline.index.documents
    assert {pid for pid, obj in objects.items() if obj.fingerprint != indexed[pid]["indexedFrom_s"]} == redone
