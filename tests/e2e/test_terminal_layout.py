"""Tests what the terminal page shows of an order, on screens of each size and in print, in headless Chromium."""

import re

from playwright.sync_api import expect

from flowdispatch.shop.scan_codes import scan_code
from tests.support.board_page import MARKUP
from tests.support.terminal_page import GATE_SHOP, disable_tap_guard, expect_text, report, tap
from tests.support.web import QUICK_SOLVER

SCREENS = [(1280, 800), (1024, 768), (800, 480), (667, 340), (360, 700)]
A4_TEXT_WIDTH_PX = 688
LONG_IDS = ["WH/MO/2027-000123-REWORK-B", "MFG-WO-2027-05231"]
TEXTS = {"customer": "Long Valley Gates and Fences Limited", "reference": "PO 7/20", "note": f"{MARKUP} Deburr. " * 3}
FIND_FAULTS_JS = """() => {
  const faults = [];
  const shown = (selector) => [...document.querySelectorAll(selector)].filter((each) => each.checkVisibility());
  for (const id of shown(".order")) {
    const range = new Range();
    range.selectNodeContents(id);
    if (range.getClientRects().length > 1) faults.push(`${id.textContent} breaks`);
  }
  for (const button of shown(":is(#head, #foot, .actions) button")) {
    const box = button.getBoundingClientRect();
    if (box.right > innerWidth || box.bottom > innerHeight) faults.push(`${button.textContent} is off the screen`);
  }
  for (const text of shown(".details :is(p:not(.order), dt, small), .row .what")) {
    if (parseFloat(getComputedStyle(text).fontSize) < 13) faults.push(`${text.textContent} is too small`);
  }
  for (const figure of shown("dl")) {
    const details = figure.parentElement.getBoundingClientRect();
    if (figure.getBoundingClientRect().bottom > details.bottom) faults.push("the quantity is out of view");
  }
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");
  return faults;
}"""


def check_each_screen(page):
    """Assert that the page has no fault at any size, and return where the button for a stop is at each."""
    places = []
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")
        assert page.evaluate(FIND_FAULTS_JS) == [], (width, height)
        places.append(page.locator("#foot .state").bounding_box())
    return places


def test_long_ids_and_texts_fit_each_screen_in_both_languages_and_are_printed_without_a_connection(
    start_site, open_page
):
    daemon = start_site(GATE_SHOP.replace('"gate",', '"gate", description = "Garden gate, 900 mm",') + QUICK_SOLVER)
    for order_id in LONG_IDS:
        daemon.post_accepted("/api/orders", {"order_id": order_id, "product": "gate", "quantity": 25, **TEXTS})
        report(daemon, "saw-1", order_id, "progress", done=12)
    page = open_page(f"{daemon.url}/terminal/saw-1")
    disable_tap_guard(page)
    expect_text(page, "#job", "Garden gate, 900 mm", "Next station weld · welder", *map(str.strip, TEXTS.values()))
    places = check_each_screen(page)

    tap(page, "Finish")
    check_each_screen(page)
    tap(page, "Cancel", "Machine down")
    check_each_screen(page)
    tap(page, "Report", "Bahasa Indonesia")
    expect_text(page, "#head", "Terhubung", "English")
    expect_text(page, "#job", "Stasiun berikutnya", "Pelanggan", "Referensi", "Catatan")
    assert check_each_screen(page) == places

    daemon.post_accepted("/api/machine/saw-1", {"state": "down", "reason": "since 2030-03-04T09:05:00+00:00"})
    expect_text(page, "#down", "since 4 Mar 09.05")
    expect(page.locator("body")).not_to_contain_text(re.compile(r"\dT\d"))

    daemon.stop()
    expect(page.locator("#offline")).to_be_visible()
    page.keyboard.type(f"{scan_code(LONG_IDS[0])}\n")
    expect(page.locator("#job .order")).to_have_text(LONG_IDS[0])
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_WIDTH_PX, "height": 1000})
    expect_text(page, "#sheet", LONG_IDS[1], "13", "weld · welder", "Garden gate", *map(str.strip, TEXTS.values()))
    assert page.evaluate(FIND_FAULTS_JS) == []
    assert page.locator("img").count() == 0
