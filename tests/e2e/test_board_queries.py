"""Tests the board's queries in Chromium: risk, lateness, quotes, what-if, the master schedule and standard times.

One real daemon serves first a viewer, who changes nothing, and then a planner.
"""

import re
import tomllib

import pytest
from playwright.sync_api import expect

from flowdispatch.adapters.web.client import DaemonHttpClient
from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.events import OrderEvent, ProgressEvent
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS
from tests.support.board_page import MARKUP, MONDAY_NINE, fill, press
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER, WebDaemon

PLANNER_KEY = "planner-key-1"
VIEWER_KEY = "viewer-key-12"
COMMENT = "# A comment that stays.\n"
SHOP_FILE = COMMENT + SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n'
SAMPLES = "product,stage,time\n" + "".join(f"pin,cutting,{time}\n" for time in (59, 60, 61, 60, 59, 61, 60, 60, 95))
# Draws the chart once, and returns the labels of the 50% and 90% dates that were written on the canvas.
RISK_LABELS_JS = """async () => {
  const { canvas, draw } = await import("/static/board/chart.js");
  const context = canvas.getContext("2d");
  const written = [];
  context.fillText = (text) => written.push(text);
  draw();
  delete context.fillText;
  return written.filter((text) => text.includes(" by "));
}"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, kernels, browser):
    """A daemon whose past turning took 50% longer than standard, and with one order late behind a rushed one."""
    folder = tmp_path_factory.mktemp("queries")
    (folder / "keys.toml").write_text(f'planner = "{PLANNER_KEY}"\nviewer = "{VIEWER_KEY}"\n')
    running = WebDaemon(folder, SHOP_FILE, clock=Clock(start=MONDAY_NINE)).start()

    def post_event(path, body):
        running.post_accepted(f"/api/{path}", body, key=PLANNER_KEY)

    past_events = []
    for number in range(10):
        name = f"old-{number}"
        began = MONDAY_NINE - (20 - number) * HOUR_MS
        past_events.append(OrderEvent(**order(name, at=began)))
        for machine, start, end in (("saw-1", 0, 10 + number % 3 / 5), ("lathe", 15, 45 + number % 3)):
            for action, offset_min in (("start", start), ("finish", end)):
                at = began + int(offset_min * MINUTE_MS)
                past_events.append(ProgressEvent(machine=machine, order_id=name, action=action, at=at))
    assert {ack.result()["status"] for ack in list(map(running.service.submit, past_events))} == {"accepted"}
    post_event("orders", order(MARKUP, 30, due=MONDAY_NINE + 30 * HOUR_MS))
    post_event("planner", {"action": "rush", "order_id": MARKUP})
    post_event("orders", order("LATE", 35, due=MONDAY_NINE + HOUR_MS))
    wait_for_workers(running)
    yield running
    running.stop()


def wait_for_workers(daemon):
    """Return once both worker processes have loaded all that the board will ask of them.

    They run at low priority. On a busy machine, loading SciPy there takes longer than a check on a page waits.
    The command line's client asks again for as long as the daemon says that a worker is starting.
    """
    client = DaemonHttpClient.from_options(daemon.url, PLANNER_KEY, None, print, {})
    client.fetch_json("/api/risk", wait=60)
    finding = client.fetch_json("/api/drift")["findings"][0]
    client.fetch_json(f"/api/drift/{finding['id']}")
    client.fetch_json("/api/master")


@pytest.fixture
def open_board(daemon, open_page):
    """A function that opens the board and signs in with a key."""

    def start(key=PLANNER_KEY):
        page = open_page(daemon.url, timezone_id="America/Denver")
        page.locator("input").first.fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("#role")).to_contain_text("Planner" if key == PLANNER_KEY else "View only")
        return page

    return start


def parse_minutes(text):
    """Return the minutes in a duration such as "1 h 5 min"."""
    units = {"d": 1440, "h": 60, "min": 1, "s": 1 / 60}
    return sum(int(amount) * units[unit] for amount, unit in re.findall(r"(\d+) (\w+)", text))


def saved_route(daemon):
    """Return the route of the first product, as it is in the shop file now."""
    return tomllib.loads(daemon.shop_file.read_text())["products"][0]["route"]


def test_a_viewer_sees_risk_waits_and_answers_and_can_change_nothing(open_board):
    page = open_board(VIEWER_KEY)
    expect(page.locator("[data-figure='At risk'] b")).to_have_text("0")
    press(page, "On time")
    expect(page.locator("#order-rows tr")).to_have_text([re.compile(r"<img.*On time.*early>99% chanceto be on time")])
    expect(page.locator("#orders :is([type=checkbox], #order-actions):visible")).to_have_count(0)
    page.get_by_role("link", name="Plan").click()
    press(page, "Late 1")
    expect(page.locator(".entry")).to_have_text([re.compile("LATE.*min late")])
    page.locator(".entry").click()
    expect(page.locator("#risk")).to_contain_text("Almost surely byMon 4 Mar")
    eventually(
        lambda: sorted(page.evaluate(RISK_LABELS_JS)) == expected_risk_labels(page),
        lambda: page.evaluate(RISK_LABELS_JS),
    )

    queue = page.locator("#why .wait", has_text="queue at turning")
    expect(queue).to_contain_text(f"behind {MARKUP}")
    *waits, total = map(parse_minutes, page.locator("#why .chain b").all_inner_texts())
    assert sum(waits) == total == pytest.approx(30 + 60 + 70, abs=2)
    queue.get_by_role("button", name=MARKUP).click()
    expect(page.locator("#panel h2")).to_have_text(MARKUP)
    press(page, "Where its time goes")
    expect(page.locator("#why")).to_contain_text(f"Order {MARKUP} is on time")

    press(page, "Promise")
    fill(page, Quantity="5")
    press(page, "Ask")
    expect(page.locator(".offer")).to_contain_text("Mon 4 Mar")
    expect(page.locator(".offer button")).to_have_count(0)
    press(page, "Close")
    page.get_by_role("link", name="Times").click()
    expect(page.locator(".proposal circle")).to_have_count(10)
    expect(page.locator(".proposal button, #times-tools button, img")).to_have_count(0)


def expected_risk_labels(page):
    """Return the labels that the chart should have for the dates in the order's risk section."""
    end_50, end_90 = page.locator("#risk dd").all_inner_texts()
    return [f"Almost surely by {end_90}", f"Likely done by {end_50}"]


