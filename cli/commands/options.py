"""The options that several commands share, and the functions that interpret their values."""

import csv
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

lazy from ...adapters.journal.folder import JOURNAL_FILE, default_state_folder, user_state_root
lazy from ...adapters.shop_file.reader import read_shop_file
lazy from ...adapters.tables.matrix import MAX_MACHINES_PER_STAGE
lazy from ...shop.errors import InputError, quote_value

# The headings under which `--help` groups the options.
INPUT_PANEL = "Input"
SEARCH_PANEL = "Search"
OUTPUT_PANEL = "Output"
FORMAT_PANEL = "File format"

START_HELP = "Start the plan at this time, such as 2027-03-01T06:00 or now. The default is the next working day."


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """Declare an option. `--help` does not add the default value, so `text` should state it."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def argument(metavar: str, text: str) -> Any:
    """Declare a positional argument. `--help` does not add the default value, so `text` should state it."""
    return typer.Argument(metavar=metavar, help=text, show_default=False)


# What to plan.

InputFile = Annotated[
    Path,
    argument(
        "INPUT",
        "Plan this CSV or xlsx file. It is a table of processing times, or a table of orders if you give --shop. "
        "Benchmark files in the Taillard and OR-Library formats work too.",
    ),
]
ShopFile = Annotated[
    Path | None, option("--shop", "SHOP.toml", "Read INPUT as a table of orders for this shop.", INPUT_PANEL)
]
Machines = Annotated[
    str | None,
    option(
        "--machines",
        "2,5,2",
        "Set the number of machines at each stage of a table of times. The default is one at each stage.",
        INPUT_PANEL,
    ),
]
TimeUnit = Annotated[
    Literal["s", "min", "h"] | None,
    option("--time-unit", None, "Set the unit of a table of times. The default is min.", INPUT_PANEL),
]
Start = Annotated[str | None, option("--start", "TIME", START_HELP, INPUT_PANEL)]
Instance = Annotated[
    str | None,
    option("--instance", "NAME", "Choose one instance of a benchmark file, by its name or number.", INPUT_PANEL),
]
HoursPerDay = Annotated[
    float | None,
    option(
        "--hours-per-day",
        "HOURS",
        "Set the length of a working day for a shop without shifts. The default is 24.",
        INPUT_PANEL,
    ),
]

# How to search.

Objective = Annotated[
    str | None,
    option("--objective", "NAME", "Choose what to minimise: default, makespan, flow-time or tardiness.", SEARCH_PANEL),
]
TimeLimit = Annotated[
    float | None,
    option(
        "--time-limit",
        "SECONDS",
        "Limit the time for building a first plan and improving it. The default is 1 second.",
        SEARCH_PANEL,
    ),
]
Iterations = Annotated[
    int | None,
    option("--iterations", "N", "Stop after N iterations, so that every run gives the same result.", SEARCH_PANEL),
]
Seed = Annotated[int | None, option("--seed", "N", "Set the random seed. The default is 0.", SEARCH_PANEL)]
Threads = Annotated[int | None, option("--threads", "N", "Search on N threads. The default is 2.", SEARCH_PANEL)]

# What to print and write.

Json = Annotated[bool, option("--json", None, "Print the result as one JSON object instead of text.", OUTPUT_PANEL)]
Gantt = Annotated[
    list[Path] | None, option("--gantt", "FILE", "Write a Gantt chart to this .svg or .png file.", OUTPUT_PANEL)
]
Convergence = Annotated[
    list[Path] | None,
    option("--convergence", "FILE", "Write a chart of the search's progress to this .svg or .png file.", OUTPUT_PANEL),
]
Export = Annotated[
    list[Path] | None, option("--export", "FILE", "Write the plan to this .csv or .xlsx file.", OUTPUT_PANEL)
]

# How to read a table whose format is ambiguous.

DecimalMark = Annotated[
    Literal["point", "comma"] | None,
    option("--decimal", None, "Name the decimal mark, if a number such as 1,500 is ambiguous.", FORMAT_PANEL),
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    option(
        "--date-order", None, "Say whether the day or the month comes first in a date like 03/04/2027.", FORMAT_PANEL
    ),
]
Encoding = Annotated[
    str | None,
    option("--encoding", "NAME", "Name the encoding of a file that is not Unicode, such as cp1251.", FORMAT_PANEL),
]
Sheet = Annotated[str | None, option("--sheet", "NAME", "Read this sheet of an xlsx workbook.", FORMAT_PANEL)]
Columns = Annotated[
    list[str] | None,
    option(
        "--column",
        "TITLE=FIELD",
        'Read the column with this title as this field, or as "ignore". The shop file remembers it. Can be repeated.',
        FORMAT_PANEL,
    ),
]
Priorities = Annotated[
    Literal["highest-first", "lowest-first"] | None,
    option("--priorities", None, "Say which priority number goes first. The default is the highest.", FORMAT_PANEL),
]

# Where the daemon's broker is.

Broker = Annotated[
    str | None,
    option("--broker", "URL", "Connect to this broker. The default is the shop file's, or else mqtt://127.0.0.1:1883."),
]
ShopForBroker = Annotated[
    Path | None, option("--shop", "SHOP.toml", "Take the broker, topic prefix and credentials from this shop file.")
]

# Where the journal is.

StateFolder = Annotated[
    Path | None,
    option(
        "--state",
        "DIR",
        "Use the journal in this folder. You can leave this out if the default folders of `run` hold only one journal.",
    ),
]
ShopForJournal = Annotated[
    Path | None, option("--shop", "SHOP.toml", "Use the journal in the default folder of this shop.")
]


def split_csv_row(text: str) -> list[str]:
    """Split an option's value at its commas. It is read as CSV, so a name with a comma goes in double quotes."""
    return [field for row in csv.reader(text.splitlines(), skipinitialspace=True) for field in row]


def parse_machine_counts(text: str | None) -> list[int] | None:
    """Return the number of machines at each stage, from the value of `--machines`."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    for part in parts:
        if not re.fullmatch("[0-9]{1,9}", part) or not 1 <= int(part) <= MAX_MACHINES_PER_STAGE:
            raise InputError(
                f"--machines: {quote_value(part)} is not a count from 1 to {MAX_MACHINES_PER_STAGE}; write 2,5,2"
            )
    return [int(part) for part in parts]


def resolve_state_folder(state: Path | None, shop_file: Path | None) -> Path | None:
    """Return the journal folder that `--state` or `--shop` names, or None if neither is given."""
    if state:
        return state
    if shop_file:
        shop, _ = read_shop_file(shop_file)
        return default_state_folder(shop.name)
    return None


def find_journal(state: Path | None, shop_file: Path | None) -> Path:
    """Return the path of the journal file. `state` may be a folder, the journal itself or a backup.

    With neither option, use the state directory that systemd provides, or else the user's only journal.
    """
    path = resolve_state_folder(state, shop_file)
    if path is None and os.environ.get("STATE_DIRECTORY"):
        path = default_state_folder("")
    if path:
        return path if path.is_file() else path / JOURNAL_FILE
    journals = sorted(user_state_root().glob(f"*/{JOURNAL_FILE}"))
    if len(journals) == 1:
        return journals[0]
    shop_names = ", ".join(journal.parent.name for journal in journals)
    contents = f"the journals of {shop_names}" if journals else "no journal"
    raise InputError(f"{user_state_root()} holds {contents}; give --state or --shop")
