"""What `ingest` and `access` share: who acts, and how a rule is written on the command line."""

import argparse
from collections.abc import Iterable

from d1index.model.access import Permission
from d1index.model.errors import SettingsError
from d1index.repository import Caller, Repository

_BY_LOWER_NAME = {permission.lower(): permission for permission in Permission}


def add_caller_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--as",
        dest="subjects",
        action="append",
        metavar="SUBJECT",
        help="Act with this subject's rights, not as an administrator. Repeat it to add their groups",
    )


def caller_of(arguments: argparse.Namespace, repository: Repository) -> Caller:
    subjects = arguments.subjects
    return Caller(subjects[0], subjects, agent="d1index") if subjects else repository.operator


def parse_rules(texts: Iterable[str]) -> dict[str, Permission]:
    """Read `SUBJECT:PERMISSION`, or `SUBJECT` for read. A subject may hold colons itself."""
    rules = {}
    for text in texts:
        subject, _, name = text.rpartition(":")
        if subject and (permission := _BY_LOWER_NAME.get(name.strip().lower())):
            rules[subject.strip()] = permission
        elif subject and name.isalpha() and not text.startswith("urn:"):
            # Taken for a subject, a misspelt permission would grant or revoke nothing, in silence.
            raise SettingsError(
                f"{name!r} in {text!r} is not a permission. End it with :{', :'.join(Permission)}."
            )
        else:
            rules[text.strip()] = Permission.READ
    return rules
