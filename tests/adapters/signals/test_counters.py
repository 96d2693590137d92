"""A whole daemon books the pieces of counters to the right orders, once each."""

import json
import shutil
from contextlib import contextmanager

import pytest

from flowdispatch.adapters.mqtt.codec import BadMessageError, decode
from flowdispatch.adapters.signals.attribution import estimate_standard_output
from flowdispatch.adapters.signals.processor import SignalProcessor
from flowdispatch.shop.events import CounterEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from flowdispatch.shop.floor import CounterState, Floor
from flowdispatch.shop.settings.signals import SignalOptions
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import HOUR_MS
from tests.support.integrations import create_service
from tests.support.line_shop import order, shop
from tests.support.waiting import WAIT_LIMIT_S, eventually

pytestmark = pytest.mark.usefixtures("kernels")

NOW = 1_800_000_000_000


class Plant:
    """A daemon, and the signal processor through which every source gives it readings."""

    def __init__(self, service, processor, options):
        self.service = service
        self.processor = processor
        self.options = {"count": "good", "scrap": "bad", "count_every": 0} | options
        self.alarms = []
        service.observe_alarms(lambda alarm: alarm["kind"] == "signal" and self.alarms.append(alarm["message"]))

    def send(self, event):
        assert self.service.submit(event).result(WAIT_LIMIT_S)["status"] == "accepted"

    def report(self, order_id, action, machine="saw-1", **fields):
        self.send(ProgressEvent(machine=machine, order_id=order_id, action=action, **fields))

    def start(self, order_id, quantity):
        self.send(OrderEvent(**order(order_id, quantity)))
        self.report(order_id, "start")

    def read(self, *readings, machine="saw-1", kind="count"):
        """Give readings, and wait until the daemon has all events and alarms that they cause at once."""
        for reading in readings:
            self.processor.record_count(SignalOptions(machine=machine, **self.options), reading, kind)
        # An event of the processor's own goes behind the readings, and its alarm behind theirs.
        acks = []
        self.processor.submit(PlannerEvent(action="resume"), "test", acks.append, b"", False)
        eventually(lambda: acks)
        seen = []
        self.service.observe_alarms(lambda alarm: alarm["kind"] == "test" and seen.append(alarm))
        self.service.raise_alarm("test", f"{id(seen)}")
        eventually(lambda: seen)

    def step(self, order_id):
        return self.service.floor.orders[order_id].steps[0]


@pytest.fixture
def run_plant(tmp_path, mosquitto):
    @contextmanager
    def run(sections="", folder=tmp_path, **options):
        with create_service(folder, mosquitto.url, sections) as service, SignalProcessor(service, "test") as processor:
            assert service.wait_online(WAIT_LIMIT_S)
            yield Plant(service, processor, options)

    return run


def test_glitches_book_nothing_and_raise_one_alarm_each(run_plant):
    with run_plant() as plant:
        plant.start("A", 500)
        plant.read(48000, 48020, 0, 48021)
        assert (plant.step("A").done, len(plant.alarms)) == (21, 1)
        assert "count read 0 after 48020" in plant.alarms[0]
        plant.read(48020, "1e300", 48022)
        assert (plant.step("A").done, len(plant.alarms)) == (22, 3)


def test_pieces_count_once_after_a_stop_and_after_a_kill(run_plant, tmp_path):
    def copy_state_as_a_kill_leaves_it(name):
        eventually(lambda: not plant.service.busy)
        shutil.copytree(tmp_path / "state", tmp_path / name / "state")

    with run_plant(count_every=1000) as plant:
        plant.start("A", 500)
        plant.read(100)
        copy_state_as_a_kill_leaves_it("after the first reading")
        plant.read(110, 120)
        assert plant.step("A").done == 10
        copy_state_as_a_kill_leaves_it("with pieces waiting")
    for folder in (tmp_path, tmp_path / "after the first reading", tmp_path / "with pieces waiting"):
        with run_plant(folder=folder) as plant:
            plant.read(150, 150)
            assert (plant.step("A").done, plant.alarms) == (50, [])


def test_surplus_goes_to_the_last_order_and_pieces_without_one_raise_an_alarm(run_plant):
    with run_plant() as plant:
        plant.read(0, 3, 7)
        assert len(plant.alarms) == 1 and "3 counted pieces were booked to no order" in plant.alarms[0]
        plant.start("A", 10)
        plant.read(17, 19)
        assert (plant.step("A").status, plant.step("A").done) == ("done", 12)
        assert "in all, 7 were booked to no order" in plant.alarms[1]
        plant.read(30)
        assert plant.step("A").done == 20
        assert "3 counted pieces were booked to no order, because order 'A' can take no more" in plant.alarms[2]

        plant.start("B", 50)
        plant.read(35)
        plant.report("B", "pause")
        plant.read(36)
        assert (plant.step("B").status, plant.step("B").done) == ("paused", 6)
        plant.report("B", "finish", done=6)
        plant.read(40)
        assert plant.step("B").done == 6 and "4 counted pieces" in plant.alarms[3]


