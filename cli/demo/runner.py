"""The demo's course: start the parts, carry messages between factory and broker, and sum up."""

import json
import math
import shlex
import threading
import time
from contextlib import ExitStack, suppress
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from pydantic import TypeAdapter, ValidationError
from rich.console import Console

from ...adapters.mqtt.codec import decode
from ...adapters.mqtt.embedded_broker import DEFAULT_BROKER_PORT, EmbeddedBroker
from ...adapters.mqtt.topics import Topics
from ...adapters.web.config import WebConfig
from ...daemon.clock import Clock
from ...shop.errors import InputError
from ...shop.events import Event
from ...shop.messages.dispatch import Ack, Alarm, DispatchList, PlanSummary
from ...shop.values import format_duration, parse_instant, tidy_number, to_datetime
from ...sim.factory import ExternalEvent, Factory, FactoryEvent
from ...sim.scenario import BREAKDOWN_REASONS, Outage
from .clock import DemoClock
from .config import DemoConfig
from .display_state import MOVED, NEW, DisplayState
from .factory_link import FactoryLink
from .sample_queries import SampleQueries
from .service import DemoService
from .views import view_of

TICK, FIRST_BREAKDOWN, START_UP = 0.02, 2.0, 30.0
"""Real seconds."""
LAST_INSTANT = parse_instant("2090-01-01", UTC)
"""Messages cannot name times after 2099, which a fast clock reaches within hours."""
_LIST, _PLAN, _ALARM, _ACK = TypeAdapter(DispatchList), TypeAdapter(PlanSummary), TypeAdapter(Alarm), TypeAdapter(Ack)


def run_demo(
    setting: DemoConfig, port: int | None, site: WebConfig | None, seconds: float, stop: threading.Event
) -> str | None:
    """Run for `seconds`, or until `stop` if that is 0. Returns the fault if it ends early."""
    shop, console = setting.shop, Console()
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(EmbeddedBroker(port))
        except InputError as error:
            raise InputError(f"--port: {str(error).partition(': ')[2]}") from None
        state = Path(stack.enter_context(TemporaryDirectory(prefix="flowdispatch-demo-")))
        today = Clock().now()
        clock = DemoClock(shop.calendar, setting.speed, (shop.calendar.next_window(today) or (today,))[0])
        service = stack.enter_context(
            DemoService(shop, setting.settings, broker=broker.url, state=state, clock=clock, site=site)
        )
        link = stack.enter_context(FactoryLink(broker.port, service.topics))
        if not (service.wait_online(START_UP) and link.subscribed.wait(START_UP)):
            return "the daemon did not come online"

        plant, began = _Plant(setting, link, clock), time.monotonic()
        tour = SampleQueries(setting, service.queries, plant.board)
        with view_of(plant.board, console, _intro(setting, broker, service.topics, service.url, console)) as view:
            while (elapsed := time.monotonic() - began) < (seconds or math.inf) and clock.now() < LAST_INSTANT:
                if stop.is_set() or service.failed.is_set():
                    break
                plant.factory.advance(clock.now())
                if elapsed > FIRST_BREAKDOWN and not plant.board.counts["down"]:
                    plant.break_down(setting.busiest_machine())
                tour.step(elapsed, plant.factory.now)
                messages = list(link.messages(TICK))
                for event in service.overheard():
                    plant.hear(event)
                for levels, payload in messages:
                    plant.take(levels, payload)
                    view.update(plant.factory.now)
                view.update(plant.factory.now)
        print("", *plant.summary(elapsed), sep="\n", flush=True)
        return "the daemon stopped" if service.failed.is_set() else None


