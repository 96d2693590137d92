"""Tests the order table, the previews, the banners and the printed lists in Chromium against a real daemon."""

import re
import shutil
import subprocess
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS
from tests.support.board_page import (
    BAR_POSITION_JS,
    MARKUP,
    MONDAY_NINE,
    choose_from_menu,
    fill,
    press,
    send_report,
    wait_for_solver_worker,
)
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

DAY_SHIFT = '\n[[shifts]]\nstart = "08:00"\nend = "16:00"\n'
# Returns the number of lines that each visible id takes.
ID_LINES_JS = """() => [...document.querySelectorAll(".id")].filter((id) => id.offsetWidth).map((id) => {
  const range = document.createRange();
  range.selectNodeContents(id);
  return new Set([...range.getClientRects()].map(({ top }) => top)).size;
})"""
# Returns the pixels between two instants on the chart's axis.
DISTANCE_JS = """async ([start, end]) => {
  const { view } = await import("/static/board/chart.js");
  return view.x(end) - view.x(start);
}"""
# Returns an order's status at each instant, if a machine with these shifts has run it since `start`.
STATUS_JS = """async ([windows, start, instants]) => {
  const { markRunning } = await import("/static/board/running.js");
  const operations = [{ status: "running", start, machine: { windows } }];
  const plan = { machines: [{ operations }], orders: [{ status: "started", operations }] };
  return instants.map((instant) => (markRunning(plan, instant), plan.orders[0].status));
}"""
REWORD_JS = """async (text) => (await import("/static/board/text.js")).formatInstantsIn(text)"""


def place_orders(daemon, orders):
    acks = [daemon.service.submit(OrderEvent(**each)) for each in orders]
    assert {ack.result()["status"] for ack in acks} == {"accepted"}


def test_a_planner_finds_sorts_and_changes_many_orders(start_site, open_page):
    daemon = start_site(clock=Clock(start=MONDAY_NINE))
    customers = ("Acme", MARKUP, "Borg")
    place_orders(
        daemon,
        (
            order(f"WO-{n}", 1, due=MONDAY_NINE + (n + 1) * DAY_MS, priority=n % 2, customer=customers[n % 3])
            for n in range(120)
        ),
    )
    place_orders(daemon, [order("WO-0", 1, due=MONDAY_NINE + DAY_MS, current_stage="turning", sync="listed")])
    place_orders(daemon, [{"order_id": "WO-0", "action": "cancel", "sync": "missing"}])
    page = open_page(f"{daemon.url}/#orders", width=1024, height=768)
    rows = page.locator("#order-rows tr")

    def row(order_id):
        return page.locator(f"#order-rows tr[data-order='{order_id}']")

    def orders_with(**values):
        orders = daemon.service.floor.orders.values()
        return {each.id for each in orders if all(getattr(each, key) == value for key, value in values.items())}

    expect(rows.first).to_contain_text(re.compile("WO-0startednot in export.*Acme.*50%turning, step 2 of 2On time"))
    assert rows.count() < 60
    assert set(page.evaluate(ID_LINES_JS)) == {1}
    press(page, "WO-0")
    expect(page.locator("#order-side")).to_contain_text("Done, because an order file said")
    page.keyboard.press("Escape")
    press(page, "Order")
    press(page, "Order")
    expect(rows.first).to_have_attribute("data-order", "WO-119")

    page.locator("#order-sheet").evaluate("(sheet) => sheet.scrollTo(0, sheet.scrollHeight)")
    row("WO-5").get_by_role("checkbox").click()
    row("WO-2").get_by_role("checkbox").click(modifiers=["Shift"])
    place = row("WO-2").bounding_box()
    daemon.post_accepted("/api/planner", {"action": "rush", "order_id": "WO-3"})
    expect(row("WO-3")).to_contain_text("rush")
    expect(page.locator("#order-rows :checked")).to_have_count(4)
    expect(row("WO-2").get_by_role("checkbox")).to_be_focused()
    assert row("WO-2").bounding_box()["y"] == pytest.approx(place["y"], abs=45)  # The filters may take another line.

    chosen = {"WO-2", "WO-3", "WO-4", "WO-5"}
    for label, values, expected in (
        ("End rush", {"rush": True}, set()),
        ("Hold", {"held": True}, chosen),
        ("Release", {"held": True}, set()),
    ):
        press(page, label)
        eventually(lambda values=values, expected=expected: orders_with(**values) == expected)
    page.locator("#order-actions").get_by_role("button", name="Priority").click()
    fill(page, Priority="7")
    press(page, "Set priority")
    expect(page.locator(".toast")).to_have_text("4 orders are at priority 7")
    assert daemon.service.floor.orders["WO-4"].due == MONDAY_NINE + 5 * DAY_MS
    press(page, "Due date")
    fill(page, Due="2030-03-04")
    daemon.post_accepted("/api/orders", {"order_id": "WO-5", "action": "cancel"})
    press(page, "Set due date")
    expect(page.locator(".toast")).to_contain_text("Note: 1 order skipped: order 'WO-5' is cancelled")
    assert orders_with(priority=7, due=MONDAY_NINE + 15 * HOUR_MS) == chosen - {"WO-5"}

    press(page, "Select none")
    page.get_by_role("searchbox").fill("onerror wo-11")
    expect(rows).to_have_count(3)
    page.get_by_label("Select all").click()
    press(page, "Cancel orders")
    press(page, "Cancel the orders")
    expect(page.locator("#order-none")).to_contain_text("Show 3 other orders")
    assert orders_with(cancelled=True) == {"WO-5", "WO-112", "WO-115", "WO-118"}
    expect(page.locator("img")).to_have_count(0)

    page.get_by_role("searchbox").fill("")
    for width, height in ((390, 844), (844, 390)):
        page.set_viewport_size({"width": width, "height": height})
        for name in ("Plan", "Orders"):
            page.get_by_role("link", name=name).click()
            expect(page.locator("#pages [aria-current]")).to_have_text(name)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert set(page.evaluate(ID_LINES_JS)) == {1}


