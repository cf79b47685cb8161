"""These are the settings of `d1index serve`. The first line of each group is its heading in `--help`."""

import re
from dataclasses import dataclass
from pathlib import Path

from d1index.repository.settings import subject_list
from d1index.settings.config import positive_seconds, setting, whole_number

_ORIGIN = r"https?://[\w.:\[\]-]+"


def _files(text: str) -> tuple[Path, ...]:
    return tuple(Path(name).expanduser() for name in subject_list(text))


def _public_url(text: str) -> str:
    if not re.fullmatch(rf"{_ORIGIN}(/[\w.~-]+)*/?", text, re.ASCII):
        raise ValueError("expected an address such as https://data.example.org or https://example.org/data")
    return text.rstrip("/")


def _origins(text: str) -> tuple[str, ...]:
    origins = tuple(origin.rstrip("/").lower() for origin in re.findall(r"[^\s,;]+", text))
    if origins != ("*",) and not all(re.fullmatch(_ORIGIN, origin, re.ASCII) for origin in origins):
        raise ValueError("expected *, or origins such as https://search.example.org, with no path")
    return origins


@dataclass(frozen=True)
class ServeSettings:
    """Serving."""

    serve_host: str = setting("127.0.0.1", "The address to listen on; also --host")
    serve_port: int = setting(
        8080, "The port, or 0 for any free one; also --port", parse=whole_number(0, 65535)
    )
    public_url: str | None = setting(
        None, "The server's address as clients see it, if a proxy stands in front", parse=_public_url
    )
    trusted_proxies: str = setting("127.0.0.1", "Addresses whose X-Forwarded-For and -Proto are believed")
    cors_origins: tuple[str, ...] = setting(
        ("*",), "Other sites whose pages may call us. One that is named may use a sign-in", parse=_origins
    )
    upload_idle_timeout: float = setting(
        120.0, "Seconds to wait for more of a request's body", parse=positive_seconds
    )
    ui: Path | None = setting(None, "A copy of MetacatUI, to serve at /ui", parse=Path, metavar="DIR")
    node_name: str = setting(
        "d1index", "This node's name, on its pages, in citations and in its capabilities"
    )
    node_contact: str | None = setting(None, "The subject to contact, in its capabilities")


@dataclass(frozen=True)
class AuthenticationSettings:
    """Who is who."""

    token_keys: tuple[Path, ...] = setting(
        (), "Files of public keys or certificates that sign tokens, separated by semicolons", parse=_files
    )
    administrators: tuple[str, ...] = setting(
        (), "Subjects or groups that bypass access rules, separated by semicolons", parse=subject_list
    )
    groups_file: Path | None = setting(
        None, "A YAML file of groups, equivalent identities, verified subjects and names", parse=Path
    )
