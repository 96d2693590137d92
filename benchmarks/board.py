"""Measures the board's frame times, or takes the README's screenshot, in headless Chromium with a real daemon.

python -m benchmarks.board frames [--short]
python -m benchmarks.board picture docs/board.png
"""

import argparse
import random
import shutil
import statistics
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

from playwright.sync_api import expect, sync_playwright

from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.events import CalendarEvent, MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS, parse_instant

STAGES = {
    "cutting": ["saw-1", "saw-2"],
    "turning": ["lathe-1", "lathe-2", "lathe-3"],
    "milling": ["mill-1", "mill-2"],
    "coating": ["booth"],
    "packing": ["bench-1", "bench-2"],
}
# Minutes per piece at each stage.
PRODUCTS = {
    "flange": (0.9, 1.7, 1.1, 0.4, 0.8),
    "shaft": (0.6, 2.1, 0.7, 0.5, 0.7),
    "hub": (1.1, 1.2, 1.5, 0.4, 0.9),
    "sleeve": (0.8, 1.5, 0.9, 0.3, 1.1),
}
START = parse_instant("2030-03-04T09:20", ZoneInfo("Asia/Jakarta"))
# Each frame moves the view and is drawn whole. Reading a pixel back makes the time include the rasterising.
MEASURE_FRAMES_JS = """async ([motion, frames]) => {
  const { view, canvas, moveView, draw } = await import("/static/board/chart.js");
  const costs = [];
  const gaps = [];
  let last = await new Promise(requestAnimationFrame);
  for (let frame = 0; frame < frames; frame++) {
    const began = performance.now();
    const swing = Math.cos(frame / 19);
    moveView(() => (motion === "pan" ? view.pan(-3 * swing, 0) : view.zoom(1.1 ** swing)));
    draw();
    canvas.getContext("2d").getImageData(0, 0, 1, 1);
    costs.push(performance.now() - began);
    const at = await new Promise(requestAnimationFrame);
    gaps.push(at - last);
    last = at;
  }
  return [costs, gaps];
}"""


def shop_text():
    """Return the text of the shop file."""
    lines = ['name = "Machine shop"', 'timezone = "Asia/Jakarta"']
    lines += ["[[shifts]]", 'start = "07:00"', 'end = "22:00"', "[[breaks]]", 'start = "12:00"', 'end = "12:30"']
    for stage, machines in STAGES.items():
        lines += ["[[stages]]", f"name = {stage!r}", f"machines = {machines!r}"]
    for product, times in PRODUCTS.items():
        steps = (f"{{ stage = {stage!r}, per_unit = {time} }}" for stage, time in zip(STAGES, times, strict=True))
        lines += ["[[products]]", f"name = {product!r}", f"route = [{', '.join(steps)}]"]
    return "\n".join([*lines, "[[changeovers]]", 'stage = "turning"', "time = 15", ""])


@contextmanager
def run_daemon(orders):
    """Run a daemon with this many random orders, and yield its service once they are all planned."""
    with tempfile.TemporaryDirectory() as folder, EmbeddedBroker(0) as broker:
        path = Path(folder) / "shop.toml"
        path.write_text(shop_text())
        shop, settings = read_shop_file(path)
        web_config = WebConfig.from_options("127.0.0.1:0", settings.http, shop.stage_of, {})
        options = {"broker": broker.url, "state": Path(folder) / "state", "shop_file": path, "site": web_config}
        with Service(shop, settings, clock=Clock(start=START), **options) as service:
            assert service.wait_online(120)
            rng = random.Random(3)
            events = (
                OrderEvent(
                    order_id=f"A{101 + number}",
                    product=rng.choice(list(PRODUCTS)),
                    quantity=rng.randrange(40, 110, 10),
                    due=START + rng.randrange(5, 6 + orders) * HOUR_MS,
                )
                for number in range(orders)
            )
            submit_events(service, *events)
            while len(service.published.plan.ends) < orders:
                time.sleep(0.05)
            yield service


def submit_events(service, *events):
    """Submit the events, and assert that all are accepted."""
    for answer in [service.submit(event) for event in events]:
        assert answer.result()["status"] == "accepted", answer.result()


@contextmanager
def open_board(service, width, height):
    """Open the board in a window of this size, and yield the page once it shows its figures."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(service.url)
        expect(page.locator("#figures")).to_contain_text("First come", timeout=30_000)
        yield page


def wait_for_background_work(page):
    """Wait until the search and the risk simulation no longer use the processor."""
    page.wait_for_timeout(4000)
    expect(page.locator("#figures")).to_contain_text("From 200 runs", timeout=300_000)


def measure_frames(count):
    """Print the time to draw a frame and the time between frames, over `count` frames of panning and of zooming."""
    with run_daemon(400) as service, open_board(service, 1920, 1080) as page:
        wait_for_background_work(page)
        print(f"{len(service.published.plan.operations)} operations")
        for motion in ("pan", "zoom"):
            page.click("#zoom-all")
            for name, times in zip(
                ("drawing", "frame to frame"), page.evaluate(MEASURE_FRAMES_JS, [motion, count]), strict=True
            ):
                p95 = statistics.quantiles(times, n=20)[-1]
                print(f"{motion}, {name}: median {statistics.median(times):.1f} ms, p95 {p95:.1f} ms")


def add_floor_activity(service):
    """Add started work, a breakdown and planned maintenance, so that the chart shows each of them."""
    for machine in STAGES["cutting"]:
        first = service.published.plan.lists[machine][0]
        submit_events(
            service, ProgressEvent(machine=machine, order_id=first.order_id, action="start", at=START - 25 * MINUTE_MS)
        )
    hours = {"start": START + 6 * HOUR_MS, "end": START + 8 * HOUR_MS}
    submit_events(
        service,
        MachineEvent(machine="lathe-2", state="down", reason="spindle", expected_up=START + 2 * HOUR_MS),
        CalendarEvent(entry_id="m-1", type="maintenance", machine="mill-2", reason="oil change", **hours),
    )


def take_screenshot(path):
    """Save a screenshot of the board of a small shop."""
    with run_daemon(11) as service, open_board(service, 1440, 810) as page:
        add_floor_activity(service)
        wait_for_background_work(page)
        page.get_by_role("button", name="Dismiss").click()  # The alarms about late orders.
        page.mouse.move(0, 0)
        page.wait_for_timeout(500)
        page.screenshot(path=path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("frames", "picture"))
    parser.add_argument("path", nargs="?", type=Path, default=Path("docs/board.png"))
    parser.add_argument("--short", action="store_true", help="40 frames of each motion instead of 240")
    arguments = parser.parse_args()
    configure_logging("warning")
    if arguments.what == "frames":
        measure_frames(40 if arguments.short else 240)
    else:
        take_screenshot(arguments.path)
