"""Replication in a real server. DataONE's own client makes the Coordinating Node's calls."""

import json
import subprocess
from datetime import UTC, datetime

import pytest
from d1_client.mnclient_2_0 import MemberNodeClient_2_0
from d1_common.types import dataoneTypes_v2_0, exceptions
from lxml import etree

from d1index.model.sysmeta import Replica
from d1index.model.sysmeta_xml import parse_sysmeta
from tests.support.federation import (
    COORDINATOR,
    PROXY_KEY,
    SOURCE,
    TARGET,
    Federation,
    describe,
    headers_of,
    subject_of,
)
from tests.support.server import ADMINISTRATOR, Server, segment
from tests.support.services import wait_until
from tests.support.workers import COMMAND

MN = "/d1/mn/v2"
LATER = datetime(2021, 1, 1, tzinfo=UTC)
OTHER, UNLISTED = "urn:node:OTHER", "urn:node:UNLISTED"


def settings_for(federation, **more):
    return {
        "D1INDEX_COORDINATING_NODE": federation.url,
        "D1INDEX_NODE_ID": TARGET,
        "D1INDEX_PROXY_KEY": PROXY_KEY,
        "D1INDEX_REPLICA_QUOTA": "10000",
        "D1INDEX_REPLICA_NODES": f"{SOURCE}, {UNLISTED}",
        **more,
    }


@pytest.fixture(scope="module")
def federation():
    with Federation() as double:
        double.nodes[OTHER] = double.nodes[SOURCE]
        yield double


@pytest.fixture(scope="module")
def server(federation, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("target"), env=settings_for(federation)) as running:
        yield running


@pytest.fixture(scope="module")
def coordinator(server):
    return MemberNodeClient_2_0(server.base_url, headers=headers_of(COORDINATOR), try_count=1)


def ask(server, document, source=SOURCE, headers=None):
    headers = headers_of(COORDINATOR) if headers is None else headers
    return server.http().post(
        f"{MN}/replicate", files={"sysmeta": document}, data={"sourceNode": source}, headers=headers
    )


def replicate(server, federation, pid, content=b"bytes", **changes):
    """Return the status and the failure that the server reports."""
    federation.objects.setdefault(pid, content)
    before = len(federation.reports_on(pid))
    reply = ask(server, describe(pid, content, **changes))
    assert reply.status_code == 200, reply.text
    return wait_until(lambda: federation.reports_on(pid)[before:], what="the report")[0]


def create(server, pid, content=b"ours", **changes):
    files = {"sysmeta": describe(pid, content, authoritative_node=TARGET, **changes), "object": content}
    server.http(ADMINISTRATOR).post(f"{MN}/object", data={"pid": pid}, files=files).raise_for_status()


def stored(server, pid):
    return server.http(ADMINISTRATOR).get(f"{MN}/meta/{segment(pid)}")


def error_of(reply):
    return etree.fromstring(reply.content).get("name")


def test_a_replica_arrives_with_its_system_metadata_byte_for_byte(server, federation, coordinator):
    pid = "doi:10.1/é+%2F?x"
    federation.objects[pid] = b"abc"
    sysmeta = dataoneTypes_v2_0.CreateFromDocument(
        describe(pid, b"abc", obsoletes="elsewhere", series_id="s1")
    )
    assert coordinator.replicate(sysmeta, SOURCE)
    wait_until(lambda: (pid, TARGET, "completed", None) in federation.reports, what="the report")
    assert server.http().get(f"{MN}/object/s1").content == b"abc"
    assert stored(server, pid).content == sysmeta.toxml("utf-8")


def test_a_repeated_request_is_confirmed_without_a_second_transfer(server, federation):
    assert (
        replicate(server, federation, "twice")
        == replicate(server, federation, "twice")
        == ("completed", None)
    )
    assert federation.fetched.count("twice") == 1


def test_versions_may_arrive_in_any_order_and_stay_as_they_were_sent(server, federation):
    for pid, links in (
        ("v1", {}),
        ("v3", {"obsoletes": "v2"}),
        ("v2", {"obsoletes": "v1", "obsoleted_by": "v3"}),
    ):
        assert replicate(server, federation, pid, series_id="v", **links) == ("completed", None)
    assert stored(server, "v1").content == describe("v1", b"bytes", series_id="v")


@pytest.mark.parametrize(
    ("sent", "cause"),
    [(b"BYTES", "checksum"), (b"byte", "has 4 bytes"), (b"bytes" * 99, "more than"), (None, "NotAuth")],
)
def test_bytes_that_are_wrong_or_refused_leave_no_object_and_are_reported(server, federation, sent, cause):
    pid = f"bad-{cause.replace(' ', '-')}"
    federation.objects[pid] = sent
    status, failure = replicate(server, federation, pid)
    assert status == "failed"
    assert cause in exceptions.deserialize(failure.encode()).description
    assert stored(server, pid).status_code == 404


