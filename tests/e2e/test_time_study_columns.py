"""Maps the columns of a stopwatch file on the board, in Chromium against a real daemon."""

import tomllib

from playwright.sync_api import expect

from tests.support.board_page import press

SAMPLES = b"Was,Wo,Gemessen (s)\n" + b"pin,cutting,90\n" * 5


def test_columns_are_chosen_in_the_dialog_and_remembered_with_the_times(start_site, open_page):
    site = start_site()
    page = open_page(site.url)
    page.get_by_role("link", name="Times").click()
    press(page, "Stopwatch study")
    page.locator("dialog [type=file]").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": SAMPLES})
    expect(page.locator("dialog .error")).to_contain_text("Map the file's titles to them under Columns", timeout=60_000)
    for count, (title, field) in enumerate((("Was", "product"), ("Wo", "stage"), ("Gemessen (s)", "time")), 1):
        page.get_by_label(f"Field of {title}").select_option(field)
        expect(page.locator("dialog summary")).to_contain_text(f"{count} of 3")
    press(page, "Write 1 time to the shop file")
    expect(page.locator(".toast")).to_contain_text("written to the shop file")

    saved = tomllib.loads(site.shop_file.read_text())
    assert saved["tables"]["samples"]["columns"] == {"Was": "product", "Wo": "stage", "Gemessen (s)": "time"}
    assert site.post("/api/timestudy", SAMPLES).json["changes"][0]["old"] == 1.5
