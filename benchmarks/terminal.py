"""Takes the manual's screenshot of a terminal, in headless Chromium with a real daemon and the demo's plant.

python -m benchmarks.terminal [docs/terminal.png]
"""

import argparse
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.cli.demo.config import DemoConfig
from flowdispatch.cli.demo.history import simulate_history
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.values import parse_instant

TIMEOUT_S = 120
BADGE = "1042"


@contextmanager
def run_plant():
    """Run a daemon on the history of the demo's plant, and yield its service once it has a plan."""
    config = DemoConfig.load("metalworks", None, 1)
    now = parse_instant("2030-03-07T09:20", config.shop.zone)
    web_config = WebConfig.from_options("127.0.0.1:0", config.settings.http, config.shop.stage_of, {})
    with tempfile.TemporaryDirectory() as folder, EmbeddedBroker(0) as broker:
        simulate_history(config, Path(folder), now)
        options = {"broker": broker.url, "state": Path(folder), "site": web_config, "clock": Clock(start=now)}
        with Service(config.shop, config.settings, own_broker=True, **options) as service:
            assert service.wait_online(TIMEOUT_S)
            yield service


def choose_machine(floor):
    """Return the machine whose running job shows the most: a note, and counted pieces."""

    def count_details(machine):
        running = floor.machines[machine].running
        return sum(1 + 2 * bool(floor.orders[each[0]].note) + bool(floor.progress(each).done) for each in running)

    return max(floor.machines, key=count_details)


def take_screenshot(path):
    """Save a screenshot of a terminal at which an operator has signed in."""
    with run_plant() as service, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(f"{service.url}/terminal/{choose_machine(service.floor)}")
        expect(page.locator("#job")).to_contain_text("Running", timeout=TIMEOUT_S * 1000)
        page.get_by_role("button", name="Scan badge").click()
        page.keyboard.type(f"{BADGE}\n")
        expect(page.locator("#head")).to_contain_text(BADGE)
        if page.locator("#changes").is_visible():
            page.get_by_role("button", name="OK").click()
        page.screenshot(path=path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", nargs="?", type=Path, default=Path("docs/terminal.png"))
    arguments = parser.parse_args()
    configure_logging("error")
    take_screenshot(arguments.path)
