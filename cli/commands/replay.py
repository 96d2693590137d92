"""`flowdispatch replay`: the floor and the published plan at a moment that the journal keeps."""

from typing import Annotated

import typer

from .journal_options import State, StateOfShop, journal_of


def replay(
    state: State = None,
    shop: StateOfShop = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 2027-03-01T14:30, in the shop's zone. Default: now.")
    ] = None,
    plan: Annotated[int | None, typer.Option(metavar="ID", min=1, max=2**62, help="As this plan went out.")] = None,
    event: Annotated[
        int | None, typer.Option(metavar="NUMBER", min=1, max=2**62, help="After this event, and the plans for it.")
    ] = None,
    events: Annotated[int, typer.Option(metavar="N", min=0, help="How many of the events before to show.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the state and the published plan at any kept moment. --state may also name a backup."""
    import json

    from ...adapters.journal.folder import read_high_water_mark
    from ...adapters.journal.reader import JournalDamagedError, JournalReader
    from ...shop.errors import InputError
    from ..journal_moment import find_moment
    from ..render.journal_moment import print_moment

    if sum(each is not None for each in (at, plan, event)) > 1:
        raise InputError("give only one of --at, --plan and --event")
    reached = read_high_water_mark(journal := journal_of(state, shop))
    with JournalReader(journal) as reader:
        reader.begin_consistent_read()
        found = find_moment(reader, at=at, plan_id=plan, number=event, events=events)
        try:
            reader.check_high_water_mark(reached)
        except JournalDamagedError as error:
            found["notes"].append(f"the journal is damaged: {error.cause}")
    if as_json:
        print(json.dumps(found))
    else:
        print_moment(found)
