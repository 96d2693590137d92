"""`flowdispatch replay`: shows the floor and the published plan at a past moment, from the journal."""

import json
from typing import Annotated

import typer

from .options import ShopForJournal, StateFolder, find_journal, option
lazy from ...adapters.journal.folder import read_high_water_mark
lazy from ...adapters.journal.reader import JournalDamagedError, JournalReader
lazy from ...shop.errors import InputError
lazy from ..journal_moment import find_moment
lazy from ..render.journal_moment import print_moment

_MAX_ID = 2**62
"""Keeps plan ids and event numbers within SQLite's 64-bit integers."""


def replay(
    state: StateFolder = None,
    shop_file: ShopForJournal = None,
    at: Annotated[
        str | None,
        option("--at", "TIME", "Show this time in the shop's time zone, such as 2027-03-01T14:30. The default is now."),
    ] = None,
    plan: Annotated[
        int | None, typer.Option(metavar="ID", min=1, max=_MAX_ID, help="Show the moment when this plan was published.")
    ] = None,
    event: Annotated[
        int | None,
        typer.Option(
            metavar="NUMBER", min=1, max=_MAX_ID, help="Show the moment after this event and the plans that it caused."
        ),
    ] = None,
    events: Annotated[int, typer.Option(metavar="N", min=0, help="List the last N events before the moment.")] = 10,
    print_json: Annotated[bool, option("--json", None, "Print the result as one JSON object instead of text.")] = False,
) -> None:
    """Show the floor and the published plan at any moment in the journal.

    To read a backup instead of the journal, give the backup's file as --state.
    """
    if sum(value is not None for value in (at, plan, event)) > 1:
        raise InputError("give only one of --at, --plan and --event")
    journal = find_journal(state, shop_file)
    # The mark is read first. A running daemon could otherwise move it past what the reader sees.
    high_water_mark = read_high_water_mark(journal)
    with JournalReader(journal) as reader:
        reader.begin_consistent_read()
        moment = find_moment(reader, at=at, plan_id=plan, event_number=event, event_count=events)
        try:
            reader.check_high_water_mark(high_water_mark)
        except JournalDamagedError as error:
            moment["notes"].append(f"the journal is damaged: {error.cause}")
    if print_json:
        print(json.dumps(moment))
    else:
        print_moment(moment)
