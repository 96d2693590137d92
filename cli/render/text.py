"""Aligned text for a terminal. No name is taken for markup or for a control code.

rich's own tables cut columns off on a narrow terminal and take seconds for a large plan.
"""

from collections.abc import Container, Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ...adapters.files.text import printable


def print_table(
    console: Console, titles: Sequence[str], rows: Iterable[Sequence[str]], *, right: Container[str], gap: int = 3
) -> None:
    """A title may have several lines. The columns whose titles are in `right` are aligned that way."""
    depth = max(title.count("\n") for title in titles) + 1
    heads = [([""] * depth + title.split("\n"))[-depth:] for title in titles]
    cells = [*zip(*heads, strict=True), *([printable(cell) for cell in row] for row in rows)]
    columns = []
    for title, column in zip(titles, zip(*cells, strict=True), strict=True):
        width = max(map(cell_len, column))
        pads = (" " * (width - cell_len(cell)) for cell in column)
        columns.append([pad + cell if title in right else cell + pad for pad, cell in zip(pads, column, strict=True)])
    lines = list(map((" " * gap).join, zip(*columns, strict=True)))
    console.out("\n".join(line.rstrip() for line in lines[:depth]), style="bold")
    console.out(("-" if console.options.ascii_only else "\u2500") * cell_len(lines[0]), style="dim")
    print(*(line.rstrip() for line in lines[depth:]), "", sep="\n", file=console.file)


def print_lines(console: Console, lines: Iterable[tuple[str, str]]) -> None:
    for label, value in lines:
        console.print(Text.assemble((f"{label:<17}", "bold"), printable(value)), soft_wrap=True)


def listed(names: Sequence[str], width: int, most_lines: int) -> list[str]:
    """Names with commas between, in lines of `width`. Those for which there is no room are counted."""
    lines: list[list[str]] = [[]]
    for position, name in enumerate(map(printable, names)):
        left = len(names) - position - 1
        reserve = len(f" and {left} more") if left and len(lines) == most_lines else 0
        if lines[-1] and cell_len(", ".join([*lines[-1], name])) + bool(left) + reserve > width:
            if len(lines) == most_lines:
                lines[-1].append(f"and {left + 1} more")
                break
            lines.append([])
        lines[-1].append(name)
    return [", ".join(line) + "," * (line is not lines[-1]) for line in lines]
