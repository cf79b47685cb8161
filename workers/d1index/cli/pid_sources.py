"""These flags give a reindex its pids from a list, so that it need not list the store's folders."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from d1index.cli.pid_list import checked_pids, read_pids
from d1index.indexing.document import PLACEHOLDER
from d1index.model.identifiers import pid_fault
from d1index.settings.config import Config
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr


def add_pid_sources(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `listed_pids` reads."""
    add = parser.add_argument
    add("pids", nargs="*", metavar="PID", help="Only these pids")
    add("--pids-from", metavar="FILE", help="Only the pids in this file, one on a line; - is standard input")
    add("--pids-from-solr", metavar="URL", help="Only the pids that have a document in this core")


def listed_pids(arguments: argparse.Namespace, config: Config) -> Iterator[str] | None:
    """Return the pids of every list that the arguments name, or None if they name none."""
    lists = [iter(checked_pids(arguments.pids))] if arguments.pids else []
    if arguments.pids_from is not None:
        lists.append(iter(read_pids(arguments.pids_from)))
    if arguments.pids_from_solr is not None:
        url = Config({"solr_url": arguments.pids_from_solr}).load(SolrSettings).solr_url
        lists.append(_in_solr(Solr(replace(config.load(SolrSettings), solr_url=url))))
    return chain(*lists) if lists else None


def _in_solr(solr: Solr) -> Iterator[str]:
    for document in solr.search(f"*:* -{PLACEHOLDER}:true", {}, ["id"]):
        # Our own records, such as the list of withdrawn pids, have ids that no pid can have.
        if not pid_fault(document["id"]):
            yield document["id"]