def test_a_planner_acts_on_each_answer(daemon, open_board):
    page = open_board()
    place_a_promised_order(daemon, page)
    compare_changes_and_apply_them(daemon, page)
    see_overload_and_export_the_weeks(daemon, page)
    accept_a_drift_and_write_a_stopwatch_study(daemon, page)


def place_a_promised_order(daemon, page):
    known = set(daemon.service.floor.orders)
    press(page, "Promise")
    fill(page, Quantity="20", Wished_date="2030-03-04", Time_of_day="09:05")
    press(page, "Ask")
    wished = page.locator("[data-offer='Wished date']")
    earliest = page.locator("[data-offer='Earliest date']")
    expect(wished).to_contain_text("Cannot be met")
    expect(wished.get_by_role("button")).to_have_count(0)
    fill(page, Time_of_day="")
    expect(earliest).to_have_count(0)
    press(page, "Ask")
    expect(wished).to_contain_text("Mon 4 Mar 24:00Can be met, and no other order turns late")
    assert set(daemon.service.floor.orders) == known

    date = earliest.locator("b").inner_text()
    earliest.get_by_role("button").click()
    fill(page, Order_id="LATE")
    press(page, "Place order")
    expect(page.locator("dialog .error").last).to_contain_text("There is already an order LATE")
    fill(page, Order_id="=1+1")
    press(page, "Place order")
    expect(page.locator("#panel")).to_contain_text(f"Due{date}")
    expect(page.locator("#why")).to_have_text("Where its time goes")
    expect(page.locator("#risk")).to_contain_text("on time")
    assert daemon.service.floor.orders["=1+1"].quantity == 20


