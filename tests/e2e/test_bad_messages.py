"""Bad messages are rejected with their cause, and whatever is accepted can be planned and read again."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.journal.records import EventRecord
from flowdispatch.adapters.mqtt.codec import MAX_MESSAGE_BYTES, decode
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages.dispatch import build_order_status
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import DAY_MS, HOUR_MS, YEAR_MS, escape_name
from tests.support.builders import MONDAY
from tests.support.fuzzing import FUZZ_EFFORT, fuzz_settings
from tests.support.line_shop import SHOP, order
from tests.support.strategies import shops
from tests.support.web import QUICK_SOLVER, http_request

ORDER_START = b'{"order_id": "A", "product": "pin", '
BAD_MESSAGES = [
    ("order", b"", "payload: empty"),
    ("order", ORDER_START, "payload: not JSON at character 37"),
    ("order", b'{"order_id": "\xe4"}', "payload: not UTF-8 at byte 15"),
    ("order", json.dumps(order("A")).encode("utf-16"), "payload: not UTF-8 at byte 1"),
    ("order", b"[" * 60_000, "payload: nested too deeply"),
    ("order", b'{"a":' * 200 + b"1" + b"}" * 200, "a: should be a single value"),
    ("order", b" " * 1_000_000, "more than the limit of 65536"),
    ("order", ORDER_START + b'"quantity": NaN}', "quantity: should be finite"),
    ("order", ORDER_START + b'"quantity": "NaN"}', "quantity: input should be a finite number"),
    ("order", ORDER_START + b'"quantity": 1e999}', "quantity: should be finite"),
    ("order", ORDER_START + b'"quantity": ' + b"9" * 60_000 + b"}", "payload: a number has too many digits"),
    ("order", order("A", -5), "quantity: input should be greater than 0"),
    ("order", order("A", 1e-9), "quantity: 1e-09 is less than the least quantity"),
    ("order", order("A", 1e13), "quantity: input should be less than or equal to 1000000000000"),
    ("order", order("A", 1e9), "quantity: 1000000000 would take more than 10 years"),
    ("order", order("A", due=-1), "due: -1 is outside the years 2000 to 2099"),
    ("order", order("A", due=1_800_000_000), "a number counts milliseconds"),
    ("order", order("A", release="2100-01-02"), "release: '2100-01-02' is outside the years"),
    ("order", order("A", due="9999-12-31"), "due: '9999-12-31' is outside the years"),
    ("order", order("A", due=4_102_444_799_999.9), "is outside the years"),
    ("order", order("A", due="2027-02-30"), "due: '2027-02-30' is not a time"),
    ("order", order("x" * 201), "order_id: string should have at most 200 characters"),
    ("order", order("\ud800"), "order_id: "),
    ("machine/lathe", {"state": "down", "reason": "x" * 501}, "reason: string should have at most 500"),
    ("machine/lathe", {"state": "down", "expected_up": "0001-01-01T00:00+14:00"}, "is outside the years"),
    ("machine/" + "x" * 5000, {"state": "down"}, "machine: string should have at most 200"),
    ("progress/lathe", {"order_id": "A", "action": "progress", "done": -1}, "done: input should be greater than"),
    ("calendar", {"entry_id": "e", "type": "closure", "start": 1e300}, "start: 1e+300 is outside the years"),
]
ODD_IDS = ["\U0010ffff" * 200, "a/+/#\0\n", "../..", "$SYS", "%2F", " x ", "\u202e<b>"]


def test_a_daemon_rejects_bad_messages_over_mqtt_and_http_and_restarts_after_extreme_ones(
    start_daemon, start_site, mosquitto, connect
):
    daemon = start_daemon(mosquitto.url, SHOP + QUICK_SOLVER, ["--http", "127.0.0.1:0"])
    terminal = connect(mosquitto.port)
    terminal.wait_for_latest("status", state="online")
    url = daemon.wait_for_log("serving the board")["url"]
    for topic, message, cause in BAD_MESSAGES:
        body = message if isinstance(message, bytes) else json.dumps(message).encode()
        ack = terminal.ask(topic, body)
        assert ack["status"] == "rejected" and cause in ack["error"], (cause, ack)
        path = "/api/orders" if topic == "order" else f"/api/{topic}"
        answer = http_request(url, "POST", path, body, {"content-type": "application/json"})
        assert answer.status == (413 if len(body) > MAX_MESSAGE_BYTES else 422)
        assert cause in answer.json["error"]

    extreme = [order(name, 1e-6, due="2000-01-02", priority=1000) for name in ODD_IDS]
    extreme += [order("long", 1_700_000), order("far", release="2099-12-31", due="2099-12-31T00:00")]
    for message in extreme:
        terminal.send_for_plan("order", message)
    terminal.send_for_plan("calendar", {"entry_id": "e", "type": "closure", "start": "2050-01-01", "end": "2099-12-30"})
    before = terminal.send_for_plan("machine/saw-1", {"state": "down", "expected_up": "2099-12-31"})
    assert [each["order_id"] for each in before["unplanned"]] == ["far"]
    for name in ODD_IDS:
        terminal.wait_for_latest(f"order/{escape_name(name)}", order_id=name, status="planned")

    daemon.kill()
    start_site(broker=mosquitto)
    after = terminal.wait_for_latest("plan", reason="the daemon restarted")
    assert (after["open_orders"], after["unplanned"]) == (len(extreme), before["unplanned"])
    assert terminal.all("alarm") == []


# The first and the last millisecond of the years 2000 to 2099.
EARLIEST_MS = 946_684_800_000
LATEST_MS = 4_102_444_799_999
OFFSETS_MS = (
    -YEAR_MS,
    -1,
    0,
    1,
    HOUR_MS,
    40 * DAY_MS,
    5 * YEAR_MS,
    29 * YEAR_MS,
    30 * YEAR_MS - 1,
    30 * YEAR_MS,
    31 * YEAR_MS,
)
INSTANTS = st.sampled_from([*(MONDAY + each for each in OFFSETS_MS), EARLIEST_MS, LATEST_MS])
AMOUNTS = st.sampled_from([1, 1e-6, 0.3, 7, 1000.5, 30_000, 1e6, 1e12])
IDS = st.sampled_from(["A", "B", ODD_IDS[0]])


@st.composite
def extreme_messages(draw, shop):
    """Draw messages with extreme values, each as its topic levels, its fields, and the time that passes before it."""

    def fields(required, **optional):
        return st.fixed_dictionaries(required, optional=optional | {"at": INSTANTS})

    def one_word_of(text):
        return st.sampled_from(text.split())

    machines = st.sampled_from(list(shop.stage_of))
    order_fields = {"order_id": IDS, "product": st.sampled_from(list(shop.product)), "quantity": AMOUNTS}
    calendar_fields = {
        "entry_id": IDS,
        "type": one_word_of("overtime closure maintenance"),
        "start": INSTANTS,
        "end": INSTANTS,
    }
    progress_fields = {"order_id": IDS, "action": one_word_of("start progress finish changeover")}
    kinds = {
        "order": fields(order_fields, due=INSTANTS, release=INSTANTS, priority=st.just(1000)),
        "calendar": fields(calendar_fields, machine=machines),
        "machine": fields({"state": one_word_of("down up unknown")}, expected_up=INSTANTS),
        "progress": fields(progress_fields, done=AMOUNTS | st.just(1e-300), scrap=AMOUNTS | st.just(1e-300)),
        "planner": fields({"action": st.just("pin"), "order_id": IDS, "machine": machines}, position=st.just(10_000)),
    }
    messages = []
    for kind in ["order", *draw(st.lists(st.sampled_from(list(kinds)), max_size=7))]:
        levels = ["in", kind]
        if kind in ("machine", "progress"):
            levels.append(draw(machines))
        messages.append((levels, draw(kinds[kind]), draw(st.sampled_from([0, 1, HOUR_MS, YEAR_MS]))))
    return messages


def assert_planned_or_listed(dispatcher, now):
    """Assert that every open order is planned or listed as unplanned, and that all output is valid JSON."""
    decision = dispatcher.replan(now) or dispatcher.decision
    assert [each for each in dispatcher.take_alarms() if each["kind"] != "repair_overdue"] == []
    listed = {each["order_id"] for each in decision.summary["unplanned"]}
    assert listed | set(decision.plan.ends) == {each.id for each in dispatcher.floor.open_orders()}
    statuses = [build_order_status(decision.plan, each) for each in decision.plan.workload.floor.orders.values()]
    json.dumps([decision.summary, decision.lists, statuses], allow_nan=False)


@pytest.mark.usefixtures("kernels")
@fuzz_settings(12, seconds=20)
@given(st.data(), shops(max_stages=3, max_machines=2))
def test_an_extreme_event_that_is_accepted_is_planned_or_listed_and_can_be_read_again(data, shop):
    dispatcher = Dispatcher(Floor.empty(shop), Settings())
    now = MONDAY
    for levels, message, elapsed_ms in data.draw(extreme_messages(shop)):
        now += elapsed_ms
        dispatcher.check_deadlines(now)
        try:
            event = decode(levels, json.dumps(message).encode(), shop.zone)
            dispatcher.apply_event(event, now)
        except InputError:
            continue
        assert EventRecord.from_event(event, now).to_event() == event
        if FUZZ_EFFORT > 1:
            assert_planned_or_listed(dispatcher, now)
    assert_planned_or_listed(dispatcher, now)
