"""Writes docs/reference/settings.md from the declarations: `python -m tests.support.references`."""

import argparse
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

from d1index.cli.main import COMMANDS
from d1index.settings.config import declarations, flag_of
from d1index.settings.groups import LogSettings

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "settings.md"

INTRODUCTION = """\
# Settings

Each setting is a flag and a variable: `--solr-url` is `D1INDEX_SOLR_URL`. The flag wins, then the variable,
then [dataone-indexer's properties file and variables](../how-to/switching.md), then the default.
Give secrets as variables, since other users of a machine can read a command line.
`d1index doctor` checks the result.

The properties file is the one named by `--config` or `D1INDEX_CONFIG`, else `DATAONE_INDEXER_CONFIG`, else
`/etc/dataone/dataone-indexer.properties`.

Results go to standard output, and logs and progress to standard error. The exit status is 0 if all is well,
1 for differences or failed items, and 2 for wrong use or wrong settings.

This page is generated from the declarations by `python -m tests.support.references`.
"""


def groups_and_their_commands():
    found = {LogSettings: ["every command"]}
    for name in COMMANDS:
        command = import_module(f"d1index.cli.{name}")
        if hasattr(command, "add_flags"):
            with patch.object(command, "add_flags") as add_flags:
                command.add_arguments(argparse.ArgumentParser())
            for group in dict.fromkeys(group for call in add_flags.call_args_list for group in call.args[1:]):
                if group is not LogSettings:
                    found.setdefault(group, []).append(f"`{name}`")
    return found


def _default(value, declaration):
    if value in (None, (), "", frozenset()) or declaration.secret:
        return ""
    return f"`{','.join(map(str, value)) if isinstance(value, tuple) else value}`"


def render():
    lines = [INTRODUCTION]
    for group, commands in groups_and_their_commands().items():
        lines += [f"## {group.__doc__.splitlines()[0].rstrip('.')}\n", f"For {', '.join(commands)}.\n"]
        lines += ["| Flag | Meaning | Default |", "|---|---|---|"]
        for name, default, declaration in declarations(group):
            lines.append(f"| `{flag_of(name)}` | {declaration.help} | {_default(default, declaration)} |")
        lines.append("")
    return "\n".join(lines)
