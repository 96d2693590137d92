"""A whole daemon reads mapped topics from Mosquitto, with the manual's example as its shop file."""

import json

import pytest
from paho.mqtt.publish import multiple

from tests.support.daemon_process import DaemonProcess
from tests.support.integrations import count_stored_events, read_doc_examples, run_service
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually

pytestmark = pytest.mark.usefixtures("kernels")

[EXAMPLE] = read_doc_examples("reference/signals.md")
EXAMPLE_WITHOUT_DELAYS = EXAMPLE.replace("wrap =", "debounce = 0\ncount_every = 0\nwrap =").replace("timeout = 60", "")
ERP_ORDER = {"No": 4711, "Item": {"Code": "P-7"}, "Qty": "40", "Op": "NEW"}


def publish(broker, *messages, retain=False):
    """Publish pairs of topic and body in order, at QoS 1. A dict is sent as JSON."""
    encoded = [
        {"topic": topic, "payload": json.dumps(body) if isinstance(body, dict) else body, "qos": 1, "retain": retain}
        for topic, body in messages
    ]
    multiple(encoded, hostname="127.0.0.1", port=broker.port)


def packml_message(state, good=0, name="S1"):
    return f"plant/{name}/packml", {"status": {"state": state}, "good": good}


def pieces_done(service, order_id):
    return service.floor.orders[order_id].steps[0].done


def test_a_plant_is_connected_by_the_shop_file_alone(tmp_path, mosquitto, connect):
    terminal = connect(mosquitto.port)
    publish(mosquitto, packml_message(6, 65530), ("erp/orders/new", ERP_ORDER), retain=True)
    with run_service(tmp_path, mosquitto.url, EXAMPLE_WITHOUT_DELAYS) as service:
        terminal.wait_for_latest("order/4711", status="planned")
        publish(mosquitto, ("scanner/saw-1/started", "4711"), packml_message("Suspended", 65535), packml_message(6, 4))
        eventually(lambda: pieces_done(service, "4711") == 10)

        noise = [
            packml_message(6, 4),
            packml_message(99, 4),
            packml_message(9, name="other"),
            ("plant/S2/packml", b"\xff"),
        ]
        noise += [("erp/orders/new", ERP_ORDER), ("erp/orders/new", ERP_ORDER | {"No": 1, "Item": {"Code": "P-8"}})]
        publish(mosquitto, *noise * 25, packml_message(9, 4))
        assert "saw-1 is down (Aborted)" in terminal.wait_for_latest("dispatch/saw-1", state="down")["reason"]
        eventually(lambda: len(terminal.all("alarm")) >= 3)

        publish(mosquitto, packml_message(6, 4), ("plant/S1/link", "offline"), retain=True)
        terminal.wait_for_latest("dispatch/saw-1", state="unknown", expected_up=None)
        publish(mosquitto, ("erp/orders/old", ERP_ORDER | {"Op": "DEL"}))
        terminal.wait_for_latest("order/4711", status="cancelled")
    alarms = [alarm["message"] for alarm in terminal.all("alarm")]
    assert len(alarms) == 3
    for cause in ("'99'", "UTF-8", "'P-8'"):
        assert sum(cause in alarm for alarm in alarms) == 1
    assert (count_stored_events(tmp_path, "machine"), count_stored_events(tmp_path, "order")) == (3, 2)

    # Retained messages come again: the state must not override the will, nor the order undo its cancellation.
    publish(mosquitto, ("erp/orders/late", ERP_ORDER | {"No": 4712}))
    with run_service(tmp_path, mosquitto.url, EXAMPLE_WITHOUT_DELAYS) as service:
        terminal.wait_for_latest("order/4712", status="planned")
        publish(mosquitto, packml_message(9, name="S2"), retain=True)
        terminal.wait_for_latest("dispatch/saw-2", state="down")
        assert service.floor.orders["4711"].cancelled and service.floor.machines["saw-1"].unknown
        publish(mosquitto, ("plant/S1/link", "online"))
        terminal.wait_for_latest("dispatch/saw-1", state="up")
        publish(mosquitto, packml_message(None, name="S2"), ("plant/S2/packml", {"good": 0}))
        terminal.wait_for_latest("dispatch/saw-2", state="unknown")
        mosquitto.stop()
        eventually(lambda: service.floor.machines["saw-1"].unknown)


