"""`flowdispatch backup` and `flowdispatch restore`: copy the journal to a file, and put such a copy back."""

from pathlib import Path
from typing import Annotated, NamedTuple
lazy from datetime import UTC, datetime

from .options import ShopForJournal, StateFolder, argument, find_journal, option, resolve_state_folder
from .process import print_note
lazy from ...adapters.files.text import escape_control_characters
lazy from ...adapters.journal.backups import restore_backup, write_backup
lazy from ...adapters.journal.folder import default_state_folder
lazy from ...adapters.journal.reader import JournalDamagedError, JournalReader
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...daemon.clock import Clock
lazy from ...daemon.persistence.replay import JournalReplay
lazy from ...shop.errors import InputError
lazy from ...shop.values import to_datetime


def backup(
    file: Annotated[
        Path,
        argument("FILE", "Write the backup to this file. If it is a folder, write a file with a dated name in it."),
    ],
    state: StateFolder = None,
    shop_file: ShopForJournal = None,
) -> None:
    """Copy the journal to one file and check the copy. The daemon can keep running."""
    journal = find_journal(state, shop_file)
    if file.is_dir():
        file /= f"{journal.absolute().parent.name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
    for fault in write_backup(journal, file):
        print_note(escape_control_characters(f"the present state is whole, but its history is damaged: {fault}"))
    print(escape_control_characters(f"{file}: {_summarise_backup(file).description}"))


def restore(
    file: Annotated[Path, argument("FILE", "Restore this backup.")],
    state: Annotated[
        Path | None,
        option("--state", "DIR", "Restore into this folder. The default is the folder of the shop in the backup."),
    ] = None,
    shop_file: ShopForJournal = None,
) -> None:
    """Replace the journal with a backup. Stop the daemon first.

    The old journal is not deleted. The command prints where it has moved it.
    """
    try:
        summary = _summarise_backup(file)
        if shop_file:
            shop, _ = read_shop_file(shop_file)
            if shop.name != summary.shop_name and not state:
                raise InputError(
                    f"{file}: it is of the shop {summary.shop_name!r}, not {shop.name!r}; to insist, give --state"
                )
        folder = resolve_state_folder(state, shop_file) or default_state_folder(summary.shop_name)
        old_journal = restore_backup(file, folder, Clock().now())
    except JournalDamagedError as error:
        raise InputError(f"{file}: it is damaged or no backup ({error.cause}); nothing was changed") from None
    print(escape_control_characters(f"{folder}: {summary.description}"))
    if old_journal:
        print(escape_control_characters(f"The journal that was there is now in {old_journal}."))
    print("Send again whatever was sent since. With its event_id, what is already there counts as a duplicate.")


class _BackupSummary(NamedTuple):
    shop_name: str
    description: str


def _summarise_backup(file: Path) -> _BackupSummary:
    """Replay a backup, and return its shop's name and a line that describes its last state."""
    with JournalReader(file) as reader:
        replay = JournalReplay.at(reader)
        last_written = reader.last_written_at()
    if replay.floor is None or last_written is None:
        raise InputError(f"{file}: it holds no shop and no event")
    shop = replay.floor.shop
    open_orders = sum(1 for _ in replay.floor.open_orders())
    when = f"{to_datetime(last_written, shop.zone):%Y-%m-%d %H:%M:%S %Z}"
    description = f"{shop.name} as of {when}; open orders: {open_orders}; last event: {replay.number}"
    return _BackupSummary(shop.name, description)
