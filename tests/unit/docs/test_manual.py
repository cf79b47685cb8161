import re
import shlex
from pathlib import Path

import pytest

import d1index
from d1index.cli.main import COMMANDS, parser_of
from tests.support import api_reference, log_event_reference
from tests.support.command_reference import own_arguments, subcommands
from tests.support.references import GENERATORS
from tests.support.workers import run_d1index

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


def test_every_public_call_has_a_docstring():
    assert [title for title, value in api_reference.public_calls() if not value.__doc__] == []


def parsers():
    commands = [parser_of(name) for name in COMMANDS]
    return [*commands, *(below for parser in commands for below in subcommands(parser))]


def test_help_names_every_value_and_explains_every_argument():
    unclear = [
        f"{parser.prog} {action.dest}"
        for parser in parsers()
        for action in own_arguments(parser)
        if not action.help
        or (action.option_strings and action.nargs != 0 and not (action.metavar or action.choices))
    ]
    assert unclear == []
    worker = parser_of("worker")
    assert "--broker-url URL" in worker.format_help()
    assert "--s3-lease" not in worker.format_help()
    assert "--s3-lease N" in run_d1index({}, "worker", "--help-all").stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_examples_are_accepted_by_its_parser(command):
    parser = parser_of(command)
    examples = re.findall(rf"d1index {command}\b((?:\\\n|[^\n|<>&;])*)", parser.epilog or "")
    assert examples
    for example in examples:
        parser.parse_args(shlex.split(example.replace("\\\n", " ").replace("%%", "%"), comments=True))
