"""The query service, on a real Solr. No reply may depend on a document that the caller cannot read."""

import csv
import io
import re

import pytest
import urllib3
from lxml import etree

from d1index.indexing.withdrawn import WITHDRAWN_ID
from d1index.web.query.hidden_fields import HIDDEN_FIELDS
from tests.support.member_node import API, V2, create, libclient, refusal, status_of
from tests.support.objects import OWNER, Thing
from tests.support.server import ADMINISTRATOR, Server

ODD_SUBJECT = 'CN=a\\, b" OR *:* OR "${q} {!join} \\'
JOIN = "{!join from=resourceMap to=resourceMap}"


def document(pid, kind, maps, **more):
    common = {"formatType": kind, "resourceMap": maps, "archived": False, "size": 10, "rightsHolder": OWNER}
    common |= {"dateUploaded": "2025-03-01T00:00:00Z", "formatId": kind.lower(), "isPublic": True}
    return {"id": pid, **common, **more}


_BOOKKEEPING = dict.fromkeys(HIDDEN_FIELDS - {"_text_"}, "secretmap") | {"indexProblem_sm": ["a fault"]}
PUBLIC = [
    document("kelp", "METADATA", ["map"], title="Kelp forests", text="kelp", keywords=["ocean", "kelp"]),
    document("table", "DATA", ["map", "shared-map"], fileName="=1+1", westBoundCoord=-120.5, **_BOOKKEEPING),
    document("old", "DATA", ["map"], archived=True),
    document("cal_val_{!a}${b}", "DATA", []),
]
_PRIVATE = {
    "isPublic": False,
    "size": 777,
    "dateUploaded": "2025-01-01T00:00:00Z",
    "formatId": "secret-format",
}
PRIVATE = [
    document("secret", "METADATA", ["shared-map"], title="Secret kelp", keywords=["secret"], **_PRIVATE),
    document(
        "secret-odd",
        "SECRET",
        [],
        readPermission=[ODD_SUBJECT, r"uid=jo\2c é ; o=a/b"],
        text="kelp",
        **_PRIVATE,
    ),
    {"id": WITHDRAWN_ID, "withdrawn_sm": ["secret-gone"], "archived": True},
]

