"""How the commands that work on a journal are told where it is."""

from pathlib import Path
from typing import Annotated

import typer

State = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="The journal's folder. Default: as for `run`, if there is only one."),
]
StateOfShop = Annotated[
    Path | None, typer.Option("--shop", metavar="SHOP.toml", help="Take the default folder of this shop.")
]


def named_folder(state: Path | None, shop_file: Path | None) -> Path | None:
    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.journal.folder import default_state_folder

    return state or (shop_file and default_state_folder(read_shop_file(shop_file)[0].name))


def journal_of(state: Path | None, shop_file: Path | None) -> Path:
    """`state` may also be a file: the journal itself, or a backup."""
    import os

    from ...adapters.journal.folder import JOURNAL_FILE, default_state_folder, user_state_root
    from ...shop.errors import InputError

    folder = named_folder(state, shop_file) or (default_state_folder("") if os.environ.get("STATE_DIRECTORY") else None)
    if folder:
        return folder if os.path.isfile(folder) else folder / JOURNAL_FILE  # noqa: PTH113 - it must not raise
    found = sorted(user_state_root().glob(f"*/{JOURNAL_FILE}"))
    if len(found) == 1:
        return found[0]
    has = f"the journals of {', '.join(path.parent.name for path in found)}" if found else "no journal"
    raise InputError(f"{user_state_root()} holds {has}; give --state or --shop")
