"""Tests pauses, rework, shared work and scans on the terminal page, in headless Chromium against a real daemon."""

from playwright.sync_api import expect

from tests.support.terminal_page import (
    FOLLOW_UNEXPECTED,
    disable_tap_guard,
    expect_text,
    report,
    select_row,
    start_gate_shop,
    tap,
)
from tests.support.waiting import eventually


def wait_for_step(daemon, order_id, step, *expected):
    """Wait until a step, counted from 1, has this status, these good pieces and this scrap."""

    def state():
        progress = daemon.service.floor.orders[order_id].steps[step - 1]
        return progress.status, progress.done, progress.scrap

    eventually(lambda: state() == expected)


def test_a_short_finish_is_continued_or_scrapped_and_a_finished_job_stays_within_reach(start_site, open_page):
    daemon = start_gate_shop(start_site, "A", product="post")
    page = open_page(f"{daemon.url}/terminal/saw-1")
    tap(page, "Start", "Finish", *"60")
    expect_text(page, "dialog", "That makes 60 good, with 40 still to make")
    tap(page, "Finish", "It will be continued")
    wait_for_step(daemon, "A", 1, "paused", 60, 0)
    expect_text(page, "#job", "Paused", "To make40")

    tap(page, "Finish", *"30", "Finish", "It is scrap")
    wait_for_step(daemon, "A", 1, "done", 90, 10)
    tap(page, "↶ Undo: finish of A", "Resume", "Report quantity", "Enter the total", *"104")
    expect_text(page, "dialog", "a surplus of 4")
    tap(page, "Report")
    wait_for_step(daemon, "A", 1, "done", 104, 0)

    select_row(page, "A")
    tap(page, "Correct the total", "Scrap 0", "3", "Report")
    wait_for_step(daemon, "A", 1, "done", 101, 3)
    select_row(page, "A")
    tap(page, "Start again")
    expect_text(page, "#job", "Running", "Nothing is left to make")
    expect_text(page, "#notice", "Accepted, with a note: start of A", "taken for rework or surplus")
    tap(page, "OK", "Finish", "Finish")
    eventually(lambda: not daemon.service.floor.machines["saw-1"].running)
    wait_for_step(daemon, "A", 1, "done", 101, 3)


def test_finish_asks_for_what_the_screen_has_left_to_make_wherever_the_other_pieces_come_from(start_site, open_page):
    daemon = start_gate_shop(start_site)
    stated = {"reported": {}, "stated": {"current_stage": "cut", "done": 12}, "concluded": {"remaining": 13}}
    for order_id, progress in stated.items():
        daemon.post_accepted("/api/orders", {"order_id": order_id, "product": "gate", "quantity": 25, **progress})
    report(daemon, "saw-1", "reported", "pause", done=12)
    page = open_page(f"{daemon.url}/terminal/saw-1")
    disable_tap_guard(page)
    expect_text(page, "#job", "To make13 of 25")
    for order_id in stated:
        page.keyboard.type(f"{order_id}\n")
        expect_text(page, "#job", order_id, "To make13 of 25", "Good 12")
        tap(page, "Resume" if order_id == "reported" else "Start", "Finish")
        expect_text(page, "dialog", "New good+13", "Already counted: Good 12", "That makes 25 good, with nothing left")
        tap(page, *"13", "Finish")
        wait_for_step(daemon, order_id, 1, "done", 25, 0)
    assert daemon.service.floor.orders["stated"].steps[0].reported == 13


def test_a_machine_joins_another_and_adds_and_corrects_only_its_own_pieces(start_site, open_page):
    daemon = start_gate_shop(start_site, "A")
    report(daemon, "saw-1", "A", "progress", done=20)
    page = open_page(f"{daemon.url}/terminal/saw-2")
    expect_text(page, "#next", "On other machines", "Running on saw-1")
    select_row(page, "A")
    tap(page, "Join", "Report quantity", *"35", "Report")
    wait_for_step(daemon, "A", 1, "running", 55, 0)
    expect_text(page, "#job", "To make45", "Shared with saw-1. Your part is about")

    tap(page, "Report quantity", "Correct the total", *"30", "Report")
    wait_for_step(daemon, "A", 1, "running", 50, 0)
    tap(page, "Finish", "5")
    report(daemon, "saw-1", "A", "progress", made=10)
    expect_text(page, "dialog", "That makes 65 good, and leaves 35 to saw-1")
    tap(page, "Finish")
    wait_for_step(daemon, "A", 1, "running", 65, 0)
    work = daemon.service.floor.orders["A"].steps[0].work
    assert [(each.machine, each.status, each.good) for each in work] == [
        ("saw-1", "running", 30),
        ("saw-2", "ended", 35),
    ]


