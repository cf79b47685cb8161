import hashlib
import io
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.repository import (
    AccessChange,
    Caller,
    DataONEError,
    IdentifierNotUnique,
    InsufficientResources,
    InvalidRequest,
    InvalidSystemMetadata,
    InvalidToken,
    NotAuthorized,
    NotFound,
    validation,
)
from d1index.repository.validation import EML_FORMAT_ID, SCHEMAS
from tests.support import corpus
from tests.support.store_sites import contents
from tests.support.submissions import (
    ADMIN,
    ANONYMOUS,
    EML,
    OTHER,
    OWNER,
    allow,
    bytes_at,
    described,
    put,
    repository_at,
)

LONG_AGO = datetime(2001, 1, 1, tzinfo=UTC)


def test_the_server_sets_its_own_fields(tmp_path):
    repository = repository_at(tmp_path, node_id="urn:node:EXAMPLE")
    given = {"submitter": "forged", "serial_version": 7, "archived": True, "date_uploaded": LONG_AGO}
    put(repository, "a", origin_node="urn:node:ELSE", **given)
    stored = repository.find("a")
    assert (stored.submitter, stored.serial_version, stored.archived) == (OWNER.subject, 0, False)
    assert stored.origin_node == stored.authoritative_node == "urn:node:EXAMPLE"
    assert stored.date_uploaded == stored.date_modified > LONG_AGO


def test_a_refused_create_leaves_the_store_as_it_was(repository):
    put(repository, "taken", series_id="series")
    put(repository, "gone")
    repository.delete(ADMIN, "gone")
    before = contents(repository.store)
    for pid, values, error, words in [
        ("taken", {}, IdentifierNotUnique, "as a pid"),
        ("series", {}, IdentifierNotUnique, "as a series id"),
        ("gone", {}, IdentifierNotUnique, "was deleted"),
        ("a b", {}, InvalidRequest, "whitespace"),
        ("new", {"size": 1}, InvalidSystemMetadata, "is 5 bytes"),
        ("new", {"checksum": "00"}, InvalidSystemMetadata, "MD5 checksum"),
        ("new", {"checksum_algorithm": "CRC"}, InvalidSystemMetadata, "Unknown algorithm"),
        ("new", {"rights_holder": None}, InvalidSystemMetadata, "rightsHolder"),
        ("new", {"obsoletes": "taken"}, InvalidSystemMetadata, "Use update"),
        ("new", {"obsoleted_by": "taken"}, InvalidSystemMetadata, "Use update"),
        ("new", {"series_id": "series"}, InvalidSystemMetadata, "already in use"),
        ("new", {"series_id": "taken"}, InvalidSystemMetadata, "already in use"),
        ("new", {"series_id": "new"}, InvalidSystemMetadata, "the pid itself"),
        ("new", {"file_name": "a\0b"}, InvalidSystemMetadata, "XML cannot carry"),
        ("new", {"caller": ANONYMOUS}, InvalidToken, "logged in"),
        ("new", {"format_id": EML_FORMAT_ID}, InvalidRequest, "not well-formed"),
    ]:
        with pytest.raises(error, match=words):
            put(repository, pid, b"fresh", **values)
    with pytest.raises(InvalidSystemMetadata, match="its identifier is 'other'"):
        repository.create(OWNER, "new", described("other", b""), b"")
    with pytest.raises(InvalidSystemMetadata, match="not well-formed"):
        repository.create(OWNER, "new", b"<broken", b"")
    assert contents(repository.store) == before


def test_only_listed_submitters_may_add_objects(tmp_path):
    repository = repository_at(tmp_path, submitters=("CN=team",))
    with pytest.raises(NotAuthorized):
        repository.stage(OWNER)
    assert put(repository, "a", caller=Caller("someone", ["CN=team"])).submitter == "someone"


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-1", "SHA-256", "SHA-512"])
def test_bytes_may_arrive_before_their_system_metadata(repository, algorithm):
    content = bytes(range(256)) * 5000
    checksum = hashlib.new(algorithm.replace("-", ""), content).hexdigest().upper()
    document = serialize_sysmeta(described("a", content, checksum=checksum, checksum_algorithm=algorithm))
    with repository.stage(OWNER) as upload:
        for start in range(0, len(content), 70_000):
            upload.write(content[start : start + 70_000])
        repository.create(OWNER, "a", document, upload)
    assert bytes_at(repository, "a") == content