def test_a_counter_alone_works_through_the_list_and_silence_is_unknown(tmp_path, start_mosquitto, connect):
    mosquitto = start_mosquitto("log_type all")
    sections = """
    [[signals]]
    topic = "counters"
    machine_field = "id"
    names = { 7 = "saw-1" }
    count = "good"
    scrap = "bad"
    follow_list = true
    count_every = 1000
    [[signals]]
    topic = "heartbeat"
    machine = "saw-2"
    timeout = 0.05
    when_unknown = "down"
    """
    terminal = connect(mosquitto.port)
    publish(mosquitto, ("counters", {"id": 7, "good": 500, "bad": 0}), retain=True)
    with run_service(tmp_path, mosquitto.url, sections) as service:
        # The broker keeps no readings for a listener that has not subscribed yet.
        eventually(lambda: "Sending SUBACK to flowdispatchT" in mosquitto.log)
        assert terminal.wait_for_latest("dispatch/saw-2", state="unknown")["expected_up"]
        for position, name in enumerate("AB", 1):
            terminal.send_for_plan("order", order(name))
            terminal.send_for_plan(
                "planner", {"action": "pin", "order_id": name, "machine": "saw-1", "position": position}
            )
        readings = [{"good": good} for good in range(501, 509)] + [{"bad": 1}, {"good": 512}, {"good": 0}, {"good": 2}]
        publish(mosquitto, *[("counters", {"id": 7} | each) for each in readings], ("counters", {"id": 7, "good": "?"}))
        terminal.wait_for_latest("alarm", kind="signal")
        first = service.floor.orders["A"].steps[0]
        assert (first.status, first.done, first.scrap) == ("done", 9, 1)
    # The pieces that were not yet reported are stored when the daemon stops.
    assert pieces_done(service, "B") == 5
    assert count_stored_events(tmp_path, "progress") == 4


def test_mapped_increments_pauses_and_operators_count_once_each(tmp_path, start_mosquitto, connect):
    mosquitto = start_mosquitto("log_type all")
    sections = """
    [[mappings]]
    topic = "stint/{machine}"
    event = "progress"
    fields = { order_id = "job", made = "good", scrapped = "bad", operator = "who" }
    fixed = { action = "progress" }
    [[mappings]]
    topic = "started/{machine}"
    event = "progress"
    fields = { order_id = "." }
    fixed = { action = "start" }
    [[mappings]]
    topic = "paused/{machine}"
    event = "progress"
    fields = { order_id = "." }
    fixed = { action = "pause" }
    """
    stint = ("stint/saw-1", {"job": "A", "good": 5, "bad": 1, "who": "Ana"})
    terminal = connect(mosquitto.port)
    with run_service(tmp_path, mosquitto.url, sections) as service:
        eventually(lambda: "Sending SUBACK to flowdispatchT" in mosquitto.log)
        terminal.send_for_plan("order", order("A", 100))
        publish(mosquitto, stint, stint, retain=True)
        eventually(lambda: pieces_done(service, "A") == 10)
        for topic, status in [("paused", "paused"), ("started", "running")] * 2:
            publish(mosquitto, (f"{topic}/saw-1", "A"))
            eventually(lambda status=status: service.floor.orders["A"].steps[0].status == status)
    publish(mosquitto, stint, retain=True)
    with run_service(tmp_path, mosquitto.url, sections) as service:
        eventually(lambda: mosquitto.log.count("Sending SUBACK to flowdispatchT") == 2)
        publish(mosquitto, ("started/saw-2", "A"))
        eventually(lambda: any("order 'A': accepted, but note" in each["message"] for each in terminal.all("alarm")))
        work = service.floor.orders["A"].steps[0].work_on("saw-1")
        assert (work.good, work.scrap, work.operator) == (15, 3, "Ana")


def test_a_killed_daemon_counts_the_pieces_that_it_missed(tmp_path, mosquitto, connect):
    sections = '[[signals]]\ntopic = "counter"\nmachine = "saw-1"\ncount = "."\ncount_every = 1000\n'
    terminal = connect(mosquitto.port)
    daemon = DaemonProcess(tmp_path, mosquitto.url, f"{SHOP}\n[solver]\niterations = 3\n{sections}")
    try:
        daemon.wait_for_log("listening to the mapped topics")
        terminal.wait_for_latest("status", state="online")
        terminal.send_for_plan("order", order("A", 500))
        terminal.send_for_plan("progress/saw-1", {"order_id": "A", "action": "start"})
        publish(mosquitto, ("counter", "100"), ("counter", "110"), ("counter", "120"))
        eventually(lambda: any(item["done"] == 10 for each in terminal.all("dispatch/saw-1") for item in each["items"]))
    finally:
        daemon.kill()
    publish(mosquitto, ("counter", "150"), retain=True)
    with run_service(tmp_path, mosquitto.url, sections) as service:
        eventually(lambda: pieces_done(service, "A") > 10)
    assert pieces_done(service, "A") == 50
