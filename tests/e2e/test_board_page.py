"""Tests the board in headless Chromium against a real daemon."""

import re

from playwright.sync_api import expect

from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.values import HOUR_MS
from tests.support.board_page import (
    BAR_POSITION_JS,
    MARKUP,
    MONDAY_NINE,
    choose_from_menu,
    drag,
    fill,
    listed_orders,
    press,
    wait_for_solver_worker,
)
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

KEYS = 'planner = "planner-key-1"\nviewer = "viewer-key-12"\n'


def test_a_planner_takes_an_order_from_an_empty_shop_to_its_cancellation(start_site, open_page):
    daemon = start_site(clock=Clock(start=MONDAY_NINE))
    page = open_page(daemon.url, timezone_id="America/Denver")
    press(page, "Add an order")
    fill(page, Order_id=MARKUP, Quantity="30", Due="2030-03-04", Time_of_day="10:00")
    press(page, "Add order")
    expect(page.locator("[data-figure='Late orders'] b")).to_have_text("1")
    expect(page.locator("#empty")).to_be_hidden()
    assert daemon.service.floor.orders[MARKUP].due == MONDAY_NINE + HOUR_MS

    page.mouse.click(*page.evaluate(BAR_POSITION_JS, ["lathe", MARKUP, 0.5]))
    panel = page.locator("#panel")
    expect(panel.locator("h2")).to_have_text(MARKUP)
    expect(panel).to_contain_text("DueMon 4 Mar 10:00")
    press(page, "Change")
    fill(page, Quantity="10", Customer=MARKUP, Note="Two lines\nof text")
    press(page, "Save")
    expect(page.locator("[data-figure='Makespan'] b")).to_have_text("30 min")
    expect(panel).to_contain_text(f"Customer{MARKUP}NoteTwo lines of text")
    for action, outcome in (("Hold", "it is on hold"), ("Release", "1. cutting")):
        press(page, action)
        expect(panel).to_contain_text(re.compile(outcome, re.IGNORECASE))
    changed = daemon.service.floor.orders[MARKUP]
    assert (changed.quantity, changed.due, changed.rush, changed.held) == (10, MONDAY_NINE + HOUR_MS, False, False)
    press(page, "Cancel order")
    press(page, "Cancel the order")
    page.get_by_role("tab", name="History").click()
    expect(panel).to_contain_text(f"order {MARKUP} was cancelled")
    expect(page.locator("img")).to_have_count(0)

    choose_from_menu(page, "Maintenance")
    fill(page, From="2030-03-04T13:00", Until="2030-03-04T12:00")
    press(page, "Schedule")
    expect(page.locator("dialog .error")).to_contain_text("should be after start")
    fill(page, Until="2030-03-04T15:00")
    press(page, "Schedule")
    page.get_by_role("tab", name="Calendar").click()
    expect(panel).to_contain_text("Mon 4 Mar 13:00 \u2013 15:00")
    assert [(each.machine, each.start) for each in daemon.service.floor.calendar_exceptions.values()] == [
        ("saw-1", MONDAY_NINE + 4 * HOUR_MS)
    ]
    press(page, "Withdraw")
    expect(panel).to_contain_text("No outage")

    daemon.post_accepted("/api/orders", order("made", 12, current_stage="turning"))
    daemon.post_accepted("/api/progress/lathe", {"order_id": "made", "action": "finish", "done": 12})
    daemon.stop()
    expect(page.locator("#offline")).to_contain_text("No connection")
    daemon.start()
    expect(page.locator("#plan-reason")).to_contain_text("the daemon restarted")
    expect(page.locator("#offline")).to_be_hidden()
    page.reload()
    expect(page.locator("[data-figure='Finished today']")).to_contain_text("1order12 good pieces")


def test_dragging_shows_its_effect_then_pins_and_a_refusal_names_the_conflict(start_site, open_page):
    daemon = start_site()
    daemon.post_accepted("/api/planner", {"action": "pause"})
    for name in ("A1", "B2", "C3"):
        daemon.post_accepted("/api/orders", order(name))
    first, second, last = listed_orders(daemon, "lathe")
    wait_for_solver_worker(daemon)
    page = open_page(daemon.url)
    expect(page.locator("#notices")).to_contain_text("Resequencing is paused")
    expect(page.locator("#panel .entry")).to_have_count(3)
    drag(page, ["lathe", last, 0.5], ["lathe", first, 0.2])
    expect(page.locator(".offer").first).to_contain_text("sooner")
    assert listed_orders(daemon, "lathe")[0] == first
    press(page, "Pin")
    expect(page.locator("#plan-reason")).to_contain_text(f"order {last} was pinned to position 1 on lathe")
    assert listed_orders(daemon, "lathe")[0] == last
    drag(page, ["lathe", second, 0.5], ["lathe", last, 0.2])
    expect(page.locator("dialog")).to_contain_text(f"1 on lathe is taken: step 2 of order '{last}' is pinned there")
    expect(page.locator("dialog button.primary")).to_be_disabled()
    press(page, "Close")

    page.get_by_role("searchbox").fill(last.lower())
    expect(page.locator("#panel .entry")).to_have_count(1)
    page.keyboard.press("Enter")
    press(page, "Unpin")
    press(page, "Resume")
    eventually(lambda: not daemon.service.floor.paused and not daemon.service.floor.progress((last, 1)).pinned_machine)


