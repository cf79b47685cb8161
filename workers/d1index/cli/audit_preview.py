"""This module runs `d1index audit --preview`, and prints its report as text or JSON."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from d1index.cli.output import printable
from d1index.indexing.bulk.pool import open_pool
from d1index.indexing.bulk.preview import KINDS, Preview, preview
from d1index.model.fields import Fields
from d1index.settings.config import Config


def run_preview(config: Config, as_json: bool) -> int:
    """Print what a rebuild would change, and return the exit status: 1 if anything would."""
    with open_pool(config) as pool:
        found = preview(pool)
        _print_preview(found, as_json)
    return int(found.has_changes)


def _print_preview(found: Preview, as_json: bool) -> None:
    """Print the changes of visibility first, then those of portals' queries, then those of each field."""
    fields = [
        {"field": name, **{kind: summary.counts[kind] for kind in KINDS}, "examples": summary.examples}
        for name, summary in found.fields.items()
    ]
    totals = found.totals
    if as_json:
        _print_json({"totals": totals}, visibility=found.visibility(), portals=found.portals(), fields=fields)
        return
    print(f"Objects whose visibility would change: {totals['visibility']:,}")
    for each in found.visibility():
        print(printable(f"  {each['pid']}: {_audience(each['before'])} -> {_audience(each['after'])}"))
    print(f"\nPortals and collections whose query would change: {totals['portals']:,}")
    for each in found.portals():
        print(printable(f"  {each['pid']}" + (f" ({each['label']})" if each["label"] else "")))
        print(printable(f"    now:  {each['before'] or 'no query'}"))
        print(printable(f"    then: {each['after'] or 'no query'}"))
    print(f"\nFields that would change: {len(fields):,}")
    for name, summary in found.fields.items():
        print(f"  {name}: " + ", ".join(f"{summary.counts[kind]:,} would {kind} a value" for kind in KINDS))
        for each in summary.examples:
            change = f"{_values(each['before'])} -> {_values(each['after'])}"
            print(printable(f"    {each['kind']}: {each['pid']}: {change}"))
    print(
        "\n{objects:,} objects and {documents:,} documents: {changed:,} documents would change, "
        "{added:,} would be added and {removed:,} removed. Nothing was written.".format_map(totals)
    )


def _audience(audience: Fields | None) -> str:
    if audience is None:
        return "not found by users"
    notes = "".join(f" ({name})" for name in ("archived", "placeholder") if audience[name])
    return "; ".join(audience["readers"]) + notes


def _values(values: list[Any]) -> str:
    return ", ".join(json.dumps(value, ensure_ascii=False) for value in values) or "nothing"


def _print_json(head: Mapping[str, Any], **lists: Iterable[Mapping[str, Any]]) -> None:
    """Print one object. Its lists are written piece by piece, as they may have an item for every object."""
    print(json.dumps(head)[:-1], end="")
    for name, items in lists.items():
        print(f', "{name}": [', end="")
        for number, item in enumerate(items):
            print("," if number else "", "\n  ", json.dumps(item, ensure_ascii=False), sep="", end="")
        print("]", end="")
    print("}")
