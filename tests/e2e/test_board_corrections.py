"""Tests how the planner mends orders, and how an untidy floor is drawn, in Chromium against a real daemon."""

from playwright.sync_api import expect

from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.events import ForgetEvent
from flowdispatch.shop.values import DAY_MS
from tests.support.board_page import (
    BAR_POSITION_JS,
    GATES,
    MARKUP,
    MONDAY_NINE,
    choose_from_menu,
    drag,
    fill,
    listed_orders,
    place_order,
    press,
    send_report,
    start_untidy_work,
    wait_for_solver_worker,
)
from tests.support.waiting import eventually


def select_order(page, order_id):
    page.get_by_role("searchbox").fill(order_id)
    page.locator("#panel .entry").first.click()
    expect(page.locator("#panel h2")).to_have_text(order_id)


def step_entry(page, title):
    return page.locator("#panel .step", has=page.get_by_text(title, exact=True))


def mend_step(page, title, action):
    """Open the dialog for one correction of a step of the selected order."""
    entry = step_entry(page, title)
    toggle = entry.get_by_role("button", name="Mend")
    if toggle.get_attribute("aria-pressed") == "false":
        toggle.click()
    entry.get_by_role("button", name=action).click()


def confirm(page, action):
    """Submit the dialog, and wait until the daemon has accepted it."""
    page.locator("dialog").get_by_role("button", name=action, exact=True).click()
    expect(page.locator("dialog")).to_have_count(0)


def test_a_planner_mends_the_counts_and_the_route_of_an_order(start_site, open_page):
    daemon = start_site(GATES, clock=Clock(start=MONDAY_NINE))
    place_order(daemon, MARKUP, due=MONDAY_NINE + 9 * DAY_MS, priority=2)
    send_report(daemon, "welder", MARKUP, "finish", done=95, scrap=2, operator=MARKUP)
    page = open_page(daemon.url, height=1100)
    select_order(page, MARKUP)
    weld = step_entry(page, "2. weld")
    expect(weld.locator(".reported")).to_contain_text(f"welder: 95 good, 2 scrap{MARKUP}")
    expect(weld.locator(".concluded")).to_contain_text("+3 scrap")
    expect(step_entry(page, "1. cut").locator(".concluded")).to_contain_text("Done, because a later step was finished")
    expect(step_entry(page, "1. cut").locator(".reported")).to_have_count(0)

    mend_step(page, "2. weld", "Correct count")
    fill(page, Good_pieces="100", Scrap="0")
    confirm(page, "Correct")
    expect(weld.locator(".adjusted p")).to_have_text(["+5 good", "\u22122 scrap"])
    expect(weld.locator(".reported")).to_contain_text("95 good, 2 scrap")

    mend_step(page, "2. weld", "Rework")
    fill(page, Pieces="400")
    press(page, "Send back")
    expect(page.locator("dialog .error")).to_contain_text("only 100 pieces have passed")
    fill(page, Pieces="40")
    confirm(page, "Send back")
    expect(weld).to_contain_text("60 good, 40 left")

    press(page, "Add step")
    page.get_by_label("Stage").select_option("grind")
    confirm(page, "Add the step")
    expect(page.locator(".toast .note")).to_contain_text("a piece is assumed")
    mend_step(page, "4. paint", "Wait until")
    fill(page, Until="2030-03-06T09:00")
    # The route changes while the dialog is open. The wait must still go to the painting.
    daemon.post_accepted("/api/planner", {"action": "add_step", "order_id": MARKUP, "stage": "cut", "step": 3})
    confirm(page, "Wait")
    expect(step_entry(page, "5. paint")).to_contain_text("Not before Wed 6 Mar 09:00")
    assert daemon.get("/api/dispatch/booth").json["items"][0]["start"].startswith("2030-03-06T09:00")
    mend_step(page, "5. paint", "Wait until")
    confirm(page, "End the wait")
    mend_step(page, "3. cut", "Skip step")
    confirm(page, "Skip the step")
    mend_step(page, "3. grind", "Complete step")
    confirm(page, "Complete")
    expect(page.locator("#panel .step.done")).to_have_count(3)
    assert daemon.service.floor.orders[MARKUP].steps[3].not_before is None

    press(page, "Close order")
    confirm(page, "Close the order")
    expect(page.locator("#panel")).to_contain_text("Finished")
    press(page, "Correct quantity")
    fill(page, Quantity="120")
    confirm(page, "Correct")
    expect(step_entry(page, "1. cut")).to_contain_text("100 good, 20 left")
    mended = daemon.service.floor.orders[MARKUP]
    assert (mended.closed, mended.due, mended.priority) == (None, MONDAY_NINE + 9 * DAY_MS, 2)

    daemon.post_accepted("/api/orders", {"order_id": MARKUP, "action": "cancel"})
    press(page, "Reopen order")
    confirm(page, "Reopen")
    assert not daemon.service.floor.orders[MARKUP].cancelled
    expect(page.locator("img")).to_have_count(0)

    daemon.post_accepted("/api/planner", {"action": "close", "order_id": MARKUP})
    daemon.service.submit(ForgetEvent(before=MONDAY_NINE + DAY_MS), "test").result()
    place_order(daemon, "later")
    assert MARKUP not in daemon.service.floor.orders
    press(page, f"Reopen {MARKUP}")
    confirm(page, "Reopen")
    expect(weld.locator(".reported")).to_contain_text("95 good, 2 scrap")
    assert daemon.service.floor.orders[MARKUP].closed is None

    page.get_by_role("searchbox").fill("never-seen")
    press(page, "Reopen never-seen")
    press(page, "Reopen")
    expect(page.locator("dialog .error")).to_contain_text("unknown order 'never-seen'")


