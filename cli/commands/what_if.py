"""`flowdispatch what-if`: evaluates changes to the plan, and applies them on request."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from .options import option, split_csv_row
from .process import print_note
from .query_options import QueryOptions, query_command
lazy from ...adapters.files.text import decode_text, read_input_file
lazy from ...adapters.mqtt.codec import parse_json_object
lazy from ...shop.errors import InputError, quote_value
lazy from ..query_source import DaemonSource
lazy from ..render.queries import print_what_if


class _Syntax(NamedTuple):
    """The form of a change option's value, and how many comma-separated fields it may have."""

    form: str
    min_fields: int
    max_fields: int


_SYNTAX = {
    "--down": _Syntax("MACHINE[,UNTIL]", 1, 2),
    "--overtime": _Syntax("START,END[,STAGE or MACHINE]", 2, 3),
    "--order": _Syntax("PRODUCT,QUANTITY[,DUE]", 2, 3),
    "--rush": _Syntax("ORDER or PRODUCT,QUANTITY[,DUE]", 1, 3),
}


class _ChangeOption(NamedTuple):
    """One change from the command line: its flag, its value as typed, and that value's fields."""

    flag: str
    text: str
    fields: list[str]


def _declare_change(flag: str, text: str) -> Any:
    return option(flag, "...", f"{text} Give it as {_SYNTAX[flag].form}.", "Changes (each option can be repeated)")


@query_command
def what_if(
    query: QueryOptions,
    down: Annotated[list[str] | None, _declare_change("--down", "Assume that a machine breaks down now.")] = None,
    overtime: Annotated[
        list[str] | None, _declare_change("--overtime", "Add an extra shift, by default for the whole shop.")
    ] = None,
    order: Annotated[list[str] | None, _declare_change("--order", "Add a new order.")] = None,
    rush: Annotated[list[str] | None, _declare_change("--rush", "Rush an open order, or add a new rush order.")] = None,
    changes_file: Annotated[
        Path | None,
        option("--changes", "FILE", "Read changes from this JSON file. It has the format of POST /api/what-if."),
    ] = None,
    apply: Annotated[
        bool, option("--apply", None, "After the comparison, send the changes to the daemon as real events.")
    ] = False,
) -> None:
    """Compare the plan with and without a breakdown, an extra shift or another order."""
    values_by_flag = {"--down": down, "--overtime": overtime, "--order": order, "--rush": rush}
    change_options = [_parse_option(flag, text) for flag, texts in values_by_flag.items() for text in texts or ()]
    file_changes = _read_changes(changes_file) if changes_file else []
    if not change_options and not file_changes:
        raise InputError(f"name a change with {', '.join(values_by_flag)} or --changes")
    if apply and query.orders:
        raise InputError("--apply is for a daemon, and with --orders none is asked")

    with query.open_source() as source:
        option_changes = [_build_change(change, source.machines) for change in change_options]
        try:
            answer = source.what_if({"changes": [*file_changes, *option_changes]})
        except InputError as error:
            raise InputError(_name_options(str(error), change_options, len(file_changes) + 1)) from None
        # The changes are applied before anything is printed, so that a closed pipe cannot prevent it.
        apply_result = {}
        if apply and isinstance(source, DaemonSource):
            apply_result = source.client.fetch_json("/api/what-if/apply", answer)
    query.print_answer({**answer, **apply_result}, lambda _: print_what_if(answer))
    if not query.orders:
        print_note("the changes are in force" if apply else "nothing was changed; --apply does that")


def _parse_option(flag: str, text: str) -> _ChangeOption:
    """Split the value of a change option into its fields, and check their number."""
    syntax = _SYNTAX[flag]
    fields = [field.strip() for field in split_csv_row(text)]
    if not syntax.min_fields <= len(fields) <= syntax.max_fields or not all(fields):
        raise InputError(f"{flag}: expected {syntax.form}, not {quote_value(text)}")
    return _ChangeOption(flag, text, fields)


def _build_change(change: _ChangeOption, machines: Collection[str]) -> dict[str, dict[str, object]]:
    """Return a change in the JSON format of POST /api/what-if."""

    def name_fields(*keys: str) -> dict[str, object]:
        return dict(zip(keys, change.fields, strict=False))

    if change.flag == "--down":
        return {"machine": {"state": "down", **name_fields("machine", "expected_up")}}
    if change.flag == "--overtime":
        scope = "machine" if change.fields[-1] in machines else "stage"
        return {"calendar": {"type": "overtime", **name_fields("start", "end", scope)}}
    if len(change.fields) == 1:
        return {"planner": {"action": "rush", **name_fields("order_id")}}
    return {"order": {"rush": change.flag == "--rush", **name_fields("product", "quantity", "due")}}


def _name_options(message: str, changes: Sequence[_ChangeOption], first_number: int) -> str:
    """Replace each JSON path in an error message, such as `changes[2].order`, with the option that the user typed."""
    for number, change in enumerate(changes, first_number):
        # `re.sub` would read a backslash in the replacement as an escape.
        replacement = f"{change.flag} {change.text!r}: ".replace("\\", "\\\\")
        message = re.sub(rf"changes\[{number}\]\.\w+(\.|: )", replacement, message)
    return message


def _read_changes(path: Path) -> list[object]:
    """Return the list of changes in the file that `--changes` names."""
    text, _ = decode_text(read_input_file(path), str(path))
    try:
        document = parse_json_object(text.encode(errors="replace"))
    except InputError as error:
        raise InputError(str(error).replace("payload", str(path), 1)) from None
    changes = document.get("changes")
    if document.keys() != {"changes"} or not isinstance(changes, list):
        raise InputError(f'{path}: expected {{"changes": [...]}} and nothing else')
    return changes
