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
    from flowdispatch.adapters.journal.folder import default_folder
    from flowdispatch.adapters.shopfile import read_shop_file

    return state or (shop_file and default_folder(read_shop_file(shop_file)[0].name))


def journal_of(state: Path | None, shop_file: Path | None) -> Path:
    """`state` may also be a file: the journal itself, or a backup."""
    import os

    from flowdispatch.adapters.journal.folder import JOURNAL, default_folder, states_home
    from flowdispatch.shop.errors import InputError

    folder = named_folder(state, shop_file) or (default_folder("") if os.environ.get("STATE_DIRECTORY") else None)
    if folder:
        return folder if os.path.isfile(folder) else folder / JOURNAL  # noqa: PTH113 - it must not raise
    found = sorted(states_home().glob(f"*/{JOURNAL}"))
    if len(found) == 1:
        return found[0]
    has = f"the journals of {', '.join(path.parent.name for path in found)}" if found else "no journal"
    raise InputError(f"{states_home()} holds {has}; give --state or --shop")
