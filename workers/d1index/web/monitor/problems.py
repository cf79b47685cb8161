"""This module groups the problems that are recorded in the index by their cause, for curators."""

import re
from dataclasses import dataclass, field
from itertools import islice

from d1index.indexing.document import PROBLEMS
from d1index.solr.client import Solr

MOST_DOCUMENTS = 50_000

# A problem quotes the value at fault, and says where it stands. Without those, like goes with like.
_QUOTED = re.compile(r'".*"', re.DOTALL)
_NUMBER = re.compile(r"(?<![\w.-])\d+(?:[,.]\d+)*(?![\w-])")
_POSITION = re.compile(r",? line N, column N|(?<=…) and N more")


@dataclass(frozen=True)
class Affected:
    """One document, and its problem in full."""

    pid: str
    title: str
    problem: str


@dataclass
class Group:
    """The documents whose problems have one cause."""

    cause: str
    documents: list[Affected] = field(default_factory=list)


def cause_of(problem: str) -> str:
    """Return a problem without its values and positions, such as `pubDate: … is not a date`."""
    return _POSITION.sub("", _NUMBER.sub("N", _QUOTED.sub("…", problem)))


def grouped_problems(solr: Solr) -> tuple[list[Group], bool]:
    """Return the groups, the largest first, and whether there were too many documents to read them all.

    Obsoleted and archived objects are left out, as nobody can mend them. No access rule is applied.
    """
    found = solr.search(f"{PROBLEMS}:*", {"fq": "-obsoletedBy:* -archived:true"}, ["title", PROBLEMS])
    groups: dict[str, Group] = {}
    for document in islice(found, MOST_DOCUMENTS):
        pid = document["id"]
        # A document counts once for a cause, with the first of its problems that has it.
        for cause, problem in {cause_of(each): each for each in reversed(document[PROBLEMS])}.items():
            group = groups.setdefault(cause, Group(cause))
            group.documents.append(Affected(pid, document.get("title") or pid, problem))
    ordered = sorted(groups.values(), key=lambda group: (-len(group.documents), group.cause))
    return ordered, next(found, None) is not None
