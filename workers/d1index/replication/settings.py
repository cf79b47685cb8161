"""This module declares the settings of replication."""

import re
from dataclasses import dataclass
from pathlib import Path

from d1index.settings.config import setting, whole_number
from d1index.settings.groups import url_of

_SHORTEST_PROXY_KEY = 20


def _node_ids(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;]+", text))


def _proxy_key(text: str) -> str:
    if len(text) < _SHORTEST_PROXY_KEY or not re.fullmatch(r"[!-~]+", text):
        raise ValueError(
            f"expected {_SHORTEST_PROXY_KEY} or more ASCII characters, as from `openssl rand -hex 32`"
        )
    return text


@dataclass(frozen=True)
class ReplicationSettings:
    """Replication."""

    coordinating_node: str | None = setting(
        None,
        "The Coordinating Node's base URL, such as https://HOST/cn. It turns replication on",
        parse=url_of("https", "http"),
    )
    replication_certificate: Path | None = setting(
        None, "This node's client certificate in PEM, shown to other nodes", parse=Path
    )
    replication_key: Path | None = setting(None, "Its private key, if that is in another file", parse=Path)
    replication_ca_file: Path | None = setting(
        None, "Certificates to trust for other nodes, in place of the system's", parse=Path
    )
    proxy_key: str | None = setting(
        None,
        "The secret that a trusted proxy sends as X-Proxy-Key beside a client certificate's subject",
        parse=_proxy_key,
        secret=True,
    )
    replica_quota: int = setting(
        0, "The most bytes of replicas to hold. With 0, none is accepted", parse=whole_number(0)
    )
    replica_nodes: tuple[str, ...] = setting(
        (),
        "The nodes whose objects may be replicated here, separated by commas; else any on the list",
        parse=_node_ids,
    )
