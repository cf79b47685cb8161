"""These are the calls that read accounts. They answer from the groups file, to signed-in callers only."""

import re
from collections.abc import Iterable
from dataclasses import replace

from lxml import etree
from starlette.responses import Response

from d1index.model.access import VERIFIED
from d1index.model.subjects import KEYWORD_OIDS, canonical_subject, parse_name
from d1index.model.sysmeta import V1_NAMESPACE
from d1index.web.context import RequestContext
from d1index.web.directory import Accounts
from d1index.web.errors import HttpError
from d1index.web.member_node.replies import child, leaves, root, xml_reply

_USUAL_COUNT, _HIGHEST_COUNT = 100, 1000
# The schema demands both parts of a name. Clients read this as "not known".
_NO_NAME = "NA"


def get_account(call: RequestContext) -> Response:
    """Describe a person with their groups and other identities, or a group with its members."""
    # With 404, MetacatUI makes a name from the subject. With 401, it says that a profile does not exist.
    if not call.bearer:
        raise HttpError(404, "Accounts are shown only to callers who are signed in.")
    accounts, subject = _accounts(call), canonical_subject(call.path["id"])
    if subject in accounts.groups:
        related = accounts.groups[subject] - accounts.groups.keys()
    elif subject in accounts.people:
        related = accounts.subjects_of(subject) - {subject, VERIFIED}
    else:
        raise HttpError(404, "This node's groups file has no such person or group.")
    return _subject_info(call, accounts, [subject, *sorted(related)], {subject: call.path["id"]})


def list_accounts(call: RequestContext) -> Response:
    """List the people and groups whose subject or name holds the parameter `query`."""
    call.signed_in()
    accounts = _accounts(call)
    # MetacatUI escapes what was typed as if for a regular expression, spaces and hyphens included.
    wanted = re.sub(r"\\(.)", r"\1", call.query.get("query", "")).strip().casefold()
    found = [
        subject
        for subject in sorted({*accounts.people, *accounts.groups})
        if wanted in subject.casefold() or wanted in accounts.names.get(subject, "").casefold()
    ]
    start, count = call.number("start", 0), call.number("count", _USUAL_COUNT, _HIGHEST_COUNT)
    return _subject_info(call, accounts, found[start : start + count], {})


def get_pending_map(call: RequestContext) -> Response:
    """List the requests to link identities, of which there are never any."""
    call.signed_in()
    return xml_reply(root(V1_NAMESPACE, "subjectInfo"))


def _accounts(call: RequestContext) -> Accounts:
    """Return the groups file's accounts and the caller's own, which has the name in their token."""
    assert call.bearer
    accounts, own = call.site.directory.accounts(), canonical_subject(call.bearer.subject)
    own_name = {own: call.bearer.name} if call.bearer.name not in (None, call.bearer.subject) else {}
    names = {subject: name for subject, name in {**own_name, **accounts.names}.items() if name}
    return replace(accounts, people=accounts.people | ({own} - accounts.groups.keys()), names=names)


def _subject_info(
    call: RequestContext, accounts: Accounts, subjects: Iterable[str], spellings: dict[str, str]
) -> Response:
    """Clients look for a subject as they spelt it, so `spellings` has the one that was asked for."""
    info = root(V1_NAMESPACE, "subjectInfo")
    # The schema puts every person before the first group.
    for subject in sorted(subjects, key=accounts.groups.__contains__):
        is_group = subject in accounts.groups
        element = child(info, "group" if is_group else "person")
        child(element, "subject", spellings.get(subject, subject))
        if is_group:
            child(element, "groupName", _name_of(accounts, subject) or subject)
            for member in sorted(accounts.groups[subject]):
                child(element, "hasMember", member)
            child(element, "rightsHolder", call.repository.operator.subject)
        else:
            _fill_person(element, accounts, subject)
    return xml_reply(info)


def _fill_person(element: etree._Element, accounts: Accounts, subject: str) -> None:
    name = _name_of(accounts, subject)
    if "," in name:
        family, _, given = name.partition(",")
    else:
        given, _, family = name.rpartition(" ")
    leaves(element, givenName=given.strip() or _NO_NAME, familyName=family.strip() or _NO_NAME)
    related = accounts.subjects_of(subject)
    for group in sorted(related & accounts.groups.keys()):
        child(element, "isMemberOf", group)
    for identity in sorted(related - accounts.groups.keys() - {subject, VERIFIED}):
        child(element, "equivalentIdentity", identity)
    child(element, "verified", VERIFIED in related)


def _name_of(accounts: Accounts, subject: str) -> str:
    """Return the name in the groups file, or else the common name in a distinguished name."""
    common = (part.text for part in parse_name(subject) or () if part.oid == KEYWORD_OIDS["CN"] and part.text)
    return accounts.names.get(subject) or next(common, "")
