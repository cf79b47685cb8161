"""These flags give a reindex its pids from a list, so that it need not list the store's folders."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain

from d1index.cli.pid_list import checked_pids, read_pids
from d1index.indexing.bulk.job import ONLY
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.document import PLACEHOLDER
from d1index.indexing.index import chunks
from d1index.model.identifiers import pid_fault
from d1index.node.listing import list_all
from d1index.node.settings import NodeSettings, connect
from d1index.settings.config import Config
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.storage.reader import StoreReader


def add_pid_sources(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `listed_pids` reads."""
    add = parser.add_argument
    add("pids", nargs="*", metavar="PID", help="Only these pids")
    add("--pids-from", metavar="FILE", help="Only the pids in this file, one on a line; - is standard input")
    add("--pids-from-solr", metavar="URL", help="Only the pids that have a document in this core")
    add("--pids-from-node", action="store_true", help="Only the pids that --node lists")


def listed_pids(arguments: argparse.Namespace, config: Config) -> Iterator[str] | None:
    """Return the pids of every list that the arguments name, or None if they name none."""
    lists = [iter(checked_pids(arguments.pids))] if arguments.pids else []
    if arguments.pids_from is not None:
        lists.append(iter(read_pids(arguments.pids_from)))
    if arguments.pids_from_solr is not None:
        url = Config({"solr_url": arguments.pids_from_solr}).load(SolrSettings).solr_url
        lists.append(_in_solr(Solr(replace(config.load(SolrSettings), solr_url=url))))
    if arguments.pids_from_node:
        lists.append(on_node(config.load(NodeSettings)))
    return chain(*lists) if lists else None


def on_node(settings: NodeSettings, since: datetime | None = None) -> Iterator[str]:
    """Yield the pids that a Member Node lists for our token, or those that it has changed since a moment."""
    with connect(settings) as node:
        for listed in list_all(node, round(since.timestamp() * 1000) if since else None):
            yield listed.pid


def spool_pids(spool: Spool, store: StoreReader, pids: Iterator[str]) -> None:
    """Add the pids of this part's buckets to the spool's list `ONLY`."""
    own = set(spool.own_buckets())
    for chunk in chunks(pids, 50_000):
        spool.spread(ONLY, store, [(pid, pid) for pid in chunk if store.digest(pid)[: spool.digits] in own])


def _in_solr(solr: Solr) -> Iterator[str]:
    for document in solr.search(f"*:* -{PLACEHOLDER}:true", {}, ["id"]):
        # Our own records, such as the list of withdrawn pids, have ids that no pid can have.
        if not pid_fault(document["id"]):
            yield document["id"]
