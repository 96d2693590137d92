"""How a command behaves as a process: its notes on standard error, its exit codes and its response to Ctrl-C."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

lazy from ...sim.check import PlanRejected

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


def print_note(text: str) -> None:
    """Print a note on standard error, so that standard output holds only the result."""
    print(f"note: {text}", file=sys.stderr, flush=True)


def exit_with_error(error: object) -> NoReturn:
    """Print an error and exit with 1. For bad input, raise `InputError` instead."""
    typer.echo(f"error: {error}", err=True)
    raise typer.Exit(EXIT_FAILURE) from None


@contextmanager
def exit_if_plan_rejected() -> Iterator[None]:
    """Exit with an error message if a plan that is made inside the block fails the simulation check."""
    try:
        yield
    except PlanRejected as error:
        exit_with_error(error)


def exit_immediately_on_ctrl_c() -> None:
    """Make Ctrl-C end the process without any cleanup, unless the signal is ignored or already handled.

    This is for commands that have nothing to save. While numba compiles, a `KeyboardInterrupt` can be lost, leaving
    only a traceback.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(EXIT_INTERRUPTED))
