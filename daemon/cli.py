"""The command line. Commands import what is heavy inside their bodies, which keeps `--help` quick."""

import errno
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from flowdispatch.daemon.commands.backup import backup, restore
from flowdispatch.daemon.commands.check import check
from flowdispatch.daemon.commands.compare import compare
from flowdispatch.daemon.commands.demo import demo
from flowdispatch.daemon.commands.foresight import drift, master, promise, risk, why
from flowdispatch.daemon.commands.init import init
from flowdispatch.daemon.commands.keys import keys
from flowdispatch.daemon.commands.replay import replay
from flowdispatch.daemon.commands.run import run
from flowdispatch.daemon.commands.schema import schema
from flowdispatch.daemon.commands.send import send
from flowdispatch.daemon.commands.simulate import simulate
from flowdispatch.daemon.commands.solve import solve
from flowdispatch.daemon.commands.timestudy import timestudy
from flowdispatch.daemon.commands.watch import watch
from flowdispatch.daemon.commands.what_if import what_if

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Setting up": (demo, init, check, keys, schema),
    "The daemon": (run, send, watch),
    "Looking ahead": (risk, promise, what_if, why, master),
    "Standard times": (timestudy, drift),
    "The journal": (backup, restore, replay),
    "Planning from a file": (solve, compare, simulate),
}
for group, commands in GROUPS.items():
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
        from flowdispatch.shop.errors import InputError

        if not isinstance(error, InputError):
            raise
        for line in str(error).split("\n"):
            print(line if line.startswith(" ") else f"error: {line}", file=sys.stderr)
        sys.exit(2)
