"""`flowdispatch keys`: generates access keys for the web pages."""

from pathlib import Path
from typing import Annotated

from .options import argument
lazy from ...adapters.files.saving import save_new_file
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.web.keys import generate_keys_file


def keys(
    shop_file: Annotated[Path, argument("SHOP.toml", "Make keys for the machines of this shop.")],
    file: Annotated[
        Path | None, argument("[FILE]", "Write the keys to this file. The default is keys.toml beside the shop file.")
    ] = None,
) -> None:
    """Write a file of access keys: one for the planner, one for viewers, and one for each machine's terminal."""
    shop, _ = read_shop_file(shop_file)
    path = file or shop_file.with_name("keys.toml")
    save_new_file(path, generate_keys_file(shop.stage_of).encode(), mode=0o600)
    # A relative path in a shop file starts from that file's folder.
    is_beside_shop_file = path.absolute().parent == shop_file.absolute().parent
    setting = path.name if is_beside_shop_file else path.absolute()
    print(f"Wrote {path}, which only you can read. To use it, add to {shop_file}:\n\n[http]\nkeys_file = '{setting}'")