def test_a_planner_sees_a_rush_coming_and_what_the_floor_does(start_site, open_page):
    daemon = start_site(SHOP + DAY_SHIFT + QUICK_SOLVER, clock=Clock(start=MONDAY_NINE))
    # Each order takes 10 min at a saw, and then 20 min at the one lathe.
    place_orders(daemon, [order("TIGHT", due=MONDAY_NINE + 45 * MINUTE_MS), order("EASY", due=MONDAY_NINE + DAY_MS)])
    place_orders(daemon, [order("LONG", 400)])
    wait_for_solver_worker(daemon)
    page = open_page(daemon.url)
    expect(page.locator("[data-figure='On time']")).to_contain_text("3of 3 open orders")
    page.locator(".entry", has_text="EASY").click()
    press(page, "Rush")
    expect(page.locator(".offer")).to_contain_text(["20 min sooner. It stays on time", "1 would turn late"])
    expect(page.locator("[data-effect=late] tbody tr")).to_have_text([re.compile("TIGHT.*turns .* late")])
    assert not daemon.service.floor.orders["EASY"].rush
    press(page, "Rush")
    expect(page.locator("[data-figure='Late orders'] b")).to_have_text("1")
    assert list(daemon.service.published.plan.tardiness) == ["TIGHT"]

    night = [MONDAY_NINE + 7 * HOUR_MS, MONDAY_NINE + 23 * HOUR_MS]
    assert page.evaluate(DISTANCE_JS, night) > 100
    press(page, "Hide closed time")
    press(page, "All")
    assert page.evaluate(DISTANCE_JS, night) == 0
    page.mouse.click(*page.evaluate(BAR_POSITION_JS, ["lathe", "LONG", 0.99]))
    expect(page.locator("#panel h2")).to_have_text("LONG")

    status = page.locator("#panel h2 + p")
    send_report(daemon, "saw-1", "LONG", "start")
    expect(status).to_have_text("running")
    down = {"state": "down", "reason": "blade", "expected_up": "2030-03-04T11:00"}
    daemon.post_accepted("/api/machine/saw-1", down)
    daemon.service.raise_alarm("at_risk", "3 orders are at risk of being late")
    daemon.service.raise_alarm("journal", "it has failed since 2030-03-04T01:30:00.000+00:00")
    expect(status).to_have_text("started")
    expect(page.locator("#notices p")).to_contain_text(
        [re.compile(r"saw-1 has been down since .*: blade\. Expected back by 11:00"), "failed since Mon 4 Mar 08:30"]
    )
    expect(page.locator("[data-figure='Machines at work']")).to_contain_text("0of 3, 1 down")
    daemon.post_accepted("/api/machine/saw-1", {"state": "up"})
    expect(page.locator(".notice.breakdown")).to_have_count(0)

    shifts = [[0, 10], [20, 30]]
    assert page.evaluate(STATUS_JS, [shifts, 5, [9, 10, 20]]) == ["running", "started", "running"]
    assert page.evaluate(STATUS_JS, [shifts, 12, [15]]) == ["running"]
    instant = "2030-03-04T01:30:00Z"
    assert page.evaluate(REWORD_JS, f"order '{instant}' ({instant})") == f"order '{instant}' (Mon 4 Mar 08:30)"


