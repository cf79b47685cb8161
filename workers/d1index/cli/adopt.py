"""`d1index adopt` scans a store, and makes its catalogue and the records of its series."""

import argparse
from dataclasses import asdict

from d1index.cli.output import print_json
from d1index.extract.extractor import ExtractSettings
from d1index.repository import Repository, WriteSettings
from d1index.repository.live_metacat import MetacatGuardSettings
from d1index.settings.config import Config, add_flags
from d1index.storage.opening import StoreSettings

EXAMPLE = "d1index adopt --store /srv/store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, StoreSettings, WriteSettings, MetacatGuardSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    with Repository.from_config(config) as repository:
        repository.check_writable()
        report = repository.adoption.run()
    if arguments.json:
        print_json(asdict(report))
    else:
        print(
            f"The catalogue has {report.objects:,} objects, {report.series:,} series "
            f"and {report.log_records:,} log records."
        )
    return 0
