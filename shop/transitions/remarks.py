"""Collects what people should be told about how an event was read."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """The remarks on one event.

    - `notes` are for the sender. Each begins with the field that it is about.
    - `losses` are for an alarm. Each says what a change of the shop has dropped or had to guess.
    - `changed_nothing` is set by whoever compares the floor states before and after the event.
    """

    notes: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)
    changed_nothing: bool = False

    def note(self, text: str) -> None:
        self.notes.append(text)
