"""The requests that the real MetacatUI was seen to send, sent again in order."""

import hashlib
import json
import re
from urllib.parse import unquote

from d1index.web.credentials import COOKIE
from tests.support import corpus, objects
from tests.support.member_node import V2
from tests.support.server import segment

ALICE = "http://orcid.org/0000-0000-0000-0001"
RECORDED_AT = "http://127.0.0.1:8740"
OBJECT_CALL = re.compile(rf"{V2}/(?:object|meta|isAuthorized|views/metacatui|packages/[^/]+)/(.+)")

# Anything else succeeds, or is refused as it was in the recording: with 400 or 401.
EXPECTED = {
    "/portal/(oauth|logout)": 303,
    f"{V2}/meta/nope": 404,
    # This person is not in the groups file.
    "/cn/v2/accounts/.*0003": 404,
    # `--ui` switches these two off in MetacatUI's settings.
    f"{V2}/(publish/.*|monitor/status)": 404,
}


def expected_status(request):
    special = (status for path, status in EXPECTED.items() if re.fullmatch(path, request["path"]))
    return next(special, request["status"] if request["status"] in (400, 401) else 200)


def store_what_was_there_before(site, requests):
    """Store each object that a request reads or replaces before any request has created it."""
    known = {"nope"}
    for request in requests:
        form, named = dict(request["form"] or ()), OBJECT_CALL.fullmatch(request["path"])
        pid = unquote(named[1]) if named and request["method"] != "POST" else None
        if pid and pid not in known:
            is_map = "/packages/" in request["path"] or objects.ORE in form.get("sysmeta", "")
            is_map |= any(
                each["path"].endswith(named[1]) and objects.ORE in str(each["form"]) for each in requests
            )
            is_private = request["journey"].startswith("private")
            make = objects.package if is_map else objects.dataset
            site.create(make(pid, owner=ALICE, readers=() if is_private else ("public",)))
            if request["method"] == "PUT" and "/meta/" in request["path"]:
                site.sysmeta_path(pid).write_text(form["sysmeta"], "utf-8")
        known |= {pid, form.get("pid"), form.get("newPid")}


def as_read_just_now(server, pid, document):
    """MetacatUI sends back the dates and the serial version that it read, which differ in each run."""
    stored = server.http(ALICE).get(f"{V2}/meta/{segment(pid)}").text
    for name in ("serialVersion", "dateUploaded", "dateSysMetadataModified"):
        element = f"<{name}>[^<]*</{name}>"
        document = re.sub(element, re.search(element, stored)[0], document)
    return document


def fitted_to(content, document):
    """The recording has a few words in place of each data file, so the size and checksum must be theirs."""
    checksum = f'<checksum algorithm="MD5">{hashlib.md5(content.encode()).hexdigest()}</checksum>'
    document = re.sub("<size>.*</size>", f"<size>{len(content.encode())}</size>", document)
    return re.sub("<checksum .*</checksum>", checksum, document)


def send(server, request):
    options = {
        "params": [(name, value.replace(RECORDED_AT, server.url)) for name, value in request["query"]] or None
    }
    form = request["form"] or []
    if request["method"] == "PUT" and "/meta/" in request["path"]:
        pid = dict(form)["pid"]
        form = [("pid", pid), ("sysmeta", as_read_just_now(server, pid, dict(form)["sysmeta"]))]
    elif not (content := dict(form).get("object", "<")).startswith("<"):
        form = [(name, fitted_to(content, text) if name == "sysmeta" else text) for name, text in form]
    if request["content_type"].startswith("multipart"):
        options["files"] = [
            (name, (name if name in ("object", "sysmeta") else None, text)) for name, text in form
        ]
    elif form:
        options["data"] = dict(form)
    # The sharing dialog sends no token. Its browser sends our cookie, which the recording does not have.
    if request["path"].startswith("/cn/v2/accounts"):
        options["headers"] = {"Cookie": f"{COOKIE}={server.token(ALICE)}"}
    return server.http(ALICE if request["bearer"] else None).request(
        request["method"], request["path"], **options
    )


def test_every_recorded_request_gets_the_answer_that_metacatui_needs(open_site):
    recording = corpus.require_shared() / "spec" / "metacatui-requests.jsonl"
    if not recording.is_file():
        corpus.missing("the recording of MetacatUI's requests is not in ../shared/spec")
    requests = [json.loads(line) for line in recording.read_text("utf-8").splitlines()]
    wrong = []
    with open_site(fill=lambda site: store_what_was_there_before(site, requests), worker=False) as (
        _,
        server,
    ):
        for number, request in enumerate(requests, 1):
            reply = send(server, request)
            if reply.status_code != expected_status(request):
                wrong.append(
                    f"{number}: {request['method']} {request['path']}: {reply.status_code} {reply.text[:400]}"
                )
            elif "/views/" in request["path"]:
                assert 'id="Metadata"' in reply.text
    assert len(requests) > 100
    assert not wrong, "\n".join(wrong)
