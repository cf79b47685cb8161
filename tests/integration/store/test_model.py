"""Any history of calls leaves the store equal to a few dicts."""

import io
from contextlib import nullcontext
from itertools import count

import pytest
from hypothesis import settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from hashstore import filehashstore_exceptions as errors
from tests.support.store_sites import add, contents, read, sha256

PIDS = st.sampled_from(["a", "ab", "b", "../\u00e9"])
BYTES = st.sampled_from([b"", b"x", b"y\n"])
FORMATS = st.sampled_from([None, "other"])


def raising(error):
    return pytest.raises(error) if error else nullcontext()


class Model(RuleBasedStateMachine):
    def __init__(self, store):
        super().__init__()
        self.store = store
        self.objects, self.tags, self.documents = set(), {}, {}

    def refusal(self, pid, content):
        if pid not in self.tags:
            return None
        same = self.tags[pid] == content
        return errors.HashStoreRefsAlreadyExists if same else errors.PidRefsAlreadyExistsError

    @rule(pid=PIDS, content=BYTES)
    def store_object(self, pid, content):
        error = self.refusal(pid, content)
        if error is errors.HashStoreRefsAlreadyExists and content not in self.objects:
            error = None
        with raising(error):
            add(self.store, pid, content)
            self.objects.add(content)
            self.tags[pid] = content

    @rule(content=BYTES, valid=st.booleans())
    def store_untagged(self, content, valid):
        found = self.store.store_object(data=io.BytesIO(content))
        self.objects.add(content)
        with raising(None if valid else errors.NonMatchingChecksum):
            self.store.delete_if_invalid_object(found, found.cid if valid else "0", "sha256", len(content))
        if not valid:
            self.drop_if_unused(content)

    @rule(pid=PIDS, content=BYTES)
    def tag(self, pid, content):
        with raising(self.refusal(pid, content)):
            self.store.tag_object(pid, sha256(content))
            self.tags[pid] = content

    @rule(items=st.lists(st.tuples(PIDS, BYTES), max_size=4))
    def batch(self, items):
        with self.store.batch() as batch:
            for pid, content in items:
                with raising(self.tags.get(pid, content) != content and errors.PidRefsAlreadyExistsError):
                    batch.store_object(pid, io.BytesIO(content))
                    self.objects.add(content)
                    self.tags[pid] = content

    @rule(pid=PIDS, content=BYTES, format_id=FORMATS)
    def store_metadata(self, pid, content, format_id):
        self.store.store_metadata(pid, io.BytesIO(content), format_id)
        self.documents[pid, format_id] = content

    @rule(pid=PIDS, format_id=FORMATS)
    def delete_metadata(self, pid, format_id):
        self.store.delete_metadata(pid, format_id)
        self.drop_documents(pid, format_id)

    @rule(pid=PIDS)
    def delete_object(self, pid):
        with raising(pid not in self.tags and errors.PidRefsDoesNotExist):
            self.store.delete_object(pid)
            self.drop_if_unused(self.tags.pop(pid))
            self.drop_documents(pid, None)

    def drop_if_unused(self, content):
        if content not in self.tags.values():
            self.objects.discard(content)

    def drop_documents(self, pid, format_id):
        for dropped in {format_id, "other"}:
            self.documents.pop((pid, dropped), None)

    @invariant()
    def files_and_reads_agree(self):
        layout = self.store.layout
        files = {layout.object(sha256(content)): content for content in self.objects}
        files |= {layout.document(*name): content for name, content in self.documents.items()}
        for pid, content in self.tags.items():
            files[layout.pid_ref(pid)] = sha256(content).encode()
            key = layout.cid_ref(sha256(content))
            files[key] = files.get(key, b"") + pid.encode() + b"\n"
            with raising(content not in self.objects and errors.RefsFileExistsButCidObjMissing):
                assert read(self.store, pid) == content
        assert contents(self.store) == files


def test_the_store_follows_its_model(site):
    numbers = count()
    run_state_machine_as_test(
        lambda: Model(site.another(next(numbers)).create(store_depth=1)),
        settings=settings(max_examples=20, stateful_step_count=20),
    )
