"""The Member Node API, with dataone.libclient and with what other clients send."""

import hashlib
import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from d1_common.types import exceptions
from lxml import etree

from tests.support.member_node import V2, as_pyxb, create, libclient, parts, refusal, status_of
from tests.support.objects import EML, OWNER, TEAM, Thing
from tests.support.server import ADMINISTRATOR, segment

STRANGER = "CN=stranger,DC=example,DC=org"


def listed(listing):
    return [info.identifier.value() for info in listing.objectInfo]


def test_libclient_takes_an_object_through_its_whole_life(server, pid):
    client, series = libclient(server, OWNER), f"{pid}.series"
    first = Thing(pid, content=b"a,b\n1,2\n", series_id=series)
    second = replace(first, pid=f"{pid}.2", content=b"a,b\n3,4\n")

    assert client.create(pid, io.BytesIO(first.content), as_pyxb(first)).value() == pid
    assert client.get(pid).content == first.content
    assert client.getChecksum(pid).value() == hashlib.md5(first.content).hexdigest()
    assert client.getChecksum(pid, "SHA-512").value() == hashlib.sha512(first.content).hexdigest()
    meta, described = client.getSystemMetadata(pid), client.describe(pid)
    assert meta.submitter.value() == OWNER
    assert described["DataONE-Checksum"] == f"SHA-256,{hashlib.sha256(first.content).hexdigest()}"
    assert (described["Content-Length"], described["DataONE-ObjectFormat"]) == ("8", "text/csv")
    assert datetime.fromisoformat(described["Last-Modified"]) == meta.dateSysMetadataModified

    meta.fileName = "counts.csv"
    assert client.updateSystemMetadata(pid, meta)
    assert client.get(pid).headers["Content-Disposition"] == 'attachment; filename="counts.csv"'
    with pytest.raises(exceptions.InvalidRequest):
        client.updateSystemMetadata(pid, meta)

    assert (
        client.update(series, io.BytesIO(second.content), second.pid, as_pyxb(second)).value() == second.pid
    )
    assert client.get(series).content == second.content
    assert client.getSystemMetadata(pid).obsoletedBy.value() == second.pid
    assert sorted(listed(client.listObjects(identifier=series))) == [pid, second.pid]

    assert client.archive(series).value() == second.pid
    assert client.getSystemMetadata(second.pid).archived
    events = [entry.event for entry in client.getLogRecords(idFilter=pid).logEntry if entry.event != "read"]
    assert (events[0], events[-1], events.count("update")) == ("create", "archive", 1)

    with pytest.raises(exceptions.NotAuthorized):
        client.delete(pid)
    assert libclient(server, ADMINISTRATOR).delete(pid).value() == pid
    for call in (client.get, client.describe, client.getSystemMetadata):
        with pytest.raises(exceptions.NotFound):
            call(pid)


def test_libclient_reads_what_the_node_says_of_itself(server):
    client = libclient(server)
    assert client.ping()
    node = client.getCapabilities()
    assert (node.baseURL, node.type) == (server.base_url, "mn")
    assert "MNStorage" in [service.name for service in node.services.service if service.available]
    assert client.generateIdentifier("UUID").value().startswith("urn:uuid:")
    with pytest.raises(exceptions.InvalidRequest):
        client.generateIdentifier("DOI")
    with pytest.raises(exceptions.NotImplemented):
        client.getReplica("any")
    with pytest.raises(exceptions.ServiceFailure) as outage:
        client.query("solr", "q=*:*")
    assert "127.0.0.1" not in outage.value.description


@pytest.mark.parametrize(
    "ending", ["/a/b", "%2Fa", "%252F", "+a", "?a=b#c", "é水🌊", "/../x", "<&>\"';", "/"]
)
def test_a_pid_is_decoded_exactly_once(server, pid, ending):
    client, thing = libclient(server, OWNER), Thing(pid + ending, content=ending.encode())
    client.create(thing.pid, io.BytesIO(thing.content), as_pyxb(thing))
    assert client.get(thing.pid).content == thing.content
    assert client.getSystemMetadata(thing.pid).identifier.value() == thing.pid
    assert listed(client.listObjects(identifier=thing.pid)) == [thing.pid]
    with pytest.raises(exceptions.NotFound):
        client.describe(f"no{thing.pid}")


def test_a_private_object_is_in_no_answer_to_a_stranger(server, pid):
    create(server, Thing(pid, readers=(TEAM,)))
    for client in (libclient(server), libclient(server, STRANGER)):
        for call in (client.get, client.describe, client.getSystemMetadata, client.getChecksum):
            with pytest.raises(exceptions.NotAuthorized):
                call(pid)
        assert not client.isAuthorized(pid, "read")
        assert pid not in listed(client.listObjects(count=7000))
        assert client.listObjects(identifier=pid).total == client.getLogRecords(idFilter=pid).total == 0
    member = libclient(server, "CN=member,DC=example,DC=org")
    assert member.isAuthorized(pid, "read")
    assert not member.isAuthorized(pid, "write")
    assert [entry.subject.value() for entry in member.getLogRecords(idFilter=pid).logEntry] == ["public"]


def test_listing_goes_by_date_format_and_page(server, pid):
    started, client = datetime.now(UTC) - timedelta(milliseconds=1), libclient(server)
    create(server, *(Thing(f"{pid}.{n}", "image/tiff") for n in range(3)))
    page = client.listObjects(formatId="image/tiff", fromDate=started, start=1, count=1)
    assert (listed(page), page.total, page.start, page.count) == ([f"{pid}.1"], 3, 1, 1)
    assert client.listObjects(formatId="image/tiff", toDate=started).total == 0
    unencoded_zone = server.http().get(
        f"{V2}/object/?formatId=image/tiff&fromDate=2020-01-01T00:00:00.000+02:00"
    )
    assert etree.fromstring(unencoded_zone.content).get("total") == "3"


