"""The options that the query commands share: where the answer comes from, and how it is printed."""

import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from . import options
from .options import START_HELP, option
from .process import exit_if_plan_rejected, exit_immediately_on_ctrl_c, exit_with_error, print_note
lazy from ...adapters.ports.queries import WorkerError
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.tables.table import TableOptions, parse_column_mapping
lazy from ...shop.errors import InputError
lazy from ..input_files import current_time_ms, load_problem
lazy from ..query_source import DaemonSource, QuerySource
lazy from ..table_formats import save_table_format
lazy from ..table_source import TableSource

Command = Callable[..., None]

_DAEMON_PANEL = "Which daemon"
_TABLE_PANEL = "Without a daemon"


@dataclass(frozen=True)
class DaemonQueryOptions:
    """The options of a query that only a running daemon can answer."""

    url: Annotated[
        str | None,
        option(
            "--url",
            "URL",
            "Ask the daemon whose board is at this address. The default is $FLOWDISPATCH_URL, then the shop file's "
            "address, then 127.0.0.1:8080.",
            _DAEMON_PANEL,
        ),
    ] = None
    key: Annotated[
        str | None,
        option(
            "--key",
            "KEY",
            "Use this access key. The default is $FLOWDISPATCH_PLANNER_KEY, then $FLOWDISPATCH_VIEWER_KEY, then the "
            "shop file's key.",
            _DAEMON_PANEL,
        ),
    ] = None
    shop_file: Annotated[
        Path | None, option("--shop", "SHOP.toml", "Take the address and the key from this shop file.", _DAEMON_PANEL)
    ] = None
    print_json: options.Json = False

    def connect_to_daemon(self) -> DaemonSource:
        """Return the daemon that the options name. Raise `InputError` if it does not answer."""
        return DaemonSource(self.url, self.key, self.shop_file, print_note)

    def print_answer[Answer](self, answer: Answer, print_as_text: Callable[[Answer], None]) -> None:
        """Print an answer as JSON if `--json` was given, and as text otherwise."""
        if self.print_json:
            print(json.dumps(answer))
        else:
            print_as_text(answer)


@dataclass(frozen=True)
class QueryOptions(DaemonQueryOptions):
    """The options of a query that can be answered by a daemon, or from a table of orders."""

    orders: Annotated[
        Path | None,
        option(
            "--orders", "FILE", "Plan this table of orders and answer from that plan. This needs --shop.", _TABLE_PANEL
        ),
    ] = None
    start: Annotated[str | None, option("--start", "TIME", START_HELP, _TABLE_PANEL)] = None
    decimal: options.DecimalMark = None
    date_order: options.DateOrder = None
    encoding: options.Encoding = None
    sheet: options.Sheet = None
    column: options.Columns = None
    priorities: options.Priorities = None

    @contextmanager
    def open_source(self) -> Iterator[QuerySource]:
        """Yield the source of the answers: the table of orders if `--orders` was given, and the daemon otherwise."""
        if self.orders is None:
            for name in ("start", "decimal", "date_order", "encoding", "sheet", "column", "priorities"):
                if getattr(self, name) not in (None, []):
                    raise InputError(f"--{name.replace('_', '-')} goes with a table of orders; give --orders")
            yield self.connect_to_daemon()
            return
        if self.shop_file is None:
            raise InputError("--orders: name the shop file with --shop")
        if self.url or self.key:
            raise InputError(f"{'--url' if self.url else '--key'} is for a daemon, and with --orders none is asked")

        mapping = parse_column_mapping(self.column)
        table = TableOptions(self.decimal, self.date_order, self.encoding, self.sheet, self.priorities, mapping)
        problem = load_problem(
            self.orders,
            now=current_time_ms(),
            shop_file=self.shop_file,
            start=self.start,
            table=table,
            note=print_note,
        )

        # The solver is slow to load, so errors in the files are reported before it is imported.
        _, settings = read_shop_file(self.shop_file)
        with exit_if_plan_rejected():
            yield TableSource(problem, settings, print_note)
        save_table_format(self.shop_file, "orders", table, print_note)


def query_command(function: Command) -> Command:
    """Turn a function whose first parameter is a `DaemonQueryOptions` or a `QueryOptions` into a command.

    typer reads a command's options from its signature. The returned function has one parameter for each field of
    that class, and collects their values into the object that `function` expects.
    """
    options_parameter, *own_parameters = inspect.signature(function).parameters.values()
    options_class = options_parameter.annotation
    shared_parameters = inspect.signature(options_class).parameters

    def command(**values: Any) -> None:
        exit_immediately_on_ctrl_c()

        shared_values = {name: values.pop(name) for name in shared_parameters}
        try:
            function(options_class(**shared_values), **values)
        except WorkerError as error:
            exit_with_error(error)

    parameters = [*own_parameters, *shared_parameters.values()]
    command.__name__ = function.__name__
    command.__doc__ = function.__doc__
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command
