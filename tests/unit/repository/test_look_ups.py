import io
import shutil
from datetime import timedelta

import pytest

from d1index.model.errors import Unavailable
from d1index.repository import (
    IdentifierNotUnique,
    NotAuthorized,
    NotFound,
    ServiceFailure,
)
from tests.support.objects import Thing
from tests.support.submissions import ADMIN, ANONYMOUS, OTHER, OWNER, allow, bytes_at, put, repository_at

PUBLIC = {"rules": (allow("public"),)}


def written_by_metacat(repository, *things):
    for thing in things:
        repository.store.store_object(thing.pid, io.BytesIO(thing.content))
        repository.store.store_metadata(thing.pid, io.BytesIO(thing.sysmeta))


def listed(repository, caller=ADMIN, **filters):
    return [summary.pid for summary in repository.list_objects(caller, **filters).items]


@pytest.fixture
def foreign(repository):
    first = Thing("v1", series_id="series", obsoleted_by="v2")
    written_by_metacat(repository, first, Thing("v2", content=b"second", series_id="series", obsoletes="v1"))
    shutil.rmtree(repository.store.root / "d1index.v1")
    return repository.store.root


@pytest.mark.parametrize("read_only", [True, False])
def test_reading_metacats_store_creates_nothing(foreign, read_only):
    with repository_at(foreign, read_only) as repository:
        before = sorted(foreign.rglob("*"))
        with repository.background_tasks():
            assert bytes_at(repository, "series") == b"second"
            assert listed(repository, ANONYMOUS) == ["v1", "v2"]
            assert repository.log_records(ADMIN).total == 0
            repository.note_read(ANONYMOUS, repository.find("v1"))
    assert sorted(foreign.rglob("*")) == before


def test_a_read_only_repository_refuses_writes(foreign):
    with pytest.raises(NotAuthorized, match="read-only"):
        repository_at(foreign, read_only=True).archive(ADMIN, "v2")


def test_the_first_write_learns_the_series_that_were_there(foreign):
    with pytest.raises(IdentifierNotUnique, match="series id"):
        put(repository_at(foreign), "series")
    put(repository_at(foreign), "v3", old="series", series_id="series")
    assert repository_at(foreign, read_only=True).versions("series").keys() == {"v1", "v2", "v3"}


def test_a_rebuild_finds_what_another_program_wrote_and_remembers_deletes(repository):
    put(repository, "gone")
    repository.delete(ADMIN, "gone")
    written_by_metacat(repository, Thing("late", series_id="series"))
    shutil.rmtree(repository.store.root / "d1index.v1/records/repository/lookup")
    repository.rebuild()
    assert repository.head("series") == "late"
    with pytest.raises(IdentifierNotUnique, match="deleted"):
        put(repository, "gone")


def test_a_listing_filters_pages_and_hides_private_objects(repository):
    metas = []
    for pid, values in [("a", PUBLIC), ("b", {}), ("c", {"format_id": "text/csv", **PUBLIC})]:
        metas.append(put(repository, pid, series_id=f"{pid}-series", **values))
    assert listed(repository) == ["c", "b", "a"]
    assert listed(repository, ANONYMOUS) == ["c", "a"]
    assert listed(repository, ANONYMOUS, identifier="b-series") == []
    assert listed(repository, identifier="b-series") == ["b"]
    assert listed(repository, format_id="text/csv") == ["c"]
    assert listed(repository, from_date=metas[1].date_modified, to_date=metas[2].date_modified) == ["b"]
    assert listed(repository, from_date=metas[2].date_modified + timedelta(days=1)) == []
    page = repository.list_objects(ANONYMOUS, start=1, count=5)
    assert ([each.pid for each in page.items], page.total) == (["a"], 2)


def test_the_log_shows_each_caller_only_what_is_theirs_to_know(repository):
    put(repository, "v1", series_id="series", **PUBLIC)
    put(repository, "private")
    repository.note_read(OTHER, put(repository, "v2", old="v1", series_id="series", **PUBLIC))
    repository.log_reads()
    repository.delete(ADMIN, "private")

    def seen(caller, **filters):
        return [(r.event, r.pid, r.subject) for r in repository.log_records(caller, **filters).items]

    assert seen(OTHER) == [
        ("create", "v1", ""),
        ("update", "v2", ""),
        ("updateSystemMetadata", "v1", ""),
        ("read", "v2", OTHER.subject),
    ]
    assert seen(OWNER, event="read", id_filter="series") == [("read", "v2", OTHER.subject)]
    assert [event for event, _, _ in seen(ADMIN, id_filter="priv")] == ["create", "delete"]


def test_many_documents_come_back_each_with_its_own_outcome(repository):
    put(repository, "open", **PUBLIC)
    put(repository, "private")
    found = repository.many_system_metadata(ANONYMOUS, ["open", "private", "unknown", "\ud800 "])
    assert [type(each) for each in found.values()] == [bytes, NotAuthorized, NotFound, NotFound]


def test_an_unmounted_store_is_not_an_empty_one(repository):
    put(repository, "a")
    repository.store.root.rename(repository.store.root.with_name("elsewhere"))
    with pytest.raises(Unavailable):
        repository.system_metadata(ADMIN, "a")


def test_files_of_a_later_version_are_not_misread(repository):
    put(repository, "a")
    repository.record_store.files.write("log/000000/000/001", b'{"version": 2}')
    with pytest.raises(ServiceFailure, match=r"version 2.*Upgrade"):
        repository.log_records(ADMIN)


def test_a_remote_store_is_scanned_in_parts_and_an_outage_is_not_its_end(repository, monkeypatch):
    pids = {put(repository, f"pid{number}").identifier for number in range(20)}
    monkeypatch.setattr(repository.stores, "overlap", 4)
    assert sorted(pid for pid, _ in repository.objects.scan()) == sorted(pids)
    (repository.store.root / "hashstore.yaml").unlink()
    with pytest.raises(Unavailable):
        list(repository.objects.scan())
