"""Stores with each version of the catalogue's snapshot, a trimmed log and a WebDAV password."""

import shutil
import tarfile
from pathlib import Path

import pytest

from d1index.repository import IdentifierNotUnique
from d1index.repository.catalog.database import FORMAT
from d1index.settings.config import Config
from d1index.web.state import AppState
from d1index.web.webdav_passwords.store import Passwords
from tests.support.submissions import ADMIN, ANONYMOUS, OWNER, put, repository_at


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_the_snapshot_the_trimmed_log_and_the_password_are_read(tmp_path, monkeypatch, version):
    with tarfile.open(Path(__file__).with_name(f"catalog-{version}") / "store.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    with repository_at(tmp_path / "store") as repository:
        with monkeypatch.context() as patch:
            # An older snapshot is made anew from the store and the log. The present one needs no scan.
            if version == FORMAT:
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
