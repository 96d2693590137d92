"""Prints tables and aligned text. Names from outside are never interpreted as markup or as control codes.

rich's own tables are not used, because they cut off columns on a narrow terminal and take seconds for a large plan.
"""

from collections.abc import Container, Iterable, Sequence
from datetime import UTC, datetime

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ...adapters.files.text import escape_control_characters
from ...shop.values import format_wall_time, to_ms

LABEL_WIDTH = 17


def make_console() -> Console:
    """Return a console for standard output that does not colour numbers and paths by itself."""
    return Console(highlight=False)


def print_table(
    console: Console, titles: Sequence[str], rows: Iterable[Sequence[str]], *, right: Container[str] = (), gap: int = 3
) -> None:
    """Print a table and an empty line, with `gap` spaces between the columns.

    A title may have several lines. The columns whose titles are in `right` are right-aligned.
    """
    header_height = max(title.count("\n") for title in titles) + 1
    # Shorter titles get empty lines above them.
    title_lines = [([""] * header_height + title.split("\n"))[-header_height:] for title in titles]
    header_rows = zip(*title_lines, strict=True)
    body_rows = ([escape_control_characters(cell) for cell in row] for row in rows)
    columns = zip(*header_rows, *body_rows, strict=True)
    padded_columns = [_pad(column, align_right=title in right) for title, column in zip(titles, columns, strict=True)]
    separator = " " * gap
    lines = [separator.join(row) for row in zip(*padded_columns, strict=True)]

    rule_character = "-" if console.options.ascii_only else "\u2500"
    console.out("\n".join(line.rstrip() for line in lines[:header_height]), style="bold")
    console.out(rule_character * cell_len(lines[0]), style="dim")
    print(*(line.rstrip() for line in lines[header_height:]), "", sep="\n", file=console.file)


def _pad(cells: Sequence[str], *, align_right: bool) -> list[str]:
    """Pad the cells to the same width on the screen, where some characters take two places."""
    width = max(map(cell_len, cells))
    if align_right:
        return [" " * (width - cell_len(cell)) + cell for cell in cells]
    return [cell + " " * (width - cell_len(cell)) for cell in cells]


def print_labelled(console: Console, lines: Iterable[tuple[str, str]]) -> None:
    """Print a line for each pair of a label and a value, with the values aligned."""
    for label, value in lines:
        console.print(
            Text.assemble((label.ljust(LABEL_WIDTH), "bold"), escape_control_characters(value)), soft_wrap=True
        )


def print_plain(*lines: str) -> None:
    """Print lines of text with their control characters escaped."""
    for line in lines:
        print(escape_control_characters(line))


def wrap_names(names: Sequence[str], width: int, max_lines: int) -> list[str]:
    """Return the names, separated by commas, in lines of at most `width`. Those that do not fit are counted."""
    lines: list[list[str]] = [[]]
    for position, name in enumerate(map(escape_control_characters, names)):
        names_after = len(names) - position - 1
        is_last_line = len(lines) == max_lines
        needed = cell_len(", ".join([*lines[-1], name]))
        if names_after:
            needed += len(f", and {names_after} more" if is_last_line else ",")
        if lines[-1] and needed > width:
            if is_last_line:
                lines[-1].append(f"and {names_after + 1} more")
                break
            lines.append([])
        lines[-1].append(name)
    *full_lines, last_line = (", ".join(line) for line in lines)
    return [*(f"{line}," for line in full_lines), last_line]


def format_minute(timestamp: str | None) -> str:
    """Return an RFC 3339 time to the minute and without its offset, or a dash for None."""
    return "-" if timestamp is None else datetime.fromisoformat(timestamp).strftime("%Y-%m-%d %H:%M")


def format_due(timestamp: str | None) -> str:
    """Return a due time as `format_minute` does. One at midnight is shown as the day that ends then."""
    if timestamp is None:
        return "-"
    moment = datetime.fromisoformat(timestamp)
    return format_wall_time(to_ms(moment), moment.tzinfo or UTC, end_of_day=True)


def mask_unprintable(text: str) -> str:
    """Replace each unprintable character with a question mark, so that a name cannot control the terminal.

    The live displays use this instead of `printable`, whose escapes make the text longer.
    """
    return "".join(character if character.isprintable() else "?" for character in text)
