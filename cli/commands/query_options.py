"""What the commands that ask a question share: the options that say whom to ask, and how the answer is printed."""

import inspect
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from . import options
from .options import note

if TYPE_CHECKING:
    from ..query_source import DaemonSource, QuerySource

Answer = TypeVar("Answer")
Command = Callable[..., None]

_DAEMON, _TABLE = "Which daemon", "Without a daemon"


def _option(flag: str, metavar: str, panel: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class DaemonQueryOptions:
    url: Annotated[
        str | None,
        _option(
            "--url", "URL", _DAEMON, "Of its board. Default: $FLOWDISPATCH_URL, the shop file's, or 127.0.0.1:8080."
        ),
    ] = None
    key: Annotated[
        str | None,
        _option(
            "--key", "KEY", _DAEMON, "Default: $FLOWDISPATCH_PLANNER_KEY, $FLOWDISPATCH_VIEWER_KEY, the shop file's."
        ),
    ] = None
    shop: Annotated[Path | None, _option("--shop", "SHOP.toml", _DAEMON, "Take address and key from here.")] = None
    print_json: options.Json = False

    def daemon(self) -> "DaemonSource":
        from ..query_source import DaemonSource

        return DaemonSource(self.url, self.key, self.shop, note)

    def show(self, answer: Answer, readable: Callable[[Answer], None]) -> None:
        if self.print_json:
            print(json.dumps(answer))
        else:
            readable(answer)


@dataclass(frozen=True)
class QueryOptions(DaemonQueryOptions):
    orders: Annotated[
        Path | None, _option("--orders", "FILE", _TABLE, "With --shop: plan this table of orders, and ask that plan.")
    ] = None
    start: Annotated[
        str | None,
        _option("--start", "TIME", _TABLE, "Such as 2027-03-01T06:00, or now. Default: the next working day."),
    ] = None
    decimal: options.Decimal = None
    date_order: options.DateOrder = None
    encoding: options.Encoding = None
    sheet: options.Sheet = None

    @contextmanager
    def source(self) -> Iterator["QuerySource"]:
        from ...shop.errors import InputError

        if self.orders is None:
            for name in ("start", "decimal", "date_order", "encoding", "sheet"):
                if getattr(self, name) is not None:
                    raise InputError(f"--{name.replace('_', '-')} goes with a table of orders; give --orders")
            yield self.daemon()
            return
        if self.shop is None:
            raise InputError("--orders: name the shop file with --shop")
        if self.url or self.key:
            raise InputError(f"{'--url' if self.url else '--key'} is for a daemon, and with --orders none is asked")

        from ...adapters.files.shop_file import read_shop_file
        from ...adapters.tables.table import TableOptions
        from ..input_files import load_problem

        reading, now = TableOptions(self.decimal, self.date_order, self.encoding, self.sheet), time.time_ns() // 10**6
        problem = load_problem(self.orders, now=now, shop_file=self.shop, start=self.start, table=reading, note=note)
        # Loading the solver takes a while, and a fault in a file is told without it.
        from ..table_source import TableSource

        with options.failed_check_as_error():
            yield TableSource(problem, read_shop_file(self.shop)[1], note)


def query_command(function: Command) -> Command:
    """A command whose first parameter is an `OfDaemon` or an `OfAnyone`, and which gets their fields as options."""
    first, *own = inspect.signature(function).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    def command(**given: Any) -> None:
        options.end_at_once_on_ctrl_c()
        from ...adapters.ports.queries import WorkerError

        try:
            function(first.annotation(**{name: given.pop(name) for name in shared}), **given)
        except WorkerError as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(1) from None

    parameters = [*own, *shared.values()]
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command