def test_rework_and_a_pause_are_followed_without_a_connection_and_can_be_undone(start_site, open_page):
    daemon = start_gate_shop(start_site, "A")
    report(daemon, "saw-1", "A", "finish", done=100)
    report(daemon, "welder", "A", "progress", done=60)
    page = open_page(f"{daemon.url}/terminal/welder?lang=id")
    tap(page, "Kerja ulang", *"70")
    expect_text(page, "dialog", "Baru 60 yang melewati")
    expect(page.get_by_role("button", name="Kembalikan", exact=True)).to_be_disabled()
    tap(page, "1. cut", "Kembalikan")
    wait_for_step(daemon, "A", 1, "waiting", 30, 0)
    expect_text(page, "#job", "Sisa70", "Menunggu material lagi dari cut")

    daemon.stop()
    expect(page.locator("#offline")).to_be_visible()
    tap(page, "↶ Batalkan: kerja ulang A")
    expect_text(page, "#job", "Sisa40")
    tap(page, "Kerja ulang", *"10", "Kembalikan")
    expect_text(page, "#job", "Sisa50")
    tap(page, "Jeda", "4", "Jeda")
    expect_text(page, "#job", "Dijeda", "Sisa46", "Baik 54")

    daemon.start()
    wait_for_step(daemon, "A", 2, "paused", 54, 0)
    wait_for_step(daemon, "A", 1, "done", 100, 0)
    tap(page, "Selesai")
    expect_text(page, "dialog", "Tambahan baik+46")
    tap(page, "Selesai")
    wait_for_step(daemon, "A", 2, "done", 100, 0)


def test_a_bench_runs_several_jobs_and_the_screen_follows_without_a_connection(start_site, open_page):
    daemon = start_gate_shop(start_site, "A", "B", "C", product="hinge")
    report(daemon, "bench", "A", "start")
    page = open_page(f"{daemon.url}/terminal/bench")
    select_row(page, "B")
    tap(page, "Start", "Report quantity", "7", "Report")
    wait_for_step(daemon, "B", 1, "running", 7, 0)
    expect_text(page, "#job", "2 of 2 places in use", "B", "Good 7")
    expect_text(page, "#next", "Also running", "A", "Next", "C")

    daemon.stop()
    select_row(page, "C")
    expect_text(page, "#job", "Starting this pauses A")
    tap(page, "Start")
    expect_text(page, "#next", "Also running", "B", "Next", "A", "Paused")
    tap(page, "↶ Undo: start of C")
    expect(page.locator("main .tag", has_text="Running")).to_have_count(2)
    expect_text(page, "#next", "Next", "C", "Ready")
    daemon.start()
    expect_text(page, "#head", "Live")
    assert daemon.service.floor.machines["bench"].running == (("A", 0), ("B", 0))


def test_a_scanned_order_that_is_off_its_route_gains_the_step(start_site, open_page):
    daemon = start_gate_shop(start_site, "A", more=FOLLOW_UNEXPECTED)
    report(daemon, "saw-1", "A", "finish")
    page = open_page(f"{daemon.url}/terminal/bench")
    expect_text(page, "#job", "No work for this machine")
    page.keyboard.type("A\n")
    expect_text(page, "#job", "This order's route has no grind")
    tap(page, "Start")
    expect_text(page, "#notice", "is now its step 2")
    tap(page, "Finish", "Finish")
    wait_for_step(daemon, "A", 2, "done", 100, 0)
    assert [step.stage for step in daemon.service.floor.orders["A"].steps] == ["cut", "grind", "weld"]
