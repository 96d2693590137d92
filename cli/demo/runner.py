"""Runs the demo: starts its parts, introduces it to the user, and drives the factory and the display."""

import json
import math
import shlex
import threading
import time
from contextlib import ExitStack
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from rich.console import Console

from ...adapters.broker.topics import Topics
from ...adapters.mqtt.embedded_broker import DEFAULT_BROKER_PORT, EmbeddedBroker
from ...adapters.web.config import WebConfig
from ...daemon.clock import Clock
from ...shop.errors import InputError
from ...shop.values import parse_instant, tidy_number, to_datetime
from .clock import DemoClock
from .config import DemoConfig
from .connected_factory import ConnectedFactory
from .display_state import MOVED_SIGN, NEW_SIGN
from .factory_link import FactoryLink
from .history import simulate_history
from .sample_queries import SampleQueries
from .service import DemoService
from .views import open_view

POLL_INTERVAL_S = 0.02
STARTUP_TIMEOUT_S = 30.0
FIRST_BREAKDOWN_S = 4.0
"""If no machine has broken down by chance after this many real seconds, the demo stops one."""
LAST_INSTANT = parse_instant("2090-01-01", UTC)
"""The demo ends here. Messages cannot name times after 2099, which a fast clock reaches within hours."""
FULL_INTRO_SPARE_ROWS = 20
"""The rows that a terminal needs for the full introduction, besides one for each machine."""


def run_demo(
    config: DemoConfig, port: int | None, web_config: WebConfig | None, duration_s: float, stop: threading.Event
) -> str | None:
    """Run the demo until `stop` is set or `duration_s` has passed, where 0 means no limit.

    Return an error message if the daemon failed, and None otherwise.
    """
    console = Console()
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(EmbeddedBroker(port))
        except InputError as error:
            # The message names a key of the shop file, but here the port comes from an option.
            _, _, cause = str(error).partition(": ")
            raise InputError(f"--port: {cause}") from None
        state_folder = Path(stack.enter_context(TemporaryDirectory(prefix="flowdispatch-demo-")))
        start = _find_start(config)
        working_factory = simulate_history(config, state_folder, start)
        clock = DemoClock(config.shop.calendar, config.speed, start)
        service = stack.enter_context(
            DemoService(
                config.shop,
                config.settings,
                broker=broker.url,
                state=state_folder,
                clock=clock,
                site=web_config,
                own_broker=True,
            )
        )
        link = stack.enter_context(FactoryLink(broker.port, service.topics))
        if not (service.wait_online(STARTUP_TIMEOUT_S) and link.subscribed.wait(STARTUP_TIMEOUT_S)):
            return "the daemon did not come online"

        factory = ConnectedFactory(config, working_factory, link, clock)
        started = time.monotonic()
        queries = SampleQueries(config, service.queries, factory.display)
        intro = _intro_lines(config, broker, service.topics, service.url, console)
        with open_view(factory.display, console, intro) as view:
            while True:
                elapsed_s = time.monotonic() - started
                time_is_up = elapsed_s >= (duration_s or math.inf) or clock.now() >= LAST_INSTANT
                if time_is_up or stop.is_set() or service.failed.is_set():
                    break
                factory.advance()
                if elapsed_s > FIRST_BREAKDOWN_S and not factory.display.machine_event_counts["down"]:
                    factory.break_down(config.busiest_machine())
                queries.poll(elapsed_s, factory.now)
                # The events from the web pages are applied before the messages, which may be the lists they caused.
                messages = link.receive(POLL_INTERVAL_S)
                for event in service.take_accepted_events():
                    factory.apply_external_event(event)
                for topic_levels, payload in messages:
                    factory.handle_message(topic_levels, payload)
                    view.update(factory.now)
                view.update(factory.now)
        print("", *factory.summary_lines(elapsed_s), sep="\n", flush=True)
        return "the daemon stopped" if service.failed.is_set() else None


def _find_start(config: DemoConfig) -> int:
    """Return the present time if the shop is open, and otherwise the time at which it next opens."""
    start = Clock().now()
    open_period = config.shop.calendar.next_window(start)
    if open_period:
        start, _ = open_period
    return start


def _intro_lines(
    config: DemoConfig, broker: EmbeddedBroker, topics: Topics, web_url: str | None, console: Console
) -> list[str]:
    """Return the addresses and the commands that the user can try. A short terminal gets only the first of them."""
    machine = config.busiest_machine()
    lines = []
    if web_url:
        lines.append(f"Board: {web_url}/   A terminal: {web_url}/terminal/{quote(machine, safe='')}")
    lines.append(f'Broker: {broker.url}. Stop a machine yourself ("up" starts it again):')
    lines.append(_publish_command(broker.port, topics.in_machine(machine), state="down"))
    if console.is_interactive and console.height < len(config.shop.stage_of) + FULL_INTRO_SPARE_ROWS:
        return lines

    lot = config.scenario.lots[0]
    today = to_datetime(Clock().now(), config.shop.zone).date().isoformat()
    order = {"order_id": "MINE", "product": lot.product, "quantity": tidy_number(lot.quantity)}
    lines.append("Or send a rush order:")
    lines.append(_publish_command(broker.port, topics.in_order, **order, due=today, priority=9))
    if web_url:
        lines.append(f"Or ask (also promise, what-if, why, master, drift): flowdispatch risk --url {web_url}")
    lines.append("")
    if not console.is_interactive:
        # The live view has its own title and legend.
        speed = f"{config.shop.name}, {config.speed:.0f} times as fast as real time"
        lines.append(f"{speed}. In the lists: [in hand], new{NEW_SIGN}, moved{MOVED_SIGN}")
    return lines


def _publish_command(port: int, topic: str, **message: object) -> str:
    """Return a shell command that publishes `message` to the demo's broker."""
    port_option = [] if port == DEFAULT_BROKER_PORT else ["-p", str(port)]
    payload = json.dumps(message, separators=(",", ":"))
    return shlex.join(["mosquitto_pub", *port_option, "-q", "1", "-t", topic, "-m", payload])
