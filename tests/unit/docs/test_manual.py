import re
from pathlib import Path

import pytest

import d1index
from d1index.cli.main import COMMANDS
from tests.support import log_event_reference
from tests.support.references import GENERATORS

ROOT = Path(__file__).resolve().parents[3]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("generator", GENERATORS, ids=lambda generator: generator.PAGE.name)
def test_a_generated_page_is_current(generator):
    assert generator.PAGE.read_text("utf-8") == generator.render(), "Run python -m tests.support.references"


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_public_surface_is_listed_and_can_be_imported():
    listed = prose(ROOT / "docs" / "reference" / "public-surface.md")
    assert [name for name in (*d1index.__all__, *COMMANDS) if f"`{name}`" not in listed] == []
    assert all(getattr(d1index, name) for name in d1index.__all__)


def test_every_log_event_has_its_meaning():
    assert sorted(log_event_reference.events().keys() ^ log_event_reference.meanings().keys()) == []
