"""This module has the argument parser of a command, with its short and its full help."""

import argparse
import copy
from collections.abc import Sequence
from typing import Any, NoReturn

from d1index.settings.config import SettingFlag

# The settings that nearly every use of a command needs. The others are in --help-all.
_COMMON_SETTINGS = frozenset(
    {"store", "solr_url", "broker_url", "serve_host", "serve_port", "http_port", "node", "token_file"}
)


class _HelpAll(argparse.Action):
    """This is the action of `--help-all`, which prints the help with every setting."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()


class _Formatter(argparse.HelpFormatter):
    """This formatter keeps an example's lines as they are, and leaves settings out of the usage line."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if text.startswith("example") else super()._fill_text(text, width, indent)

    def add_usage(self, usage: str | None, actions: Any, groups: Any, prefix: str | None = None) -> None:
        own = [action for action in actions if not isinstance(action, SettingFlag)]
        super().add_usage(usage, own, groups, prefix)


class CommandParser(argparse.ArgumentParser):
    """A parser whose `--help` shows an example, the command's own flags and the common settings.

    `--help-all` shows every setting too. The parsers of subcommands are of this class as well.
    """

    def __init__(self, *, example: str = "", **options: Any) -> None:
        lines = example.strip().splitlines()
        epilog = "\n  ".join(["examples:" if len(lines) > 1 else "example:", *lines]) if lines else None
        options = {"epilog": epilog and epilog.replace("%", "%%"), **options}
        super().__init__(**{**options, "formatter_class": _Formatter, "allow_abbrev": False})
        self.add_argument(
            "--help-all", action=_HelpAll, nargs=0, default=argparse.SUPPRESS, help="show every setting too"
        )

    def format_help(self) -> str:
        short = copy.copy(self)
        short._action_groups = [copy.copy(group) for group in self._action_groups]
        for group in short._action_groups:
            group._group_actions = _without_rare_settings(group._group_actions)
        return argparse.ArgumentParser.format_help(short)


def _without_rare_settings(actions: Sequence[argparse.Action]) -> list[argparse.Action]:
    return [each for each in actions if not isinstance(each, SettingFlag) or each.dest in _COMMON_SETTINGS]