def test_waiting_pieces_neither_disturb_nor_double_what_people_report(run_plant):
    with run_plant(count_every=1000) as plant:
        plant.start("A", 100)
        plant.read(0, 10, 20)
        plant.report("A", "progress", done=20)
        plant.read(25)
        plant.start("B", 100)
        plant.read(26, 30)
        assert (plant.step("A").status, plant.step("A").done) == ("paused", 25)
        assert plant.step("B").status == "running"
        plant.report("B", "finish")
        plant.start("C", 100)
        plant.read(31)
        assert (plant.step("B").status, plant.step("B").reported) == ("done", 5)
        assert (plant.step("C").status, plant.step("C").done, plant.alarms) == ("running", 1, [])


def test_a_shared_step_adds_up_and_a_bench_fills_its_orders_in_turn(run_plant):
    with run_plant('[[machines]]\nname = "saw-1"\nconcurrent = 2') as plant:
        plant.start("A", 60)
        plant.report("A", "start", "saw-2")
        plant.start("B", 60)
        plant.read(100, 120)
        plant.read(7000, 7015, machine="saw-2")
        plant.read(0, 2, machine="saw-2", kind="scrap")
        assert (plant.step("A").done, plant.step("A").scrap, len(plant.step("A").running_work)) == (35, 2, 2)
        plant.read(150)
        assert (plant.step("A").status, plant.step("A").done, plant.step("B").done) == ("done", 58, 7)


def test_pieces_made_during_a_stop_wait_for_the_first_list(run_plant, tmp_path, mosquitto):
    with run_plant(follow_list=True) as plant:
        for position, name in enumerate("AB", 1):
            plant.send(OrderEvent(**order(name)))
            plant.send(PlannerEvent(action="pin", order_id=name, machine="saw-1", position=position))
        plant.read(100)
    with create_service(tmp_path, mosquitto.url, "") as service, SignalProcessor(service, "test") as processor:
        plant = Plant(service, processor, {"follow_list": True})
        plant.read(123)
        eventually(lambda: (plant.step("A").done, plant.step("B").done) == (10, 13))


def test_the_standard_output_follows_speed_loads_and_orders_that_run_at_once():
    products = [
        {"name": "pin", "route": [{"stage": "cutting", "per_unit": 1}]},
        {"name": "tray", "route": [{"stage": "cutting", "per_load": 30, "capacity": 500}]},
    ]
    floor = Floor.empty(shop(products=products, machines=[{"name": "saw-1", "speed": 2, "concurrent": 2}]))
    outputs = []
    for name in ("pin", "tray"):
        floor = apply_event(floor, OrderEvent(order_id=name, product=name, quantity=5000), NOW)
        floor = apply_event(floor, ProgressEvent(machine="saw-1", order_id=name, action="start"), NOW)
        outputs.append(estimate_standard_output(floor, None, "saw-1", HOUR_MS, follow_list=False))
    assert outputs == pytest.approx([120, 120 + 2000 + 500])


def test_an_undo_does_not_turn_a_counter_back():
    counters = (CounterState("saw", 120, NOW),)
    floor = Floor.empty(shop())
    for event in (
        OrderEvent(**order("A")),
        CounterEvent(machine="saw-1", counters=(CounterState("saw", 100, NOW),)),
        ProgressEvent(event_id="e1", machine="saw-1", order_id="A", action="start"),
        CounterEvent(machine="saw-1", counters=counters),
        UndoEvent(machine="saw-1", undoes="e1"),
    ):
        floor = apply_event(floor, event, NOW)
    assert (floor.machines["saw-1"].running, floor.machines["saw-1"].counters) == ((), counters)


@pytest.mark.parametrize("counters", [[{"name": "saw", "reading": 1, "changed_at": 1}], [["saw", 1, 1]], "saw"])
def test_a_sender_cannot_set_a_reading(counters):
    message = {"order_id": "A", "action": "start", "counters": counters}
    with pytest.raises(BadMessageError, match="counters"):
        decode(["in", "progress", "saw-1"], json.dumps(message).encode(), shop().zone)
    with pytest.raises(ValueError, match="counters"):
        ProgressEvent.model_validate(message | {"machine": "saw-1"})