def _intro(setting: DemoConfig, broker: EmbeddedBroker, topics: Topics, url: str | None, console: Console) -> list[str]:
    def command(topic: str, **message: object) -> str:
        address = [] if broker.port == DEFAULT_BROKER_PORT else ["-p", str(broker.port)]
        return shlex.join(
            ["mosquitto_pub", *address, "-q", "1", "-t", topic, "-m", json.dumps(message, separators=(",", ":"))]
        )

    product, quantity = setting.scenario.lots[0]
    today = to_datetime(Clock().now(), setting.shop.zone).date().isoformat()
    pages = [f"Board: {url}/   A terminal: {url}/terminal/{quote(setting.busiest_machine(), safe='')}"] if url else []
    lines = [
        *pages,
        f'Broker: {broker.url}. Stop a machine yourself ("up" mends it):',
        command(topics.in_machine(setting.busiest_machine()), state="down"),
        "Or send a rush order:",
        command(
            topics.in_order, order_id="MINE", product=product, quantity=tidy_number(quantity), due=today, priority=9
        ),
        *([f"Or ask (also promise, what-if, why, master, drift): flowdispatch risk --url {url}"] if url else []),
        "",
    ]
    if console.is_interactive:
        return lines if console.height >= len(setting.shop.stage_of) + 20 else lines[: len(pages) + 2]
    pace = f"{setting.shop.name}, {setting.speed:.0f} times as fast as real time"
    return [*lines, f"{pace}. In the lists: [in hand], new{NEW}, moved{MOVED}"]


class _Plant:
    """The factory with its connection, and the board that watches both."""

    def __init__(self, setting: DemoConfig, link: FactoryLink, clock: Clock) -> None:
        self._shop, self._link, self._clock, self._start = setting.shop, link, clock, clock.now()
        self.board = DisplayState(setting.shop, setting.speed)
        self.factory = Factory(setting.as_it_really_is(), setting.scenario, self._start, self._send)
        self._heard: set[str] = set()

    def _send(self, event: FactoryEvent) -> None:
        self._link.send(event)
        self.board.event(event, self.factory.floor, self.factory.now)

    def break_down(self, machine: str) -> None:
        """Chance may take its time, and a viewer should not have to wait for it."""
        now, repair = self.factory.now, self._shop.repair_time_ms(machine)
        self.factory.break_down(machine, Outage(now, now + repair, now + repair * 9 // 10, BREAKDOWN_REASONS[0]))

    def take(self, levels: list[str], payload: bytes) -> None:
        self.factory.advance(self._clock.now())
        board, now = self.board, self.factory.now
        # The daemon refuses what is refused here, and says why on its own topic.
        with suppress(InputError, ValidationError):
            match levels[0]:
                case "in":
                    self.hear(decode(levels, payload, self._shop.zone))
                case "dispatch":
                    dispatch = _LIST.validate_json(payload)
                    self.factory.receive_list(dispatch)
                    board.dispatch(dispatch)
                case "plan":
                    board.summary(_PLAN.validate_json(payload), now)
                case "alarm":
                    board.tell(now, "warning", f"alarm: {_ALARM.validate_json(payload)['message']}")
                case "ack" if (ack := _ACK.validate_json(payload))["status"] == "rejected":
                    board.tell(now, "warning", f"rejected: {ack['error']}")

    def hear(self, event: Event) -> None:
        before = self.factory.floor
        if not isinstance(event, ExternalEvent) or event.event_id in self._heard:
            return
        with suppress(InputError):
            self.factory.apply_external(event)
            if event.event_id:
                self._heard.add(event.event_id)
            if isinstance(event, FactoryEvent) and self.factory.floor != before:
                self.board.event(event, self.factory.floor, self.factory.now, outside=True)

    def summary(self, seconds: float) -> list[str]:
        factory, counts = self.factory, self.board.counts
        return [
            f"In {seconds:.0f} s the shop lived through {format_duration(factory.now - self._start)}.",
            f"  orders      {len(factory.orders)} placed, {len(factory.completed)} finished ({counts['late']} late)",
            f"  breakdowns  {counts['down']} ({counts['up']} mended)",
            f"  plans       {counts['plans']} published, each checked by simulation first",
            "For a shop of your own, start with: flowdispatch init",
        ]
