"""These flags of `ingest` and `access` say who acts, and which rules to grant or revoke."""

import argparse
import re
from collections.abc import Iterable
from difflib import get_close_matches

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
    """Read grants. Of several for one subject the highest counts, since it includes the others."""
    return dict(sorted(map(_parse_rule, texts), key=_rank))


def parse_revocations(texts: Iterable[str]) -> dict[str, Permission]:
    """Read revocations. Of several for one subject the lowest counts, since it takes the others too."""
    return dict(sorted(map(_parse_rule, texts), key=_rank, reverse=True))


def _rank(rule: tuple[str, Permission]) -> int:
    return list(Permission).index(rule[1])


def _parse_rule(text: str) -> tuple[str, Permission]:
    """Read `SUBJECT:PERMISSION`, or `SUBJECT` for read. A subject may hold colons itself."""
    subject, _, name = text.rpartition(":")
    permission = _BY_LOWER_NAME.get(name.strip().lower())
    if subject and permission:
        return subject.strip(), permission
    # Taken for part of the subject, a misspelt permission would grant or revoke nothing, in silence.
    is_word = re.fullmatch(r"[A-Za-z ,_-]*", name) and not text.startswith("urn:")
    if subject and (is_word or get_close_matches(name.lower(), _BY_LOWER_NAME, cutoff=0.8)):
        raise SettingsError(
            f"{name!r} in {text!r} is not a permission. End it with :{', :'.join(Permission)}."
        )
    return text.strip(), Permission.READ
