import pytest

from tests.support.member_node import API, create, status_of
from tests.support.objects import OWNER, Thing, package

OPEN = {"grant": {"public": "read"}}


def test_access_changes_for_all_or_for_none(server, pid):
    own, foreign = (
        Thing(f"{pid}.own", readers=()),
        Thing(f"{pid}.foreign", readers=(OWNER,), owner="CN=other"),
    )
    create(server, own, foreign, package(pid, [own.pid, "elsewhere"], readers=()))

    def change(**asked):
        return server.http(OWNER).post(f"{API}/access", json=asked)

    refused = change(pids=[own.pid, foreign.pid], **OPEN)
    assert (refused.status_code, refused.json()["identifier"]) == (401, foreign.pid)
    assert server.http().post(f"{API}/access", json={"pids": [own.pid], **OPEN}).status_code == 401
    rehearsed = change(package=pid, dry_run=True, **OPEN).json()
    assert rehearsed == {"changed": [pid, own.pid], "unchanged": [], "absent": ["elsewhere"], "dry_run": True}
    assert status_of(server, own.pid) == 401

    assert change(package=pid, **OPEN).json()["changed"] == [pid, own.pid]
    assert status_of(server, own.pid) == 200
    assert change(pids=[own.pid], revoke={"public": "read"}).json()["changed"] == [own.pid]
    assert (status_of(server, own.pid), status_of(server, pid)) == (401, 200)


@pytest.mark.parametrize(
    "body",
    [
        '{"pids": [], "grant": {"public": "read"}, "dryrun": true}',
        '{"pids": [], "grant": {"public": "read"}, "dry_run": "false"}',
        '{"pids": "a", "grant": {"public": "read"}}',
        '{"pids": [[]], "grant": {"public": "read"}}',
        '{"pids": [], "grant": {"public": "own"}}',
        '{"pids": [], "grant": {"Public": "read"}}',
        '{"pids": [], "package": "a", "replace": true}',
        '{"pids": []}',
        '{"pids": [], "revoke": {"CN=a": "read", "CN=a": "write"}}',
        "[]",
        "[" * 5000,
    ],
    ids=range(11),
)
def test_a_change_that_is_not_clear_is_refused(server, body):
    reply = server.http(OWNER).post(f"{API}/access", content=body)
    assert (reply.status_code, reply.json()["error"]) == (400, "InvalidRequest")


def test_system_metadata_comes_for_many_pids_with_each_ones_permission_checked(server, pid):
    create(server, Thing(f"{pid}.é", series_id=pid), Thing(f"{pid}.private", readers=()))
    reply = server.http().post(f"{API}/meta", json={"pids": [pid, f"{pid}.private", "no such"]}).json()
    assert list(reply["system_metadata"]) == [pid]
    assert f"<identifier>{pid}.é<" in reply["system_metadata"][pid]
    assert [error["error"] for error in reply["errors"].values()] == ["NotAuthorized", "NotFound"]
    assert server.http().post(f"{API}/meta", json={"pids": ["a"] * 10_001}).status_code == 413


def test_the_openapi_document_has_the_keys_that_a_body_may_have(server):
    operation = server.http().get("/openapi.json").json()["paths"][f"{API}/meta"]["post"]
    schema = operation["requestBody"]["content"]["application/json"]["schema"]
    assert schema["properties"] == {"pids": {"type": "array", "items": {"type": "string"}}}
    assert (schema["required"], schema["additionalProperties"]) == (["pids"], False)
