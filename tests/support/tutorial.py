"""Plays the manual's tutorial in a browser against a real daemon, with the tables that its page shows."""

import re
from contextlib import closing

from playwright.sync_api import expect

from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.values import DAY_MS
from tests.support.board_page import choose_from_menu, fill, listed_orders, press
from tests.support.builders import instant
from tests.support.command import run_in_process
from tests.support.paths import DOCS
from tests.support.terminal_page import disable_tap_guard, tap
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER, WebDaemon

FIRST_MORNING = instant("2027-03-01T06:30+01:00")
TABLES = dict(re.findall(r'(?ms)^```csv title="(.*?)"\n(.*?)^```', (DOCS / "tutorial.md").read_text(encoding="utf-8")))


class Tutorial:
    """The tutorial's daemon and board. `photograph` is called with a page and a name wherever it has a picture."""

    def __init__(self, folder, open_page, photograph=lambda page, name: None):
        self._folder = folder
        self._open_page = open_page
        self._photograph = photograph
        assert run_in_process(folder, "init", "--empty").returncode == 0
        self._start_daemon(QUICK_SOLVER, FIRST_MORNING)

    def _start_daemon(self, more_settings, now):
        text = (self._folder / "shop.toml").read_text(encoding="utf-8") + more_settings
        self.daemon = WebDaemon(self._folder, text, clock=Clock(start=now)).start()
        self.board = self._open_page(self.daemon.url)

    def close(self):
        self.daemon.stop()

    def choose_file(self, label, name, text=None):
        file = {"name": name, "mimeType": "text/csv", "buffer": (text or TABLES[name]).encode()}
        self.board.get_by_label(label, exact=True).set_input_files(file)

    def _confirm(self, name, dialogs_left=0):
        press(self.board, name)
        expect(self.board.locator("dialog")).to_have_count(dialogs_left)

    def set_up_the_shop(self):
        board = self.board
        press(board, "Import routings")
        self.choose_file("Routings file", "routings.csv")
        self.choose_file("Machines file", "machines.csv")
        expect(board.locator("dialog")).to_contain_text("Machines: 7 new")
        self._photograph(board, "import")
        self._confirm("Import")
        choose_from_menu(board, "Shop")
        for name in ("Working hours", "Edit working hours", "Add a shift", "Add a shift"):
            press(board, name)
        board.get_by_label("Time zone").fill("Europe/Berlin")
        self._confirm("Save", dialogs_left=1)
        press(board, "Changeovers")
        press(board, "Edit changeovers")
        board.get_by_label("Changeover at Coating").fill("20")
        self._confirm("Save", dialogs_left=1)
        self._confirm("Close")

    def upload_the_open_orders(self):
        board = self.board
        press(board, "Upload")
        self.choose_file("File", "day-1.csv")
        expect(board.locator("dialog .notice")).to_contain_text("'Ex works'")
        board.get_by_label("Field of Ex works").select_option("due")
        expect(board.locator("dialog .preview.sync")).to_contain_text(re.compile("7 new1 skipped.*due 2027-03-01"))
        self._confirm("Sync")
        expect(board.locator("#panel .entry")).to_have_count(7)
        self._photograph(board, "board")

    def report_from_the_floor(self):
        welder = next(name for name in ("Welder-1", "Welder-2") if "WO-101" in listed_orders(self.daemon, name))
        for machine in (welder, "Booth"):
            with closing(self._open_page(f"{self.daemon.url}/terminal/{machine}")) as terminal:
                disable_tap_guard(terminal)
                tap(terminal, "Scan badge")
                terminal.keyboard.type("1042\n")
                expect(terminal.locator("#head")).to_contain_text("1042")
                terminal.keyboard.type("WO-101\n")
                expect(terminal.locator("#job")).to_contain_text("WO-101")
                tap(terminal, "Start")
                expect(terminal.locator("#job")).to_contain_text("Running")
                if machine == welder:
                    expect(terminal.locator("#job")).to_contain_text(re.compile("25.*of 40.*Coating.*North Cabinets"))
                    self._photograph(terminal, "terminal")
                tap(terminal, "Finish", "Finish")
                eventually(lambda machine=machine: not self.daemon.service.floor.machines[machine].running)
        self.board.locator("#panel .entry", has_text="WO-105").click()
        press(self.board, "Change")
        fill(self.board, Priority="5")
        self._confirm("Save")

    def begin_the_second_day(self):
        self.board.close()
        self.daemon.stop()
        self._start_daemon("", FIRST_MORNING + DAY_MS + DAY_MS // 8)

    def sync_the_second_export(self):
        board = self.board
        self.choose_file("File", "day-2.csv")
        expect(board.locator("dialog .preview.sync")).to_contain_text("quantity 60 → 75")
        self._photograph(board, "sync")
        self._confirm("Sync")
