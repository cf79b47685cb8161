"""This module reads the responsible parties and the codes of ISO 19139 and ISO 19115-3."""

from collections.abc import Iterator
from typing import NamedTuple

from d1index.extract.names import report_nameless
from d1index.extract.paths import Element, Paths, attribute_texts, deep_texts, local_name, value_of, values_of
from d1index.extract.reading import Reading
from d1index.model.fields import Fields

PEOPLE_FIELDS = ("origin", "author", "authorSurName", "authorSurNameSort", "investigator")

_CREATOR_ROLES = ("owner", "originator", "principalinvestigator", "author", "coauthor")
_RESPONSIBILITY = Paths("*/role/*", "*/party/*", "*")
_NAMES = Paths(
    "individualName | individual/*/name",
    "organisationName | name",
    "positionName | individual/*/positionName",
)


class _Party(NamedTuple):
    """One party in one role. `names` are its people, or else its organisation, or else a position."""

    role: str
    people: list[str]
    names: list[str]
    element: Element


def code_of(element: Element) -> str:
    """Return a code's `codeListValue`. Its text may be a translation, and counts only if there is none."""
    # PANGAEA writes the list's name before the code, and ArcGIS writes the code's number.
    code = element.get("codeListValue", "").strip().rpartition("#")[2].rpartition("Code_")[2]
    if not code or code.isdigit():
        return value_of(element) or code
    return code


def people(reading: Reading, cited: list[Element], contacts: list[Element]) -> Fields:
    """`origin` has the cited parties whose role is owner, originator, principal investigator or author,
    or failing that such points of contact: each one's people, or else its organisation. The author is the
    first person among them, or else among all these parties. `investigator` has every person.
    """
    in_citation, in_contact = list(_parties(cited)), list(_parties(contacts))
    everyone = in_citation + in_contact
    creators: list[_Party] = []
    for candidates in (
        [party for party in in_citation if party.role in _CREATOR_ROLES],
        [party for party in in_contact if party.role in _CREATOR_ROLES],
        [party for party in in_citation if not party.role],
    ):
        for party in candidates:
            if party.names:
                creators.append(party)
            else:
                details = [text for text in deep_texts([party.element]) if text.lower() != party.role]
                report_nameless(reading, details or attribute_texts([party.element], "href"))
        if creators:
            break
    author = next((name for party in creators + everyone for name in party.people), None)
    fields = {
        "origin": list(dict.fromkeys(name for party in creators for name in party.names)),
        "investigator": list(dict.fromkeys(name for party in everyone for name in party.people)),
        **dict.fromkeys(("author", "authorSurName", "authorSurNameSort"), author),
    }
    return {name: value for name, value in fields.items() if value}


def _parties(holders: list[Element]) -> Iterator[_Party]:
    for holder in holders:
        roles, parties, responsibilities = _RESPONSIBILITY.find(holder)
        role = code_of(roles[0]).lower().replace(" ", "") if roles else ""
        if not responsibilities:  # It links to another document, and may name what it links to.
            yield _Party("", [], attribute_texts([holder], "title"), holder)
        # ISO 19115-3 has parties inside a responsibility. In ISO 19139 the two are one element.
        for party in parties or responsibilities:
            persons, own_names, positions = map(values_of, _NAMES.find(party))
            if local_name(party) == "CI_Individual":
                persons = own_names
            yield _Party(role, persons, persons or own_names or positions, party)
