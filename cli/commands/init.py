"""`flowdispatch init`: writes a shop file to start from, an example, or the files that run a shop as a service."""

import shlex
from pathlib import Path
from typing import Annotated

from .options import argument, option
lazy from ...adapters.export.deployment import build_service_files
lazy from ...adapters.files.saving import make_write_error, save_new_file
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...shop.errors import InputError, describe_unknown
lazy from ..examples import ORDERS_SUFFIX, example_names, orders_path_beside, packaged_file


def init(
    file: Annotated[
        Path | None,
        argument("[FILE]", "Write the shop file here. The default is shop.toml, or NAME.toml with --example."),
    ] = None,
    example: Annotated[
        str | None,
        option(
            "--example",
            "NAME",
            "Write an example shop and its orders. "
            "Choose bushings, bushings-whole, metalworks, nails, pipes, protectors or toys.",
        ),
    ] = None,
    empty: Annotated[
        bool, option("--empty", None, "Write a shop without machines and products, to import your routings into.")
    ] = False,
    service: Annotated[
        Path | None,
        option(
            "--service",
            "DIR",
            "Read the existing shop file FILE, and write a systemd unit and Mosquitto's files for it into DIR.",
        ),
    ] = None,
) -> None:
    """Write a commented shop file to start from. This never overwrites a file."""
    if empty and (example is not None or service is not None):
        raise InputError("--empty: cannot be combined with --example or --service")
    if empty:
        _write_empty_shop_file(file or Path())
    elif service is None:
        _write_shop_file(file or Path(), example)
    elif example is None:
        _write_service_files(file or Path("shop.toml"), service)
    else:
        raise InputError("--service: needs a shop file that exists; write the example first")


def _write_shop_file(path: Path, example: str | None) -> None:
    """Write the starter file, or an example with its orders, and print the commands to try next."""
    if example is not None and example not in example_names():
        raise InputError(f"--example: {describe_unknown('example', example, example_names())}")
    if path.is_dir():
        path /= f"{example or 'shop'}.toml"
    orders_path = orders_path_beside(path)
    sources = {path: f"{example}.toml", orders_path: example + ORDERS_SUFFIX} if example else {path: "starter.toml"}
    _write_all_or_none({target: packaged_file(source).read_bytes() for target, source in sources.items()})

    print(f"Wrote {' and '.join(map(str, sources))}. Next:")
    if example:
        print(f"  flowdispatch solve {shlex.quote(str(orders_path))} --shop {shlex.quote(str(path))}")
    print(f"  flowdispatch run {shlex.quote(str(path))}")


def _write_empty_shop_file(path: Path) -> None:
    """Write a shop file that has only a name and settings, and print the two ways to fill it."""
    if path.is_dir():
        path /= "shop.toml"
    _write_all_or_none({path: packaged_file("empty.toml").read_bytes()})
    print(f"Wrote {path}. Set its name and time zone. Next, import your routings, here or on the board:")
    print(f"  flowdispatch import ROUTINGS --machines MACHINES --shop {shlex.quote(str(path))}")
    print(f"  flowdispatch run {shlex.quote(str(path))}")


def _write_service_files(shop_file: Path, folder: Path) -> None:
    shop, settings = read_shop_file(shop_file)
    contents = build_service_files(shop, settings)
    _write_all_or_none({folder / name: data for name, data in contents.items()})
    print(f"Wrote {', '.join(contents)} in {folder}.")


def _write_all_or_none(contents: dict[Path, bytes]) -> None:
    """Create every file. If one exists already or cannot be written, remove those that were created."""
    written: list[Path] = []
    try:
        for path, data in contents.items():
            try:
                if not path.parent.exists():
                    path.parent.mkdir(parents=True)
            except OSError as error:
                raise make_write_error(path, error) from None
            save_new_file(path, data)
            written.append(path)
    except InputError:
        for path in written:
            path.unlink()
        raise
