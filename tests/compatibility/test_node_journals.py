"""Version 1 of an ingest's journal, an undo file, a mirror's state and a hidden object opens whole."""

from dataclasses import replace
from pathlib import Path

import pytest

from d1index.model.sysmeta import SystemMetadata
from d1index.node.line_journal import parse_journal
from d1index.repository.ingest.to_node.journal import IngestJournal
from d1index.repository.mirror.state import MirrorState, read_summary
from d1index.repository.on_node.access import UNDO_FORMAT, undoing
from tests.support.submissions import allow, repository_at


@pytest.fixture
def root(version_1, tmp_path):
    return type(version_1)(Path(__file__).with_name("node-1")).unpack("files.json", tmp_path)


def test_an_unfinished_ingest_knows_what_was_sent(root):
    with IngestJournal(root / "ingest.jsonl", "http://node.example/d1/mn") as journal:
        states = [(each.item and each.item.path, journal.is_done(each.pid)) for each in journal.plan.objects]
        assert (states, list(journal.files())) == ([("a.csv", True), (None, False), (None, False)], ["a.csv"])
        assert len(journal.sent) == 2


def test_an_undo_file_gives_the_earlier_rules(root):
    path = root / "undo.jsonl"
    pids, edit = undoing(parse_journal(path, path.read_bytes(), UNDO_FORMAT)[1])
    closed = SystemMetadata("kept", rights_holder="CN=alice,DC=example,DC=org")
    assert (pids, edit(closed)) == (["kept"], replace(closed, rules=(allow("public"),)))


def test_a_mirror_knows_what_it_holds_and_hides(root):
    with repository_at(root / "store", read_only=True) as repository:
        state = MirrorState(repository.record_store, read_summary(repository.record_store))
        assert {pid: entry.status for pid, entry in state.entries()} == {"kept": "held", "gone": "hidden"}
        assert (repository.find("gone"), repository.find("kept").size) == (None, 4)
        hidden = repository.stores.hidden("gone")
        assert (hidden.reason, b"<identifier>gone<" in hidden.document) == ("gone", True)
