"""The client for other nodes, and the pieces under it."""

import ssl
import time
from types import SimpleNamespace

import pytest
import trustme
from hypothesis import given, settings, strategies as st

from d1index.model.errors import SettingsError, Unavailable
from d1index.node.client import NodeClient
from d1index.node.errors import NodeRefusal, ReplyLost
from d1index.node.line_journal import LineJournal
from d1index.node.listing import list_all
from d1index.node.multipart import Streamed
from d1index.node.replies import Listed, ObjectList
from d1index.node.tokens import Token
from d1index.node.transport import Transport
from d1index.repository.mirror.throttle import Throttle
from hashstore.interface import Backoff
from tests.support.fault_proxy import AnyMethodServer


class Scripted(AnyMethodServer):
    def __init__(self, *answers):
        super().__init__()
        self.answers, self.asked = list(answers), []

    def answer(self, request, _):
        self.asked.append((request.command, request.path, request.headers.get("Authorization")))
        return self.answers.pop(0)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(Backoff, "sleep", lambda _: None)


def test_a_read_outlasts_an_outage():
    with Scripted(None, (503, b""), (200, b"document")) as server:
        assert NodeClient(Transport(server.origin + "/mn/v2/")).system_metadata("a/b+c") == b"document"
    assert server.asked == [("GET", "/mn/v2/meta/a%2Fb%2Bc", None)] * 3


@pytest.mark.parametrize("answer", [None, (502, b""), (504, b"")])
def test_a_write_is_never_repeated(answer):
    with Scripted(answer, (200, b"")) as server, pytest.raises(ReplyLost):
        NodeClient(Transport(server.origin)).create("new", b"<sysmeta/>", None, obsoletes="old")
    assert len(server.asked) == 1


@pytest.mark.parametrize("status", [302, 404])
def test_a_page_that_is_not_dataone_s_never_reads_as_an_absent_object(status):
    with Scripted((status, b"<html/>")) as server, pytest.raises(NodeRefusal, match="base URL"):
        NodeClient(Transport(server.origin)).system_metadata("pid")


@pytest.mark.parametrize("chunks", [[b"abc"], [b"abc", b"def"]])
def test_a_file_that_changes_size_is_not_blamed_on_the_network(chunks):
    with Scripted() as server, pytest.raises(OSError, match="changed while it was sent"):
        NodeClient(Transport(server.origin)).create("pid", b"<sysmeta/>", Streamed(chunks, 4))
    assert server.asked == []


def test_a_token_goes_only_to_a_server_whose_certificate_is_trusted(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server = Scripted((200, b"document"))
    server.socket = context.wrap_socket(server.socket, server_side=True)
    url = server.origin.replace("http", "https")
    with server:
        with pytest.raises(Unavailable, match="certificate verify failed"):
            NodeClient(Transport(url), Token("secret-token"), attempts=1).system_metadata("pid")
        trusting = NodeClient(Transport(url, ca_file=tmp_path / "ca.pem"), Token("secret-token"))
        assert trusting.system_metadata("pid") == b"document"
    assert server.asked == [("GET", "/v2/meta/pid", "Bearer secret-token")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["a.b.c", "a.b.c\r\n", " Bearer a.b.c \n\n"])
def test_a_token_file_reads_the_same_however_it_was_saved(tmp_path, encoding, text):
    (tmp_path / "token").write_text(text, encoding)
    assert Token(file=tmp_path / "token").current() == "a.b.c"


def test_a_journal_outlives_a_kill_in_the_middle_of_a_line_and_has_one_holder(tmp_path):
    path = tmp_path / "journal"
    with LineJournal(path, "test", {}) as journal:
        journal.append({"n": 1})
        with pytest.raises(SettingsError, match="running already"):
            LineJournal(path, "test", {})
    path.write_bytes(path.read_bytes() + b'{"n":')
    with LineJournal(path, "test", {}) as journal:
        journal.append({"n": 2})
    with LineJournal(path, "test", {}) as journal:
        assert journal.records == [{"n": 1}, {"n": 2}]


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(SettingsError, match="not a test file"):
        LineJournal(tmp_path / "notes", "test", {})
    assert (tmp_path / "notes").read_text() == "my notes"


@settings(max_examples=60)
@given(
    dates=st.lists(st.integers(0, 150), max_size=120),
    order=st.sampled_from([1, -1, 0]),
    cap=st.integers(4, 40),
    chance=st.randoms(use_true_random=False),
)
def test_a_listing_misses_nothing_that_stays_in_any_order_while_others_go(dates, order, cap, chance):
    objects = [Listed(str(number), date, 1, "", "") for number, date in enumerate(dates)]

    def list_objects(since=None, before=None, *, start=0, count):
        if objects and chance.random() < 0.3:
            objects.pop(chance.randrange(len(objects)))
        found = [
            each for each in objects if (since or 0) <= each.modified < (999 if before is None else before)
        ]
        found.sort(key=lambda each: order * each.modified)
        return ObjectList(found[start:][: min(count, cap)], len(found))

    listed = set(list_all(SimpleNamespace(list_objects=list_objects, url="")))
    assert listed >= set(objects)


def test_a_throttle_spaces_work_by_its_rate(monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    monkeypatch.setattr(time, "sleep", pauses.append)
    throttle = Throttle(10)
    for amount in (5, 20):
        throttle.take(amount)
    assert pauses == [0.5, 2.5]