@pytest.mark.parametrize(
    ("document", "source", "refusal"),
    [
        (describe("a", b""), UNLISTED, "InvalidRequest"),
        (describe("a", b""), OTHER, "InvalidRequest"),
        (describe("a", b"", authoritative_node=OTHER), SOURCE, "InvalidRequest"),
        (describe("a", b"", checksum_algorithm="CRC"), SOURCE, "InvalidRequest"),
        (b"not XML", SOURCE, "InvalidRequest"),
        (describe("a", b"", size=10_001), SOURCE, "InsufficientResources"),
    ],
)
def test_a_request_against_the_policy_is_refused_at_once(server, federation, document, source, refusal):
    assert error_of(ask(server, document, source)) == refusal
    assert "a" not in federation.fetched


def test_a_replica_takes_neither_a_pid_nor_a_series_of_our_own(server):
    create(server, "own", series_id="own-series")
    for document in (
        describe("own", b"ours"),
        describe("own-series", b""),
        describe("b", b"", series_id="own-series"),
    ):
        assert error_of(ask(server, document)) == "IdentifierNotUnique"


def test_the_quota_counts_what_is_held_and_a_deleted_replica_frees_its_share(server, federation, coordinator):
    large = b"x" * 6000
    assert replicate(server, federation, "large-1", large)[0] == "completed"
    assert error_of(ask(server, describe("large-2", large))) == "InsufficientResources"
    coordinator.delete("large-1")
    federation.objects["large-2"] = large
    wait_until(lambda: ask(server, describe("large-2", large)).is_success, what="the space")
    assert wait_until(lambda: federation.reports_on("large-2")) == [("completed", None)]
    coordinator.delete("large-2")


@pytest.mark.parametrize(
    "headers",
    [
        {},
        headers_of(SOURCE),
        headers_of(COORDINATOR) | {"X-Proxy-Key": "another key of the same length!!"},
        {name: value for name, value in headers_of(COORDINATOR).items() if name != "X-Proxy-Key"},
        headers_of(COORDINATOR) | {"Ssl-Client-Verify": "FAILED:self-signed certificate"},
        headers_of(COORDINATOR) | {"Ssl-Client-Subject-Dn": "public"},
        [*headers_of(COORDINATOR).items(), ("Ssl-Client-Subject-Dn", subject_of(SOURCE))],
    ],
)
def test_only_the_coordinating_node_may_make_its_calls(server, headers):
    for call in ("replicate", "dirtySystemMetadata", "error"):
        assert (
            error_of(server.http().post(f"{MN}/{call}", files={"a": b""}, headers=headers)) == "NotAuthorized"
        )


def test_not_even_an_administrator_may_ask_for_a_replica_or_change_one(server, federation):
    admin = server.http(ADMINISTRATOR)
    assert error_of(admin.post(f"{MN}/replicate", files={"a": b""})) == "NotAuthorized"
    replicate(server, federation, "fixed")
    before, successor = stored(server, "fixed").content, {"sysmeta": describe("next", b"n"), "object": b"n"}
    replies = [
        admin.put(
            f"{MN}/meta", data={"pid": "fixed"}, files={"sysmeta": describe("fixed", b"bytes", rules=())}
        ),
        admin.put(f"{MN}/archive/fixed"),
        admin.put(f"{MN}/object/fixed", data={"newPid": "next"}, files=successor),
        admin.post("/d1/api/v1/access", json={"pids": ["fixed"], "replace": True}),
    ]
    assert [reply.status_code for reply in replies] == [401] * 4
    assert stored(server, "fixed").content == before


def test_a_private_object_goes_only_to_the_node_that_the_coordinating_node_names(server, federation):
    create(server, "private/1", rules=(), series_id="private")
    federation.authorized |= {(subject_of(SOURCE), "private/1"), ("public", "private/1")}
    node = MemberNodeClient_2_0(server.base_url, headers=headers_of(SOURCE), try_count=1)
    assert node.getReplica("private/1").content == b"ours"
    for missing in ("private", "unknown"):
        with pytest.raises(exceptions.NotFound):
            node.getReplica(missing)
    for headers in ({}, headers_of(OTHER)):
        assert error_of(server.http().get(f"{MN}/replica/private%2F1", headers=headers)) == "NotAuthorized"
    federation.down = {"replicaAuthorizations"}
    reply = server.http().get(f"{MN}/replica/private%2F1", headers=headers_of(SOURCE))
    federation.down = set()
    assert error_of(reply) == "ServiceFailure"


def test_the_coordinating_node_harvests_private_objects_but_cannot_delete_ours(server, coordinator):
    create(server, "harvested", rules=())
    assert "harvested" in [info.identifier.value() for info in coordinator.listObjects().objectInfo]
    assert coordinator.get("harvested").content == b"ours"
    assert server.http().get(f"{MN}/object/harvested", headers=headers_of(SOURCE)).status_code == 401
    for change in (coordinator.delete, coordinator.archive):
        with pytest.raises((exceptions.NotAuthorized, exceptions.InvalidToken)):
            change("harvested")


