"""Reports, past orders, and the board's history and alarms, through the command line, HTTP and the board."""

import csv
import json
import shutil
import time

import openpyxl
import pytest
from playwright.sync_api import expect

from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.adapters.ports.author import acting_as
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.events import UndoEvent
from flowdispatch.shop.values import DAY_MS, HOUR_MS
from tests.support.board_page import GATES, MARKUP, MONDAY_NINE, press
from tests.support.builders import down, order, planner_event, report, up
from tests.support.command import run_in_process
from tests.support.past_production import JournalWriter
from tests.support.paths import ROOT
from tests.support.waiting import eventually
from tests.support.web import http_request

SATURDAY_NINE = MONDAY_NINE - 2 * DAY_MS
FORMULA = "=1+1"


@pytest.fixture
def state(tmp_path, kernels):
    """A state folder in which the order `MARKUP` was finished late on Saturday, and has been forgotten since."""
    (tmp_path / "shop.toml").write_text(GATES)
    shop, settings = read_shop_file(tmp_path / "shop.toml")
    with Journal(tmp_path / "state") as journal:
        writer = JournalWriter(journal, shop, SATURDAY_NINE, settings)
        terms = {"due": SATURDAY_NINE + HOUR_MS, "customer": 'Müller "Söhne"', "reference": "PO-77", "note": "blue"}
        writer.send(SATURDAY_NINE, order(MARKUP, "gate", 12, **terms), order("open", "gate", 5, customer="Acme"))
        changes = order(MARKUP, "gate", 10, **terms), planner_event("rush", MARKUP)
        writer.send(SATURDAY_NINE + 1, *changes, author="dewi")
        events = [
            report("saw-1", MARKUP, "start", operator="B-1042"),
            report("saw-1", MARKUP, "progress", 3, operator="Eko", event_id="wrong"),
            UndoEvent(machine="saw-1", undoes="wrong"),
            report("saw-1", MARKUP, "finish", 9, scrap=1, operator="B-2077"),
            down("welder", reason=FORMULA),
            up("welder"),
            report("booth", MARKUP, "finish"),
        ]
        for hours, event in enumerate(events, 1):
            writer.send(SATURDAY_NINE + hours * HOUR_MS, event)
        writer.send(MONDAY_NINE, order("new", "gate", 1))
        assert MARKUP not in writer.dispatcher.floor.orders
    return tmp_path / "state"


def test_the_command_reports_exports_and_finds_orders(state, tmp_path):
    def run(*arguments):
        result = run_in_process(tmp_path, *arguments, "--state", state)
        assert result.returncode == 0, result.stderr
        return result.stdout

    exports = [f"--export=out.{suffix}" for suffix in ("csv", "xlsx", "svg")]
    printed = run("report", "--from", "2030-03-02", "--to", "2030-03-03", *exports)
    assert "Sat 2030-03-02 9 1 0% 1 1:00 h 100% -" in " ".join(printed.split())
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["reason"], row["downtime_min"]) for row in rows if row["table"] == "downtime"] == [
        (f"'{FORMULA}", "60")
    ]
    reason = openpyxl.load_workbook(tmp_path / "out.xlsx")["Downtime"]["D2"]
    assert (reason.value, reason.data_type) == (FORMULA, "s")
    assert FORMULA in (tmp_path / "out.svg").read_text()

    for text, found in ('MÜLLER "s', [MARKUP]), ("po-77 gate", [MARKUP]), ("acme", ["open"]), ("blue", []):
        assert [each["order_id"] for each in json.loads(run("report", "--find", text, "--json"))["orders"]] == found
    assert "PO-77" in run("report", "--find", "gate")
    assert "saw-1 (B-1042, B-2077): 9 good, 1 scrap" in run("report", "--order", MARKUP)
    record = json.loads(run("report", "--order", MARKUP, "--json"))
    assert [(step["finish"], step["done"]) for step in record["steps"]] == [
        ("reported", 9),
        ("concluded", 9),
        ("reported", 9),
    ]
    assert [(event["text"], event["author"], event["undone"]) for event in record["events"][1:6]] == [
        ("Changed: quantity from 12 to 10", "dewi", False),
        ("Rushed", "dewi", False),
        ("Started", None, False),
        ("Counted: 3 good in all", None, True),
        ("Taken back: Counted: 3 good in all", None, False),
    ]

    moment = json.loads(run("replay", "--event", 5, "--json"))
    assert (moment["events"][-1]["author"], moment["orders"][0]["reference"]) == ("dewi", "PO-77")
    assert all(text in run("replay", "--event", 5) for text in ("dewi", "PO-77", "blue"))

    run("backup", "copy.sqlite")
    of_backup = run_in_process(tmp_path, "report", "--state", "copy.sqlite", "--json")
    assert json.loads(of_backup.stdout)["total"]["finished_pieces"] == 9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--from", "1.3.2030"], "--from: '1.3.2030' is not a date"),
        (["--from", "2030-03-02", "--to", "2030-03-01"], "--to: 2030-03-01 is before --from"),
        (["--export", "out.pdf"], "--export: out.pdf: the name should end in .csv"),
        (["--find", "a", "--by", "shift"], "--find and --order go only with"),
        ([], "cannot be read"),
    ],
)
def test_the_command_names_what_is_wrong(tmp_path, arguments, cause):
    result = run_in_process(tmp_path, "report", "--state", tmp_path, *arguments)
    assert result.returncode != 0
    assert cause in " ".join(result.stderr.split())