_FACET = "q=*:*&facet=true&"
_MONTHS = (
    "facet.range.start=2025-01-01T00:00:00Z&facet.range.end=2025-04-01T00:00:00Z&facet.range.gap=%2B1MONTH"
)
_OUR_FILTER = 'isPublic:true readPermission:("public") writePermission:("public") changePermission:("public")'
ANSWERED = [
    "q=*:*&fl=*",
    "q=id:secret OR title:secret",
    "q=*:*&archived=*:*",
    "q=*:*&archived=archived:*&q.op=AND&df=id&sow=false",
    "q=*:*&fq=-isPublic:true",
    "q=*:*&fq=*:* /*",
    "q=*:*&fq=${fq}&defType=edismax",
    'q=id:"${d1:secret}"',
    "q=kelp&defType=edismax&qf=title^2 text&hl=true&hl.fl=title",
    "q={!terms f=id}secret,kelp",
    "q={!prefix f=id}secret",
    "q=*:*&sort=id asc&rows=1&cursorMark=*",
    _FACET + "facet.field=id",
    _FACET + "facet.field=keywords&facet.mincount=0&facet.missing=true&facet.limit=-1",
    _FACET + "facet.field=keywords&f.keywords.facet.mincount=-1&f.keywords.facet.mincount=0",
    _FACET + "facet.field=formatId&facet.prefix=secret&facet.method=enum",
    _FACET + "facet.field=formatId&facet.contains=secret&facet.sort=index",
    _FACET + "facet.field={!key=other}title&f.other.facet.mincount=0",
    _FACET + "facet.field={!v=title}id",
    _FACET + "facet.field=size&facet.mincount=0&archived=*:*",
    _FACET + "fq={!tag=a}id:kelp&facet.field={!ex=a,b,fq,d1index.access}id&facet.query={!ex=a}id:secret",
    _FACET + f"fq={{!lucene q.op=OR tag=a}}{_OUR_FILTER}&facet.field={{!ex=a}}id",
    "q={!tag=a}id:kelp&facet=true&facet.field={!ex=a}id&stats=true&stats.field={!ex=a}size",
    _FACET + "facet.pivot=formatType,id&facet.pivot.mincount=0&facet.mincount=0",
    _FACET + f"facet.range=dateUploaded&{_MONTHS}&facet.range.other=all&facet.query=size:777",
    "q=*:*&stats=true&stats.field=size&stats.field={!distinctValues=true min=true max=true}id",
    "q=*:*&stats=true&stats.field=keywords&stats.field=size&stats.facet=formatId&stats.calcdistinct=true",
    "q=*:*&group=true&group.field=formatType&group.limit=9&group.ngroups=true&group.query=id:secret",
    _FACET + "group=true&group.field=formatType&group.facet=true&facet.field=id&facet.query=id:secret",
    _FACET + "group=true&group.field=formatType&group.truncate=true&fq={!tag=a}*:*&facet.field={!ex=a}id",
    f"q={JOIN}title:secret",
    f"q=*:*&fq={JOIN}id:secret",
    f"q={JOIN}-isPublic:true",
    f"q={JOIN}*:*&defType=edismax",
    "q={!join from=resourceMap to=resourceMap v='id:secret'}",
    "q={!type=join from=id to=id}{!terms f=id}secret",
    "q=*:*&rows=2147483647&start=1",
    "q=*:*&group=true&group.field=formatType&group.limit=2147483647&group.offset=1&rows=9999999999",
    _FACET + "facet.field=id&facet.limit=2147483647&facet.offset=1",
    "q=*:*&d1index=1&_=123&FQ=x",
    # In a regular expression the quote opens nothing, so what follows only looks quoted.
    f'q=id:/["]/ OR {JOIN}id:secret OR id:/["]/',
    f'q=/* " */ {JOIN}id:secret /* " */',
]
REFUSED = [
    *(f"q=*:*&{name}=x" for name in ("qt", "shards", "shards.qt", "collection", "distrib", "isShard", "ids")),
    *(
        f"q=*:*&{name}=x"
        for name in ("stream.body", "stream.url", "stream.file", "expandMacros", "useParams")
    ),
    *(f"q=*:*&{name}=true" for name in ("debug", "debugQuery", "explainOther", "terms", "mlt", "spellcheck")),
    *(f"q=*:*&{name}=true" for name in ("expand", "rq", "bf", "boost", "uf", "group.func", "facet.zeros")),
    *(
        f"q=*:*&{name}=x"
        for name in ("json", "json.facet", "json.filter", "json.wrf", "d1index.access", "f.id.qf")
    ),
    *(f"q=*:*&fl={fl}" for fl in ("docfreq(id,secret)", "a:[subquery]", "[explain]", "{!func}1", "$q")),
    *(f"q={{!{parser}}}x" for parser in ("func", "mlt", "graph", "xmlparser", "collapse", "bool", "type=$p")),
    "q=*:*&sort=docfreq(id,secret) asc",
    "q=*:*&group=true&group.field=id&group.sort=query($q) asc",
    "q=*:*&wt=xslt",
    "q=*:*&defType=func",
    "q=x&df=_query_",
    "q={!df=_val_}x",
    "q=x&defType=edismax&qf=_val_^2",
    'q=_val_:"docfreq(id,secret)"',
    'q=\\_v\\u0061l\\u005F /* */ :"docfreq(id,secret)"',
    f'q=_query_:"{JOIN}id:secret"',
    f"q=id:none OR {JOIN}id:secret",
    f"q=*:*&archived={JOIN}id:secret",
    f"q={JOIN}{JOIN}id:secret",
    "q={!join from=id to=id fromIndex=other}*:*",
    "q={!join from=id to=id method=crossCollection}*:*",
    "q={!join from=id to=id v=$fq}",
    "q={!lucene sort='docfreq(id,secret) asc'}*:*",
    _FACET + f"facet.query={JOIN}id:secret",
    _FACET + "facet.field={!facet.mincount=0}id",
    _FACET + "facet.field={!key='a%5C' facet.mincount=0 b=%5C''}id",
    _FACET + "facet.pivot=id&f.id.facet.pivot.mincount=0",
    _FACET + f"facet.range=dateUploaded&{_MONTHS.replace('MONTH', 'MILLI')}",
    "q=*:*&stats=true&stats.field={!func}docfreq(id,secret)",
    "q=" + "(" * 200 + "a" + ")" * 200,
]


def index(solr_url, documents):
    reply = urllib3.request("POST", f"{solr_url}/update?softCommit=true", json=documents, timeout=120)
    assert reply.status == 200, reply.data


def ask(server, text, subject=None):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    return server.http(subject).post(f"{V2}/query/solr", content=f"{text}&wt=json", headers=headers)


