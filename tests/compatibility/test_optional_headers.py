"""Queued tasks with the optional headers of version 1 that 2c2d078 did not write."""

import json
from pathlib import Path

from pika import BasicProperties

from d1index.broker.messages import Message, decode


def test_a_rerouted_delete_and_a_deferred_task_are_read():
    saved = json.loads((Path(__file__).with_name("messages-1") / "messages.json").read_text())
    assert [decode(BasicProperties(**each)) for each in saved] == [
        Message(
            "old.csv",
            "delete",
            1,
            delete_checks=2,
            upload_id="5f0c1d2e3a4b5c6d7e8f",
            bound_for="index.delay.60",
        ),
        Message("eml.1", "create", 1, deferred=True),
    ]
