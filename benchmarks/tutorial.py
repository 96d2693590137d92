"""Plays the manual's tutorial in headless Chromium, and saves its pictures in docs/tutorial/.

python -m benchmarks.tutorial
"""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from flowdispatch.adapters.log import configure_logging
from tests.support.board_page import press
from tests.support.paths import DOCS
from tests.support.tutorial import Tutorial
from tests.support.waiting import WAIT_LIMIT_S

# The search, the risk forecast and a passing message have had their time after this long.
SETTLE_MS = 6000


def photograph(page, name):
    page.wait_for_timeout(SETTLE_MS)
    page.screenshot(path=DOCS / "tutorial" / f"{name}.png")


def main():
    configure_logging("error")
    expect.set_options(timeout=WAIT_LIMIT_S * 1000)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])

        def open_page(url):
            page = browser.new_page(viewport={"width": 1280, "height": 760})
            page.goto(url)
            return page

        with closing(Tutorial(Path(folder), open_page, photograph)) as tutorial:
            tutorial.set_up_the_shop()
            tutorial.upload_the_open_orders()
            tutorial.report_from_the_floor()
            tutorial.begin_the_second_day()
            press(tutorial.board, "Upload")
            tutorial.sync_the_second_export()


if __name__ == "__main__":
    main()
