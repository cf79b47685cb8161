import pytest

from tests.support.member_node import V2, create, parts
from tests.support.objects import OWNER, Thing
from tests.support.server import segment

DIGITS = b"0123456789"


@pytest.fixture(scope="module")
def get(server):
    create(server, Thing("digits", content=DIGITS), Thing("empty", content=b""))
    return lambda pid="digits", **asked: server.http().get(
        f"{V2}/object/{pid}", headers={name.replace("_", "-"): value for name, value in asked.items()}
    )


@pytest.mark.parametrize(
    ("asked", "status", "content", "sent"),
    [
        ("bytes=2-4", 206, b"234", "bytes 2-4/10"),
        ("bytes=0-0", 206, b"0", "bytes 0-0/10"),
        ("bytes=7-", 206, b"789", "bytes 7-9/10"),
        ("bytes=-2", 206, b"89", "bytes 8-9/10"),
        ("bytes=-99", 206, DIGITS, "bytes 0-9/10"),
        ("bytes=8-99", 206, b"89", "bytes 8-9/10"),
        ("bytes=10-", 416, b"", "bytes */10"),
        ("bytes=-0", 416, b"", "bytes */10"),
        ("bytes=4-2", 200, DIGITS, None),
        ("bytes=0-1,4-5", 200, DIGITS, None),
        ("pages=1-2", 200, DIGITS, None),
    ],
)
def test_ranges_are_honoured(get, asked, status, content, sent):
    reply = get(Range=asked)
    assert (reply.status_code, reply.content, reply.headers.get("Content-Range")) == (status, content, sent)


def test_a_download_resumes_only_on_the_same_bytes(get):
    tag, date = (get().headers[name] for name in ("ETag", "Last-Modified"))
    for validator, content in [(tag, b"89"), (date, b"89"), ('"other"', DIGITS), (f"W/{tag}", DIGITS)]:
        assert get(Range="bytes=8-", If_Range=validator).content == content
    assert get(If_None_Match=f'"other", {tag}').status_code == 304
    assert get(If_Match='"other"').status_code == 412
    assert (get("empty").status_code, get("empty", Range="bytes=0-").status_code) == (200, 416)


@pytest.mark.parametrize(
    ("declared", "served"),
    [
        ("text/html", "text/html"),
        ("text/javascript", "text/plain"),
        ("text/html&#13;&#10;Set-Cookie: a=b", "application/octet-stream"),
    ],
)
def test_what_users_wrote_cannot_run_or_add_a_header(server, pid, declared, served):
    thing = Thing(pid, content=b"<script>document.title = 'ran'</script>")
    more = f'<mediaType name="{declared}"/><fileName>é"a&#13;&#10;b: c/.html</fileName></d1:'
    form = [
        *parts(thing, "object", pid=pid),
        ("sysmeta", ("s", thing.sysmeta.replace(b"</d1:", more.encode()))),
    ]
    assert server.http(OWNER).post(f"{V2}/object", files=form).status_code == 200
    headers = server.http().get(f"{V2}/object/{segment(pid)}").headers
    assert (headers["Content-Type"], headers["X-Content-Type-Options"]) == (served, "nosniff")
    assert "sandbox" in headers["Content-Security-Policy"]
    assert headers["Content-Disposition"] == (
        "attachment; filename*=UTF-8''%C3%A9%22a__b%3A%20c_.html; filename=\"__a__b: c_.html\""
    )
