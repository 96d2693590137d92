"""Helpers for the tests of integrations: the manual's examples, and a daemon in this process that runs them."""

import re
import sqlite3
from contextlib import closing, contextmanager

from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from tests.support.line_shop import SHOP
from tests.support.paths import DOCS
from tests.support.waiting import WAIT_LIMIT_S


def read_doc_examples(page, language="toml"):
    """Return the code blocks of one language on a page of the manual."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"(?ms)^```{language}\b.*?\n(.*?)^```", text)


def create_service(folder, broker, sections):
    """Return a daemon, not yet started, for the line shop with `sections` added to its shop file."""
    file = folder / "shop.toml"
    file.write_text(f"{SHOP}\n[solver]\niterations = 3\n{sections}", encoding="utf-8")
    return Service(*read_shop_file(file), broker=broker, state=folder / "state", clock=Clock(), shop_file=file)


@contextmanager
def run_service(folder, broker, sections):
    """Run the daemon of `create_service`, and yield it once it is online."""
    with create_service(folder, broker, sections) as service:
        assert service.wait_online(WAIT_LIMIT_S)
        yield service


def count_stored_events(folder, kind):
    """Return how many events of a kind the journal of a stopped daemon holds."""
    [file] = [each for each in (folder / "state").iterdir() if each.read_bytes().startswith(b"SQLite")]
    with closing(sqlite3.connect(file)) as journal:
        return journal.execute("SELECT count(*) FROM events WHERE kind = ?", [kind]).fetchone()[0]
