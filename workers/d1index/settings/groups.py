"""This module declares the settings of the logs, of Solr and of the broker."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from d1index.logs import keep_secret
from d1index.settings.config import one_of, positive_seconds, setting, whole_number
from d1index.settings.properties import Properties


def url_of(*schemes: str) -> Callable[[str], str]:
    """Return a parser for URLs with one of these schemes."""

    def parse(text: str) -> str:
        expected = ValueError(f"expected a URL such as {schemes[0]}://HOST:PORT/PATH")
        try:
            parts = urlsplit(text)
            if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
                raise expected
        except ValueError:
            raise expected from None
        if "@" in parts.path + parts.query + parts.fragment:
            raise ValueError("write any / ? # or @ in the password as %2F %3F %23 or %40")
        keep_secret(unquote(parts.password or ""))
        return text

    return parse


def _broker_name(text: str) -> str:
    # AMQP allows 255 bytes, and our own queues add to the name.
    if not text or len(text.encode(errors="replace")) > 200 or not text.isprintable():
        raise ValueError("expected a name of 1 to 200 bytes")
    return text


def _solr_url(properties: Properties) -> str | None:
    if update := properties.get("solr.index.uri"):
        return re.sub(r"/update/?(\?.*)?$", "", update)
    return properties.get("solr.base.uri")


def _solr_credential(key: str) -> Callable[[Properties], str | None]:
    # dataone-indexer never reads these two, so a file that works may leave them unresolved.
    def read(properties: Properties) -> str | None:
        password = properties.get("index.solr.password")
        return properties.get(key) if password and not password.startswith("${") else None

    return read


def _broker_url(properties: Properties) -> str | None:
    host, port = properties.get("index.rabbitmq.hostname"), properties.get("index.rabbitmq.hostport")
    if host and ":" in host and not host.startswith("["):
        host = f"[{host}]"
    return f"amqp://{host or 'localhost'}:{port or 5672}/" if host or port else None


@dataclass(frozen=True)
class LogSettings:
    """Logs."""

    log_level: str = setting(
        "info", "debug, info, warning or error", parse=one_of("debug", "info", "warning", "error")
    )
    log_format: str = setting(
        "auto", "json, text, or auto for text on a terminal", parse=one_of("auto", "json", "text")
    )


@dataclass(frozen=True)
class SolrSettings:
    """Solr."""

    solr_url: str = setting(
        "http://localhost:8983/solr/metacat-index",
        "The core or collection",
        parse=url_of("http", "https"),
        inherited=_solr_url,
    )
    solr_username: str | None = setting(
        None, "User for basic authentication", inherited=_solr_credential("index.solr.username")
    )
    solr_password: str | None = setting(
        None, "That user's password", inherited=_solr_credential("index.solr.password"), secret=True
    )
    solr_ca_file: Path | None = setting(None, "Certificates to trust, in place of the system's", parse=Path)
    solr_timeout: float = setting(120.0, "Seconds to wait for an answer", parse=positive_seconds)
    commit_within: int = setting(1000, "Milliseconds until a write is searchable", parse=whole_number(1))
    bulk_commit_within: int = setting(
        30_000, "The same during a reindex, or a backlog of low priority", parse=whole_number(1)
    )


@dataclass(frozen=True)
class BrokerSettings:
    """RabbitMQ."""

    broker_url: str = setting(
        "amqp://localhost:5672/",
        "amqp:// or amqps://, with any user, password and virtual host",
        parse=url_of("amqp", "amqps"),
        inherited=_broker_url,
    )
    broker_username: str = setting("guest", "User, if the URL has none", inherited="index.rabbitmq.username")
    broker_password: str = setting(
        "guest", "Password, if the URL has none", inherited="index.rabbitmq.password", secret=True
    )
    broker_ca_file: Path | None = setting(None, "Certificates to trust, in place of the system's", parse=Path)
    exchange: str = setting("dataone-index", "The exchange that tasks are published to", parse=_broker_name)
    queue: str = setting("index", "The task queue, and its routing key", parse=_broker_name)
    max_priority: int = setting(
        10,
        "The queue's x-max-priority, which must equal Metacat's",
        parse=whole_number(1, 255),
        inherited="index.rabbitmq.max.priority",
    )
