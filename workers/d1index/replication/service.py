"""This module puts the parts of replication together for one server."""

from typing import Self

from d1index.model.errors import SettingsError
from d1index.replication.federation import Federation
from d1index.replication.refreshes import Refreshes
from d1index.replication.settings import ReplicationSettings
from d1index.replication.transfers import Transfers
from d1index.repository import Repository
from d1index.repository.settings import UNNAMED_NODE


class Replication:
    """One server's part in replication. Its jobs run while it is used in a `with` block.

    Making one connects to nothing. It raises `SettingsError` if the settings could not work.
    """

    def __init__(self, repository: Repository, settings: ReplicationSettings) -> None:
        _check(repository, settings)
        self.settings = settings
        self.federation = Federation(settings)
        self.transfers = Transfers(repository, self.federation, settings)
        self.refreshes = Refreshes(repository, self.federation, self.transfers)

    def __enter__(self) -> Self:
        self.transfers.runner.start()
        self.refreshes.runner.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.transfers.runner.stop()
        self.refreshes.runner.stop()
        self.federation.close()


def _check(repository: Repository, settings: ReplicationSettings) -> None:
    if repository.store.read_only:
        raise SettingsError(
            "--coordinating-node needs a store that this server may write to. "
            "Beside Metacat, leave replication to Metacat."
        )
    if repository.settings.node_id == UNNAMED_NODE:
        raise SettingsError("--coordinating-node needs --node-id, as the Coordinating Node lists this node.")
    if str(settings.coordinating_node).lower().startswith("https:") and not settings.replication_certificate:
        raise SettingsError(
            "--coordinating-node needs --replication-certificate: other nodes know this one by it."
        )