def test_the_board_works_before_the_first_plan_and_without_machines(start_site, open_page):
    daemon = start_site('name = "new"\n')
    page = open_page("about:blank")
    page.route("**/api/board/chart", lambda request: request.abort())
    page.goto(daemon.url)
    expect(page.locator("#empty")).to_have_text("Waiting for the first plan")
    read_pixel = "[...document.querySelector('#gantt').getContext('2d').getImageData(400, 100, 1, 1).data]"
    eventually(lambda: page.evaluate(read_pixel) == [255, 255, 255, 255])

    page.unroute("**/api/board/chart")
    expect(page.locator("[data-figure='Machines at work']")).to_contain_text("0of 0")
    for name in ("All", "Day", "What if", "+ Extra shift", "Close", "Add order"):
        press(page, name)
    expect(page.locator(".toast")).to_contain_text("no products yet")
    page.get_by_role("link", name="Orders").click()
    expect(page.locator("#order-none")).to_contain_text("There are no orders yet")


@pytest.mark.skipif(not (shutil.which("zbarimg") and shutil.which("pdftoppm")), reason="needs zbar-tools and poppler")
def test_each_machine_gets_one_page_whose_barcodes_scan(start_site, open_page, tmp_path):
    daemon = start_site()
    order_ids = ["WO-4100", "990017", "a b", "=1+1", "7", "Größe-1", "订单-7", "x" * 22, "MFG-" * 40, MARKUP]
    order_ids += [f"WO-{number}" for number in range(5)]
    daemon.post_accepted("/api/planner", {"action": "pause"})
    place_orders(daemon, (order(order_id, note="A long note. " * 70) for order_id in order_ids))
    page = open_page(daemon.url)
    page.evaluate("window.print = () => {}; null")
    choose_from_menu(page, "Print all lists")
    press(page, "Print")
    expect(page.locator(".sheet h2")).to_have_text(["saw-1 cutting", "saw-2 cutting", "lathe turning"])
    expect(page.locator(".sheet").last).to_contain_text("Not on this page: 2 later jobs")
    page.pdf(path=tmp_path / "lists.pdf", format="Letter")
    subprocess.run(["pdftoppm", "-r", "300", "-gray", "lists.pdf", "page"], cwd=tmp_path, check=True)

    pictures = sorted(tmp_path.glob("page-*"))
    for machine, picture in zip(("saw-1", "saw-2", "lathe"), pictures, strict=True):
        command = ["zbarimg", "--nodbus", "--quiet", "--raw", "-Sdisable", "-Scode128.enable", picture]
        codes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        listed = [item["order_id"] for item in daemon.get(f"/api/dispatch/{machine}").json["items"][:13]]
        queries = (urlencode({"machine": machine, "order_id": code}) for code in codes)
        scans = (daemon.get(f"/api/terminal/scan?{query}") for query in queries)
        assert sorted(scan.json["order_id"] for scan in scans) == sorted(listed)
