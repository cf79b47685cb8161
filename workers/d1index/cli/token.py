"""`d1index token` makes signing keys and bearer tokens, for a site without a Coordinating Node."""

import argparse
import sys
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from d1index.cli.output import print_json
from d1index.model.errors import SettingsError
from d1index.settings.config import Config, add_flags, setting
from d1index.web.tokens import create_key_pair, issue_token, read_signing_key

EXAMPLE = """
d1index token --new-key site-key
d1index token CN=operator --signing-key site-key --hours 72
"""

_MOST_HOURS = 10 * 366 * 24


@dataclass(frozen=True)
class SigningSettings:
    """Signing tokens."""

    signing_key: Path | None = setting(None, "The private key that signs tokens", parse=Path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", nargs="?", metavar="SUBJECT", help="An ORCID URL or a distinguished name")
    parser.add_argument(
        "--hours", type=float, metavar="N", default=18, help="How long the token lasts (default: 18)"
    )
    parser.add_argument("--name", metavar="NAME", help="The full name that clients show")
    parser.add_argument(
        "--new-key", type=Path, metavar="FILE", help="Make a signing key FILE, and FILE.pub for the server"
    )
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, SigningSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    key = arguments.new_key or config.load(SigningSettings).signing_key
    if arguments.subject is None and not arguments.new_key:
        raise SettingsError("Name the token's subject, or make a key with --new-key FILE.")
    if not key:
        raise SettingsError("Name a key with --signing-key, or make one with --new-key FILE.")
    if not 0 < arguments.hours <= _MOST_HOURS:
        raise SettingsError(f"--hours must be above 0 and at most {_MOST_HOURS:,}.")
    result: dict[str, str] = {}
    if arguments.new_key:
        public = create_key_pair(key)
        result |= {"signing_key": str(key), "public_key": str(public)}
        print(f"Keep {key} secret. Start the server with --token-keys {public}", file=sys.stderr)
    if arguments.subject is not None:
        lifetime = timedelta(hours=arguments.hours)
        token = issue_token(read_signing_key(key), arguments.subject, lifetime, arguments.name)
        result |= {"subject": arguments.subject, "token": token}
    if arguments.json:
        print_json(result)
    elif "token" in result:
        print(result["token"])
    return 0
