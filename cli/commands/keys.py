"""`flowdispatch keys`: fresh access keys for the pages."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    shop_file: Annotated[Path, typer.Argument(metavar="SHOP.toml", help="The shop file.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Where to write. Default: keys.toml beside the shop file.")
    ] = None,
) -> None:
    """Write a file of access keys: one for the planner, one for viewers, and one for each machine's terminal."""
    from ...adapters.files.saving import save_new_file
    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.web.keys import generate_keys_file

    text = generate_keys_file(read_shop_file(shop_file)[0].stage_of)
    path = file or shop_file.with_name("keys.toml")
    save_new_file(path, text.encode(), mode=0o600)
    name = path.name if path.absolute().parent == shop_file.absolute().parent else path.absolute()
    print(f"Wrote {path}, which only you can read. To use it, add to {shop_file}:\n\n[http]\nkeys_file = '{name}'")