def test_a_revocation_reaches_a_replica_even_if_the_first_copy_fetched_is_stale(
    server, federation, coordinator
):
    replicate(server, federation, "revoked")
    federation.documents["revoked"] = describe("revoked", b"bytes")
    assert coordinator.systemMetadataChanged("revoked", 2, LATER)
    wait_until(lambda: any(line["pid"] == "revoked" for line in server.events("replication_job_postponed")))
    federation.documents["revoked"] = describe(
        "revoked", b"bytes", rules=(), serial_version=2, date_modified=LATER
    )
    wait_until(lambda: server.http().get(f"{MN}/object/revoked").status_code == 401, what="the revocation")
    assert stored(server, "revoked").content == federation.documents["revoked"]
    with pytest.raises(exceptions.InvalidRequest):
        coordinator.systemMetadataChanged("unknown", 2, LATER)


def test_our_own_object_takes_only_the_list_of_replicas_and_keeps_its_date(server, federation, coordinator):
    create(server, "listed", rules=())
    before, replicas = parse_sysmeta(stored(server, "listed").content), (Replica(SOURCE, "completed", LATER),)
    federation.documents["listed"] = describe(
        "listed", b"ours", replicas=replicas, serial_version=5, date_modified=LATER
    )
    coordinator.systemMetadataChanged("listed", 5, LATER)
    wait_until(lambda: b"<replica>" in stored(server, "listed").content, what="the list of replicas")
    before.replicas, before.serial_version = replicas, 5
    assert parse_sysmeta(stored(server, "listed").content) == before


def test_a_replica_whose_authority_passes_to_us_can_be_changed(server, federation, coordinator):
    replicate(server, federation, "inherited")
    federation.documents["inherited"] = describe(
        "inherited", b"bytes", authoritative_node=TARGET, serial_version=2
    )
    coordinator.systemMetadataChanged("inherited", 2, datetime(2020, 1, 2, tzinfo=UTC))
    wait_until(
        lambda: server.http(ADMINISTRATOR).put(f"{MN}/archive/inherited").is_success, what="the authority"
    )


def test_a_failed_synchronization_shows_in_status_until_the_object_is_known(
    server, federation, coordinator, solr_url
):
    def status(*flags):
        command = [*COMMAND, "status", "unsynchronized", "--solr-url", solr_url, *flags]
        return subprocess.run(command, env=server.env, capture_output=True, text=True).stdout

    create(server, "unsynchronized")
    failure = exceptions.SynchronizationFailed(6001, "The format is\n unknown", identifier="unsynchronized")
    assert coordinator.synchronizationFailed(failure)
    assert ": The format is unknown" in status()
    federation.documents["unsynchronized"] = describe("unsynchronized", b"ours", date_modified=LATER)
    coordinator.systemMetadataChanged("unsynchronized", 1, LATER)
    wait_until(
        lambda: any(line["pid"] == "unsynchronized" for line in server.events("system_metadata_refreshed"))
    )
    assert json.loads(status("--json"))["synchronization_failure"] is None


def test_the_capabilities_give_the_policy_in_dataones_schema(coordinator):
    node = coordinator.getCapabilities()
    assert (node.replicate, node.synchronize, node.nodeReplicationPolicy.spaceAllocated) == (
        True,
        True,
        10_000,
    )
    assert "MNReplication" in [service.name for service in node.services.service]


def test_accepted_work_outlives_kills_and_a_revocation_on_the_way_applies_from_the_start(tmp_path):
    with Federation() as federation, Server(tmp_path, env=settings_for(federation)) as server:
        federation.objects["slow"], federation.down = b"bytes", {"replica", "replicaNotifications"}
        ask(server, describe("slow", b"bytes")).raise_for_status()
        federation.documents["slow"] = describe(
            "slow", b"bytes", rules=(), serial_version=2, date_modified=LATER
        )
        coordinator = MemberNodeClient_2_0(server.base_url, headers=headers_of(COORDINATOR), try_count=1)
        coordinator.systemMetadataChanged("slow", 2, LATER)
        assert error_of(ask(server, describe("too-much", b"", size=9_996))) == "InsufficientResources"
        server.kill()

        federation.down = {"replicaNotifications"}
        server.start()
        wait_until(lambda: server.events("replica_stored"), what="the replica")
        log = server.http(ADMINISTRATOR).get(f"{MN}/log").text
        assert (stored(server, "slow").content, "updateSystemMetadata" in log) == (
            federation.documents["slow"],
            False,
        )
        server.kill()

        # From another address than the proxy's, even the right key is not believed.
        federation.down, server.env["D1INDEX_TRUSTED_PROXIES"] = set(), "127.0.0.2"
        server.start()
        assert wait_until(lambda: federation.reports) == [("slow", TARGET, "completed", None)]
        assert federation.fetched == ["slow"]
        forwarded = headers_of(COORDINATOR) | {"X-Forwarded-For": "127.0.0.2"}
        assert error_of(ask(server, describe("c", b""), headers=forwarded)) == "NotAuthorized"
        assert server.stop() == 0
