"""This module is the `d1index` command.

It picks a subcommand, loads only its module, and turns errors into exit statuses.

A subcommand is a module of this package with an `EXAMPLE` for its help, `add_arguments(parser)` and
`run(arguments, config)`. That returns the exit status: 0 fine, 1 differences or failed items, 2 wrong use
or wrong settings.
"""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from d1index import __version__
from d1index.cli.parser import CommandParser
from d1index.logs import configure_logs, redact
from d1index.model.errors import D1IndexError, NotThere, SettingsError
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import LogSettings

COMMANDS = {
    "demo": "Start local services, index sample datasets, and search them",
    "worker": "Consume index tasks",
    "submit": "Publish index tasks",
    "reindex": "Index the whole store, or a selection",
    "status": "Show queues and workers, or one pid's state and why",
    "audit": "Compare the store and the index",
    "parked": "List, retry or drop tasks that were given up on",
    "extract": "Print a file's Solr fields as JSON",
    "ontologies": "Build the closure that expands semantic annotations",
    "doctor": "Check settings, store, broker and schema",
    "store": "Look after the store",
    "ingest": "Make a package of a folder, an archive or a bag",
    "check": "Compare a package's files and tables with its EML",
    "access": "Change the access rules of many objects",
    "mirror": "Keep a store as a copy of a Member Node",
    "watch": "Print store events, or run a command for each",
    "recover": "Finish interrupted writes, and publish the events that wait",
    "adopt": "Scan a store, and make the catalogue that its listings come from",
    "trim": "Remove the old part of the event log",
    "export": "Write a package as a BagIt bag",
    "mount": "Show packages as read-only folders",
    "serve": "Serve the Member Node API, package views and the monitor",
    "sftp": "Serve packages over read-only SFTP",
    "token": "Issue bearer tokens for a site without a Coordinating Node",
}

# The extra that brings each optional library.
_EXTRAS = {
    **dict.fromkeys(("starlette", "anyio", "uvicorn", "jwt", "cryptography", "python_multipart"), "serve"),
    **dict.fromkeys(("jinja2", "markupsafe", "msgspec", "charset_normalizer", "markdown_it"), "serve"),
    **dict.fromkeys(("boto3", "botocore"), "s3"),
    "mfusepy": "mount",
    "asyncssh": "sftp",
}


def _choose(argv: Sequence[str]) -> str:
    parser = argparse.ArgumentParser(prog="d1index", description="Storage and search indexing for DataONE.")
    parser.add_argument("--version", action="version", version=f"d1index {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return str(parser.parse_args(argv[:1]).command)


def parser_of(name: str) -> CommandParser:
    """Return the parser of one subcommand."""
    command = import_module(f"d1index.cli.{name}")
    example = getattr(command, "EXAMPLE", "")
    parser = CommandParser(prog=f"d1index {name}", description=COMMANDS[name], example=example)
    command.add_arguments(parser)
    parser.add_argument("--config", metavar="FILE", help="The properties file of dataone-indexer or Metacat")
    add_flags(parser, LogSettings)
    return parser


def _run(name: str, argv: Sequence[str]) -> int:
    arguments = parser_of(name).parse_args(argv)
    config = Config(vars(arguments))
    logs = config.load(LogSettings)
    configure_logs(logs.log_level, logs.log_format)
    status: int = import_module(f"d1index.cli.{name}").run(arguments, config)
    sys.stdout.flush()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if os.getpid() == 1:
        # The kernel drops a signal for a container's first process unless that has a handler. This one does
        # what SIGTERM does to any other process. Commands that stop in good order replace it.
        signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
    argv = sys.argv[1:] if argv is None else argv
    name = _choose(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Pids and JSON are UTF-8 in every locale, and a file's name need not be valid Unicode.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        return _run(name, argv[1:])
    except BrokenPipeError:
        # The reader left, as `head` does. Keep Python from reporting it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (D1IndexError, OSError) as error:
        print(f"d1index {name}: {redact(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, SettingsError | NotThere) else 1
    except ModuleNotFoundError as error:
        if not (extra := _EXTRAS.get((error.name or "").partition(".")[0])):
            raise
        print(f"d1index {name}: {error.name} is missing. Install d1index with [{extra}].", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
