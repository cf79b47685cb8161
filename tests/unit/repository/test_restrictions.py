"""An instruction to restrict is carried out or refused, and never passed over."""

import io
from dataclasses import replace

import pytest

from d1index.cli.grants import parse_revocations, parse_rules
from d1index.extract.system import access_fields
from d1index.model.access import Permission
from d1index.model.errors import SettingsError
from d1index.model.sysmeta import Replica
from d1index.repository import (
    AccessChange,
    Caller,
    InvalidRequest,
    InvalidSystemMetadata,
    NotAuthorized,
    Repository,
)
from d1index.repository.ingest import IngestOptions
from tests.support.objects import ORE, Thing, package
from tests.support.submissions import ADMIN, ANONYMOUS, OTHER, OWNER, allow, put, repository_at


def may(repository, caller, pid, permission="read"):
    return caller.may(Permission(permission), repository.find(pid))


def revoke(repository, pid, subject, permission="read", **more):
    return repository.change_access(OWNER, [pid], AccessChange(revoke={subject: permission}, **more)).changed


@pytest.mark.parametrize("flags", [["CN=s", "CN=s:write"], ["CN=s:write", "CN=s"], ["cn=s", "CN=s:write"]])
def test_repeated_rules_for_one_subject_all_apply(repository, flags):
    put(repository, "a")
    repository.change_access(OWNER, ["a"], AccessChange(grant=parse_rules(flags)))
    assert may(repository, Caller("CN=s"), "a", "write")
    repository.change_access(OWNER, ["a"], AccessChange(revoke=parse_revocations(flags)))
    assert not may(repository, Caller("CN=s"), "a")


@pytest.mark.parametrize("text", ["CN=s:wrte", "CN=s:", "CN=s:change-permission", "urn:node:A:wirte"])
def test_a_misspelt_permission_is_not_taken_for_part_of_the_subject(text):
    with pytest.raises(SettingsError, match="not a permission"):
        parse_revocations([text])


def test_a_revocation_that_misses_for_a_near_spelling_is_refused(repository):
    put(repository, "a", rules=(allow(OTHER), allow("public"), allow("CN=Jo,O=b")))
    for near in (OTHER.subject.replace("http:", "https:"), "PUBLIC", "CN=jo,O=b"):
        with pytest.raises(InvalidRequest, match="another subject"):
            revoke(repository, "a", near)
    assert revoke(repository, "a", "CN=nobody") == []
    assert revoke(repository, "a", "cn=Jo, o=b") == ["a"]
    assert not may(repository, Caller("CN=Jo,O=b"), "a", "write")
    assert [rule.subjects for rule in repository.find("a").rules] == [(OTHER.subject,), ("public",)]


def test_a_stored_rule_can_be_revoked_by_its_own_spelling(repository):
    put(repository, "a", rules=(allow("Public"), allow("public")))
    assert revoke(repository, "a", "Public") == ["a"]
    assert repository.find("a").rules == (allow("public"),)


def test_revoking_the_rights_holder_needs_a_new_one(repository):
    put(repository, "a")
    with pytest.raises(InvalidRequest, match="rights holder"):
        revoke(repository, "a", OWNER.subject)
    assert revoke(repository, "a", OWNER.subject, rights_holder=OTHER.subject) == ["a"]


def test_every_spelling_of_a_name_is_one_subject(tmp_path):
    with repository_at(tmp_path, submitters=("uid=a, o=b",)) as repository:
        caller = Caller("UID=a,O=b")
        put(repository, "a", caller=caller, rights_holder="uid=a,o=b")
        assert may(repository, caller, "a", "changePermission")
        assert repository.list_objects(Caller("uid=a; O=b")).total == 1
        assert not may(repository, Caller("UID=A,O=b"), "a")


def test_a_padded_public_is_nobody_and_sending_it_back_grants_nothing(repository):
    thing = Thing("a", readers=("\n public\n",))
    repository.store.store_object("a", io.BytesIO(thing.content))
    repository.store.store_metadata("a", io.BytesIO(thing.sysmeta))
    repository.update_system_metadata(OWNER, "a", thing.sysmeta)
    assert not may(repository, ANONYMOUS, "a")
    assert "isPublic" not in access_fields(repository.find("a"))
    assert revoke(repository, "a", "public") == ["a"]
    with pytest.raises(InvalidSystemMetadata, match="blanks around it"):
        put(repository, "b", rules=(allow(" public"),))
    assert put(repository, "b", rights_holder=f"\n  {OTHER.subject}\n").rights_holder == OTHER.subject


def test_keywords_of_open_are_checked_and_may_be_lists(tmp_path):
    with pytest.raises(SettingsError, match=r"submiters.*Is it submitters"):
        Repository.open(tmp_path, create=True, submiters="CN=a")
    for wrong in ({"submitters": []}, {"submitters": ";"}, {"submitters": {"CN=a": 1}}, {"node_id": ["a"]}):
        with pytest.raises(SettingsError):
            Repository.open(tmp_path, create=True, **wrong)
    with Repository.open(
        tmp_path, create=True, submitters=["CN=a,O=b", "CN=c"], map_formats=["x", "y"]
    ) as opened:
        assert opened.settings.submitters == ("CN=a,O=b", "CN=c")
        assert opened.formats.is_map("y")


def test_a_flag_that_is_text_is_not_taken_for_true():
    with pytest.raises(SettingsError, match="public"):
        IngestOptions(public="false")
    with pytest.raises(TypeError, match="is_admin"):
        Caller("CN=a", is_admin="false")


def test_no_update_moves_the_authority_or_writes_the_replica_list(tmp_path):
    with repository_at(tmp_path, node_id="urn:node:HERE") as repository:
        replicas = (Replica("urn:node:THERE", "completed", None),)
        meta = put(repository, "v1", rules=(allow(OTHER, "write"),), replicas=replicas)
        with pytest.raises(InvalidRequest, match="authoritativeMemberNode"):
            put(
                repository,
                "v2",
                old="v1",
                caller=OTHER,
                rules=meta.rules,
                authoritative_node="urn:node:THERE",
            )
        assert repository.update_system_metadata(OTHER, "v1", replace(meta, replicas=replicas)).replicas == ()

        theirs = put(repository, "theirs", authoritative_node="urn:node:THERE", rules=(allow("public"),))
        with pytest.raises(NotAuthorized, match="authority"):
            repository.update_system_metadata(OWNER, "theirs", replace(theirs, file_name="a"))
        with pytest.raises(NotAuthorized, match="authority"):
            revoke(repository, "theirs", "public")
        assert repository.change_access(ADMIN, ["theirs"], AccessChange(replace=True)).changed == ["theirs"]


def test_a_package_includes_the_members_of_a_nested_map_of_a_configured_format(tmp_path):
    with Repository.open(tmp_path, create=True, map_formats=[ORE, "x"]) as repository:
        for thing in (Thing("deep"), package("inner", ["deep"], format_id="x"), package("outer", ["inner"])):
            repository.create(OWNER, thing.pid, thing.sysmeta, thing.content)
        assert repository.package_pids(OWNER, "outer") == (["outer", "inner", "deep"], [])
