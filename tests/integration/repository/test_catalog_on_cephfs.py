"""Two hosts that share a store on CephFS, each with its own copy of the catalogue."""

import pytest

from d1index.repository import AccessChange
from d1index.repository.catalog import building
from tests.support.submissions import ADMIN, ANONYMOUS, allow, put, repository_at


@pytest.mark.ceph
def test_each_hosts_change_is_listed_at_once_on_the_other(ceph, tmp_path, monkeypatch):
    monkeypatch.setattr(building, "SMALL_STORE", 0)
    with (
        ceph.mount() as one,
        ceph.mount() as other,
        repository_at(one / "listed", catalog_dir=tmp_path / "one") as first,
    ):
        put(first, "before", rules=(allow("public"),))
        first.rebuild()
        with repository_at(other / "listed", catalog_dir=tmp_path / "other") as second:
            for number in range(10):
                writer, reader = (first, second) if number % 2 else (second, first)
                put(writer, f"file{number}", rules=(allow("public"),))
                assert reader.list_objects(ANONYMOUS).total == 2 + number
            second.change_access(ADMIN, ["before"], AccessChange(replace=True))
            assert (first.list_objects(ANONYMOUS).total, first.log_records(ADMIN).total) == (10, 12)
