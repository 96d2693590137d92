"""A batch's event ids are looked up at once, and a wrong guess at an id changes no answer."""

import pytest

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.ingest import EventIngest, Submission
from flowdispatch.shop.events import MachineEvent
from flowdispatch.shop.floor import Floor
from tests.support.builders import MONDAY
from tests.support.line_shop import SHOP

GUESSES = {"right": lambda event_id: event_id, "none": lambda _: None, "of another event": lambda _: "0"}


@pytest.mark.parametrize("guess", GUESSES.values(), ids=GUESSES)
def test_an_id_is_accepted_once_whatever_it_was_guessed_to_be(tmp_path, guess):
    (tmp_path / "shop.toml").write_text(SHOP, encoding="utf-8")
    shop, settings = read_shop_file(tmp_path / "shop.toml")
    with Journal(tmp_path / "state") as journal:
        ingest = EventIngest(Dispatcher(Floor.empty(shop), settings), journal, Topics("test"))

        def answer(*ids_and_machines):
            acks = []
            events = [MachineEvent(event_id=name, machine=machine, state="up") for name, machine in ids_and_machines]
            batch = [
                Submission(lambda _, event=event: event, acks.append, likely_event_id=guess(event.event_id))
                for event in events
            ]
            ingest.commit(batch, MONDAY)
            return [ack["status"] for ack in acks]

        # These are more than one statement takes, both to look up and to store.
        many = [(str(number), "lathe") for number in range(400)]
        assert answer(*many) == ["accepted"] * 400
        assert answer(*many) == ["duplicate"] * 400
        assert answer(("new", "unknown"), ("new", "lathe"), ("new", "lathe")) == ["rejected", "accepted", "duplicate"]
        assert journal.number == 401
