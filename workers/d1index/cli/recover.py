"""`d1index recover` finishes interrupted transactions, and publishes the changes that wait."""

import argparse
import sys

from d1index.cli.output import print_json
from d1index.extract.extractor import ExtractSettings
from d1index.logs import redact
from d1index.model.errors import Unavailable
from d1index.repository import Repository
from d1index.repository.live_metacat import MetacatGuardSettings
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings

EXAMPLE = "d1index recover --store /srv/store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rebuild", action="store_true", help="Also scan the store, as `d1index adopt` does")
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, MetacatGuardSettings, StoreSettings, BrokerSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    with Repository.from_config(config) as repository:
        finished, published, status = repository.recover(), 0, 0
        if arguments.rebuild:
            repository.rebuild()
        try:
            published = repository.publish()
        except Unavailable as error:
            print(f"d1index recover: {redact(str(error))}", file=sys.stderr)
            status = 1
        waiting = repository.outbox.waiting()
    if arguments.json:
        print_json({"finished": finished, "published": published, "waiting": waiting})
    else:
        print(f"Transactions finished: {finished:,}. Changes published: {published:,}.")
        print(f"Transactions still to be published: {waiting:,}.")
    return status
