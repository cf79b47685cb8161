"""What Metacat does with bytes that are in its store already. The double must do the same."""

import io
import uuid

import pytest

from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.node.errors import NodeRefusal
from d1index.storage.opening import StoreSettings, open_store
from hashstore.interface.files import named_by
from tests.support.nodes import ALICE
from tests.support.submissions import described


class Candidate:
    def __init__(self, node):
        self.node, self.pid = node, f"test:{uuid.uuid4()}"
        self.content = self.pid.encode()
        self.store = open_store(StoreSettings(store=str(node.store)))

    def tag(self):
        self.store.store_object(self.pid, io.BytesIO(self.content))

    def create(self, part=None, *, subject=ALICE, describing=None):
        meta = described(self.pid, describing or self.content, rights_holder=ALICE)
        return status_of(lambda: self.node.client(subject).create(self.pid, serialize_sysmeta(meta), part))


def status_of(call):
    try:
        call()
    except NodeRefusal as refusal:
        return refusal.status
    return 200


@pytest.fixture
def candidate(metacat):
    made = Candidate(metacat)
    yield made
    # Several of these leave the node damaged on purpose.
    if not named_by(made.store, made.pid):
        made.tag()
    if metacat.client().knows(made.pid):
        metacat.client().delete(made.pid)
    else:
        made.store.delete_object(made.pid)


def test_a_tagged_pid_is_registered_without_its_bytes(metacat, candidate):
    candidate.tag()
    assert candidate.create() == 200
    assert metacat.content(candidate.pid) == candidate.content


def test_a_tagged_pid_takes_no_object_part(candidate):
    candidate.tag()
    assert (candidate.create(b""), candidate.create(candidate.content)) == (400, 500)


def test_untagged_bytes_are_registered_but_not_served(metacat, candidate):
    candidate.store.store_object(None, io.BytesIO(candidate.content))
    assert (candidate.create(), status_of(lambda: metacat.content(candidate.pid))) == (200, 404)


def test_nothing_is_verified(candidate):
    candidate.tag()
    assert candidate.create(describing=b"other bytes") == 200


def test_a_refusal_removes_the_tag(candidate):
    candidate.tag()
    assert candidate.create(subject=None) == 401
    assert named_by(candidate.store, candidate.pid) is None


def test_a_repeated_create_destroys_the_object(metacat, candidate):
    candidate.tag()
    assert (candidate.create(), candidate.create()) == (200, 409)
    assert metacat.client().knows(candidate.pid)
    assert status_of(lambda: metacat.content(candidate.pid)) == 404


def test_private_objects_are_listed_to_anyone(metacat):
    pid = metacat.put(public=False)
    assert pid in [each.pid for each in metacat.client(None).list_objects(count=100).items]
