"""A RabbitMQ cluster on loopback."""

import secrets
from contextlib import ExitStack, contextmanager

from d1index.local import LocalBroker


class _Node(LocalBroker):
    """A node that joins `first`, whose Erlang cookie and port mapper it shares. It is never a container."""

    def __init__(self, first=None):
        super().__init__()
        self._first = first
        self.cookie = first.cookie if first else secrets.token_hex(16)
        self.epmd_port = None
        if first:
            self._config = [
                "cluster_formation.peer_discovery_backend = classic_config",
                f"cluster_formation.classic_config.nodes.1 = {first.node_name}",
                f"cluster_formation.classic_config.nodes.2 = {self.node_name}",
            ]

    def _choose_server(self):
        cookie_file = self.folder / ".erlang.cookie"
        cookie_file.write_text(self.cookie)
        cookie_file.chmod(0o400)
        self._write_config("127.0.0.1")
        return self._process()

    def _start_epmd(self):
        self.epmd_port = self._first.epmd_port if self._first else super()._start_epmd()
        return self.epmd_port


@contextmanager
def broker_cluster(size=3):
    """Yield the nodes of a new cluster. A queue lives on the node through which it is first declared."""
    with ExitStack() as stack:
        first = stack.enter_context(_Node())
        yield [first, *(stack.enter_context(_Node(first)) for _ in range(size - 1))]
