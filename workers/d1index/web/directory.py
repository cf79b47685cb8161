"""Groups, equivalent identities and verified subjects, which neither a token nor the store holds."""

import logging
from dataclasses import dataclass
from pathlib import Path

import yaml

from d1index.logs import log
from d1index.model.access import VERIFIED
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.subjects import canonical_subject
from d1index.web.tokens import subject_fault
from d1index.web.watched import Watched

_SECTIONS = ("version", "groups", "equivalents", "verified")


@dataclass(frozen=True)
class _Grant:
    """Whoever has one of `holders` also has all of `subjects`."""

    holders: frozenset[str]
    subjects: frozenset[str]


class Directory:
    def __init__(self, path: Path | None) -> None:
        self._file = Watched(path, _read_grants) if path else None

    def subjects_of(self, subject: str) -> frozenset[str]:
        """Return the subject with its equivalents, their groups, and `verifiedUser` if one is verified."""
        subjects, grants = {canonical_subject(subject)}, self._file.current() if self._file else []
        while gained := [g for g in grants if g.holders & subjects and not g.subjects <= subjects]:
            subjects.update(*(grant.subjects for grant in gained))
        return frozenset(subjects)


class _Loader(yaml.BaseLoader):
    """Reads every value as text, so that a subject called `no` or `007` stays itself."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[object, object]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise ValueError(f"line {key.start_mark.line + 1} names {key.value!r} a second time")
            seen.add(str(key.value))
        return dict(super().construct_mapping(node, deep).items())


def _read_grants(content: bytes) -> list[_Grant]:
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
    identities = [_subjects(same, "each entry of equivalents") for same in equivalents]
    return [
        *(_Grant(_subjects(v, f"the group {k!r}"), _subjects([k], "groups")) for k, v in groups.items()),
        *(_Grant(same, same) for same in identities),
        _Grant(_subjects(sections.get("verified"), "verified"), frozenset({VERIFIED})),
    ]


def _subjects(listed: object, place: str) -> frozenset[str]:
    listed = listed or []
    if not isinstance(listed, list) or not all(isinstance(subject, str) for subject in listed):
        raise ValueError(f"{place} must be a list of subjects, one on each line after a dash")
    for subject in listed:
        if fault := subject_fault(subject):
            raise ValueError(f"{subject!r} in {place} cannot be used: {fault}")
    return frozenset(map(canonical_subject, listed))