def test_rdataone_and_metacatui_have_their_own_ways(server, pid):
    http, one, two, three = server.http(OWNER), *(Thing(f"{pid}.{n}", content=b"%d" % n) for n in (1, 2, 3))
    assert http.post(f"{V2}/object/", files=parts(one, "sysmeta", "object", pid=one.pid)).status_code == 200
    without_id = http.put(f"{V2}/object", files=parts(two, pid=one.pid, newPid=two.pid))
    assert etree.fromstring(without_id.content).text == two.pid
    form = parts(three, "sysmeta", "object", newPid=three.pid, pid=two.pid)
    assert http.put(f"{V2}/object/{segment(two.pid)}", files=form).status_code == 200

    path = f"{V2}/meta/{segment(three.pid)}"
    document = http.get(path).content.replace(b"text/csv", b"text/plain")
    assert http.put(path, files={"pid": (None, three.pid), "sysmeta": ("s.xml", document)}).status_code == 200
    assert http.get(f"{V2}/object/{segment(three.pid)}").headers["DataONE-ObjectFormat"] == "text/plain"


def test_a_refused_create_has_its_detail_code_and_leaves_nothing(server, pid):
    thing, http = Thing(pid, content=pid.encode()), server.http(OWNER)
    good = parts(thing, pid=pid)

    def refused(form, client=http):
        return refusal(client.post(f"{V2}/object", files=form))

    assert refused(good, server.http()) == (401, "InvalidToken", 1110)
    assert refused([*good[:1], ("object", ("x", b"other")), *good[2:]]) == (
        400,
        "InvalidSystemMetadata",
        1180,
    )
    assert refused([*good[:2], ("sysmeta", ("x", b"<not"))]) == (400, "InvalidSystemMetadata", 1180)
    assert refused(parts(replace(thing, format_id=EML), pid=pid)) == (400, "InvalidRequest", 1102)
    for form in (good[1:], good[:2], good[::2], [*good, good[1]]):
        assert refused(form) == (400, "InvalidRequest", 1102)
    whole = http.build_request("POST", f"{V2}/object", files=good)
    media_type = {"Content-Type": whole.headers["Content-Type"]}
    for body in (whole.read()[:-10], b"no boundary here", b""):
        assert refusal(http.post(f"{V2}/object", content=body, headers=media_type))[1] == "InvalidRequest"

    assert status_of(server, pid) == 404
    assert not list(server.store.glob("objects/tmp/*"))
    assert not list(server.store.glob(f"objects/**/{hashlib.sha256(thing.content).hexdigest()[6:]}"))
    create(server, thing)
    assert refused(good) == (409, "IdentifierNotUnique", 1120)


def test_a_body_may_come_a_few_bytes_at_a_time(server, pid):
    http, thing = server.http(OWNER), Thing(pid, content=b"\r\n--\r\n--x--\r\n")
    whole = http.build_request("POST", f"{V2}/object", files=parts(thing, pid=pid))
    body, headers = whole.read(), {"Content-Type": whole.headers["Content-Type"]}
    pieces = (body[start : start + 7] for start in range(0, len(body), 7))
    assert http.post(f"{V2}/object", content=pieces, headers=headers).status_code == 200
    assert http.get(f"{V2}/object/{segment(pid)}").content == thing.content


def test_of_racing_updates_exactly_one_wins(server, pid):
    create(server, Thing(pid))
    http = server.http(OWNER)

    def update(number):
        new = Thing(f"{pid}.{number}")
        return http.put(f"{V2}/object/{segment(pid)}", files=parts(new, newPid=new.pid)).status_code

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(update, range(4))) == [200, 400, 400, 400]


@pytest.mark.parametrize(
    ("method", "path", "expected"),
    [
        ("GET", "/object/nothing", (404, "NotFound", 1420)),
        ("GET", "/object/%00%0A", (404, "NotFound", 1420)),
        ("GET", "/object/%FF", (400, "InvalidRequest", 0)),
        ("GET", "/object?count=-1", (400, "InvalidRequest", 0)),
        ("GET", "/object?fromDate=yesterday", (400, "InvalidRequest", 0)),
        ("GET", "/log?toDate=0001-01-01T00:00:00%2B14:00", (400, "InvalidRequest", 0)),
        ("GET", "/isAuthorized/x?action=own", (400, "InvalidRequest", 0)),
        ("GET", "/checksum/x?checksumAlgorithm=crc", (400, "InvalidRequest", 0)),
        ("GET", "/query/sql?q=x", (404, "NotFound", 0)),
        ("GET", "/nowhere", (404, "NotFound", 0)),
        ("PUT", "/meta", (400, "InvalidRequest", 4869)),
        ("PUT", "/object/nothing", (404, "NotFound", 0)),
        ("DELETE", "/object/nothing", (404, "NotFound", 2901)),
    ],
)
def test_bad_requests_get_dataone_errors(server, method, path, expected):
    assert refusal(server.http(ADMINISTRATOR).request(method, V2 + path)) == expected


def test_a_create_goes_by_its_pid_part_whatever_the_path_says(server, pid):
    reply = server.http(OWNER).post(f"{V2}/object/any%2Fthing", files=parts(Thing(pid), pid=pid))
    assert (reply.status_code, status_of(server, pid)) == (200, 200)
