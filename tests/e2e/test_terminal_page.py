"""Tests the terminal page in headless Chromium against a real daemon."""

import json
import re

from playwright.sync_api import expect

from flowdispatch.adapters.journal.writer import Journal
from tests.support.board_page import MARKUP
from tests.support.line_shop import SHOP, order
from tests.support.terminal_page import tap
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

CHANGEOVERS = """
[[products]]
name = "bolt"
route = [{ stage = "turning", per_unit = 1 }]

[[machines]]
name = "lathe"
initial_family = "pin"

[[changeovers]]
stage = "turning"
families = ["pin", "bolt"]
matrix = [[0, 15], [15, 0]]
"""


def stop_and_read_reports(daemon):
    """Stop the daemon, and return the action, state or kind of each report in its journal."""
    daemon.stop()
    with Journal(daemon.state) as journal:
        events = [entry.to_event() for _, entry in journal.entries() if entry.kind not in ("shop", "order")]
    return [getattr(event, "action", None) or getattr(event, "state", event.kind) for event in events]


def test_a_breakdown_tapped_on_one_terminal_changes_another_and_can_be_undone(start_site, open_page):
    daemon = start_site()
    daemon.post_accepted("/api/orders", order("A"))
    daemon.post_accepted("/api/orders", order(MARKUP))
    [moving] = daemon.get("/api/dispatch/saw-1").json["items"]
    first = open_page(f"{daemon.url}/terminal/saw-1")
    # More tabs than a browser has HTTP/1.1 connections for a host.
    *_, lathe, second = [
        open_page(f"{daemon.url}/terminal/{name}", beside=first) for name in ["lathe"] * 5 + ["saw-2?lang=id"]
    ]
    expect(lathe.locator("#job")).to_contain_text("Waiting for material from cutting")
    expect(lathe.locator("main")).to_contain_text(MARKUP)
    expect(second.locator("#job")).to_contain_text("Material sudah ada")

    places = [first.locator(f"#foot .{name}").bounding_box() for name in ("undo", "state")]
    tap(first, "Machine down", "Tool", "2 h", "Report")
    expect(first.locator("#foot")).to_contain_text("Change the stop")
    assert [first.locator(f"#foot .{name}").bounding_box() for name in ("undo", "state")] == places
    expect(second.locator("#changes")).to_contain_text("saw-1 rusak (Perkakas)")
    expect(second.locator("#changes")).to_contain_text(f"{moving['order_id']} + Baru")
    expect(first.locator("#changes")).to_contain_text("Moved to saw-2")
    state = daemon.service.floor.machines["saw-1"]
    assert (state.reason, round((state.expected_up - state.down_since) / 60_000)) == ("Tool", 120)

    tap(first, "↶ Undo: machine down")
    eventually(lambda: not daemon.service.floor.machines["saw-1"].down)
    expect(first.locator("#down")).to_be_hidden()
    assert lathe.locator("img").count() == 0


def test_a_job_goes_from_changeover_to_finish_and_a_double_tap_counts_once(start_site, open_page):
    daemon = start_site(SHOP + CHANGEOVERS + QUICK_SOLVER)
    daemon.post_accepted("/api/orders", order("B-1", 40, product="bolt"))
    page = open_page(f"{daemon.url}/terminal/lathe")
    expect(page.locator("#job")).to_contain_text("Changeover first: pin → bolt, 15 min")
    page.get_by_role("button", name="Start changeover").dblclick()
    expect(page.locator("#job")).to_contain_text("Changing over")
    tap(page, "Start", "Report quantity", "1", "2", "Report")
    expect(page.locator("#job")).to_contain_text("Good 12")

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    expect(page.get_by_role("row").last).to_contain_text(re.compile("B-1.*bolt.*28.*Running.*Last step"))
    expect(page.get_by_role("button")).to_have_count(0)
    page.emulate_media(media="screen")

    tap(page, "Finish", "New scrap +0", "3", "Finish")
    expect(page.locator("#job")).to_contain_text("No work for this machine")
    eventually(lambda: daemon.service.floor.orders["B-1"].closed)
    [step] = daemon.service.floor.orders["B-1"].steps
    assert (step.done, step.scrap) == (37, 3)
    assert stop_and_read_reports(daemon) == ["changeover", "start", "progress", "finish"]


