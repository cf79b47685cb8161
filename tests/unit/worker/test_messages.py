from dataclasses import replace

from hypothesis import given, strategies as st
from pika import BasicProperties

from d1index.broker.messages import Message, decode, with_history

VALUES = st.one_of(
    st.none(), st.text(), st.binary(), st.integers(), st.floats(), st.lists(st.text(), max_size=2)
)
NAMES = ("id", "index_type", "doc_id", "d1index-priority", "d1index-attempts", "d1index-due", "d1index-cause")


def over_the_wire(properties):
    encoded = b"".join(properties.encode())
    assert len(encoded) < 8000
    received = BasicProperties()
    received.decode(encoded)
    return received


def test_history_survives_the_wire():
    message = Message(
        "grüße", "delete", 0, "a.1", "reply", True, 1, 2, 3, 4, 2**41, 2**41 + 1, "failed", "why"
    )
    message.deferred, message.upload_id, message.bound_for = True, "upload", "index.parked"
    assert decode(over_the_wire(with_history(message, priority=5))) == message


def test_message_of_a_later_format_is_done_from_the_start():
    headers = {"id": "a", "index_type": "create", "d1index-version": 2, "d1index-attempts": 9}
    assert decode(BasicProperties(headers=headers)) == Message("a", "create", 0, interrupted=True)


@given(
    st.dictionaries(
        st.sampled_from(NAMES), VALUES | st.sampled_from(["create", "\U0001f41f" * 800, "é" * 9000])
    )
)
def test_any_message_can_be_read_and_handed_on_in_the_smallest_frame(headers):
    message = decode(BasicProperties(headers={**headers, "d1index-version": 1}))
    parked = replace(message, cause="\ud800é" * 5000, reason="malformed")
    assert decode(over_the_wire(with_history(parked, message.priority + 1))).reason == "malformed"
