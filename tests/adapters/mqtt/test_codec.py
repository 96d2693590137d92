"""A payload is decoded into an event, or refused with a message that names the field and the cause."""

import json
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.records import EventRecord
from flowdispatch.adapters.mqtt.codec import BadMessageError, decode, encode
from flowdispatch.shop.events import MachineEvent, OrderEvent
from flowdispatch.shop.values import format_instant

ZONE = ZoneInfo("Asia/Jakarta")
ORDER_TOPIC = ["in", "order"]
ORDER_START = b'{"event_id": "e", "order_id": "A", "product": "pin", '


@pytest.mark.parametrize(
    ("payload", "cause", "event_id"),
    [
        (b"", "payload: empty", None),
        (b'{"order_id": "\xe4"}', "payload: not UTF-8 at byte 15", None),
        (ORDER_START, "payload: not JSON", None),
        (b"[1]", "payload: expected one JSON object", None),
        (b"[" * 60_000, "payload: nested too deeply", None),
        (b" " * 70_000, "payload: 70000 bytes is more than the limit", None),
        (ORDER_START + b'"quantity": ' + b"9" * 5000 + b"}", "payload: a number has too many digits", None),
        (ORDER_START + b'"quantity": NaN}', "quantity: should be finite", "e"),
        (ORDER_START + b'"quantity": {"value": 1}}', "quantity: should be a single value", "e"),
        (ORDER_START + b'"quantity": true}', "quantity: should be a number", "e"),
        (ORDER_START + b'"quantiti": 1}', "unknown key 'quantiti'; did you mean 'quantity'?", "e"),
        (ORDER_START + b'"quantity": 1, "due": "soon"}', "due: 'soon' is not a time", "e"),
        (b'{"event_id": 7, "order_id": "A", "quantity": 1}', "product: required", "7"),
        (b'{"event_id": NaN, "order_id": "A"}', "event_id: should be finite", None),
        (b'{"event_id": "\\ud800", "order_id": "A"}', "event_id: ", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_field_and_cause(payload, cause, event_id):
    with pytest.raises(BadMessageError) as refusal:
        decode(ORDER_TOPIC, payload, ZONE)
    assert str(refusal.value).startswith(cause)
    assert refusal.value.event_id == event_id


def test_a_refusal_that_quotes_broken_text_is_still_json():
    with pytest.raises(BadMessageError) as refusal:
        decode(ORDER_TOPIC, b'{"\\ud800": []}', ZONE)
    assert "single value" in json.loads(encode({"error": str(refusal.value)}).decode())["error"]


def test_times_without_an_offset_are_in_the_shops_zone_and_a_byte_order_mark_is_allowed():
    event = decode(ORDER_TOPIC, b"\xef\xbb\xbf" + ORDER_START + b'"quantity": 1, "due": "2027-03-01"}', ZONE)
    assert format_instant(event.due, ZONE) == "2027-03-02T00:00:00.000+07:00"


@pytest.mark.parametrize(
    ("topic", "message", "cause"),
    [
        ("planner", {"action": "pin", "order_id": "A"}, "machine: required"),
        ("planner", {"action": "hold"}, "order_id: required"),
        ("planner", {"action": "pause", "order_id": "A"}, "order_id: does not go with the action 'pause'"),
        ("planner", {"action": "pin", "order_id": "A", "machine": "m", "position": 0}, "position: input should be"),
        ("calendar", {"entry_id": "e", "type": "closure", "start": "2027-03-01T08:00"}, "end: required"),
        ("calendar", {"entry_id": "e", "type": "closure", "start": "2027-03-02", "end": "2027-03-01"}, "end: should"),
        ("calendar", {"entry_id": "e", "action": "cancel", "machine": "m", "stage": "s"}, "not both"),
        ("progress/m", {"order_id": "A", "action": "changeover", "done": 3}, "done: a changeover makes no pieces"),
        ("progress/m", {"order_id": "A", "action": "hold"}, "action: input should be"),
    ],
)
def test_fields_that_do_not_go_together_are_refused(topic, message, cause):
    with pytest.raises(BadMessageError, match=cause):
        decode(["in", *topic.split("/")], json.dumps(message).encode(), ZONE)


def test_a_date_alone_closes_that_whole_day_also_after_a_replay():
    event = decode(["in", "calendar"], b'{"entry_id": "e", "type": "closure", "start": "2027-03-01"}', ZONE)
    assert [format_instant(each, ZONE)[:16] for each in (event.start, event.end)] == [
        "2027-03-01T00:00",
        "2027-03-02T00:00",
    ]
    assert EventRecord.from_event(event, 0).to_event() == event


def test_the_topic_names_the_machine():
    levels = ["in", "machine", "saw-1"]
    assert decode(levels, b'{"state": "up", "machine": "saw-1"}', ZONE).machine == "saw-1"
    with pytest.raises(BadMessageError, match="machine: 'saw-2' is not the topic's 'saw-1'"):
        decode(levels, b'{"state": "up", "machine": "saw-2"}', ZONE)


@given(st.text(min_size=1))
def test_any_name_is_one_topic_level_and_comes_back(name):
    topics = Topics("plant/7")
    assert not set(topics.in_machine(name)) & set("+#\0")
    assert topics.levels(topics.in_machine(name)) == ["in", "machine", name]


JSON_VALUES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()) | st.just(1_800_000_000_000)
)


@given(
    st.dictionaries(st.sampled_from([*OrderEvent.model_fields, *MachineEvent.model_fields]), JSON_VALUES, max_size=2)
)
def test_a_message_is_refused_in_valid_json_or_survives_the_journal(changes):
    valid_messages = [
        (ORDER_TOPIC, json.loads(ORDER_START + b'"quantity": 1}')),
        (["in", "machine", "m"], {"state": "up"}),
    ]
    for levels, valid in valid_messages:
        try:
            event = decode(levels, json.dumps(valid | changes).encode(), ZONE)
        except BadMessageError as error:
            assert json.loads(encode({"error": str(error)}))["error"]
        else:
            assert EventRecord.from_event(event, 0).to_event() == event
