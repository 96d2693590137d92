"""Measures the board's speed, or takes the manual's screenshots, in headless Chromium with a real daemon.

python -m benchmarks.board frames [--short]
python -m benchmarks.board orders [--short]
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

from benchmarks import board_plant
from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.values import HOUR_MS, parse_instant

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
# Each action is timed until the browser has laid out its result.
MEASURE_TABLE_JS = """async (action) => {
  const { state, update } = await import("/static/board/state.js");
  const sorts = document.querySelectorAll("button.sort");
  const search = document.querySelector("#order-search");
  const sheet = document.querySelector("#order-sheet");
  const actions = {
    sort: (turn) => sorts[turn % sorts.length].click(),
    search: (turn) => Object.assign(search, { value: turn % 2 ? "" : "lifts" }).oninput(),
    scroll: (turn) => Object.assign(sheet, { scrollTop: 150 * turn }).dispatchEvent(new Event("scroll")),
    "select all": () => document.querySelector("#order-all").click(),
    "new plan": () => update({ plan: state.plan }),
  };
  const costs = [];
  for (let turn = 0; turn < 12; turn++) {
    await new Promise(requestAnimationFrame);
    const began = performance.now();
    actions[action](turn);
    sheet.getBoundingClientRect();
    costs.push(performance.now() - began);
  }
  return costs;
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
def run_daemon(text, start):
    """Run a daemon with this shop file and a clock that begins at `start`, and yield its service."""
    with tempfile.TemporaryDirectory() as folder, EmbeddedBroker(0) as broker:
        path = Path(folder) / "shop.toml"
        path.write_text(text)
        shop, settings = read_shop_file(path)
        web_config = WebConfig.from_options("127.0.0.1:0", settings.http, shop.stage_of, {})
        options = {"broker": broker.url, "state": Path(folder) / "state", "shop_file": path, "site": web_config}
        with Service(shop, settings, clock=Clock(start=start), **options) as service:
            assert service.wait_online(120)
            yield service


@contextmanager
def run_machine_shop(orders):
    """Run the machine shop with this many random orders, and yield its service once they are all planned."""
    with run_daemon(shop_text(), START) as service:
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


@contextmanager
def run_plant(count):
    """Run the sheet-metal plant with this many orders in the middle of its morning, and yield its service."""
    with run_daemon(board_plant.shop_text(), board_plant.NOW) as service:
        shop = service.floor.shop
        orders = board_plant.build_orders(shop, count)
        submit_events(service, *orders, *board_plant.build_morning(shop, orders))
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
        expect(page.locator("#figures")).to_contain_text("open orders", timeout=30_000)
        yield page


def wait_for_background_work(page):
    """Wait until the search and the risk simulation no longer use the processor."""
    page.wait_for_timeout(4000)
    assert page.request.get(f"{page.url.partition('#')[0]}api/risk?wait=60", timeout=90_000).ok
    expect(page.locator("#figures")).to_contain_text("May still turn late", timeout=300_000)


def measure_frames(count):
    """Print the time to draw a frame and the time between frames, over `count` frames of panning and of zooming."""
    with run_machine_shop(400) as service, open_board(service, 1920, 1080) as page:
        wait_for_background_work(page)
        print(f"{len(service.published.plan.operations)} operations")
        for motion in ("pan", "zoom"):
            page.click("#zoom-all")
            for name, times in zip(
                ("drawing", "frame to frame"), page.evaluate(MEASURE_FRAMES_JS, [motion, count]), strict=True
            ):
                p95 = statistics.quantiles(times, n=20)[-1]
                print(f"{motion}, {name}: median {statistics.median(times):.1f} ms, p95 {p95:.1f} ms")


def measure_orders(count):
    """Print how long the order table and a preview take, and whether the daemon then does what the preview said."""
    with run_plant(count) as service, open_board(service, 1440, 900) as page:
        wait_for_background_work(page)
        page.get_by_role("link", name="Orders").click()
        print(f"{count} orders")
        for action in ("sort", "search", "scroll", "select all", "new plan"):
            print(f"table, {action}: median {statistics.median(page.evaluate(MEASURE_TABLE_JS, action)):.0f} ms")

        def post(route, action):
            response = page.request.post(f"{service.url}/api/board/actions/{route}", data=action, timeout=120_000)
            assert response.ok, response.text()
            return response.json()

        times = []
        later = 0
        better = 0
        order_ids = random.Random(1).sample(sorted(service.published.plan.ends), 6)
        post("preview", {"action": "rush", "order_ids": [order_ids.pop()]})  # This waits for the worker's start.
        for order_id in order_ids:
            action = {"action": "rush", "order_ids": [order_id]}
            expected_late = set(service.published.plan.tardiness)
            began = time.perf_counter()
            answer = post("preview", action)
            times.append(time.perf_counter() - began)
            for effect in answer["chosen"] + answer["others"]:
                (expected_late.add if effect["new_lateness"] else expected_late.discard)(effect["order_id"])
            post("apply", action)
            time.sleep(4)  # The daemon's own search ends in this time.
            late = set(service.published.plan.tardiness)
            later += len(late - expected_late)
            better += len(expected_late - late)
        print(f"preview of a rush: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")
        print(f"unlike in these {len(times)} previews, {later} orders were late and {better} were on time")


def take_screenshots(path):
    """Save a screenshot of the plant's plan, and beside it one of its order table as orders.png."""
    with run_plant(150) as service, open_board(service, 1440, 900) as page:
        page.get_by_role("button", name="Hide closed time").click()
        page.get_by_role("button", name="Day", exact=True).click()
        wait_for_background_work(page)
        expect(page.locator("[data-figure='Finished today']")).to_contain_text("good pieces", timeout=120_000)
        page.mouse.move(0, 0)
        page.wait_for_timeout(500)
        page.screenshot(path=path)
        page.set_viewport_size({"width": 1440, "height": 640})
        page.get_by_role("link", name="Orders").click()
        for row in (2, 4):
            page.locator("#order-rows input").nth(row).click()
        page.mouse.move(0, 0)
        page.screenshot(path=path.with_name("orders.png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("frames", "orders", "picture"))
    parser.add_argument("path", nargs="?", type=Path, default=Path("docs/board.png"))
    parser.add_argument("--short", action="store_true", help="40 frames of each motion instead of 240; no large plant")
    arguments = parser.parse_args()
    configure_logging("warning")
    if arguments.what == "frames":
        measure_frames(40 if arguments.short else 240)
    elif arguments.what == "orders":
        for order_count in (150,) if arguments.short else (150, 2000):
            measure_orders(order_count)
    else:
        take_screenshots(arguments.path)
