"""`d1index worker` consumes index tasks from the broker until it is told to stop."""

import argparse
import logging
import os
import sys

from d1index.indexing.pipeline import PIPELINE_SETTINGS, open_pipeline, relax_collector
from d1index.model.errors import SettingsError
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.legacy import LegacySettings
from d1index.worker.main import Worker
from d1index.worker.settings import WorkerSettings

EXAMPLE = """\
d1index worker --store /var/metacat/hashstore --solr-url http://localhost:8983/solr/metacat-index
d1index worker /etc/dataone/dataone-indexer.properties
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, BrokerSettings, WorkerSettings, *PIPELINE_SETTINGS, LegacySettings)
    parser.add_argument("properties", nargs="?", metavar="FILE", help="The same as --config FILE")


def run(arguments: argparse.Namespace, config: Config) -> int:
    if arguments.properties:
        if arguments.config:
            raise SettingsError("Name the properties file once: with --config, or as the argument.")
        config = Config({**config.flags, "config": arguments.properties}, config.environ)
    worker = Worker(
        config.load(BrokerSettings),
        config.load(WorkerSettings),
        lambda: open_pipeline(config),
    )
    relax_collector()
    status = worker.run()
    # An ordinary exit waits for the pipeline's reading threads, which a hung store may hold for ever.
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)
