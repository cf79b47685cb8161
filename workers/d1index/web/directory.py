"""This module reads the groups file: groups, equivalent identities, verified subjects and people's names."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from d1index.logs import log
from d1index.model.access import VERIFIED
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.subjects import canonical_subject
from d1index.web.tokens import subject_fault
from d1index.web.watched import Watched

_SECTIONS = ("version", "groups", "equivalents", "verified", "names")


@dataclass(frozen=True)
class _Grant:
    """This is one entry of the groups file. Whoever has one of `holders` also has all of `subjects`."""

    holders: frozenset[str]
    subjects: frozenset[str]


@dataclass(frozen=True)
class Accounts:
    """What the groups file says, with every subject in its canonical form.

    `groups` has each group's own members, and `people` every other subject that the file mentions.
    """

    groups: Mapping[str, frozenset[str]] = field(default_factory=dict)
    people: frozenset[str] = frozenset()
    names: Mapping[str, str] = field(default_factory=dict)
    grants: Sequence[_Grant] = ()

    def subjects_of(self, subject: str) -> frozenset[str]:
        """Return the subject with its equivalents, their groups, and `verifiedUser` if one is verified."""
        subjects = {canonical_subject(subject)}
        while gained := [g for g in self.grants if g.holders & subjects and not g.subjects <= subjects]:
            subjects.update(*(grant.subjects for grant in gained))
        return frozenset(subjects)


class Directory:
    """The groups file, which is read again when it changes. Without a path it is empty."""

    def __init__(self, path: Path | None) -> None:
        self._file = Watched(path, lambda content: [_read_accounts(content)]) if path else None

    def accounts(self) -> Accounts:
        """Return what the file says now. A file that has gone wrong says nothing."""
        return next(iter(self._file.current() if self._file else ()), Accounts())

    def subjects_of(self, subject: str) -> frozenset[str]:
        """Return all that a signed-in subject acts as. See `Accounts.subjects_of`."""
        return self.accounts().subjects_of(subject)


class _Loader(yaml.BaseLoader):
    """This class reads every value as text, so that a subject called `no` or `007` stays itself."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[object, object]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise ValueError(f"line {key.start_mark.line + 1} names {key.value!r} a second time")
            seen.add(str(key.value))
        return dict(super().construct_mapping(node, deep).items())


def _read_accounts(content: bytes) -> Accounts:
    try:
        sections = yaml.load(text := decode_text(content), _Loader) or {}
    except (yaml.YAMLError, UndecodableText, RecursionError) as error:
        raise ValueError(f"it is not YAML: {' '.join(str(error).split())}") from None
    if b"\0" not in content and "\ufffd" in content.decode(errors="replace"):
        # Short names in another script pass for Western accents, and would then match no caller.
        guessed = next((line.strip() for line in text.splitlines() if not line.isascii()), None)
        log(logging.WARNING, "groups_file_not_utf8", read_as=guessed, advice="Save it as UTF-8.")
    if not isinstance(sections, dict) or set(sections) - set(_SECTIONS):
        raise ValueError(f"its sections can only be {', '.join(_SECTIONS)}")
    if sections.get("version", "1") != "1":
        raise ValueError("only version 1 is known")
    groups, equivalents = sections.get("groups") or {}, sections.get("equivalents") or []
    if not isinstance(groups, dict) or not isinstance(equivalents, list):
        raise ValueError("groups must map each group to its members, and equivalents must be a list of lists")
    names = sections.get("names") or {}
    if not isinstance(names, dict) or not all(isinstance(name, str) for name in names.values()):
        raise ValueError("names must map each subject to its name")
    members: dict[str, frozenset[str]] = {}
    for group, listed in groups.items():
        [key] = _subjects([group], "groups")
        members[key] = members.get(key, frozenset()) | _subjects(listed, f"the group {group!r}")
    identities = [_subjects(same, "each entry of equivalents") for same in equivalents]
    verified = _subjects(sections.get("verified"), "verified")
    mentioned = verified.union(*members.values(), *identities, _subjects(list(names), "names"))
    return Accounts(
        groups=members,
        people=mentioned.difference(members),
        names={canonical_subject(subject): " ".join(name.split()) for subject, name in names.items()},
        grants=[
            *(_Grant(holders, frozenset({group})) for group, holders in members.items()),
            *(_Grant(same, same) for same in identities),
            _Grant(verified, frozenset({VERIFIED})),
        ],
    )


def _subjects(listed: object, place: str) -> frozenset[str]:
    listed = listed or []
    if not isinstance(listed, list) or not all(isinstance(subject, str) for subject in listed):
        raise ValueError(f"{place} must be a list of subjects, one on each line after a dash")
    for subject in listed:
        if fault := subject_fault(subject):
            raise ValueError(f"{subject!r} in {place} cannot be used: {fault}")
    return frozenset(map(canonical_subject, listed))
