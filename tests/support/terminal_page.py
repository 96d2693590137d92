"""Operates the terminal page in a browser, and defines a shop for its tests."""

import re

from playwright.sync_api import expect

from tests.support.web import QUICK_SOLVER

GATE_SHOP = """
name = "gates"
stages = [
  { name = "cut", machines = ["saw-1", "saw-2"] },
  { name = "weld", machines = ["welder"] },
  { name = "grind", machines = ["bench"] },
]
machines = [{ name = "bench", concurrent = 2 }]
products = [
  { name = "gate", route = [{ stage = "cut", per_unit = 1 }, { stage = "weld", per_unit = 2 }] },
  { name = "hinge", route = [{ stage = "grind", per_unit = 1 }] },
  { name = "post", route = [{ stage = "cut", per_unit = 1, machines = ["saw-1"] }] },
]
"""
FOLLOW_UNEXPECTED = '[floor]\nunexpected = "follow"\n'


def start_gate_shop(start_site, *order_ids, product="gate", more=""):
    """Start a daemon for the shop, with these orders of 100 pieces each. `more` is added to the shop file."""
    daemon = start_site(GATE_SHOP + more + QUICK_SOLVER)
    for order_id in order_ids:
        daemon.post_accepted("/api/orders", {"order_id": order_id, "product": product, "quantity": 100})
    return daemon


def report(daemon, machine, order_id, action, **counts):
    """Send a progress report as another device would."""
    daemon.post_accepted(f"/api/progress/{machine}", {"order_id": order_id, "action": action, **counts})


def tap(page, *names):
    """Click these buttons in turn, each in the dialog if one is open."""
    for name in names:
        scope = page.locator("dialog") if page.locator("dialog").is_visible() else page
        scope.get_by_role("button", name=name, exact=True).click()


def disable_tap_guard(page):
    """Let the page take taps at once until it is reloaded, so that a test with many taps does not wait for each."""
    page.evaluate(
        """new MutationObserver(() => {
          for (const part of document.querySelectorAll(".taps-blocked")) part.classList.remove("taps-blocked");
        }).observe(document.body, { subtree: true, attributeFilter: ["class"] })"""
    )


def expect_text(page, selector, *parts):
    """Wait until an element has these texts, in this order."""
    expect(page.locator(selector)).to_contain_text(re.compile(".*".join(map(re.escape, parts))))


def select_row(page, order_id):
    """Tap the row of an order."""
    page.locator(".row", has=page.get_by_text(order_id, exact=True)).click()
