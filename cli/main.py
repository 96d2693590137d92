"""The entry point of the command line: registers the commands and turns errors into exit codes."""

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
from .commands.import_tables import import_
from .commands.init import init
from .commands.keys import keys
from .commands.process import EXIT_BAD_INPUT, EXIT_FAILURE, EXIT_INTERRUPTED
from .commands.queries import drift, master, promise, risk, why
from .commands.replay import replay
from .commands.report import report
from .commands.run import run
from .commands.schema import schema
from .commands.send import send
from .commands.simulate import simulate
from .commands.solve import solve
from .commands.timestudy import timestudy
from .commands.watch import watch
from .commands.what_if import what_if

COMMAND_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Setting up": (demo, init, import_, check, keys, schema),
    "The daemon": (run, send, watch),
    "Looking ahead": (risk, promise, what_if, why, master),
    "Standard times": (timestudy, drift),
    "The journal": (report, backup, restore, replay),
    "Planning from a file": (solve, compare, simulate),
}
"""The commands, under the headings that `--help` shows. Each command has the name of its function."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for heading, commands in COMMAND_GROUPS.items():
    for command in commands:
        app.command(command.__name__.strip("_").replace("_", "-"), rich_help_panel=heading)(command)


def _print_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(f"flowdispatch {version('flowdispatch')}")
        raise typer.Exit


@app.callback()
def _flowdispatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Plan a shop's orders, and keep a checked dispatch list up to date for every machine."""


def main() -> None:
    """Run the command that `sys.argv` names, and exit.

    Bad input, a full disk, a closed pipe and Ctrl-C end the program without a traceback.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names may hold characters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run_and_flush()
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        if error.errno == errno.ENOSPC:
            print(f"error: {error.filename or 'the output'} cannot be written: the disk is full", file=sys.stderr)
        # Python flushes standard output again when it exits, and would report the same error there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(EXIT_FAILURE)
    except ValueError as error:
        # InputError is a ValueError. It is imported this late because its module loads pydantic.
        from ..shop.errors import InputError

        if not isinstance(error, InputError):
            raise
        for line in str(error).split("\n"):
            continues_previous = line.startswith(" ")
            print(line if continues_previous else f"error: {line}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)


def _run_and_flush() -> None:
    """Run the command and flush its output, so that a failed write is raised while `main` can still handle it."""
    try:
        app(prog_name="flowdispatch")
    finally:
        if sys.stdout:
            sys.stdout.flush()