def compare_changes_and_apply_them(daemon, page):
    press(page, "What if")
    press(page, "+ Maintenance")
    fill(page, Until="2030-03-04T08:00")
    press(page, "Compare")
    expect(page.locator("dialog .error")).to_contain_text(re.compile("Change 1.*should be after start"))
    press(page, "Remove")
    press(page, "+ Machine down")
    page.locator("dialog select").select_option("lathe")
    fill(page, From_now_until="2030-03-06T09:00")
    press(page, "+ Rush order")
    fill(page, Quantity="5")
    press(page, "Compare")
    expect(page.locator(".effects tr", has_text=MARKUP)).to_contain_text(re.compile("Wed 6 Mar.*later.*turns .* late"))
    expect(page.locator(".effects tr", has_text="RUSH-1")).to_contain_text("new")
    assert not daemon.service.floor.machines["lathe"].down
    for title in ("Total lateness", "All work done in", "Mean time to finish"):
        _, old, new, difference = page.locator(".figures tr", has_text=title).locator("td").all_inner_texts()
        assert parse_minutes(new) - parse_minutes(old) == parse_minutes(difference) > 0

    daemon.post_accepted("/api/orders", order("MEANWHILE"), key=PLANNER_KEY)
    expect(page.locator("dialog .notice")).to_contain_text("have changed since this comparison")
    press(page, "Apply…")
    expect(page.locator("dialog li").last).to_have_text("RUSH-1 is added and rushed: 5 \u00d7 pin")
    page.route("**/api/risk", lambda request: request.abort())  # The page keeps its old report.
    press(page, "Apply")
    expect(page.locator("#machines a.down")).to_contain_text("lathe")
    expect(page.locator("dialog, img")).to_have_count(0)
    expect(page.locator("[data-figure='At risk']")).to_contain_text("Being worked out")
    expect(page.locator("#risk.outdated")).to_contain_text("A newer one is in force")
    page.unroute("**/api/risk")
    expect(page.locator("#risk:not(.outdated)")).to_contain_text("<1% chance to be on time")
    floor = daemon.service.floor
    assert (floor.machines["lathe"].expected_up, floor.orders["RUSH-1"].rush) == (MONDAY_NINE + 48 * HOUR_MS, True)


def see_overload_and_export_the_weeks(daemon, page):
    page.get_by_role("link", name="Master schedule").click()
    expect(page.locator(".loads thead")).to_contain_text("Week 104 Mar \u2013 10 Mar")
    expect(page.locator(".loads td.over")).to_have_count(0)
    # 200 h of turning do not fit into the rest of the week, but 100 h on two saws do.
    daemon.post_accepted("/api/orders", order("LARGE", 6000, due="2030-03-08"), key=PLANNER_KEY)
    press(page, "13 weeks")
    expect(page.locator(".loads tr", has=page.locator("td.over"))).to_have_text([re.compile(r"turning.*\d+ h short")])
    expect(page.locator(".quantities .over").first).to_contain_text(re.compile(r"[56],\d{3} behind"))
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert "2030-W22" in download.value.path().read_text()


def accept_a_drift_and_write_a_stopwatch_study(daemon, page):
    page.get_by_role("link", name="Times").click()
    proposal = page.locator(".proposal", has_text="pin, 2. turning")
    expect(proposal.locator(".change")).to_contain_text(re.compile(r"2 min → 3\.\d+ min"))
    shown = float(proposal.locator(".change b").inner_text().removesuffix(" min"))
    proposal.get_by_role("button", name="Accept").click()
    expect(proposal).to_have_count(0)
    assert saved_route(daemon)[1]["per_unit"] == shown
    page.locator("[data-status=steady] .fold").click()
    press(page, "pin, 1. cutting")
    expect(page.locator("dialog circle")).to_have_count(10)
    press(page, "Close")

    press(page, "Stopwatch study")
    page.locator("dialog [type=file]").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": SAMPLES.encode()}
    )
    expect(page.locator("dialog .error")).to_contain_text("choose a unit")
    page.get_by_label("Unit").select_option("s")
    page.get_by_placeholder("100%").fill("120")
    expect(page.locator("dialog .preview table").first).to_contain_text(
        re.compile("8 of 960120%72.*1 outlier left out: 95")
    )
    assert saved_route(daemon)[0]["per_unit"] == 1
    press(page, "Write 1 time to the shop file")
    expect(page.locator(".toast")).to_contain_text("written to the shop file")
    assert saved_route(daemon)[0]["per_unit"] == 1.2
    assert daemon.shop_file.read_text().startswith(COMMENT)
