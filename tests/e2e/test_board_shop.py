"""A planner fills an empty shop from spreadsheets on the board, and sets its hours and changeovers there."""

import base64

import pytest

from flowdispatch.shop.values import MINUTE_MS
from tests.support.board_page import MARKUP, choose_from_menu, press
from tests.support.line_shop import SHOP, order
from tests.support.web import QUICK_SOLVER

expect = pytest.importorskip("playwright.sync_api").expect

ROUTINGS = f"""\
Item,Description,Family,Op,Work centre,Takt (s)
gate,{MARKUP},blue,10,Laser,30
gate,{MARKUP},blue,20,Paint,60
post,Fence post,grey,10,Paint,12
"""


def choose_file(page, label, text):
    page.get_by_label(label).set_input_files({"name": "table.csv", "mimeType": "text/csv", "buffer": text.encode()})


def test_a_planner_sets_up_a_shop_from_a_file_of_zero_bytes(start_site, open_page):
    daemon = start_site("")
    assert daemon.get("/api/plan").json["operations"] == []
    daemon.stop()
    daemon.start()
    page = open_page(daemon.url)
    press(page, "Import routings")
    choose_file(page, "Routings file", ROUTINGS)
    expect(page.get_by_label("Faults")).to_contain_text("no column for per_unit; say which it is under Columns")
    expect(page.get_by_role("button", name="Import", exact=True)).to_be_disabled()
    page.get_by_label("Field of Takt (s)").select_option("per_unit")
    expect(page.locator("dialog")).to_contain_text("gets one machine")
    choose_file(page, "Machines file", "Machine,Work centre\nL-1,Laser\nL-2,Laser\nP-1,Paint")
    expect(page.locator("dialog")).to_contain_text("Machines: 3 new")
    assert daemon.shop_file.read_bytes() == b""
    press(page, "Import")
    expect(page.locator("#machines a")).to_have_count(3)
    expect(page.locator("#no-routings")).to_be_hidden()

    choose_from_menu(page, "Shop")
    page.get_by_label("Find a product").fill("BLUE")
    expect(page.locator("dialog tbody tr")).to_have_count(1)
    expect(page.locator("dialog tbody")).to_contain_text(MARKUP)
    press(page, "Edit")
    expect(page.get_by_label("Description")).to_have_value(MARKUP)
    page.get_by_label("Operation number").last.fill("30")
    press(page, "Save")
    expect(page.locator("dialog")).to_have_count(1)

    for name in ("Working hours", "Edit working hours", "Add a shift", "Add a shift", "Add a break", "Add a holiday"):
        press(page, name)
    page.get_by_label("Shift 2 on Friday").uncheck()
    page.get_by_label("Holiday 1 date").fill("2030-05-01")
    page.get_by_label("Time zone").fill("Europe/Berln")
    press(page, "Save")
    expect(page.locator("dialog .error").last).to_contain_text("did you mean 'Europe/Berlin'?")
    page.get_by_label("Time zone").fill("Europe/Berlin")
    press(page, "Save")
    expect(page.locator("dialog dl")).to_contain_text("14:00 to 22:00, Mon Tue Wed Thu")

    press(page, "Changeovers")
    press(page, "Edit changeovers")
    page.get_by_label("Changeover at Paint").fill("20")
    press(page, "Save")
    expect(page.locator("dialog")).to_have_count(1)
    shop = daemon.service.floor.shop
    gate = shop.product["gate"]
    assert (gate.description, [(step.number, step.per_unit) for step in gate.route]) == (MARKUP, [(10, 0.5), (30, 1)])
    assert (shop.timezone, len(shop.shifts), len(shop.breaks), len(shop.holidays)) == ("Europe/Berlin", 2, 1, 1)
    assert (shop.changeovers_of("P-1").between("blue", "grey"), shop.changeovers_of("L-1")) == (20 * MINUTE_MS, None)
    assert daemon.service.settings.tables.routings.columns == {"Takt (s)": "per_unit"}

    press(page, "Export tables")
    with page.expect_download() as download:
        press(page, "Download routings")
    press(page, "Close")
    press(page, "Import tables")
    page.get_by_label("Routings file").set_input_files(download.value.path())
    expect(page.locator("dialog").last).to_contain_text("The shop already agrees with these tables")
    expect(page.locator("img")).to_have_count(0)


def test_an_import_needs_a_planner_a_fresh_preview_and_room_for_open_orders(start_site, tmp_path):
    (tmp_path / "keys.toml").write_text('planner = "planner-key-1"\nviewer = "viewer-key-12"\n')
    daemon = start_site(SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"\n')
    planner = {"key": "planner-key-1"}
    for path in ("import", "import/preview", "hours", "changeovers"):
        assert daemon.post(f"/api/board/{path}", {}, key="viewer-key-12").status == 403
    assert b"saw-1,cutting,1" in daemon.get("/api/board/tables/machines.csv", key="viewer-key-12").body

    daemon.post_accepted("/api/orders", order("A"), **planner)
    daemon.post_accepted("/api/progress/saw-1", {"order_id": "A", "action": "start"}, **planner)
    original = daemon.shop_file.read_bytes()
    data = base64.b64encode(b"product,stage,per_unit,machines\npin,cutting,1,saw-2\npin,turning,2,").decode()
    request = {"tables": {"routings": {"name": "new.csv", "data": data}}}
    preview = daemon.post("/api/board/import/preview", request, **planner).json
    assert "it would strand open orders" in preview["faults"][0]
    for version, error in ((preview["version"], "strand"), ("older", "has changed since the preview")):
        assert error in daemon.post("/api/board/import", request | {"version": version}, **planner).json["error"]
    assert daemon.shop_file.read_bytes() == original
