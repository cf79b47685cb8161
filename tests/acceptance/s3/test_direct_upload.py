"""Uploads that go straight to an S3 server, through a real server and with the real dvuploader."""

import base64
import hashlib
import json
import os
import random
import re
import secrets
import subprocess
import sys
import time
import zipfile
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import bagit
import httpx
import jsonschema
import pytest

from d1index.repository import Repository
from d1index.repository.ingest import IngestOptions, ingest
from d1index.storage.opening import StoreSettings, open_store
from tests.support.dataverse import DATASET, Uploader, file_object, to_bucket
from tests.support.s3 import Quirks
from tests.support.server import Server, segment
from tests.support.services import wait_until
from tests.support.store_sites import contents, problems, sha256
from tests.support.submissions import OTHER, OWNER, folder_of
from tests.support.workers import Site, run_d1index

MIB = 2**20
THREE_PARTS = random.Random(2).randbytes(MIB) * 10 + b"the last part"
SMALL_PARTS = "--upload-part-size", 5 * MIB

DVUPLOADER = """
import os, sys, dvuploader
files = dvuploader.add_directory(sys.argv[1])
dvuploader.DVUploader(files=files).upload(sys.argv[2], sys.argv[3], os.environ["KEY"], n_parallel_uploads=2)
"""


def new_dataset(site, folder, **options):
    options = IngestOptions(title="Kelp", series_id=f"doi:10.5072/{secrets.token_hex(4)}", **options)
    with Repository(open_store(site.settings, create=True)) as repository:
        return ingest(repository, OWNER, folder_of(folder / "nothing", {}), options).series_id


