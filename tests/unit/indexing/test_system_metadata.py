from dataclasses import replace

import pytest

from d1index.extract.system import system_fields
from d1index.model.access import Permission
from d1index.model.identifiers import resolve_url
from d1index.model.series import head_of
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta, serialize_sysmeta
from tests.support.corpus import CORPUS, manifest
from tests.support.memory import EXTRACTOR
from tests.support.objects import OWNER, TEAM, Thing

PLAIN = Thing("p").sysmeta


def fields_of(content):
    return system_fields("p", parse_sysmeta(content), EXTRACTOR)


def with_more(xml):
    return PLAIN.replace(b"</d1:system", xml.encode() + b"</d1:system")


def test_version_1_gives_the_fields_of_version_2():
    assert fields_of(PLAIN.replace(b"types/v2.0", b"types/v1")) == fields_of(PLAIN)


def test_replicas_and_media_types_are_indexed():
    found = fields_of(
        with_more(
            '<replicationPolicy replicationAllowed="1" numberReplicas="0">'
            "<blockedMemberNode>b</blockedMemberNode>"
            "</replicationPolicy><replica><replicaMemberNode>n</replicaMemberNode>"
            "<replicaVerified>2011-05-04T22:00:00.98765-05:00</replicaVerified></replica>"
            '<mediaType name="text/csv"><property name="charset">UTF-8</property></mediaType>'
        )
    )
    expected = {
        "replicationAllowed": True,
        "numberReplicas": 0,
        "blockedReplicationMN": ["b"],
        "replicaMN": ["n"],
        "replicaVerifiedDate": ["2011-05-05T03:00:00.987Z"],
        "mediaTypeProperty": ["charset UTF-8"],
    }
    assert ({name: found.fields[name] for name in expected}, found.problems) == (expected, [])


@pytest.mark.parametrize(
    ("good", "bad", "lost"),
    [
        (b"<size>4<", b"<size>4 kB<", {"size"}),
        (b"<size>4<", b"<size>99999999999999999999<", {"size"}),
        (b"<dateUploaded>2025-01-02", b"<dateUploaded>2025-02-30", {"dateUploaded"}),
        (b">read<", b">READ<", {"readPermission", "isPublic"}),
        (b"<identifier>p<", b"<identifier>q<", set()),
    ],
)
def test_a_bad_value_costs_only_itself_and_grants_nothing(good, bad, lost):
    clean, found = fields_of(PLAIN), fields_of(PLAIN.replace(good, bad))
    assert found.fields == {name: value for name, value in clean.fields.items() if name not in lost}
    assert len(found.problems) == 1


@pytest.mark.parametrize("content", [b"", b"<systemMetadata/>", PLAIN[:-5]])
def test_what_is_not_system_metadata_is_refused(content):
    with pytest.raises(UnreadableSystemMetadata):
        parse_sysmeta(content)


def test_higher_permissions_include_lower_ones_and_the_rights_holder_has_all():
    meta = parse_sysmeta(Thing("p", readers=(TEAM,)).sysmeta.replace(b">read<", b">write<"))
    allowed = {
        subject: [each for each in Permission if meta.allows({subject}, each)]
        for subject in (OWNER, TEAM, "x")
    }
    assert allowed == {OWNER: list(Permission), TEAM: ["read", "write"], "x": []}


def test_the_resolve_url_is_encoded_as_java_encodes_it():
    assert resolve_url("a b/c:~*é", "h", as_java=True) == "https://h/cn/v2/resolve/a+b%2Fc%3A%7E*%C3%A9"


def test_the_corpus_system_metadata_gives_the_same_fields_after_we_write_it():
    paths = [entry["path"] for entry in manifest() if entry["family"] == "sysmeta"]
    assert len(paths) == 24
    for content in ((CORPUS / path).read_bytes() for path in paths):
        assert fields_of(serialize_sysmeta(parse_sysmeta(content))) == fields_of(content)


def version(pid, day, obsoletes=None, obsoleted_by=None):
    thing = replace(
        Thing(pid), uploaded=f"2025-01-0{day}T00:00:00Z", obsoletes=obsoletes, obsoleted_by=obsoleted_by
    )
    return parse_sysmeta(thing.sysmeta)


@pytest.mark.parametrize(
    ("versions", "head"),
    [
        ([version("a", 2, None, "b"), version("b", 1, "a")], "b"),
        ([version("a", 2, None, "b"), version("b", 1, "a", "outside")], "b"),
        ([version("a", 2, None, "gone"), version("c", 1, "gone")], "c"),
        ([version("a", 3), version("b", 1, "a"), version("c", 2, "a")], "c"),
        ([version("a", 1, "b", "b"), version("b", 2, "a", "a")], "a"),
        ([], None),
    ],
    ids=["chain", "successor outside", "gap", "fork", "cycle", "empty"],
)
def test_the_head_of_a_series_follows_the_chain_before_the_dates(versions, head):
    assert head_of({meta.identifier: meta for meta in versions}) == head


@pytest.mark.parametrize(
    ("written", "instant"),
    [
        ("2025-01-02+05:00", "2025-01-01T19:00:00.000Z"),
        ("2025-01-02-05:00", "2025-01-02T05:00:00.000Z"),
        ("2025-01-02Z", "2025-01-02T00:00:00.000Z"),
        ("2025-01-02T24:00:00.000Z", "2025-01-03T00:00:00.000Z"),
    ],
)
def test_a_date_with_a_zone_and_the_end_of_a_day_are_read_as_xml_schema_means_them(written, instant):
    assert fields_of(Thing("p", uploaded=written).sysmeta).fields["dateUploaded"] == instant


def test_a_default_namespace_is_named_as_the_fault():
    with pytest.raises(UnreadableSystemMetadata, match="Give the root a prefix"):
        parse_sysmeta(PLAIN.replace(b"d1:", b"").replace(b"xmlns:d1", b"xmlns"))
