"""A planner without a programmer gets from an empty shop file to the second day's sync, as the tutorial says."""

from contextlib import closing

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

from tests.support.board_page import MARKUP, press  # noqa: E402
from tests.support.tutorial import TABLES, Tutorial  # noqa: E402


@pytest.mark.usefixtures("kernels")
def test_the_whole_story(tmp_path, open_page):
    with closing(Tutorial(tmp_path, open_page)) as tutorial:
        tutorial.set_up_the_shop()
        tutorial.upload_the_open_orders()
        planned = tutorial.daemon.get("/api/plan").json["operations"]
        assert [each["stage"] for each in planned if each["order_id"] == "WO-101"] == ["Welding", "Coating"]
        tutorial.report_from_the_floor()
        doors = tutorial.daemon.service.floor.orders["WO-101"]
        assert [(each.done, each.reported, each.work[0].operator) for each in doors.steps[2:]] == [
            (40, 25, "1042"),
            (40, 40, "1042"),
        ]

        tutorial.begin_the_second_day()
        board = tutorial.board
        press(board, "Upload")
        tutorial.choose_file("File", "faulty.csv", TABLES["day-2.csv"].replace(";75;", f";{MARKUP};"))
        expect(board.locator("tr.faulty").first).to_contain_text(f"(cell C5): '{MARKUP}' is not a number")
        expect(board.get_by_role("button", name="Sync")).to_be_disabled()
        tutorial.sync_the_second_export()
        orders = {order.id: order for order in tutorial.daemon.service.floor.open_orders()}
        assert orders.keys() == {"WO-102", "WO-103", "WO-105", "WO-107", "WO-108"}
        assert (orders["WO-105"].quantity, orders["WO-105"].priority, orders["WO-103"].sync) == (75, 5, "missing")
        assert "# Without shifts, the shop is always open." in tutorial.daemon.shop_file.read_text()

        board.get_by_role("link", name="Reports").click()
        press(board, "Yesterday")
        expect(board.locator("#reports")).to_contain_text("100%")
        expect(board.locator("#reports tr", has_text="DR-900")).to_contain_text("40")
