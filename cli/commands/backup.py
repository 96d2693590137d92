"""`flowdispatch backup` and `flowdispatch restore`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .journal_options import State, StateOfShop, journal_of, named_folder

if TYPE_CHECKING:
    from ...shop.floor import Floor


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write, or a folder for a dated one.")],
    state: State = None,
    shop: StateOfShop = None,
) -> None:
    """Copy the journal into one checked file. The daemon may be running."""
    from datetime import UTC, datetime

    from ...adapters.files.text import printable
    from ...adapters.journal.backups import write_backup

    journal = journal_of(state, shop)
    if file.is_dir():
        file /= f"{journal.absolute().parent.name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
    for fault in write_backup(journal, file):
        print(printable(f"note: the present state is whole, but its history is damaged: {fault}"), file=sys.stderr)
    print(printable(f"{file}: {_contents(file)[1]}"))


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The journal's folder. Default: that of the backup's shop.")
    ] = None,
    shop: StateOfShop = None,
) -> None:
    """Put a backup in the journal's place. Stop the daemon first. The journal that was there is kept aside."""
    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.files.text import printable
    from ...adapters.journal import backups
    from ...adapters.journal.folder import default_state_folder
    from ...adapters.journal.reader import JournalDamagedError
    from ...daemon.clock import Clock
    from ...shop.errors import InputError

    try:
        floor, contents = _contents(file)
        if shop and (name := read_shop_file(shop)[0].name) != floor.shop.name and not state:
            raise InputError(f"{file}: it is of the shop {floor.shop.name!r}, not {name!r}; to insist, give --state")
        folder = named_folder(state, shop) or default_state_folder(floor.shop.name)
        aside = backups.restore_backup(file, folder, Clock().now())
    except JournalDamagedError as error:
        raise InputError(f"{file}: it is damaged or no backup ({error.cause}); nothing was changed") from None
    print(printable(f"{folder}: {contents}"))
    if aside:
        print(printable(f"The journal that was there is now in {aside}."))
    print("Send again whatever was sent since. With its event_id, what is already there counts as a duplicate.")


def _contents(file: Path) -> tuple["Floor", str]:
    from ...adapters.journal.reader import JournalReader
    from ...daemon.persistence.replay import JournalReplay
    from ...shop.errors import InputError
    from ...shop.values import to_datetime

    with JournalReader(file) as reader:
        past, last = JournalReplay.at(reader), reader.last_written_at()
    if past.floor is None or last is None:
        raise InputError(f"{file}: it holds no shop and no event")
    shop, orders = past.floor.shop, sum(1 for _ in past.floor.open_orders())
    when = f"{to_datetime(last, shop.zone):%Y-%m-%d %H:%M:%S %Z}"
    return past.floor, f"{shop.name} as of {when}; open orders: {orders}; last event: {past.number}"
