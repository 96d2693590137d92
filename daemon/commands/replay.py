"""`flowdispatch replay`: the floor and the published plan at a moment that the journal keeps."""

from typing import Annotated

import typer

from flowdispatch.daemon.commands.state import State, StateOfShop, journal_of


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

    from flowdispatch.adapters.journal.folder import reached_beside
    from flowdispatch.adapters.journal.reader import Damaged, Reader
    from flowdispatch.daemon.replay.moment import moment
    from flowdispatch.daemon.replay.printing import print_moment
    from flowdispatch.shop.errors import InputError

    if sum(each is not None for each in (at, plan, event)) > 1:
        raise InputError("give only one of --at, --plan and --event")
    reached = reached_beside(journal := journal_of(state, shop))
    with Reader(journal) as reader:
        reader.hold_still()
        found = moment(reader, at=at, plan_id=plan, number=event, events=events)
        try:
            reader.check_end(reached)
        except Damaged as error:
            found["notes"].append(f"the journal is damaged: {error.cause}")
    if as_json:
        print(json.dumps(found))
    else:
        print_moment(found)
