import io
import zipfile
from datetime import timedelta
from email.utils import format_datetime, parsedate_to_datetime

import httpx
import pytest

from tests.support.member_node import API, V2, create, status_of
from tests.support.objects import OWNER, Thing
from tests.support.server import segment
from tests.support.services import wait_until


def send_package(server, names, query):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, name)
    return server.http(OWNER).post(f"{API}/packages?{query}", content=content.getvalue())


@pytest.mark.parametrize(("flag", "status"), [("&public=false", 401), ("", 200)])
def test_an_update_is_public_like_its_forerunner_unless_public_is_false(server, flag, status):
    first = send_package(server, ["a.txt"], "public=true").json()["package"]
    report = send_package(server, ["a.txt", "b.txt"], f"update={segment(first)}{flag}").json()
    pids = [report["package"], *(member["pid"] for member in report["members"])]
    assert {status_of(server, pid) for pid in pids} == {status}


@pytest.mark.parametrize("query", ["public=false&public=true", "public=false&read=public", "public="])
def test_a_package_that_is_both_public_and_not_is_refused(server, query):
    assert send_package(server, ["a.txt"], query).status_code == 400


def test_a_revocation_cuts_a_running_get_with_one_line_in_the_log(server, pid):
    create(server, Thing(pid, content=bytes(48 * 2**20)))
    with server.http().stream("GET", f"{V2}/object/{pid}") as reply:
        chunks = reply.iter_bytes()
        next(chunks)
        server.http(OWNER).post(f"{API}/access", json={"pids": [pid], "revoke": {"public": "read"}})
        with pytest.raises(httpx.RemoteProtocolError):
            list(chunks)
    wait_until(lambda: any(pid in line["cause"] for line in server.events("download_cut")), what="the log")
    assert "without completing" not in server.log


def test_a_download_may_depend_on_its_date(server, pid):
    create(server, Thing(pid))
    headers = server.http().get(f"{V2}/object/{pid}").headers
    same = headers["Last-Modified"]
    earlier = format_datetime(parsedate_to_datetime(same) - timedelta(seconds=1), usegmt=True)
    for status, asked in [
        (304, {"If-Modified-Since": same}),
        (200, {"If-Modified-Since": earlier}),
        (200, {"If-Modified-Since": "yesterday"}),
        (200, {"If-Modified-Since": same, "If-None-Match": '"other"'}),
        (200, {"If-Unmodified-Since": same}),
        (412, {"If-Unmodified-Since": earlier}),
        (200, {"If-Unmodified-Since": earlier, "If-Match": headers["ETag"]}),
    ]:
        assert server.http().get(f"{V2}/object/{pid}", headers=asked).status_code == status, asked
