"""The daemon syncs the exports that are dropped into one folder, and writes its results to another."""

import csv
import os

from flowdispatch.adapters.ports.sync import SyncResult
from flowdispatch.daemon.erp.watched_folder import SETTLE_S, WatchedFolder
from flowdispatch.shop.messages.sync import build_sync_report
from tests.support.line_shop import SHOP
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

ERP = '[erp]\nimport_folder = "from-erp"\nexport_folder = "to-erp"\nexport_minutes = 0.01\n'


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())) if path.exists() else []


def test_exports_come_in_and_dates_and_quantities_go_out(start_site, tmp_path):
    inbox = tmp_path / "from-erp"
    inbox.mkdir()
    (inbox / "1.csv").write_text("Order,Item,Qty\nB,pin,many\n")
    (inbox / "2.csv").write_text("Order,Item,Qty,Customer,Current stage,Due\nA,pin,10,=Acme,turning,2031-03-12\n")
    (inbox / "notes.pdf").write_text("not a table")
    site = start_site(SHOP + QUICK_SOLVER + ERP)
    [report] = eventually(lambda: list(inbox.glob("done/*-2.csv.report.txt")))
    assert "Synced: 1 new." in report.read_text()
    eventually(lambda: {path.name for path in inbox.iterdir()} == {"done", "failed", "notes.pdf"})
    assert "cell C2" in next(inbox.glob("failed/*-1.csv.report.txt")).read_text()
    [alarm] = eventually(
        lambda: [each for each in site.get("/api/board/alarms").json["alarms"] if "cleared_at" in each]
    )
    assert alarm["kind"] == "erp" and "cell C2" in alarm["message"]

    site.post_accepted("/api/progress/lathe", {"order_id": "A", "action": "progress", "done": 4, "operator": "0417"})
    [order] = eventually(lambda: [row for row in read_rows(tmp_path / "to-erp/orders.csv") if row["done"] == "4"])
    assert (order["customer"], order["status"], order["current_stage"]) == ("'=Acme", "running", "turning")
    assert order["due"] == "2031-03-12"
    cutting, turning = read_rows(tmp_path / "to-erp/operations.csv")
    assert (cutting["reported"], cutting["done"], cutting["planned_end"]) == ("0", "10", "")
    assert (turning["machine"], turning["reported"], turning["remaining"]) == ("lathe", "4", "6")
    assert turning["operator"] == "0417" and turning["planned_end"].endswith("+07:00")


class RecordingSync:
    """Records the files that it is given."""

    def __init__(self):
        self.contents = []

    def sync(self, data, name, options):
        self.contents.append(data)
        return SyncResult(build_sync_report(applied=True), [])


def test_a_file_is_read_once_and_only_when_it_has_stopped_growing(tmp_path):
    orders = RecordingSync()
    folder = WatchedFolder(orders)
    (tmp_path / "done").write_text("a file is in the way")
    for second, content in enumerate([b"a", b"ab", b"abc", b"abcd"]):
        (tmp_path / "export.csv").write_bytes(content)
        assert folder.sync_next_file(tmp_path, second, "t") is None
    assert "cannot be moved away" in folder.sync_next_file(tmp_path, 3 + SETTLE_S, "t").problem
    assert folder.sync_next_file(tmp_path, 100, "t") is None
    assert orders.contents == [b"abcd"]


def test_a_file_that_is_older_than_a_synced_one_is_set_aside(tmp_path):
    orders = RecordingSync()
    folder = WatchedFolder(orders)
    problems = []
    for name, written_s in (("today.csv", 2000), ("yesterday.csv", 1000)):
        (tmp_path / name).write_text(name)
        os.utime(tmp_path / name, (written_s, written_s))
        assert folder.sync_next_file(tmp_path, 0, "t") is None
        problems.append(folder.sync_next_file(tmp_path, SETTLE_S, "t").problem)
    assert problems[0] is None and "is older than a file that has been synced" in problems[1]
    assert (orders.contents, (tmp_path / "failed/t-yesterday.csv").exists()) == ([b"today.csv"], True)