def test_an_alarm_offers_its_remedy_outlives_a_restart_and_clears(mosquitto, start_site, open_page):
    daemon = start_site(GATES, clock=Clock(start=MONDAY_NINE), broker=mosquitto)
    for name in ("scanned", "typo", "detour"):
        place_order(daemon, name)
    send_report(daemon, "booth", "scanned", "finish")
    daemon.stop()
    daemon.start()
    page = open_page(daemon.url)
    banner = page.locator("#notices")
    expect(banner).to_contain_text("booth finished order 'scanned'")
    page.get_by_role("tab", name="Alarms").click()
    banner.get_by_role("button", name="Reopen the order").click()
    expect(page.locator("#panel article")).to_contain_text(["cleared Mon 4 Mar"])
    expect(banner).to_be_empty()
    assert not daemon.service.floor.orders["scanned"].started

    send_report(daemon, "saw-1", "typo", "progress", done=1000)
    expect(banner).to_contain_text("a count of 1000")
    press(page, "Dismiss")
    for machine in ("saw-2", "welder"):
        send_report(daemon, machine, "detour", "finish", done=100)
    send_report(daemon, "bench", "detour", "start")
    expect(banner).to_contain_text("off its route")
    banner.get_by_role("button", name="Skip step 3").dblclick()
    expect(banner).to_be_empty()
    assert [step.stage for step in daemon.service.floor.orders["detour"].steps] == ["cut", "weld", "paint"]

    press(page, "Correct the count")
    expect(page.get_by_label("Good pieces")).to_have_value("100")
    fill(page, Good_pieces="10")
    confirm(page, "Correct")
    expect(page.locator("#panel .tag.good")).to_have_count(3)
    expect(page.locator("#panel article")).to_have_count(3)
    assert daemon.service.floor.orders["typo"].steps[0].done == 10


def test_the_chart_shows_shared_and_overlapping_work_and_pins_by_the_own_route(start_site, open_page):
    daemon = start_site(GATES, clock=Clock(start=MONDAY_NINE))
    start_untidy_work(daemon)
    page = open_page(daemon.url)
    expect(page.locator("#machines a", has_text="bench")).to_contain_text("3 at once")
    for machine, order_id, text in (
        ("saw-1", "shared", "running"),
        ("saw-2", "shared", "running"),
        ("welder", "shared", "running"),
        *(("bench", name, f"{name}30 \u00d7 special, step 1 on bench") for name in ("own-1", "own-2", "own-3")),
    ):
        page.mouse.move(*page.evaluate(BAR_POSITION_JS, [machine, order_id, 0.6]))
        expect(page.locator("#tip")).to_contain_text(text)

    # The second step of these orders is at the saws, though their product is not in the shop file.
    source = "saw-1" if "own-3" in listed_orders(daemon, "saw-1") else "saw-2"
    target = "saw-2" if source == "saw-1" else "saw-1"
    press(page, "All")
    drag(page, [source, "own-3", 0.5], [target, "shared", 0.3])
    wait_for_solver_worker(daemon)
    press(page, "Pin")
    expect(page.locator(".toast")).to_contain_text(f"own-3 is pinned to position 2 on {target}")
    eventually(lambda: listed_orders(daemon, target)[:2] == ["shared", "own-3"])
    select_order(page, "shared")
    expect(step_entry(page, "1. cut").locator(".reported b")).to_have_text(["saw-1", "saw-2"])

    choose_from_menu(page, "Shop")
    press(page, "Machines")
    page.locator("dialog tr", has_text="booth").get_by_role("button", name="Edit").click()
    fill(page, Orders_at_once="2")
    press(page, "Save")
    expect(page.locator("#machines a", has_text="booth")).to_contain_text("2 at once")
    assert 'name = "booth"\nconcurrent = 2\n' in daemon.shop_file.read_text()