def run_dvuploader(server, dataset, folder):
    token = server.token(OWNER.subject)
    command = [sys.executable, "-c", DVUPLOADER, folder, dataset, server.url]
    env = {**os.environ, "KEY": token, "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[-3000:] + server.log[-3000:]
    assert token.rpartition(".")[2] not in server.log


@pytest.fixture(scope="module")
def site(s3_bucket):
    return s3_bucket.below(f"{secrets.token_hex(6)}/store")


@pytest.fixture(scope="module")
def server(site, tmp_path_factory):
    arguments = *SMALL_PARTS, "--max-object-size", 100 * MIB, "--s3-redirect-downloads", "true"
    with Server(tmp_path_factory.mktemp("server"), *arguments, env=site.env) as running:
        yield running


@pytest.fixture
def owner(site, server, tmp_path):
    return Uploader(server, new_dataset(site, tmp_path), OWNER.subject)


def downloaded(uploader, path):
    address = f"/d1/mn/v2/object/{segment(uploader.files()[path]['persistentId'])}"
    return uploader.server.http(OWNER.subject).get(address, follow_redirects=True).raise_for_status().content


def refusal(reply):
    assert reply.json()["status"] == "ERROR"
    return reply.status_code, reply.json()["message"]


def test_dvuploader_sends_a_folder_that_is_then_in_solr_and_in_a_bag(s3_site, solr_url, broker_env, tmp_path):
    files = {"README.txt": b"Kelp\n", "data/été 2024.csv": b"a,b\n1,2\n", "data/empty.dat": b""}
    files["data/raw/scan.bin"] = THREE_PARTS
    folder, dataset = folder_of(tmp_path / "upload", files), new_dataset(s3_site, tmp_path)
    with Site(tmp_path, solr_url, broker_env) as services:
        services.env |= s3_site.env
        services.worker()
        with Server(tmp_path / "server", *SMALL_PARTS, env=services.env) as server:
            run_dvuploader(server, dataset, folder)
            listed = Uploader(server, dataset, OWNER.subject).files()
            pids = {path: file["persistentId"] for path, file in listed.items()}

            def indexed():
                found = services.documents()
                members = [found.get(pid, {}) for pid in pids.values()]
                # A map's own document is written after its members have been told of it.
                return (
                    all("size" in m and m.get("resourceMap", [None])[0] in found for m in members) and found
                )

            documents = wait_until(indexed, 120, "the files in Solr")
            bag = server.http(OWNER.subject).get(
                f"/d1/mn/v2/packages/application%2Fbagit-1.0/{segment(dataset)}"
            )
    assert pids.keys() == files.keys()
    for path, pid in pids.items():
        wanted = path.rpartition("/")[2], len(files[path]), sha256(files[path])
        assert tuple(documents[pid][name] for name in ("fileName", "size", "checksum")) == wanted
        assert [documents[name]["seriesId"] for name in documents[pid]["resourceMap"]] == [dataset]
    (tmp_path / "bag.zip").write_bytes(bag.raise_for_status().content)
    with zipfile.ZipFile(tmp_path / "bag.zip") as archive:
        archive.extractall(tmp_path / "bag")
    bagit.Bag(str(tmp_path / "bag")).validate()
    subprocess.run(["diff", "-r", folder, tmp_path / "bag/data"], check=True)
    assert problems(s3_site.open(read_only=True)) == []


def test_dvuploader_replaces_what_has_changed_and_keeps_the_rest(owner, server, tmp_path):
    files = {"same.txt": b"same", "d/longer.txt": b"short", "d/edited.txt": b"before"}
    assert owner.register(
        [owner.send(content, path) for path, content in files.items()], "addFiles"
    ).is_success
    before = owner.files()
    files |= {"d/longer.txt": b"much longer", "d/edited.txt": b"after!", "new.txt": b"new"}
    run_dvuploader(server, owner.dataset, folder_of(tmp_path / "upload", files))
    assert {path: downloaded(owner, path) for path in owner.files()} == files
    assert [path for path, file in owner.files().items() if file == before.get(path)] == ["same.txt"]


def no_tagging(seen):
    return any("tagging" in name for name in (*seen.headers, *seen.query)) and (501, "NotImplemented")


def only_signed_headers(seen):
    """As AWS has it."""
    signed = seen.query.get("X-Amz-SignedHeaders", [""])[0].split(";")
    unsigned = [name for name in seen.headers if name.startswith("x-amz-") and name not in signed]
    return seen.is_presigned and unsigned and (403, "AccessDenied")


def demanding_a_checksum(prefix):
    def quirk(seen):
        is_upload = seen.method == "PUT" and prefix in seen.path and "x-amz-copy-source" not in seen.headers
        has_one = any(name.startswith(("content-md5", "x-amz-checksum-")) for name in seen.headers)
        return is_upload and not has_one and (400, "InvalidRequest")

    return quirk


@contextmanager
def served(site, quirk, folder, *arguments):
    with Quirks(site.gateway, quirk) as proxy:
        dataset = new_dataset(site.through(proxy), folder)
        with Server(folder / "server", *arguments, env=site.through(proxy).env) as server:
            yield Uploader(server, dataset, OWNER.subject)


@pytest.mark.parametrize("kind", ["no tagging", "only signed headers", "checksums demanded"])
def test_dvuploader_works_on_a_server_with_other_habits(s3_site, tmp_path, kind):
    quirk, arguments = {
        "no tagging": (no_tagging, ()),
        "only signed headers": (only_signed_headers, ()),
        "checksums demanded": (demanding_a_checksum("/store/"), ("--s3-uploads", s3_site.another("in").url)),
    }[kind]
    files = {"a.txt": b"bytes", "empty.txt": b""}
    with served(s3_site, quirk, tmp_path, *arguments) as owner:
        run_dvuploader(owner.server, owner.dataset, folder_of(tmp_path / "upload", files))
        assert {path: downloaded(owner, path) for path in owner.files()} == files


def test_a_bucket_that_demands_a_checksum_header_gets_one(s3_site, tmp_path):
    with served(s3_site, demanding_a_checksum("/"), tmp_path, *SMALL_PARTS) as owner:
        ticket = owner.ticket(5, checksum=f"MD5:{hashlib.md5(b'bytes').hexdigest()}")
        assert to_bucket(ticket["url"], b"other", ticket["headers"]).status_code == 400
        assert to_bucket(ticket["url"], b"bytes", ticket["headers"]).status_code == 200
        assert owner.register(file_object(ticket, b"bytes")).status_code == 200
        part = THREE_PARTS[: 5 * MIB]
        headers = {"Content-MD5": base64.b64encode(hashlib.md5(part).digest())}
        assert to_bucket(owner.ticket(len(THREE_PARTS))["urls"]["1"], part, headers).status_code == 200
        doctor = json.loads(run_d1index(owner.server.env, "doctor", "--json").stdout)
    [found] = [check for check in doctor["checks"] if check["check"] == "s3"]
    assert (found["result"], "--s3-uploads" in found["message"]) == ("warning", True)


def test_an_altered_url_is_refused(owner, site):
    url, other = owner.ticket(5)["url"], owner.ticket(5)["url"]
    parts = owner.ticket(len(THREE_PARTS))["urls"]
    assert "X-Amz-Expires=3600&" in url
    altered = [
        to_bucket(other.partition("?")[0] + url[url.index("?") :], b"bytes"),
        to_bucket(url.replace("Expires=3600", "Expires=7200"), b"bytes"),
        to_bucket(url[:-1] + ("0" if url[-1] != "0" else "1"), b"bytes"),
        to_bucket(url, b"more than five bytes"),
        to_bucket(parts["3"].replace("partNumber=3", "partNumber=4"), b"the last part"),
        to_bucket(url, b"bytes", {"x-amz-acl": "public-read"}),
        to_bucket(url, b"bytes", {"x-amz-copy-source": site.url.removeprefix("s3:/") + "/hashstore.yaml"}),
        to_bucket(
            parts["3"],
            b"the last part",
            {"x-amz-copy-source": site.url.removeprefix("s3:/") + "/hashstore.yaml"},
        ),
        to_bucket(url, b"bytes", {"x-amz-meta-snowball-auto-extract": "true"}),
        *(httpx.request(method, url, trust_env=False) for method in ("GET", "DELETE")),
    ]
    assert [reply.status_code for reply in altered] == [403] * len(altered)
    accepted = to_bucket(url, b"bytes")
    assert accepted.status_code == 200
    # Some clients undo the escaping of semicolons, which MinIO's HTTP server alone refuses.
    as_sent = url if accepted.headers.get("server") == "MinIO" else url.replace("%3B", ";")
    assert to_bucket(as_sent, b"bytes", {"x-amz-tagging": "dv-state=temp"}).status_code == 200


def test_a_ticket_expires_no_later_than_the_role_that_signs_it(s3_site, tmp_path):
    ends = datetime.now(UTC).replace(microsecond=0) + timedelta(minutes=20)
    keys = {"AccessKeyId": s3_site.gateway.access_key, "SecretAccessKey": s3_site.gateway.secret_key}
    (tmp_path / "role.json").write_text(json.dumps({"Version": 1, "Expiration": ends.isoformat(), **keys}))
    (tmp_path / "config").write_text(f"[default]\ncredential_process = cat {tmp_path / 'role.json'}\n")
    env = {name: value for name, value in s3_site.env.items() if not name.endswith("_KEY")}
    dataset = new_dataset(s3_site, tmp_path)
    with Server(tmp_path / "server", env=env | {"AWS_CONFIG_FILE": str(tmp_path / "config")}) as server:
        ticket = Uploader(server, dataset, OWNER.subject).ticket(5)
    assert ends - timedelta(minutes=1) < datetime.fromisoformat(ticket["expires"]) <= ends
    assert int(re.search(r"X-Amz-Expires=(\d+)", ticket["url"])[1]) <= 20 * 60
    assert to_bucket(ticket["url"], b"bytes").status_code == 200


def test_replies_fit_the_openapi_document(owner):
    paths = owner.ask("GET", "/openapi.json").json()["paths"]
    replies = {
        ("get", "/uploadurls"): owner.get("/uploadurls", size=len(THREE_PARTS)),
        ("post", "/add"): owner.register(owner.send(b"one", "a/one.txt")),
        ("post", "/addFiles"): owner.register([owner.send(b"two", "two.txt"), {}], "addFiles"),
        ("post", "/replaceFiles"): owner.register([{}], "replaceFiles"),
        ("get", "/versions/{version}/files"): owner.get("/versions/:latest/files"),
        ("get", ""): owner.get(""),
    }
    assert [reply.status_code for reply in replies.values()] == [200, 200, 200, 400, 200, 200]
    for (method, path), reply in replies.items():
        responses = paths[DATASET + path][method]["responses"]
        described = responses.get(str(reply.status_code), responses["default"])
        jsonschema.validate(reply.json(), described["content"]["application/json"]["schema"])


def test_an_expired_url_is_refused_and_a_renewal_keeps_the_finished_parts(owner, site, server):
    ticket = owner.ticket(len(THREE_PARTS))
    first = owner.send_part(ticket, "1", THREE_PARTS)
    with Server(server.folder / "hasty", "--upload-url-lifetime", 1, env=server.env) as hasty:
        reply = hasty.http().get(
            "/api/datasets/:persistentId/uploadurls",
            params={"persistentId": owner.dataset, "storageIdentifier": ticket["storageIdentifier"]},
            headers=owner.headers,
        )
    time.sleep(2.1)
    assert to_bucket(reply.json()["data"]["urls"]["3"], b"the last part").status_code == 403
    assert refusal(owner.ask("PUT", ticket["complete"], json={"1": first})) == (
        400,
        "2 of the parts have not arrived, the first being 2.",
    )
    renewed = owner.ticket(storageIdentifier=ticket["storageIdentifier"])
    assert (list(renewed["urls"]), renewed["finished"]) == (["2", "3"], {"1": first})
    etags = {number: owner.send_part(renewed, number, THREE_PARTS).strip('"') for number in renewed["urls"]}
    assert "another ETag" in refusal(owner.ask("PUT", ticket["complete"], json={"1": etags["3"]}))[1]
    for _ in range(2):
        assert owner.ask("PUT", renewed["complete"], json=etags).status_code == 200
    assert owner.register(file_object(ticket, THREE_PARTS)).status_code == 200
    assert to_bucket(renewed["urls"]["3"], b"THE LAST PART").status_code == 404
    assert sha256(downloaded(owner, "file.bin")) == sha256(THREE_PARTS)


def test_a_file_that_is_not_as_described_is_refused_with_the_cause_and_tags_nothing(owner, site):
    good, before = owner.send(b"checked bytes"), contents(site.open())
    for change, cause in (
        ({"checksum": None}, "checksum is missing"),
        ({"checksum": {"@type": "MD5", "@value": "0" * 32}}, f"is {good['checksum']['@value']}, not 000"),
        ({"checksum": None, "md5Hash": hashlib.md5(b"checked bytes" * 2).hexdigest()}, "MD5 checksum of"),
        ({"checksum": {"@type": "CRC", "@value": "0"}}, "Unknown algorithm"),
        ({"checksum": {"@type": "SHA-1", "@value": "xyz"}}, "40 hex digits"),
        ({"fileSize": "14"}, "is 13 bytes, not 14"),
        ({"directoryLabel": "a/../../b"}, "climbs out"),
        ({"fileName": None}, "fileName is missing"),
        ({"restrict": "perhaps"}, "true or false"),
        ({"storageIdentifier": owner.ticket(13)["storageIdentifier"]}, "has not been uploaded"),
        ({"storageIdentifier": "main://bucket:../../hashstore.yaml"}, "no upload"),
    ):
        status, message = refusal(owner.register(good | change))
        assert (status, cause in message) == (400, True), message
    assert refusal(owner.register([good | {"checksum": None}], "addFiles"))[0] == 400
    assert contents(site.open()) == before
    checksum = {"@type": "SHA-512", "@value": hashlib.sha512(b"checked bytes").hexdigest().upper()}
    [added] = owner.register(good | {"checksum": checksum, "fileSize": 13}).json()["data"]["files"]
    assert added["dataFile"]["checksum"] == {"type": "SHA-512", "value": checksum["@value"].lower()}


def test_one_bad_file_does_not_stop_the_others(owner):
    assert owner.register(owner.send(b"old", "taken")).is_success
    files = [owner.send(b"%d" % n, path) for n, path in enumerate(["a", "taken/b", "c", "c", "d"])]
    files[4]["checksum"]["@value"] = "0" * 32
    data = owner.register([*files, "nonsense"], "addFiles").raise_for_status().json()["data"]
    assert ["errorMessage" in file for file in data["Files"]] == [False, True, False, True, True, True]
    assert data["Result"] == {"Total number of files": 6, "Number of files successfully added": 2}
    renamed = owner.send(b"new", "e/renamed", fileToReplaceId=owner.files()["taken"]["id"])
    assert (
        "no file with the id"
        in refusal(owner.register([renamed | {"fileToReplaceId": 7}], "replaceFiles"))[1]
    )
    assert owner.register([renamed], "replaceFiles").is_success
    assert list(owner.files()) == ["a", "c", "e/renamed"]


def test_a_url_that_is_still_valid_cannot_alter_what_is_registered(owner, site):
    ticket = owner.ticket(8)
    to_bucket(ticket["url"], b"original", {"x-amz-tagging": "dv-state=temp"}).raise_for_status()
    assert owner.register(file_object(ticket, b"original")).is_success
    to_bucket(ticket["url"], b"tampered").raise_for_status()
    assert "no upload" in refusal(owner.register(file_object(ticket, b"tampered")))[1]
    assert downloaded(owner, "file.bin") == b"original"
    key = site.open().layout.object(sha256(b"original"))
    assert "TagCount" not in site.bucket.call("get_object", key)


def test_only_a_writer_gets_a_ticket_and_only_its_owner_uses_it(owner, site, server, tmp_path):
    shared = new_dataset(site, tmp_path, grant={OTHER.subject: "write"})
    mine, theirs = (Uploader(server, shared, caller.subject) for caller in (OWNER, OTHER))
    file, ticket = mine.send(b"mine"), mine.ticket(len(THREE_PARTS))
    stranger, anonymous = (Uploader(server, owner.dataset, subject) for subject in (OTHER.subject, None))
    replies = [
        (theirs.register(file), 400),
        (owner.register(file), 400),
        (theirs.get("/uploadurls", storageIdentifier=file["storageIdentifier"]), 400),
        (theirs.ask("PUT", ticket["complete"], json={}), 404),
        (theirs.ask("DELETE", ticket["abort"]), 404),
        (stranger.get("/uploadurls", size=1), 403),
        (stranger.get("/"), 403),
        (anonymous.get("/uploadurls", size=1), 401),
        (anonymous.get("/uploadurls", size=1, key="not.a.token"), 401),
        (owner.get("/uploadurls", size=100 * MIB + 1), 400),
        (owner.get("/uploadurls", size=-1), 400),
        (owner.get("/uploadurls", size=1, persistentId="doi:10.5072/none"), 404),
    ]
    assert [refusal(reply)[0] for reply, _ in replies] == [status for _, status in replies]
    key = mine.headers["X-Dataverse-key"]
    assert anonymous.ask("DELETE", f"{ticket['abort']}&key={key}").status_code == 204
    assert to_bucket(ticket["urls"]["3"], b"the last part").status_code == 404
    assert key.rpartition(".")[2] not in server.log
    assert owner.get("/locks").json() == {"status": "OK", "data": []}
    assert anonymous.ask("GET", "/api/v1/files/fixityAlgorithm").json()["data"] == {"message": "SHA-256"}


def test_a_download_is_redirected_only_after_the_access_check(site, server, tmp_path):
    owner = Uploader(server, new_dataset(site, tmp_path, public=True), OWNER.subject)
    files = [
        owner.send(b"<script>", "é; 1.html", mimeType="text/html"),
        owner.send(b"hush", "r", restrict="true"),
    ]
    assert owner.register(files, "addFiles").is_success
    assert list(Uploader(server, owner.dataset, None).files()) == ["é; 1.html"]
    restricted, public = (f"/d1/mn/v2/object/{segment(f['persistentId'])}" for f in owner.files().values())
    refused = server.http().get(restricted)
    assert (refused.status_code, refused.headers.get("location")) == (401, None)
    for address in (public, f"/d1/api/v1/packages/{segment(owner.dataset)}/files/{quote('é; 1.html')}"):
        redirect = server.http().get(address)
        assert (redirect.status_code, redirect.headers["location"].startswith(site.gateway.url)) == (
            303,
            True,
        )
        reply = httpx.get(redirect.headers["location"], headers={"Range": "bytes=1-6"}, trust_env=False)
        assert reply.content == b"script"
    whole = server.http().get(public, follow_redirects=True)
    assert "filename*=UTF-8''%C3%A9%3B%201.html; " in whole.headers["content-disposition"]
    assert whole.headers["content-disposition"].startswith("attachment")


def test_direct_upload_is_off_for_a_store_in_a_folder(tmp_path):
    folder = folder_of(tmp_path / "in", {"a.txt": b"a"})
    with Repository(open_store(StoreSettings(str(tmp_path / "store")), create=True)) as repository:
        dataset = ingest(repository, OWNER, folder).series_id
    with Server(tmp_path) as server:
        owner = Uploader(server, dataset, OWNER.subject)
        assert (refusal(owner.get("/uploadurls", size=1))[0], list(owner.files())) == (404, ["a.txt"])
