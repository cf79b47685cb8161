"""Checking a deployment's command line and variables against what the command really takes."""

import argparse
from importlib import import_module

from d1index.settings.config import add_flags, flag_of
from d1index.settings.groups import LogSettings


def parse_launch(words, variables):
    """Return the parsed arguments. An unknown flag, or a variable that is no setting of a worker, fails."""
    worker_flags = _parser("worker").format_help().split()
    for name in variables:
        assert flag_of(name.removeprefix("D1INDEX_").lower()) in worker_flags, f"{name} is not a setting"
    return _parser(words[0]).parse_args(words[1:])


def _parser(command):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"d1index.cli.{command}").add_arguments(parser)
    add_flags(parser, LogSettings)
    return parser