def test_taps_without_a_connection_survive_a_reload_and_are_sent_once(start_site, open_page):
    daemon = start_site()
    for name in "AB":
        daemon.post_accepted("/api/orders", order(name))
    page = open_page(f"{daemon.url}/terminal/lathe")
    first = page.locator("#job .order").inner_text()
    eventually(lambda: page.evaluate("caches.match('/terminal/lathe').then(Boolean)"))
    page.evaluate("navigator.serviceWorker.ready.then(Boolean)")
    daemon.stop()
    expect(page.locator("#offline")).to_contain_text(re.compile(r"No connection.*This list is \d+ s old"))
    tap(page, "Start", "Finish", "Finish")
    page.reload()
    expect(page.locator("#offline")).to_contain_text("Taps kept to send: 2")
    expect(page.locator("#job .order")).not_to_have_text(first)
    open_page(page.url, beside=page)

    daemon.start()
    expect(page.locator("#head")).to_contain_text("Live")
    assert daemon.service.floor.orders[first].closed
    assert stop_and_read_reports(daemon) == ["start", "finish"]


def test_a_tablet_signs_in_scans_an_order_and_is_told_when_an_undo_comes_too_late(start_site, open_page, tmp_path):
    (tmp_path / "keys.toml").write_text('planner = "the-planners-key"\n[terminals]\nsaw-1 = "the-key-of-saw-1"')
    daemon = start_site(SHOP + QUICK_SOLVER + '[dispatch]\nlist_length = 1\n[http]\nkeys_file = "keys.toml"')
    for name in "A", "B", "PO 7/c":
        daemon.post_accepted(
            "/api/orders", order(name, priority=int(len(name) == 1), due="2020-01-01"), key="the-planners-key"
        )
    page = open_page(daemon.url, width=800, height=1280)
    for key in "a-wrong-key", "the-key-of-saw-1":
        page.get_by_label("Access key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("body")).to_contain_text("not known" if "wrong" in key else "Material is here")

    page.keyboard.type("nothing\n")
    expect(page.locator("#notice")).to_contain_text("nothing has no work for this machine")
    page.keyboard.type("PO 7/c\n")
    expect(page.locator("#job .order")).to_have_text("PO 7/c")
    tap(page, "Start")
    eventually(lambda: daemon.service.floor.machines["saw-1"].running == (("PO 7/c", 0),))
    daemon.post_accepted("/api/progress/lathe", {"order_id": "PO 7/c", "action": "start"}, key="the-planners-key")
    tap(page, "↶ Undo: start of PO 7/c")
    expect(page.locator("#notice")).to_contain_text("later reports on step 2 of order 'PO 7/c'")

    page.goto(f"{daemon.url}/terminal/saw-2")
    expect(page.locator("#foot")).to_contain_text("may look, but not report")
    expect(page.locator("#job button")).to_have_count(0)


def test_the_list_and_the_taps_that_the_released_page_stored_are_shown_and_sent(start_site, open_page):
    daemon = start_site()
    daemon.post_accepted("/api/orders", order("A"))
    dispatch = daemon.get("/api/dispatch/lathe").json
    [item] = dispatch["items"]
    old_list = dispatch | {"shop": "line", "stage": "turning", "timezone": "UTC", "planned": 1, "reports": []}
    before = {"machine": {"state": "up"}, "item": item}
    bodies = [{"action": "start"}, {"action": "progress", "done": 4, "scrap": 1}]
    taps = [
        {
            "action": body["action"],
            "topic": "progress",
            "body": body | {"event_id": f"web-{index}", "at": daemon.service.now() + index, "order_id": "A", "step": 2},
            "before": before,
            "tapped": 0,
        }
        for index, body in enumerate(bodies)
    ]
    page = open_page(f"{daemon.url}/terminal/lathe")
    eventually(lambda: page.evaluate("caches.match('/terminal/lathe').then(Boolean)"))
    page.evaluate("navigator.serviceWorker.ready.then(Boolean)")
    daemon.stop()
    expect(page.locator("#offline")).to_be_visible()
    for name, value in ("list lathe", {"list": old_list}), ("taps lathe", taps):
        page.evaluate("([name, text]) => localStorage.setItem(name, text)", [name, json.dumps(value)])
    page.reload()
    expect(page.locator("#job")).to_contain_text(re.compile("Running.*To make5.*Good 4 · Scrap 1"))

    daemon.start()
    expect(page.locator("#head")).to_contain_text("Live")
    step = daemon.service.floor.orders["A"].steps[1]
    assert (step.status, step.done, step.scrap) == ("running", 4, 1)
