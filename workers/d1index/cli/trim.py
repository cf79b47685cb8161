"""`d1index trim` removes the old part of the event log."""

import argparse
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

from d1index.cli.output import print_json
from d1index.extract.extractor import ExtractSettings
from d1index.model.errors import SettingsError
from d1index.repository import Repository, WriteSettings
from d1index.settings.config import Config, add_flags
from d1index.storage.opening import StoreSettings

EXAMPLE = "d1index trim --keep-days 730 --store /srv/store"

_MOST_DAYS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep-days", type=int, required=True, metavar="DAYS", help="Keep the records of this many days"
    )
    parser.add_argument(
        "--drop-unpublished",
        action="store_true",
        help="Also remove changes that no broker has had yet. Workers then need `d1index reindex`",
    )
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, StoreSettings, WriteSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    if not 0 <= arguments.keep_days <= _MOST_DAYS:
        raise SettingsError(f"--keep-days must be from 0 to {_MOST_DAYS:,}.")
    before = datetime.now(UTC) - timedelta(days=arguments.keep_days)
    with Repository.from_config(config) as repository:
        report = repository.trim_log(before, drop_unpublished=arguments.drop_unpublished)
    if arguments.json:
        print_json(asdict(report))
    else:
        print(f"Removed {report.records:,} log records, in {report.transactions:,} transactions.")
        if report.held_back:
            print(
                f"{report.held_back:,} more transactions are old enough, but not yet published. "
                "Run `d1index recover`, or if there is no broker, add --drop-unpublished."
            )
    return 1 if report.held_back else 0
