"""These are the settings of `--node`, and the client that they describe."""

from dataclasses import dataclass
from pathlib import Path

from d1index.model.errors import SettingsError
from d1index.node.client import NodeClient
from d1index.node.tokens import Token
from d1index.node.transport import Transport
from d1index.settings.config import positive_seconds, setting, whole_number
from d1index.settings.groups import url_of


@dataclass(frozen=True)
class NodeSettings:
    """A running Member Node."""

    node: str | None = setting(
        None, "The node's base URL, such as https://HOST/metacat/d1/mn", parse=url_of("https", "http")
    )
    token_file: Path | None = setting(
        None, "A file with the bearer token for the node. It is read again when it changes", parse=Path
    )
    node_ca_file: Path | None = setting(
        None, "The certificate authority to trust for the node, in place of the system's", parse=Path
    )
    node_jobs: int = setting(8, "How many calls to make to the node at once", parse=whole_number(1, 64))
    node_timeout: float = setting(
        300.0, "The longest that the node may take over one call, in seconds", parse=positive_seconds
    )
    node_attempts: int = setting(6, "How often to try a call during an outage", parse=whole_number(1, 100))


def connect(settings: NodeSettings) -> NodeClient:
    """Return a client for the node. Raises `SettingsError` if none is named, or the token is missing."""
    if not settings.node:
        raise SettingsError("Name the node with --node, such as https://HOST/metacat/d1/mn.")
    token = Token(file=settings.token_file)
    if settings.token_file and not token.current():
        raise SettingsError(f"The token file {settings.token_file} is missing or empty.")
    transport = Transport(
        settings.node,
        ca_file=settings.node_ca_file,
        timeout=settings.node_timeout,
        connections=settings.node_jobs + 2,
    )
    return NodeClient(transport, token, attempts=settings.node_attempts)
