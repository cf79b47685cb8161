"""This module opens the place that `d1index ingest` writes to: a store, or with `--node` a running node."""

import argparse
import tempfile
from contextlib import ExitStack

from d1index.cli.grants import caller_of
from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.model.errors import SettingsError
from d1index.node.settings import NodeSettings, connect
from d1index.repository import Caller, Repository, WriteSettings
from d1index.repository.ingest import IngestOptions, IngestReport
from d1index.repository.ingest.run import Ingestion
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.to_node.linking import NodeStore
from d1index.repository.ingest.to_node.run import NodeTarget
from d1index.repository.ingest.to_node.settings import UploadSettings
from d1index.repository.on_node.reading import NodeReader
from d1index.settings.config import Config
from d1index.storage.opening import StoreSettings, is_new, open_store


class StoreTarget:
    """A store that packages go to. It has the same calls as `NodeTarget`."""

    def __init__(self, repository: Repository, caller: Caller) -> None:
        self.repository, self._caller = repository, caller

    def has(self, pid: str) -> bool:
        """Say whether the store has an object or a series with this identifier."""
        return self.repository.find(pid) is not None

    def ingest(self, source: Source, options: IngestOptions, place: str | None = None) -> IngestReport:
        """Make the package, or resume making it. A store knows the source by its identity, not `place`."""
        return Ingestion(self.repository, self._caller, source, options).run()


def open_target(
    stack: ExitStack, arguments: argparse.Namespace, config: Config, options: IngestOptions
) -> StoreTarget | NodeTarget:
    """Return the target that the settings name. It is closed with `stack`."""
    if config.load(NodeSettings).node:
        return open_node(stack, arguments, config, options)
    if options.dry_run and not options.update and is_new(config.load(StoreSettings)):
        stand_in = stack.enter_context(tempfile.TemporaryDirectory(prefix="d1index-"))
        config = Config({**config.flags, "store": stand_in}, config.environ)
    repository = Repository.from_config(config, create=not options.update, read_only=options.dry_run)
    stack.enter_context(repository)
    return StoreTarget(repository, caller_of(arguments, repository))


def open_node(
    stack: ExitStack, arguments: argparse.Namespace, config: Config, options: IngestOptions
) -> NodeTarget:
    """Return the node, having checked the token. Its store is opened only for `--link`."""
    if arguments.subjects:
        raise SettingsError("On a node the token says who acts, so --as cannot be used with --node.")
    if config.flags.get("store") and not options.link:
        raise SettingsError("With --node, --store names the node's own store, and is only for --link.")
    settings, extractor = config.load(NodeSettings), Extractor(config.load(ExtractSettings))
    store = (
        NodeStore(open_store(config.load(StoreSettings), read_only=options.dry_run)) if options.link else None
    )
    reader = NodeReader(stack.enter_context(connect(settings)), extractor.formats, settings.node_jobs)
    return NodeTarget(
        reader, extractor, (settings, config.load(UploadSettings), config.load(WriteSettings)), store
    )
