import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from lxml import etree

from d1index.web.packages.multistatus import DAV, PropertyRequest, Resource, multistatus
from tests.support.member_node import API, V2
from tests.support.objects import OWNER
from tests.support.packages import file
from tests.support.server import ADMINISTRATOR, Server, segment
from tests.support.services import wait_until

PASSWORDS = f"{API}/webdav-passwords"


@pytest.fixture(scope="module", autouse=True)
def packages(store):
    store.package("doi:10.1/p", file("a", "d/a <&>.csv"), file("own", "d/own.csv", readers=()))
    store.package("private", file("b", "b.csv"), readers=())


def rclone(*arguments):
    env = {"PATH": os.environ["PATH"], "RCLONE_CONFIG": os.devnull}
    done = subprocess.run(
        ["rclone", *map(str, arguments)], env=env, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def propfind(http, path, depth="1", **options):
    return http.request("PROPFIND", path, headers={"Depth": depth}, **options)


def addresses(reply):
    assert reply.status_code == 207
    return [href.text for href in etree.fromstring(reply.content).iter("{DAV:}href")]


def test_rclone_check_finds_no_difference_from_the_folder_that_was_ingested(ingested, tmp_path):
    source, store, pid = ingested
    with Server(tmp_path, store=store.path, env=store.env, keys=False) as server:
        options = ["--webdav-url", f"{server.url}/dav/{segment(pid)}/", "--exclude", "/.metadata/**"]
        rclone("check", "--download", source, ":webdav:", *options)


def test_rclone_sees_what_its_token_may_read(server):
    def listed(*options):
        return rclone(
            "lsf", "-R", "--files-only", "--exclude", ".metadata/**", ":webdav:", *options
        ).splitlines()

    assert listed("--webdav-url", f"{server.url}/dav") == ["doi:10.1%2Fp/d/a <&>.csv"]
    assert listed("--webdav-url", f"{server.url}/dav/doi:10.1%2Fp/") == ["d/a <&>.csv"]
    own = listed("--webdav-url", f"{server.url}/dav-private", "--webdav-bearer-token", server.token(OWNER))
    assert sorted(own) == ["doi:10.1%2Fp/d/a <&>.csv", "doi:10.1%2Fp/d/own.csv", "private/b.csv"]


def test_a_token_serves_as_a_password_and_a_client_is_asked_for_one(server):
    http = server.http()
    expired = ("any", server.token(OWNER, hours=-1))
    for path, auth in (("/dav/private/", None), ("/dav-private/", None), ("/dav/", expired)):
        reply = propfind(http, path, auth=auth)
        assert (reply.status_code, reply.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    assert http.get("/dav/private/b.csv", auth=("any", server.token(OWNER))).content == b"b"
    assert propfind(server.http("CN=stranger"), "/dav/private/").status_code == 403
    assert http.get("/dav/doi:10.1%2Fp/d/own.csv").status_code == 404


def test_propfind_follows_depth_and_says_which_properties_it_lacks(server):
    http, folder = server.http(), "/dav/doi:10.1%2Fp/d"
    assert addresses(propfind(http, folder, "0")) == [f"{folder}/"]
    assert addresses(propfind(http, folder)) == [f"{folder}/", f"{folder}/a%20%3C%26%3E.csv"]
    assert propfind(http, folder, "infinity").status_code == 403
    asked = '<propfind xmlns="DAV:"><prop><getcontentlength/><colour xmlns="urn:x"/></prop></propfind>'
    reply = propfind(http, f"{folder}/a%20%3C%26%3E.csv", content=asked.encode("utf-16"))
    results = [
        (found[0][0].tag, found[0][0].text, found[1].text)
        for found in etree.fromstring(reply.content).iter("{DAV:}propstat")
    ]
    assert results == [
        ("{DAV:}getcontentlength", "1", "HTTP/1.1 200 OK"),
        ("{urn:x}colour", None, "HTTP/1.1 404 Not Found"),
    ]
    assert propfind(http, folder, content=b"<propfind").status_code == 400
    assert [propfind(http, path).status_code for path in ("/dav/a", "/dav/unknown", folder + "/%2E%2E")] == [
        404
    ] * 3


def test_nothing_can_be_changed_not_even_by_the_owner(server):
    assert [server.http().options(path).headers["DAV"] for path in ("/", "/dav/")] == ["1", "1"]
    for method in ("PUT", "DELETE", "MKCOL", "MOVE", "COPY", "PROPPATCH", "LOCK"):
        assert server.http(OWNER).request(method, "/dav/private/b.csv").status_code == 405


def test_a_folder_that_is_sent_in_several_chunks_is_one_document():
    resources = [Resource(f"/{n}", False, {DAV + "displayname": "<D:response>\0"}) for n in range(1001)]
    root = etree.fromstring(b"".join(multistatus(resources, PropertyRequest())))
    assert [response.findtext(DAV + "href") for response in root] == [each.address for each in resources]
    assert root.findtext(f".//{DAV}displayname") == "<D:response>_"


def test_davfs2_reads_private_files_with_a_password_until_it_is_revoked(server):
    made = server.http(OWNER).post(PASSWORDS, json={"label": "laptop"}).json()
    # davfs2 runs as a user of its own, who cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        for made_folder in ("mount", "cache"):
            (folder / made_folder).mkdir()
            (folder / made_folder).chmod(0o777)
        # With its usual buffer, davfs2 1.6 cannot list a folder on a recent kernel.
        (folder / "conf").write_text(f"buf_size 64\nuse_locks 0\nfile_refresh 0\ncache_dir {folder}/cache\n")
        options = f"ro,username=any,conf={folder}/conf"
        command = ["mount.davfs", made["url"], folder / "mount", "-o", options]
        with (folder / "said").open("w") as said:
            done = subprocess.run(
                command,
                input=f"{made['password']}\n",
                text=True,
                env={"PATH": os.environ["PATH"]},
                stdout=said,
                stderr=said,
                timeout=60,
            )
        assert done.returncode == 0, (folder / "said").read_text()
        try:
            assert (folder / "mount/private/b.csv").read_bytes() == b"b"
            assert sorted(os.listdir(folder / "mount/doi:10.1%2Fp/d")) == ["a <&>.csv", "own.csv"]
            assert server.http(OWNER).delete(f"{PASSWORDS}/{made['id']}").status_code == 204
            with pytest.raises(PermissionError):
                (folder / "mount/doi:10.1%2Fp/d/own.csv").read_bytes()
        finally:
            subprocess.run(["umount", "--internal-only", folder / "mount"], check=True)
            wait_until(lambda: list(folder.glob("cache/*/index")), what="davfs2's last write")


def test_a_password_only_reads_over_webdav_and_only_its_owner_or_an_administrator_revokes_it(server):
    made = server.http(OWNER).post(PASSWORDS, json={"days": 2}).json()
    http, auth, address = server.http(), ("any", made["password"]), f"{PASSWORDS}/{made['id']}"
    assert len(made["password"]) < 64
    assert http.get("/dav/private/b.csv", auth=auth).content == b"b"
    assert http.get("/dav/private/b.csv", auth=("any", made["password"][:-8] + "0" * 8)).status_code == 401
    for method, path in (("GET", f"{V2}/meta/private"), ("PUT", f"{V2}/archive/b"), ("POST", PASSWORDS)):
        assert http.request(method, path, auth=auth).status_code == 401
    assert not any(made["password"][-32:] in file.read_text() for file in server.store.rglob(made["id"]))

    stranger, administrator = server.http("CN=stranger"), server.http(ADMINISTRATOR)
    assert stranger.get(PASSWORDS).json() == {"passwords": []}
    assert (
        stranger.get(PASSWORDS, params={"subject": OWNER}).status_code,
        stranger.delete(address).status_code,
    ) == (401, 404)
    listed = administrator.get(PASSWORDS, params={"subject": OWNER}).json()["passwords"]
    assert made["id"] in [each["id"] for each in listed]
    assert administrator.delete(address).status_code == 204
    assert "revoked" in http.get("/dav/doi:10.1%2Fp/", auth=auth).text
    assert server.http(OWNER).post(PASSWORDS, json={"days": 366}).status_code == 400


def test_the_page_makes_and_revokes_a_password_but_not_for_another_site(server):
    def submit(site, **fields):
        headers = {"Cookie": f"d1index-token={server.token('CN=visitor')}", "Sec-Fetch-Site": site}
        return server.http().post("/webdav", data=fields, headers=headers)

    assert submit("cross-site", label="a").status_code == 401
    shown = submit("same-origin", label="<b>mine", days="3").text
    password = re.search(r"d1dav\w+", shown)[0]
    assert "&lt;b&gt;mine" in shown
    assert propfind(server.http(), "/dav-private/", auth=("any", password)).status_code == 207
    assert (
        submit("same-origin", revoke=re.search(r'name="revoke" value="(\w+)"', shown)[1]).status_code == 303
    )
    assert propfind(server.http(), "/dav-private/", auth=("any", password)).status_code == 401


def test_a_read_only_server_keeps_passwords_in_a_folder_and_they_expire(store, tmp_path):
    flags = ["--read-only", "--webdav-passwords-dir", tmp_path / "kept"]
    with Server(tmp_path, *flags, store=store.path, env=store.env) as server:
        made = server.http(OWNER).post(PASSWORDS).json()
        auth = ("any", made["password"])
        assert server.http().get("/dav/private/b.csv", auth=auth).content == b"b"
        [kept] = (tmp_path / "kept").glob("*/*")
        kept.write_text(re.sub(r'"expires":\d+', '"expires":1', kept.read_text()))
        assert "expired" in server.http().get("/dav/private/b.csv", auth=auth).text
        assert server.http(OWNER).delete(f"{PASSWORDS}/{made['id']}").status_code == 204
        assert not kept.exists()
