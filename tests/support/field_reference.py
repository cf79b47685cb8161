"""Writes docs/reference/fields.md from the standards' tables: `python -m tests.support.field_reference`."""

import re
from pathlib import Path

from d1index.extract.rules import names_of
from d1index.extract.standards import STANDARDS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "fields.md"

INTRODUCTION = """\
# Science fields

Where each Solr field comes from, for each metadata standard. [Standards](standards.md) says how dates,
coordinates and faulty files are read.

This page is generated from the tables in `workers/d1index/extract/standards/`. After changing one, run
`python -m tests.support.field_reference`.

| Notation | Meaning |
|---|---|
| `a/b` | `b` is a child of `a`, and `a` of the root. Any namespace matches, unless a prefix is shown |
| `//a`, `a//b` | At any depth |
| `*`, `(a\\|b)` | Any element; either name |
| `a/@b` | An attribute |
| `a[1]` | The first `a` under its parent |
| `a[b=x\\|y]` | An `a` whose `b` has the text `x` or `y` |
| `a` + `b` | The elements of both, in document order. Paths on separate lines are taken one after the other |
| `Dataset/a` | In JSON-LD, the property `a` of every node of type Dataset |
| `Top/a` | The same, without the datasets that are in a `hasPart` |

An element gives its own text, trimmed. A child element ends one run of text and begins another, and each
run is a value. Blank runs are skipped.
"""

PREFIXES = {"{http://purl.org/dc/terms/}": "dcterms:", "{http://rs.tdwg.org/dwc/terms/}": "dwc:"}


def _path(path):
    for namespace, prefix in PREFIXES.items():
        path = path.replace(namespace, prefix)
    return " + ".join(f"`{part}`" for part in path.split(" | "))


def _row(key, rule):
    names = re.sub(
        r"`geohash_1`.*`geohash_9`",
        "`geohash_1` to `geohash_9`",
        ", ".join(f"`{name}`" for name in names_of(key)),
    )
    cells = (names, "<br>".join(map(_path, rule.paths)), rule.about)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def render():
    lines = [INTRODUCTION]
    for standard in STANDARDS:
        lines += [
            f"## {standard.name}\n",
            "Format ids: " + ", ".join(f"`{id_}`" for id_ in standard.format_ids),
        ]
        lines += ["", "| Field | Source | Rule |", "|---|---|---|"]
        lines += [*(_row(key, rule) for key, rule in standard.fields.items()), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
