"""`flowdispatch what-if`: try changes on the plan, and apply them on request."""

import csv
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import note
from .query_options import QueryOptions, query_command

Change = dict[str, dict[str, object]]
_FORMS = {
    "--down": "MACHINE[,UNTIL]",
    "--overtime": "START,END[,STAGE or MACHINE]",
    "--order": "PRODUCT,QUANTITY[,DUE]",
    "--rush": "ORDER or PRODUCT,QUANTITY[,DUE]",
}


def _option(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="...", help=f"{_FORMS[flag]}: {text}", rich_help_panel="Changes, each repeatable")


@query_command
def what_if(
    whom: QueryOptions,
    down: Annotated[list[str] | None, _option("--down", "it breaks down now.")] = None,
    overtime: Annotated[list[str] | None, _option("--overtime", "an extra shift, by default for all.")] = None,
    order: Annotated[list[str] | None, _option("--order", "a new order.")] = None,
    rush: Annotated[list[str] | None, _option("--rush", "an open or a new order, rushed.")] = None,
    changes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Any changes, as the JSON of POST /api/what-if.")
    ] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Then send them to the daemon as events.")] = False,
) -> None:
    """Compare the plan with and without a breakdown, an extra shift or another order."""
    from ...shop.errors import InputError
    from ..query_source import DaemonSource
    from ..render.queries import print_what_if

    flags = {"--down": down, "--overtime": overtime, "--order": order, "--rush": rush}
    given = [(flag, text, _parts(flag, text)) for flag, texts in flags.items() for text in texts or ()]
    from_file = _read(changes) if changes else []
    if not given and not from_file:
        raise InputError(f"name a change with {', '.join(flags)} or --changes")
    if apply and whom.orders:
        raise InputError("--apply is for a daemon, and with --orders none is asked")
    with whom.source() as source:
        asked = [*from_file, *(_change(flag, parts, source.machines) for flag, _, parts in given)]
        try:
            answer = source.what_if({"changes": asked})
        except InputError as error:
            cause = str(error)
            for number, (flag, text, _) in enumerate(given, len(from_file) + 1):
                cause = re.sub(rf"changes\[{number}\]\.\w+(\.|: )", partial(_named, flag, text), cause)
            raise InputError(cause) from None
        # Applied first: a reader that has gone must not decide whether it happens.
        applied = (
            source.client.fetch_json("/api/what-if/apply", answer) if apply and isinstance(source, DaemonSource) else {}
        )
    whom.show({**answer, **applied}, lambda _: print_what_if(answer))
    if not whom.orders:
        note("the changes are in force" if apply else "nothing was changed; --apply does that")


def _named(flag: str, text: str, _: object) -> str:
    return f"{flag} {text!r}: "


def _parts(flag: str, text: str) -> list[str]:
    """The text is one CSV row, so a name that holds a comma goes in double quotes."""
    from ...shop.errors import InputError, quote_value

    parts = [part.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for part in row]
    least, most = {"--down": (1, 2), "--rush": (1, 3)}.get(flag, (2, 3))
    if not least <= len(parts) <= most or not all(parts):
        raise InputError(f"{flag}: expected {_FORMS[flag]}, not {quote_value(text)}")
    return parts


def _change(flag: str, parts: list[str], machines: Collection[str]) -> Change:
    def named(*keys: str) -> dict[str, object]:
        return dict(zip(keys, parts, strict=False))

    if flag == "--down":
        return {"machine": {"state": "down", **named("machine", "expected_up")}}
    if flag == "--overtime":
        return {
            "calendar": {"type": "overtime", **named("start", "end", "machine" if parts[-1] in machines else "stage")}
        }
    if len(parts) == 1:
        return {"planner": {"action": "rush", **named("order_id")}}
    return {"order": {"rush": flag == "--rush", **named("product", "quantity", "due")}}


def _read(path: Path) -> list[object]:
    from ...adapters.files.text import decode_text, read_input_file
    from ...adapters.mqtt.codec import parse_json_object
    from ...shop.errors import InputError

    text = decode_text(read_input_file(path), str(path))[0]
    try:
        data = parse_json_object(text.encode(errors="replace"))
    except InputError as error:
        raise InputError(str(error).replace("payload", str(path), 1)) from None
    if data.keys() != {"changes"} or not isinstance(changes := data["changes"], list):
        raise InputError(f'{path}: expected {{"changes": [...]}} and nothing else')
    return changes