def ids(server, text, subject=None):
    reply = ask(server, f"{text}&rows=99", subject)
    assert reply.status_code == 200, reply.text
    return {found["id"] for found in reply.json()["response"]["docs"]}


def answers(server, text):
    replies = [ask(server, text, subject) for subject in (None, "CN=stranger")]
    return [(reply.status_code, re.sub(r'"(QTime|maxScore)":[\d.]+', "", reply.text)) for reply in replies]


@pytest.fixture(scope="module")
def site(core_pool, tmp_path_factory):
    """The server, and its answers from before the index had any private document."""
    solr_url = core_pool.lend()
    with Server(tmp_path_factory.mktemp("query"), "--solr-url", solr_url) as server:
        index(solr_url, PUBLIC)
        before = {text: answers(server, text) for text in ANSWERED}
        index(solr_url, PRIVATE)
        yield server, before
    core_pool.take_back(solr_url)


@pytest.fixture
def server(site):
    return site[0]


@pytest.mark.parametrize("text", ANSWERED)
def test_private_documents_change_no_answer(site, text):
    server, before = site
    assert answers(server, text) == before[text]
    is_malformed = any(sign in text for sign in ('/* "', '/["]/', "${fq}"))
    assert before[text][0][0] == (400 if is_malformed else 200), before[text]


@pytest.mark.parametrize("text", REFUSED)
def test_what_could_reach_past_the_filter_is_refused_by_name(server, text):
    reply = ask(server, text)
    assert refusal(reply)[:2] == (400, "InvalidRequest")
    assert "cannot be used" in reply.text


def test_each_caller_finds_what_it_may_read(server):
    public = {each["id"] for each in PUBLIC}
    everything = "q=*:*&archived=*:*"
    assert ids(server, everything) == public
    assert ids(server, "q=*:*") == public - {"old"}
    assert ids(server, everything, ODD_SUBJECT) == public | {"secret-odd"}
    assert ids(server, everything, OWNER) == public | {"secret", "secret-odd"}
    assert ids(server, everything, ADMINISTRATOR) == public | {"secret", "secret-odd"}
    assert ids(server, f"q={JOIN}title:secret", OWNER) == {"secret", "table"}


def test_a_name_finds_its_documents_however_either_spells_it(server):
    assert ids(server, "q=id:secret*", r"UID=jo\, é,O=a/b") == {"secret-odd"}
    assert ids(server, "q=id:secret*", OWNER.lower().replace(",", ", ")) == {"secret", "secret-odd"}
    assert ids(server, "q=id:secret*", r"UID=Jo\, é,O=a/b") == set()


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "&fl=*",
            "&fl=*_sm,score",
            "&fl=a:*",
            "&fl=mentioned*",
            "&fl=id&fl=?entionedBy_sm",
            "&fl=score",
        ),
        *(
            "&fl=,",
            "&wt=csv",
            "&wt=xml",
            "&group=true&group.field=id",
            "&hl=true&hl.fl=*&hl.q=text:secretmap",
        ),
    ],
)
def test_no_list_of_fields_returns_our_bookkeeping(server, text):
    reply = ask(server, f"q=id:table{text}&echoParams=none")
    assert reply.status_code == 200, reply.text
    assert "secretmap" not in reply.text


def test_a_problem_shows_to_all_and_bookkeeping_to_administrators(server):
    assert ask(server, "q=id:table").json()["response"]["docs"][0]["indexProblem_sm"] == ["a fault"]
    assert "secretmap" in ask(server, "q=mentionedBy_sm:secretmap", ADMINISTRATOR).text


@pytest.mark.parametrize(
    "text",
    [
        *("q=F:x", "fq=a^2F:x", "fq=F /* */ :x", "archived=F:x", "q={!term f=F}x", "q={!df=F}x", "q=x&df=F"),
        *("fl=F", "fl=a:F", "sort=F asc", "facet.field=F", "facet.pivot=id,F", "facet.query=F:x", "hl.fl=F"),
        *("stats.field=F", "stats.facet=F", "group.field=F", "group.sort=F asc", "defType=edismax&qf=F^2"),
        *("q={!join from=F to=id}*:*", f"q={JOIN}F:x", "hl.q=F:x", "bq=F:x", "pf=F"),
    ],
)
def test_no_parameter_can_name_a_bookkeeping_field(server, text):
    escaped = ["\\u006dentioned\\By_sm"] if "F:x" in text else []
    for name in ("mentionedBy_sm", "_text_", *escaped):
        reply = ask(server, text.replace("F", name))
        assert (reply.status_code, "for administrators" in reply.text) == (400, True), name


