"""A store's record of annotation documents, and a withdrawal that names its object, stay readable."""

from pathlib import Path

import pytest

from d1index.indexing.withdrawn import WITHDRAWN_ID, withdrawn_in
from d1index.storage.opening import StoreSettings, open_reader
from tests.compatibility.conftest import Fixtures
from tests.support.memory import MemoryIndex, MemoryPipeline

FIXTURES = Fixtures(Path(__file__).with_name("annotated-1"))


@pytest.fixture
def stored_object(tmp_path):
    store = open_reader(StoreSettings(str(FIXTURES.unpack("store.json", tmp_path))))
    return MemoryPipeline(store, MemoryIndex()).snapshot().read(["x"])["x"]


def test_the_record_makes_workers_read_annotation_documents(stored_object):
    assert stored_object.statements.fields["statement_sm"] == ["urn:about kelp"]


def test_a_withdrawal_still_recognises_its_object(stored_object):
    assert withdrawn_in({WITHDRAWN_ID: FIXTURES.read("withdrawn.json")}) == {"x": stored_object.upload_id}
