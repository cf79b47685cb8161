"""Writes docs/index.md from the pages' titles: `python -m tests.support.references`."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = DOCS / "index.md"

INTRODUCTION = """\
# The d1index manual

d1index stores and indexes the objects of a DataONE repository.
"""

SECTIONS = {
    "tutorials": ("Tutorials", "Start here. Each runs on one machine, in a few minutes."),
    "how-to": ("How-to guides", "Each gives the steps for one job."),
    "reference": ("Reference", "Commands, settings, fields, routes, formats and figures."),
    "explanation": ("Explanation", "How it works, and why."),
}


def render():
    lines = [INTRODUCTION]
    for folder, (heading, purpose) in SECTIONS.items():
        lines += [f"## {heading}\n", f"{purpose}\n"]
        for page in sorted((DOCS / folder).glob("*.md")):
            title = page.read_text("utf-8").partition("\n")[0].removeprefix("# ")
            lines.append(f"- [{title}]({folder}/{page.name})")
        lines.append("")
    return "\n".join(lines)
