"""The calls that MetacatUI and R make to a Coordinating Node. DataONE's own library parses the replies."""

import pytest
from d1_common.types.dataoneTypes import CreateFromDocument

from d1index.web.credentials import COOKIE
from tests.support.member_node import refusal
from tests.support.objects import OWNER, TEAM
from tests.support.server import Server, segment

BOB = "http://orcid.org/0000-0000-0000-0002"
NAMED = "https://search.example.org"


def document(server, path, subject=None, status=200):
    reply = server.http(subject).get(path)
    assert reply.status_code == status, reply.text
    return CreateFromDocument(reply.content)


def test_the_stand_in_lists_this_one_node_and_says_what_it_is(server):
    assert "not one of DataONE's Coordinating Nodes" in document(server, "/cn").description
    [node] = document(server, "/cn/v2/node").node
    assert (node.name, node.baseURL, node.type) == ("Example Archive", server.base_url, "mn")
    assert refusal(server.http().put("/cn/v2/groups"))[:2] == (501, "NotImplemented")


def test_the_formats_have_what_a_client_chooses_by(server):
    formats = {each.formatId: each for each in document(server, "/cn/v2/formats").objectFormat}
    assert (formats["text/csv"].mediaType.name, formats["text/csv"].extension) == ("text/csv", "csv")
    assert document(server, "/cn/v2/formats/text%2Fcsv").formatName == "Comma Separated Values Text"


def test_resolve_leads_to_the_bytes_of_what_the_caller_may_read(server):
    [location] = document(server, "/cn/v2/resolve/kelp-series", status=303).objectLocation
    assert location.url == f"{server.base_url}/v2/object/doi%3A10.5072%2FKELP"
    assert server.http().get("/cn/v2/resolve/loose", follow_redirects=True).content == b"a,b\n1,2\n"
    assert refusal(server.http().get("/cn/v2/resolve/hidden"))[0] == 401


def test_only_a_free_identifier_can_be_reserved_and_only_when_signed_in(server):
    def status(subject, **form):
        return server.http(subject).post("/cn/v2/reserve", **form).status_code

    assert status(OWNER, data={"pid": "new"}) == status(OWNER, files={"pid": (None, "new")}) == 200
    assert status(OWNER, data={"pid": "table"}) == status(OWNER, data={"pid": "kelp-series"}) == 409
    assert (status(OWNER, data={"pid": "a b"}), status(None, data={"pid": "new"})) == (400, 401)


def test_accounts_come_from_the_groups_file(server):
    info = document(server, f"/cn/v2/accounts/{segment(BOB)}", OWNER)
    [bob], [team] = info.person, info.group
    assert (bob.givenName[0], bob.familyName, bob.isMemberOf[0].value()) == ("Bob van", "Boat", TEAM)
    assert (team.groupName, team.hasMember[0].value()) == ("team", BOB)
    assert [
        each.subject.value()
        for each in document(server, "/cn/v2/accounts/?query=van%5C%20BOAT", OWNER).person
    ] == [BOB]
    assert document(server, f"/cn/v2/accounts/{segment(OWNER)}", OWNER).person[0].familyName == "owner"
    assert server.http(OWNER).get("/cn/v2/accounts/nobody").status_code == 404


@pytest.mark.parametrize("path", ["", "?query=bob", segment(BOB), segment(TEAM)])
def test_no_account_is_shown_to_the_public(server, path):
    reply = server.http().get(f"/cn/v2/accounts/{path}")
    assert reply.status_code in (401, 404)
    assert "Boat" not in reply.text


@pytest.fixture(scope="module")
def naming(tmp_path_factory):
    """A server that names one other origin."""
    with Server(tmp_path_factory.mktemp("naming"), "--cors-origins", NAMED) as running:
        yield running


def ask(server, path, token=None, origin=None, **parameters):
    headers = {"Cookie": f"{COOKIE}={token}"} if token else {}
    headers |= (
        {"Origin": origin, "Sec-Fetch-Site": "same-site"} if origin else {"Sec-Fetch-Site": "same-origin"}
    )
    return server.http().get(path, headers=headers, params=parameters or None)


def test_the_token_goes_only_to_our_own_origin_and_to_one_that_is_named(server, naming):
    for each in (server, naming):
        token = each.token(OWNER)
        own = ask(each, "/portal/token", token)
        assert (own.text, own.headers["cache-control"]) == (token, "no-store")
        assert ask(each, "/portal/token").text == ask(each, "/portal/token", each.token(OWNER, -1)).text == ""
        for origin in (f"{NAMED}.example.net", f"{NAMED}:8443", "null"):
            assert ask(each, "/portal/token", token, origin).status_code == 403
    assert ask(server, "/portal/token", server.token(OWNER), NAMED).status_code == 403
    named = ask(naming, "/portal/token", token, NAMED)
    assert (named.text, named.headers["access-control-allow-credentials"]) == (token, "true")


@pytest.mark.parametrize("path", ["/portal/oauth", "/portal/startRequest", "/portal/logout"])
def test_a_redirect_goes_only_to_our_own_origin_or_to_one_that_is_named(server, naming, path):
    token = naming.token(OWNER)
    for target in (f"{naming.url}/ui/submit", NAMED, f"{NAMED}/data?q=1"):
        assert ask(naming, path, token, target=target).headers["location"] == target
    for target in (
        f"{NAMED}.example.net/",
        f"{NAMED}@example.net",
        f"{NAMED}\\@example.net",
        "//example.net",
    ):
        assert ask(naming, path, token, target=target).status_code == 400
    assert ask(server, path, server.token(OWNER), target=NAMED).status_code == 400


def test_another_site_cannot_sign_a_person_out(server):
    assert "set-cookie" not in ask(server, "/portal/logout", server.token(OWNER), NAMED).headers
    assert "Max-Age=0" in ask(server, "/portal/logout", server.token(OWNER)).headers["set-cookie"]