def test_an_upload_past_the_limit_is_dropped(tmp_path):
    repository = repository_at(tmp_path, max_object_size=4)
    with pytest.raises(InsufficientResources, match="limit of 4 bytes"):
        put(repository, "a", b"12345")
    assert contents(repository.store) == {}


def test_invalid_science_metadata_of_any_size_leaves_no_bytes(repository):
    invalid = EML.replace(b"<creator>", b"<colour/><creator>")
    for content in (invalid, invalid + b" " * 2**21):
        with pytest.raises(InvalidRequest, match=r"line 5.*colour"):
            put(repository, "a", content, format_id=EML_FORMAT_ID)
    assert contents(repository.store) == {}
    put(repository, "a", EML, format_id=EML_FORMAT_ID)


def test_without_the_schemas_metadata_need_only_be_well_formed(tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(SCHEMAS, EML_FORMAT_ID, ("a_package_that_is_not_installed", "eml.xsd"))
    repository = repository_at(tmp_path)
    put(repository, "a", b"<eml/>", format_id=EML_FORMAT_ID)
    assert "schema_missing" in caplog.text
    with pytest.raises(InvalidRequest):
        put(repository, "b", b"<eml>", format_id=EML_FORMAT_ID)


def test_every_schema_compiles_and_accepts_a_public_document(repository):
    assert all(validation._schema(*place) for place in SCHEMAS.values())
    accepted = set()
    for record in corpus.manifest():
        if record["format_id"] in SCHEMAS.keys() - accepted:
            content = corpus.content_of(record)
            try:
                repository.validator.check(
                    described("a", content, record["format_id"]), io.BytesIO(content).read
                )
                accepted.add(record["format_id"])
            except InvalidRequest:
                continue
    assert accepted == SCHEMAS.keys()


def test_update_links_the_versions_and_moves_the_series(repository):
    first = put(repository, "v1", series_id="series")
    put(repository, "v2", old="series", series_id="series")
    old, new = repository.find("v1"), repository.find("series")
    assert (old.obsoleted_by, new.identifier, new.obsoletes) == ("v2", "v2", "v1")
    assert old.serial_version == 1
    assert old.date_modified > first.date_modified
    put(repository, "v3", old="v2", series_id="another")
    assert (repository.head("series"), repository.head("another")) == ("v2", "v3")


def test_update_keeps_its_rules(tmp_path):
    repository = repository_at(tmp_path, node_id="urn:node:EXAMPLE")
    shared = {"rules": (allow(OTHER, "write"),)}
    put(repository, "v1")
    put(repository, "v2", old="v1", **shared)
    put(repository, "archived", series_id="elsewhere")
    repository.archive(OWNER, "archived")
    put(repository, "replica", authoritative_node="urn:node:ELSE")
    for old, values, error, words in [
        ("unknown", {}, NotFound, "unknown"),
        ("v1", {}, InvalidRequest, "obsoleted by v2"),
        ("archived", {}, InvalidRequest, "is archived"),
        ("replica", {}, NotAuthorized, "urn:node:ELSE"),
        ("v2", {"obsoletes": "v1"}, InvalidSystemMetadata, "must obsolete v2"),
        ("v2", {"series_id": "elsewhere"}, InvalidSystemMetadata, "already in use"),
        ("v2", {"caller": Caller("stranger")}, NotAuthorized, "write"),
        ("v2", {"caller": OTHER}, NotAuthorized, "changePermission"),
        (
            "v2",
            {"caller": OTHER, "rights_holder": OTHER.subject, **shared},
            NotAuthorized,
            "changePermission",
        ),
    ]:
        with pytest.raises(error, match=words):
            put(repository, "new", old=old, **values)
    assert put(repository, "new", old="v2", caller=OTHER, **shared).obsoletes == "v2"


def test_system_metadata_changes_only_as_the_rules_allow(repository):
    meta = put(repository, "doi:10.1/a", series_id="series", rules=(allow("public"), allow(OTHER, "write")))
    for caller, change, words in [
        (OWNER, {"date_modified": LONG_AGO}, "Get its system metadata again"),
        (OWNER, {"size": 99}, "size of"),
        (OWNER, {"checksum": "00"}, "checksum of"),
        (OWNER, {"submitter": "x"}, "submitter of"),
        (OWNER, {"date_uploaded": LONG_AGO}, "dateUploaded of"),
        (OWNER, {"authoritative_node": "x"}, "authoritativeMemberNode of"),
        (OWNER, {"series_id": None}, "seriesId of"),
        (OWNER, {"obsoletes": "unknown"}, "not a pid in this store"),
        (OWNER, {"rules": ()}, "cannot lose public read"),
        (OWNER, {"format_id": EML_FORMAT_ID}, "not well-formed"),
        (OTHER, {"rules": (allow("public", "write"),)}, "changePermission"),
        (OTHER, {"archived": True}, "changePermission"),
        (ANONYMOUS, {"file_name": "x"}, "write permission"),
    ]:
        with pytest.raises(DataONEError, match=words):
            repository.update_system_metadata(caller, meta.identifier, replace(meta, **change))
    changed = repository.update_system_metadata(OTHER, meta.identifier, replace(meta, file_name="new.txt"))
    assert (repository.find("series").file_name, changed.serial_version) == ("new.txt", 1)
    with pytest.raises(InvalidRequest, match="Get its system metadata again"):
        repository.update_system_metadata(OWNER, meta.identifier, meta)


def test_links_set_afterwards_neither_fork_nor_circle(repository):
    def change(pid, **values):
        return repository.update_system_metadata(OWNER, pid, replace(repository.find(pid), **values))

    put(repository, "a", series_id="series")
    put(repository, "b")
    put(repository, "c")
    put(repository, "theirs", rights_holder=OTHER.subject)
    change("b", obsoletes="a", series_id="series")
    assert (repository.find("a").obsoleted_by, repository.head("series")) == ("b", "b")
    for pid, values, words in [
        ("c", {"obsoletes": "a"}, "fork"),
        ("a", {"obsoletes": "b"}, "cycle"),
        ("c", {"series_id": "series"}, "already in use"),
        ("c", {"obsoletes": "theirs"}, "write permission"),
    ]:
        with pytest.raises(DataONEError, match=words):
            change(pid, **values)


def test_an_archived_object_stays_readable_and_a_deleted_one_spares_its_twin(repository):
    put(repository, "a", b"same", series_id="series", rules=(allow(OTHER, "write"),))
    put(repository, "twin", b"same")
    with pytest.raises(NotAuthorized):
        repository.archive(OTHER, "series")
    assert repository.archive(OWNER, "series") == repository.archive(OWNER, "a") == repository.find("a")
    assert bytes_at(repository, "a") == b"same"
    with pytest.raises(NotAuthorized):
        repository.delete(OWNER, "a")
    assert repository.delete(ADMIN, "series").identifier == "a"
    assert (repository.find("a"), repository.find("series"), bytes_at(repository, "twin")) == (
        None,
        None,
        b"same",
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (AccessChange(grant={"new": "write"}), {"x": "write", "y": "write", "new": "write"}),
        (AccessChange(grant={"x": "read"}), {"x": "write", "y": "write"}),
        (AccessChange(revoke={"x": "write"}), {"x": "read", "y": "write"}),
        (AccessChange(revoke={"x": "read"}), {"y": "write"}),
        (AccessChange(grant={"public": "read"}, replace=True), {"public": "read"}),
    ],
)
def test_an_access_change_touches_only_the_subjects_it_names(change, expected):
    meta = described("a", b"", rules=(replace(allow("x", "write"), subjects=("x", "y")),))
    rules = change.applied_to(meta).rules
    assert {subject: rule.permissions[0] for rule in rules for subject in rule.subjects} == expected


@pytest.mark.parametrize(
    "change",
    [{"grant": {"Public": "read"}}, {"rights_holder": "verifieduser"}],
)
def test_a_miswritten_kind_of_caller_is_refused(change):
    with pytest.raises(InvalidRequest, match="is nobody"):
        AccessChange(**change)


def test_one_object_out_of_reach_stops_a_whole_access_change(repository):
    public = AccessChange(grant={"public": "read"})
    put(repository, "a", series_id="series")
    put(repository, "open", rules=(allow("public"),))
    put(repository, "theirs", rights_holder=OTHER.subject, rules=(allow(OWNER, "write"),))
    before = contents(repository.store)
    with pytest.raises(NotAuthorized, match="theirs"):
        repository.change_access(OWNER, ["a", "theirs"], public)
    rehearsed = repository.change_access(OWNER, ["series", "open", "a"], public, dry_run=True)
    assert contents(repository.store) == before
    assert repository.change_access(OWNER, ["series", "open", "a"], public) == rehearsed
    assert (rehearsed.changed, rehearsed.unchanged) == (["a"], ["open"])
    assert repository.system_metadata(ANONYMOUS, "a").serial_version == 1
