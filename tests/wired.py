"""What the tests of integrations share: the examples in the docs, and a daemon in this process that runs them."""

import re
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

from plant import PATIENCE, SHOP

from flowdispatch.adapters.shopfile import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service

DOCS = Path(__file__).parent.parent / "docs"


def examples(page, language="toml"):
    return re.findall(rf"(?ms)^```{language}\b.*?\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"))


def configured(folder, broker, sections):
    file = folder / "shop.toml"
    file.write_text(f"{SHOP}\n[solver]\niterations = 3\n{sections}", encoding="utf-8")
    return Service(*read_shop_file(file), broker=broker, state=folder / "state", clock=Clock(), shop_file=file)


@contextmanager
def running(folder, broker, sections):
    with configured(folder, broker, sections) as service:
        assert service.wait_online(PATIENCE)
        yield service


def stored(folder, kind):
    """How many events of a kind the journal of a stopped daemon holds."""
    [file] = [each for each in (folder / "state").iterdir() if each.read_bytes().startswith(b"SQLite")]
    with closing(sqlite3.connect(file)) as journal:
        return journal.execute("SELECT count(*) FROM events WHERE kind = ?", [kind]).fetchone()[0]