def test_a_pid_may_look_like_syntax(server):
    assert ids(server, 'q=id:"cal_val_{!a}${b}"') == {"cal_val_{!a}${b}"}
    assert ids(server, r"q=id:cal_val_\{!a\}$\{b\}") == {"cal_val_{!a}${b}"}


def test_metacatui_gets_its_pages_and_statistics(server):
    landing = 'id:"old" OR seriesId:"old"'
    reply = ask(
        server, f"q={landing}&archived=archived:*&rows=25&fl=id, prov_*&sort=dateUploaded+desc"
    ).json()
    assert reply["response"]["docs"] == [{"id": "old"}]
    # It drops a reply whose echo differs from what it sent.
    assert [reply["responseHeader"]["params"][name] for name in ("q", "rows")] == [landing, "25"]

    assert ids(server, f"q={JOIN}-id:(table OR old) AND NOT size:[11 TO *]&fq=formatType:DATA") == {"table"}
    assert ids(server, f"q={JOIN}-id:table id:none") == set()
    statistics = ask(
        server,
        f"q={JOIN}(keywords:kelp)&fq=formatType:DATA AND -obsoletedBy:*&stats=true&stats.field=size"
        "&facet=true&facet.field=formatId&f.formatId.facet.missing=false&facet.limit=-1"
        f"&facet.range=dateUploaded&{_MONTHS}&f.dateUploaded.facet.missing=true&rows=0"
        "&facet.query={!key=<1950}(beginDate:[* TO 1949-12-31T23:59:59.999Z/YEAR])",
    ).json()
    assert statistics["stats"]["stats_fields"]["size"]["sum"] == 10
    facets = statistics["facet_counts"]
    assert (facets["facet_fields"], facets["facet_queries"]) == ({"formatId": ["data", 1]}, {"<1950": 0})
    assert facets["facet_ranges"]["dateUploaded"]["counts"][1::2] == [0, 0, 1]


def test_parameters_come_in_every_clients_way(server):
    client, http, text = libclient(server), server.http(), "q=id:kel?&fl=id&wt=json"
    replies = [
        client.query("solr", text),
        client.query("solr", f"?{text}"),
        client.query("solr", text, do_post=True),
        http.get(f"{V2}/query/solr/?{text}").json(),
        http.get(f"{V2}/query/solr/q%3Did%3Akelp%26fl%3Did%26wt%3Djson").json(),
        http.post(
            f"{V2}/query/solr/", files={"q": (None, "kelp"), "fl": (None, "id"), "wt": (None, "json")}
        ).json(),
    ]
    assert [reply["response"]["docs"] for reply in replies] == [[{"id": "kelp"}]] * 6
    assert (
        etree.fromstring(client.query("solr", "q=id:kelp").content).findtext(".//doc/str[@name='id']")
        == "kelp"
    )


def test_solrs_own_objection_is_passed_on(server):
    for style in ("json", "xml"):
        reply = server.http().get(f"{V2}/query/solr?q=colour:red&wt={style}")
        assert refusal(reply)[:2] == (400, "InvalidRequest")
        assert "undefined field colour" in reply.text
    assert refusal(ask(server, "q=id:/[a/"))[:2] == (400, "InvalidRequest")


def test_a_spreadsheet_gets_no_formula(server):
    reply = server.http().get(f"{V2}/query/solr?q=id:table&fl=fileName,westBoundCoord&wt=csv")
    assert list(csv.reader(io.StringIO(reply.text))) == [["fileName", "westBoundCoord"], ["'=1+1", "-120.5"]]


def test_libclient_reads_the_engines_description(server):
    description = libclient(server).getQueryEngineDescription("solr")
    fields = {field.name: field for field in description.queryField}
    assert description.queryEngineVersion[0].isdigit()
    assert (fields["id"].sortable, fields["keywords"].multivalued, fields["dataUrl"].searchable) == (1, 1, 0)
    assert "<queryEngine>solr<" in server.http().get(f"{V2}/query").text


def test_access_is_changed_on_a_querys_results(server):
    create(server, Thing("secret", readers=()))
    change = {"query": "title:secret", "grant": {"public": "read"}}
    assert server.http("CN=stranger").post(f"{API}/access", json=change).json()["changed"] == []
    assert status_of(server, "secret") == 401
    assert server.http(OWNER).post(f"{API}/access", json=change).json()["changed"] == ["secret"]
    assert status_of(server, "secret") == 200
