"""A store with version 1 of replication's records: a replica, a transfer, a notice and a failure."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from d1index.replication.failures import find_failure
from d1index.replication.service import Replication
from d1index.replication.settings import ReplicationSettings
from d1index.repository import Repository
from d1index.repository.errors import InsufficientResources, NotAuthorized
from d1index.repository.settings import WriteSettings
from d1index.settings.config import Config
from d1index.storage.opening import StoreSettings, open_store
from tests.support.federation import SOURCE, TARGET, Federation, describe
from tests.support.services import wait_until


def test_waiting_work_is_finished_and_replicas_stay_counted_and_unchangeable(version_1, tmp_path):
    type(version_1)(Path(__file__).with_name("replication-1")).unpack("store.json", tmp_path)
    assert find_failure(Config({"store": tmp_path}, {}), "unsynchronized").description == "Unknown format"
    repository = Repository(open_store(StoreSettings(store=str(tmp_path))), WriteSettings(node_id=TARGET))
    with pytest.raises(NotAuthorized, match="is a replica"):
        repository.archive(repository.operator, "held")
    with Federation() as federation:
        changed = describe("held", b"held", serial_version=2, date_modified=datetime(2021, 1, 1, tzinfo=UTC))
        federation.objects["promised-é"], federation.documents["held"] = b"promised", changed
        replication = Replication(repository, ReplicationSettings(federation.url, replica_quota=100))
        with pytest.raises(InsufficientResources, match="88 of"):
            replication.transfers.accept(describe("more", b"", size=89), SOURCE)
        with replication:
            assert wait_until(lambda: federation.reports_on("promised-é")) == [("completed", None)]
            wait_until(lambda: repository.objects.document("held") == changed)
