"""Writes docs/reference/fields.md from the standards' tables: `python -m tests.support.references`."""

import re
from pathlib import Path

from d1index.extract.rules import names_of, summary
from d1index.extract.standards import STANDARDS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "fields.md"

INTRODUCTION = """\
# Science fields

Where each Solr field comes from, for each metadata standard. [Standards](standards.md) says how dates,
coordinates and faulty files are read.

This page is generated from the tables in `workers/d1index/extract/standards/`. After changing one, run
`python -m tests.support.references`.

| Notation | Meaning |
|---|---|
| `a/b` | `b` is a child of `a`, and `a` of the root, or of what the standard's section names. |
| `//a`, `a//b` | Anywhere in the document; at any depth in `a` |
| `*`, `(a\\|b)` | Any element; either name |
| `a/@b` | An attribute |
| `a[1]` | The first `a` under its parent |
| `a[b=x\\|y]` | An `a` whose `b` has the text `x` or `y` |
| `a[b!=x]` | An `a` that has no such `b` |
| `a` + `b` | The elements of both, in document order. Paths on separate lines are taken one after the other |
| `a/b` in JSON-LD | The `b` of the `a` of [the dataset](standards.md#json-ld) |

Any namespace matches, unless a prefix is shown.

An element gives its own text, trimmed, or failing that the first text inside it. That covers ISO's
`CharacterString` and `Anchor`, and a value that is given only in translation. Inline markup is part of the
text round it, and leaves a link's address behind as `linkedAddress`. Blank values are skipped.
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
        if standard.described:
            lines += ["", summary(standard.described)]
        if standard.other_works:
            lines += ["", f"A path that begins with `//` passes over other works: `{standard.other_works}`."]
        lines += ["", "| Field | Source | Rule |", "|---|---|---|"]
        lines += [*(_row(key, rule) for key, rule in standard.fields.items()), ""]
    return "\n".join(lines)
