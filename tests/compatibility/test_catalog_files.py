"""A store with version 1 of the catalogue's snapshot, of a trimmed log and of a WebDAV password."""

import shutil
import tarfile
from pathlib import Path

import pytest

from d1index.repository import IdentifierNotUnique
from d1index.settings.config import Config
from d1index.web.state import AppState
from d1index.web.webdav_passwords.store import Passwords
from tests.support.submissions import ADMIN, ANONYMOUS, OWNER, put, repository_at


def test_the_snapshot_the_trimmed_log_and_the_password_are_read(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("catalog-1") / "store.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    with repository_at(tmp_path / "store") as repository:
        with monkeypatch.context() as patch:
            patch.setattr(repository.catalog.builder, "fill", None)
            patch.setattr(repository.catalog.builder, "match_small_store", lambda _: True)
            assert [each.pid for each in repository.list_objects(ANONYMOUS).items] == ["later", "public-é"]
            assert [each.entry_id for each in repository.log_records(ADMIN).items] == ["4.0", "5.0"]
        passwords = Passwords(AppState(repository, Config({"webdav_password_days": 36_500}, {})))
        assert passwords.verify((tmp_path / "password").read_text()).subject == OWNER.subject
        assert repository.outbox.waiting() == 2
        shutil.rmtree(tmp_path / "store/d1index.v1/records/repository/lookup")
        repository.rebuild()
        with pytest.raises(IdentifierNotUnique):
            put(repository, "gone")
