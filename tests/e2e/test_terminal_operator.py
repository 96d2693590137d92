"""Tests how an operator signs in on the terminal page, in headless Chromium against a real daemon."""

from datetime import UTC

from playwright.sync_api import expect

from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.values import parse_instant
from tests.support.board_page import MARKUP
from tests.support.terminal_page import GATE_SHOP, disable_tap_guard, expect_text, report, tap
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

TWO_SHIFTS = 'shifts = [{ start = "06:00", end = "14:00" }, { start = "14:00", end = "22:00" }]\n'
# The events are made first, so that they are as close together as a scanner's however busy the computer is.
SCAN_INTO_DIALOG_JS = """(keys) => keys
  .map((key) => new KeyboardEvent("keydown", { key, bubbles: true }))
  .forEach((event) => document.querySelector("dialog").dispatchEvent(event))"""


def test_reports_name_who_was_signed_in_when_they_were_tapped_and_no_order_is_taken_for_a_person(start_site, open_page):
    daemon = start_site(
        GATE_SHOP + TWO_SHIFTS + QUICK_SOLVER, clock=Clock(start=parse_instant("2030-03-04T09:00", UTC))
    )
    for order_id, product in ("A-1", "post"), ("1042", "hinge"):
        daemon.post_accepted("/api/orders", {"order_id": order_id, "product": product, "quantity": 100})
    report(daemon, "bench", "1042", "start", operator="B-9")
    page = open_page(f"{daemon.url}/terminal/saw-1")
    disable_tap_guard(page)
    signed_in = page.locator("#head .operator")
    expect_text(page, "#job", "A-1")

    page.keyboard.type("A-2\n")
    expect_text(page, "#notice", "A-2 has no work", "This is my badge")
    tap(page, "OK", "Start", "Scan badge")
    page.keyboard.type("1042\n")
    expect_text(page, "dialog", "1042 is an order")
    tap(page, "It is also my number")
    expect(signed_in).to_have_text("Operator 1042")
    page.keyboard.type("B-9\n")  # Another machine has named this badge.
    expect(signed_in).to_have_text("Operator B-9")
    page.keyboard.type("1042\n")
    expect_text(page, "#notice", "The route of 1042 has no cut")
    page.keyboard.type(f"{MARKUP}\n")
    tap(page, "This is my badge", "Machine down", "Report", "↶ Undo: machine down")
    expect(signed_in).to_have_text(f"Operator {MARKUP}")
    eventually(lambda: page.evaluate("caches.match('/terminal/saw-1').then(Boolean)"))
    page.evaluate("navigator.serviceWorker.ready.then(Boolean)")
    expect_text(page, "#head", "Live")

    daemon.stop()
    expect(page.locator("#offline")).to_be_visible()
    tap(page, "Report quantity", "5")
    page.evaluate(SCAN_INTO_DIALOG_JS, [*"B-9", "Enter"])
    expect(signed_in).to_have_text("Operator B-9")
    expect_text(page, "dialog", "That makes 5 good")
    page.evaluate(SCAN_INTO_DIALOG_JS, [*MARKUP, "Enter"])
    expect(signed_in).to_have_text(f"Operator {MARKUP}")
    tap(page, "Report")
    page.keyboard.type("b-9\n")
    expect(signed_in).to_have_text("Operator B-9")
    page.reload()
    disable_tap_guard(page)
    tap(page, "Rework", "1", "Send back", "Operator B-9")
    expect_text(page, "dialog", "B-9 is signed in until 14:00")
    tap(page, "Sign out")
    expect(signed_in).to_have_text("Scan badge")
    page.keyboard.type("B-9\n")
    expect(signed_in).to_have_text("Operator B-9")
    # Without a connection, the page takes the time that has passed from the device's clock.
    page.clock.set_system_time(page.evaluate("Date.now()") / 1000 + 5 * 3600)
    expect_text(page, "#notice", "The shift is over, so B-9 was signed out")
    tap(page, "Pause", "Pause")

    daemon.start()
    expect_text(page, "#head", "Live")
    daemon.stop()
    with Journal(daemon.state) as journal:
        events = [entry.to_event() for _, entry in journal.entries()]
    tapped = [(event.kind, event.operator) for event in events if getattr(event, "machine", None) == "saw-1"]
    assert tapped == [
        ("progress", None),
        ("machine", MARKUP),
        ("undo", MARKUP),
        ("progress", MARKUP),
        ("planner", "B-9"),
        ("progress", None),
    ]
