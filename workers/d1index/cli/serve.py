"""This module is the command `d1index serve`, which runs the HTTP server."""

import argparse
import os

from d1index.indexing.pipeline import PIPELINE_SETTINGS
from d1index.repository import Repository
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings
from d1index.web.app import SETTINGS
from d1index.web.metacatui import find_copy
from d1index.web.server import listen, serve
from d1index.web.settings import AuthenticationSettings, ServeSettings
from d1index.web.state import AppState

EXAMPLE = "d1index serve --store /srv/store --read-only --port 8080"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--host", dest="serve_host", metavar="ADDRESS", help="Listen here (default: loopback)"
    )
    parser.add_argument("--port", dest="serve_port", metavar="N", help="Listen on this port (default: 8080)")
    parser.add_argument(
        "--read-only", action="store_true", help="Never write to the store. Use it beside a live Metacat"
    )
    add_flags(parser, *SETTINGS, *PIPELINE_SETTINGS, BrokerSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    # A mistake in any of these should stop us now, not fail some later request.
    for group in (*SETTINGS, *PIPELINE_SETTINGS):
        config.load(group)
    if ui := config.load(ServeSettings).ui:
        find_copy(ui)
    root = os.path.expanduser(config.load(StoreSettings).store or "")
    read_only = arguments.read_only or (os.path.isdir(root) and not os.access(root, os.W_OK))
    # Where nobody can sign in, nothing could be added, so a missing store is a mistake.
    create = not read_only and bool(config.load(AuthenticationSettings).token_keys)
    with (
        listen(config.load(ServeSettings)) as listener,
        Repository.from_config(config, create=create, read_only=read_only) as repository,
    ):
        serve(AppState(repository, config), listener)
    return 0
