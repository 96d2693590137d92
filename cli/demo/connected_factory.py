"""Connects the virtual factory to the broker and to the demo's display."""

from contextlib import suppress

from pydantic import TypeAdapter, ValidationError

from ...adapters.mqtt.codec import decode
from ...daemon.clock import Clock
from ...shop.errors import InputError
from ...shop.events import Event, PlannerEvent
from ...shop.messages.dispatch import Ack, Alarm, DispatchList, PlanSummary
from ...shop.values import format_duration
from ...sim.factory import ExternalEvent, Factory, FactoryEvent
from ...sim.scenario import BREAKDOWN_REASONS, Outage
from .config import DemoConfig
from .display_state import DisplayState
from .factory_link import EVENT_ID_PREFIX, FactoryLink

_DISPATCH_LIST = TypeAdapter(DispatchList)
_PLAN_SUMMARY = TypeAdapter(PlanSummary)
_ALARM = TypeAdapter(Alarm)
_ACK = TypeAdapter(Ack)


class ConnectedFactory:
    """A virtual factory that reports over MQTT and follows the lists it receives. It records both in `display`."""

    def __init__(self, config: DemoConfig, factory: Factory, link: FactoryLink, clock: Clock) -> None:
        self._shop = config.shop
        self._link = link
        self._clock = clock
        self._start = factory.now
        self._earlier_orders = set(factory.orders)
        self._applied_event_ids: set[str] = set()
        self.display = DisplayState(config.shop, config.speed)
        self._factory = factory
        factory.send = self._report

    @property
    def now(self) -> int:
        """The time up to which the factory has been simulated."""
        return self._factory.now

    def advance(self) -> None:
        """Simulate the factory up to the clock's time."""
        self._factory.advance(self._clock.now())

    def break_down(self, machine: str) -> None:
        """Stop a machine now. Its repair ends a little earlier than announced."""
        repair_ms = self._shop.repair_time_ms(machine)
        outage = Outage(self.now, self.now + repair_ms, self.now + repair_ms * 9 // 10, BREAKDOWN_REASONS[0])
        self._factory.break_down(machine, outage)

    def handle_message(self, topic_levels: list[str], payload: bytes) -> None:
        """Handle an MQTT message from the daemon or from the user."""
        self.advance()
        # An invalid message is ignored here. The daemon rejects it too, and its acknowledgement is shown.
        with suppress(InputError, ValidationError):
            match topic_levels[0]:
                case "in":
                    self.apply_external_event(decode(topic_levels, payload, self._shop.zone))
                case "dispatch":
                    dispatch = _DISPATCH_LIST.validate_json(payload)
                    self._factory.receive_list(dispatch)
                    self.display.record_list(dispatch)
                case "plan":
                    self.display.record_plan(_PLAN_SUMMARY.validate_json(payload), self.now)
                case "alarm":
                    alarm = _ALARM.validate_json(payload)
                    label = "cleared" if alarm["kind"] == "cleared" else "alarm"
                    self.display.add_notice(self.now, "warning", f"{label}: {alarm['message']}")
                case "ack":
                    ack = _ACK.validate_json(payload)
                    if ack["status"] == "rejected":
                        self.display.add_notice(self.now, "warning", f"rejected: {ack['error']}")
                    elif "note" in ack and not (ack["event_id"] or "").startswith(EVENT_ID_PREFIX):
                        self.display.add_notice(self.now, "answer", f"note: {ack['note']}")

    def apply_external_event(self, event: Event) -> None:
        """Make the factory follow an event from the user, unless it is invalid or a duplicate."""
        if not isinstance(event, ExternalEvent) or event.event_id in self._applied_event_ids:
            return
        floor_before = self._factory.floor
        with suppress(InputError):
            self._factory.apply_external(event)
            if event.event_id:
                self._applied_event_ids.add(event.event_id)
            if isinstance(event, FactoryEvent | PlannerEvent) and self._factory.floor != floor_before:
                self.display.record_event(event, self._factory.floor, self.now, external=True)

    def summary_lines(self, elapsed_s: float) -> list[str]:
        """Return the lines that are printed when the demo ends."""
        placed = len(self._factory.orders.keys() - self._earlier_orders)
        finished = self.display.finished_order_count
        machine_events = self.display.machine_event_counts
        return [
            f"In {elapsed_s:.0f} s the shop lived through {format_duration(self.now - self._start)}.",
            f"  orders      {placed} placed, {finished} finished ({self.display.late_order_count} late)",
            f"  breakdowns  {machine_events['down']} ({machine_events['up']} mended)",
            f"  plans       {self.display.plan_count} published, each checked by simulation first",
            "For a shop of your own, start with: flowdispatch init",
        ]

    def _report(self, event: FactoryEvent) -> None:
        self._link.send(event)
        self.display.record_event(event, self._factory.floor, self.now)