def test_a_journal_of_format_1_has_the_same_report_before_and_after_its_migration(tmp_path):
    shutil.copytree(ROOT / "tests/journals/format-1-killed", tmp_path, dirs_exist_ok=True)

    def read():
        results = [
            json.loads(run_in_process(tmp_path, "report", "--state", tmp_path, "--json", *arguments).stdout)
            for arguments in (["--from", "2000-01-01"], ["--find", ""])
        ]
        return [results[0]["total"][key] for key in ("good", "finished_orders", "starts")], results[1]["orders"]

    figures, orders = read()
    on_floor = json.loads(run_in_process(tmp_path, "replay", "--state", tmp_path, "--json").stdout)["orders"]
    assert all(figures)
    assert {each["order_id"] for each in on_floor} < {each["order_id"] for each in orders}
    with Journal(tmp_path):
        assert read() == (figures, orders)


def test_the_page_shows_figures_exports_them_and_opens_a_forgotten_order(state, start_site, open_page):
    site = start_site(GATES, clock=Clock(start=MONDAY_NINE + HOUR_MS))
    page = open_page(f"{site.url}/#reports")
    finished_pieces = page.locator(".report-tiles b").first
    expect(finished_pieces).to_have_text("9")
    expect(page.get_by_role("img", name="Sat 2 Mar: 1 late")).to_be_visible()
    expect(page.get_by_label("Stops")).to_contain_text(FORMULA)
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert download.value.suggested_filename == "production-2030-02-26-2030-03-04.csv"

    page.get_by_label("Find any order").fill("müller")
    page.get_by_label("Orders found").get_by_role("button", name=MARKUP).click()
    expect(page.locator("dialog tr", has_text="Rushed")).to_contain_text("dewi")
    press(page, "Close")

    site.post_accepted("/api/progress/booth", {"order_id": "open", "action": "finish"})
    press(page, "Today")
    expect(finished_pieces).to_have_text("5")
    press(page, "By shift")
    expect(page.locator("#reports")).to_contain_text("The shop has no shifts")
    page.get_by_label("From", exact=True).fill("2030-03-09")
    expect(page.locator("#reports")).to_contain_text("is before the first")
    assert site.get("/api/reports/order?order_id=nothing").status == 404
    assert site.get("/api/reports?to=soon").json["error"].startswith("to: 'soon' is not a date")

    with acting_as("dewi"):
        site.service.submit(planner_event("hold", "new")).result()
    eventually(lambda: ["dewi"] in [plan["authors"] for plan in site.get("/api/board/history").json["plans"]])


def test_history_and_alarms_survive_a_kill(start_daemon, mosquitto):
    def start():
        daemon = start_daemon(mosquitto.url, GATES)
        url = daemon.wait_for_log("serving the board")["url"]
        daemon.wait_for_log("new plan")
        return daemon, url

    def read(url, name, key):
        return http_request(url, "GET", f"/api/board/{name}").json[key]

    daemon, url = start()
    http_request(url, "POST", "/api/orders", {"order_id": "a", "product": "gate", "quantity": 5})
    http_request(url, "POST", "/api/planner", {"action": "hold", "order_id": "a"})
    http_request(url, "POST", "/api/progress/saw-1", {"order_id": "a", "action": "start"})
    overdue = {"state": "down", "expected_up": round(1000 * time.time()) - HOUR_MS}
    http_request(url, "POST", "/api/machine/welder", overdue)
    eventually(lambda: "welder" in read(url, "history", "plans")[0]["reason"])
    alarms = read(url, "alarms", "alarms")
    plans = read(url, "history", "plans")
    daemon.kill()
    assert {"overruled", "repair_overdue"} <= {alarm["kind"] for alarm in alarms}
    assert "gain" in plans[0]

    _, url = start()
    restored = read(url, "history", "plans")
    assert restored[-len(plans) :] == plans
    assert "the daemon restarted" in [plan["reason"] for plan in restored]
    restored = read(url, "alarms", "alarms")
    assert [alarm for alarm in alarms if alarm not in restored and alarm["kind"] != "repair_overdue"] == []
    assert [alarm["kind"] for alarm in restored].count("repair_overdue") == 1
