"""This module checks a deployment's command line and variables against what the command really takes."""

import argparse
from importlib import import_module

from d1index.settings.config import add_flags, flag_of
from d1index.settings.groups import LogSettings


def parse_launch(words, variables):
    """Return the parsed arguments.

    An unknown flag fails. So does a variable that is a setting neither of the command nor of a worker.
    """
    parser = _parser(words[0])
    flags = {flag for each in (parser, _parser("worker")) for flag in each._option_string_actions}
    for name in variables.keys() - {"XDG_CACHE_HOME"}:
        assert flag_of(name.removeprefix("D1INDEX_").lower()) in flags, f"{name} is not a setting"
    return parser.parse_args(words[1:])


def _parser(command):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"d1index.cli.{command}").add_arguments(parser)
    parser.add_argument("--config")
    add_flags(parser, LogSettings)
    return parser
