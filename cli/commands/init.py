"""`flowdispatch init`: write a shop file to start from."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

_ORDERS = "-orders.csv"


def init(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Default: shop.toml, or NAME.toml for an example.", show_default=False),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A real shop with its orders: bushings, bushings-whole, nails, pipes, protectors or toys.",
        ),
    ] = None,
    service: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Instead, write a systemd unit and Mosquitto's files for FILE into DIR."),
    ] = None,
) -> None:
    """Write a commented shop file to start from. No file is ever overwritten."""
    from ...shop.errors import InputError, describe_unknown

    if service is not None:
        if example is not None:
            raise InputError("--service: needs a shop file that exists; write the example first")
        return _write_service(file or Path("shop.toml"), service)
    shipped = {each.name: each for each in files("flowdispatch.config").iterdir()}
    examples = sorted(name.removesuffix(_ORDERS) for name in shipped if name.endswith(_ORDERS))
    if example is not None and example not in examples:
        raise InputError(f"--example: {describe_unknown('example', example, examples)}")
    path = file or Path()
    if path.is_dir():
        path /= f"{example or 'shop'}.toml"
    orders = path.with_name(path.stem + _ORDERS)
    sources = {path: f"{example}.toml", orders: example + _ORDERS} if example else {path: "starter.toml"}
    _write_all({target: shipped[source].read_bytes() for target, source in sources.items()})

    print(f"Wrote {' and '.join(map(str, sources))}. Next:")
    if example:
        print(f"  flowdispatch solve {shlex.quote(str(orders))} --shop {shlex.quote(str(path))}")
    print(f"  flowdispatch run {shlex.quote(str(path))}")


def _write_service(shop_file: Path, folder: Path) -> None:
    from ...adapters.export.deployment import build_service_files
    from ...adapters.files.shop_file import read_shop_file

    contents = build_service_files(*read_shop_file(shop_file))
    _write_all({folder / name: data for name, data in contents.items()})
    print(f"Wrote {', '.join(contents)} in {folder}.")


def _write_all(contents: dict[Path, bytes]) -> None:
    """Write every file as a new one, or leave none behind."""
    from ...adapters.files.saving import save_new_file, write_error
    from ...shop.errors import InputError

    written: list[Path] = []
    try:
        for path, data in contents.items():
            try:
                if not path.parent.exists():
                    path.parent.mkdir(parents=True)
            except OSError as error:
                raise write_error(path, error) from None
            save_new_file(path, data)
            written.append(path)
    except InputError:
        for path in written:
            path.unlink()
        raise
