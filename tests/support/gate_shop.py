"""A small shop that makes gates, and a floor on it that a test drives through the dispatcher."""

import tomllib

from flowdispatch.daemon.alarms import alarms_for_event
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages.dispatch import build_order_status
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE_MS
from tests.support.builders import MONDAY, instant, order, planner_event, report

GATES_TOML = """
name = "gates"
stages = [
    { name = "cut", machines = ["saw-1", "saw-2"] },
    { name = "weld", machines = ["welder"] },
    { name = "grind", machines = ["bench"] },
    { name = "paint", machines = ["booth"] },
]
machines = [{ name = "bench", concurrent = 3 }]

[[products]]
name = "gate"
route = [{ stage = "cut", per_unit = 1 }, { stage = "weld", per_unit = 2 }, { stage = "paint", per_unit = 1 }]

[[products]]
name = "rail"
route = [
    { stage = "cut", per_unit = 1 },
    { stage = "weld", per_unit = 1, wait_after = 4320 },
    { stage = "paint", per_unit = 1 },
]

[[products]]
name = "hinge"
route = [{ stage = "grind", per_unit = 3 }]
"""
FOLLOW = '\n[floor]\nunexpected = "follow"\n'


def gate_shop(text=GATES_TOML):
    return Shop.model_validate(tomllib.loads(text))


class GateFloor:
    """A dispatcher with the order "A". Every event is followed by a plan, which must pass the check."""

    def __init__(self, quantity=100, product="gate", text=GATES_TOML, **order_keys):
        self.dispatcher = Dispatcher(Floor.empty(gate_shop(text)), Settings())
        self.now = MONDAY
        self.notes = []
        self.alarms = []
        self.send(order("A", product, quantity, **order_keys))

    def send(self, event):
        """Apply an event. `notes` and `alarms` are then those of this event."""
        before = self.dispatcher.floor
        remarks = self.dispatcher.apply_event(event, self.now)
        self.notes = remarks.notes
        self.alarms = list(alarms_for_event(event, before, self.dispatcher.floor, remarks.losses))
        self.dispatcher.replan(self.now)
        assert self.dispatcher.take_alarms() == []
        return self

    def report(self, machine, action, done=None, order_id="A", **keys):
        return self.send(report(machine, order_id, action, done, **keys))

    def decide(self, action, **keys):
        return self.send(planner_event(action, "A", **keys))

    def edit_shop(self, text):
        return self.send(ShopEvent(shop=gate_shop(text)))

    def wait(self, minutes):
        self.now += minutes * MINUTE_MS
        return self

    @property
    def order(self):
        return self.dispatcher.floor.orders["A"]

    @property
    def status(self):
        return build_order_status(self.dispatcher.decision.plan, self.order)

    @property
    def alarm_kinds(self):
        return [alarm["kind"] for alarm in self.alarms]

    @property
    def reported(self):
        return [progress.reported for progress in self.order.steps]

    @property
    def left(self):
        """The stage and the quantity of each open step."""
        steps = enumerate(self.order.steps)
        return [(each.stage, self.order.quantity_left(step)) for step, each in steps if each.status != "done"]

    def items(self, machine):
        [found] = [each for each in self.dispatcher.decision.lists if each["machine"] == machine]
        return found["items"]

    def listed(self, machine):
        """Return the order, status and quantity of each item on a machine's list."""
        return [(item["order_id"], item["status"], item["quantity"]) for item in self.items(machine)]

    def minutes(self, machine, field, index=0):
        """Return the minutes from now to the `start` or `end` of an item on a machine's list."""
        return (instant(self.items(machine)[index][field]) - self.now) / MINUTE_MS
