"""The command line. Commands import what is heavy inside their bodies, which keeps `--help` quick."""

import errno
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from .commands.backup import backup, restore
from .commands.check import check
from .commands.compare import compare
from .commands.demo import demo
from .commands.init import init
from .commands.keys import keys
from .commands.queries import drift, master, promise, risk, why
from .commands.replay import replay
from .commands.run import run
from .commands.schema import schema
from .commands.send import send
from .commands.simulate import simulate
from .commands.solve import solve
from .commands.timestudy import timestudy
from .commands.watch import watch
from .commands.what_if import what_if

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMAND_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Setting up": (demo, init, check, keys, schema),
    "The daemon": (run, send, watch),
    "Looking ahead": (risk, promise, what_if, why, master),
    "Standard times": (timestudy, drift),
    "The journal": (backup, restore, replay),
    "Planning from a file": (solve, compare, simulate),
}
for group, commands in COMMAND_GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"flowdispatch {version('flowdispatch')}")
        raise typer.Exit


@app.callback()
def _flowdispatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Plan a shop's orders and keep a checked dispatch list on every machine."""


def main() -> None:
    """Exit with 2 and a message on bad input, and quietly on Ctrl-C or when the reader of the output has gone."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="flowdispatch")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        if error.errno == errno.ENOSPC:
            print(f"error: {error.filename or 'the output'} cannot be written: the disk is full", file=sys.stderr)
        # Python flushes once more on its way out, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except ValueError as error:
        from ..shop.errors import InputError

        if not isinstance(error, InputError):
            raise
        for line in str(error).split("\n"):
            print(line if line.startswith(" ") else f"error: {line}", file=sys.stderr)
        sys.exit(2)