def test_a_planner_compares_exports_and_edits(start_site, open_page):
    daemon = start_site()
    daemon.post_accepted("/api/orders", order("A"))
    daemon.post_accepted("/api/orders", order("=1+1", 5))
    page = open_page(daemon.url)
    expect(page.locator("#panel .entry")).to_have_count(2)

    choose_from_menu(page, "Compare methods")
    page.locator("dialog").get_by_role("button", name="Compare").click()
    expect(page.locator("dialog tr", has_text="fcfs")).to_contain_text("35 min")
    press(page, "Close")

    choose_from_menu(page, "Export the plan")
    page.get_by_label("Format").select_option("csv")
    with page.expect_download() as download:
        press(page, "Download")
    assert "'=1+1,pin,5,turning,lathe" in download.value.path().read_text()

    choose_from_menu(page, "Shop")
    press(page, "Edit")
    page.get_by_label("Per piece").last.fill("4")
    press(page, "Save")
    expect(page.locator("[data-figure='Makespan'] b")).to_have_text("1 h 5 min")
    assert daemon.shop_file.read_text() == (SHOP + QUICK_SOLVER).replace("per_unit = 2", "per_unit = 4")
    press(page, "Machines")
    press(page, "Add a machine")
    fill(page, Name="saw/3")
    press(page, "Save")
    expect(page.locator("#machines a", has_text="saw/3")).to_have_attribute("href", "/terminal/saw%2F3")


def test_a_viewer_sees_everything_and_changes_nothing(start_site, open_page, tmp_path):
    (tmp_path / "keys.toml").write_text(KEYS)
    daemon = start_site(SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n')
    daemon.post_accepted("/api/orders", order("A"), key="planner-key-1")
    daemon.shop_file.write_text("name = ")
    assert daemon.post("/api/board/reload", {}, key="planner-key-1").status == 422
    for path in ("sync", "actions/preview", "actions/apply", "product", "machine", "reload", "compare"):
        assert daemon.post(f"/api/board/{path}", {}, key="viewer-key-12").status == 403

    page = open_page(daemon.url)
    page.locator("input").first.fill("viewer-key-12")
    page.keyboard.press("Enter")
    expect(page.locator("#role")).to_contain_text("View only")
    expect(page.locator("#notices")).to_contain_text("the shop file in force stays")
    expect(page.locator("#actions button")).to_have_text(["Promise", "What if"])
    expect(page.locator("#menu button")).to_have_text(["Print all lists", "Export the plan", "Shop"])
    page.locator("#panel .entry").click()
    expect(page.locator("#panel")).to_contain_text("2. turning")
    expect(page.locator("#panel button")).to_have_text(
        [re.compile("All orders"), "Show in chart", "Record", "Where its time goes"]
    )
    choose_from_menu(page, "Shop")
    expect(page.locator("dialog table")).to_contain_text("pin")
    expect(page.get_by_role("button", name="Edit")).to_have_count(0)


def test_a_breakdown_tapped_on_one_terminal_changes_another_and_the_board(start_site, open_page):
    daemon = start_site()
    for name in ("A-100", "B-200"):
        daemon.post_accepted("/api/orders", order(name))
    [moved_order] = listed_orders(daemon, "saw-1")
    board = open_page(daemon.url)
    with board.expect_popup() as opened:
        board.locator("#machines a", has_text="saw-1").click()
    broken = opened.value
    other = open_page(f"{daemon.url}/terminal/saw-2", beside=board)
    expect(other.locator("#job")).to_contain_text(listed_orders(daemon, "saw-2")[0])
    expect(other.locator("main")).not_to_contain_text(moved_order)

    broken.get_by_role("button", name="Machine down").click()
    broken.locator("dialog button.danger").click()
    expect(other.locator("main")).to_contain_text(moved_order)
    expect(board.locator("#machines a.down")).to_contain_text("saw-1")
    expect(board.locator(".notice.breakdown")).to_contain_text("saw-1 has been down since")
    board.get_by_role("tab", name="History").click()
    entry = board.locator("#panel article", has_text="saw-1 is down")
    expect(entry).to_contain_text(f"{moved_order}: saw-1 → saw-2")
