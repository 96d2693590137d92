"""Turns a history into the messages that its people send, in one style of reporting and with their mistakes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random
from typing import Any, Literal

from ...shop.events import OrderEvent, ProgressEvent
from ...shop.values import DAY_MS, MINUTE_MS, SECOND_MS
from .history import History, Stint, Visit

MAX_DELAY_MS = 2 * DAY_MS

Mistake = Literal["late", "resent", "entered_twice", "wrong_ticket"]
"""A report that is `resent` keeps its event id. One that is `entered_twice` gets a new one."""


@dataclass(frozen=True)
class ReportingStyle:
    """How a floor reports.

    - `counts`: `increments` give the pieces of each stint, and never say that a step is finished. `totals` give the
      pieces so far, and end with a finish.
    - `starts`: whether starts and pauses are reported.
    - `steps`: whether a report has the step's number in the part's usual route.
    - `dated`: whether a report has `at`.
    """

    counts: Literal["increments", "totals"]
    starts: bool = True
    steps: bool = False
    dated: bool = True

    @property
    def name(self) -> str:
        options = [option for option in ("starts", "steps", "dated") if getattr(self, option)]
        return "+".join([self.counts, *options])


@dataclass(frozen=True)
class MistakeRates:
    """The chance of each mistake in one report. A wrong ticket affects both reports of a stint."""

    late: float = 0.03
    doubled: float = 0.02
    forgotten: float = 0.02
    wrong_ticket: float = 0.003


NO_MISTAKES = MistakeRates(late=0, doubled=0, forgotten=0, wrong_ticket=0)


@dataclass(frozen=True)
class TimedEvent:
    """An event and the instant at which it arrives. A report also has its stint, and the pieces that it adds."""

    arrival: int
    event: OrderEvent | ProgressEvent
    stint: Stint | None = None
    good: int = 0
    scrap: int = 0
    mistake: Mistake | None = None


def write_messages(history: History, style: ReportingStyle, rates: MistakeRates, seed: int) -> list[TimedEvent]:
    """Return the orders and reports of a history, in the order in which they arrive."""
    messages = [
        TimedEvent(
            order.arrival,
            OrderEvent(
                event_id=order.id,
                order_id=order.id,
                product=order.product,
                quantity=order.quantity,
                due=order.due,
                at=order.arrival if style.dated else None,
            ),
        )
        for order in history.orders.values()
    ]
    reporter = _Reporter(history, style, rates, Random(seed))
    for stint in history.stints:
        messages += reporter.report(stint)
    return sorted(messages, key=lambda message: message.arrival)


class _Reporter:
    """Writes the reports of one stint after another."""

    def __init__(self, history: History, style: ReportingStyle, rates: MistakeRates, rng: Random) -> None:
        self._style = style
        self._rates = rates
        self._rng = rng
        self._periods = {order.id: (order.arrival, order.end) for order in history.orders.values()}
        self._report_count = 0
        self._continued: set[tuple[Visit, str]] = set()
        """The visits that have stayed on a machine since its last stint."""
        self._totals: dict[tuple[Visit, str | None], Counter[str]] = {}
        self._reported_totals: dict[tuple[Visit, str | None], Counter[str]] = {}

    def report(self, stint: Stint) -> Iterator[TimedEvent]:
        """Yield the messages for a stint's start and end."""
        style = self._style
        order_id = self._scan_ticket(stint)
        place = (stint.visit, stint.machine)
        is_new_on_machine = place not in self._continued
        self._continued.discard(place)
        if stint.ending == "continues":
            self._continued.add(place)
        if style.starts and (style.counts == "increments" or is_new_on_machine) and not self._forgets():
            yield from self._deliver(self._write(stint, order_id, stint.start, action="start"))
        end = (
            self._write_increment(stint, order_id)
            if style.counts == "increments"
            else self._write_total(stint, order_id)
        )
        if end:
            yield from self._deliver(end)

    def _scan_ticket(self, stint: Stint) -> str:
        """Return the order that a stint is reported on. By mistake, that is any other order in the shop."""
        if self._rng.random() >= self._rates.wrong_ticket:
            return stint.order_id
        others = [
            order_id
            for order_id, (arrival, end) in self._periods.items()
            if arrival < stint.start < end and order_id != stint.order_id
        ]
        return self._rng.choice(others or [stint.order_id])

    def _forgets(self) -> bool:
        return self._rng.random() < self._rates.forgotten

    def _write_increment(self, stint: Stint, order_id: str) -> TimedEvent | None:
        if self._forgets():
            return None
        action = "pause" if self._style.starts and stint.ending == "set_aside" else "progress"
        message = self._write(stint, order_id, stint.end, action=action, made=stint.good, scrapped=stint.scrap or None)
        return replace(message, good=stint.good, scrap=stint.scrap)

    def _write_total(self, stint: Stint, order_id: str) -> TimedEvent | None:
        """Report the step's total, or the machine's own if it shares the step. Samples and rework have no count."""
        counter = (stint.visit, stint.machine if stint.visit.is_shared else None)
        total = self._totals.setdefault(counter, Counter())
        if stint.kind == "regular":
            total.update(good=stint.good, scrap=stint.scrap)
        if self._forgets():
            return None
        if stint.ending == "continues":
            action = "progress"
        elif stint.ending == "set_aside" or stint.kind == "sample":
            action = "pause" if self._style.starts else "progress"
        else:
            action = "finish"
        if stint.kind != "regular":
            return None if action == "progress" else self._write(stint, order_id, stint.end, action=action)

        message = self._write(
            stint, order_id, stint.end, action=action, done=total["good"], scrap=total["scrap"] or None
        )
        added = total
        if order_id == stint.order_id:
            added = total - self._reported_totals.get(counter, Counter())
            self._reported_totals[counter] = total.copy()
        return replace(message, good=added["good"], scrap=added["scrap"])

    def _write(self, stint: Stint, order_id: str, at: int, **fields: Any) -> TimedEvent:
        self._report_count += 1
        usual_step = stint.visit.usual_step
        event = ProgressEvent(
            event_id=f"report-{self._report_count}",
            machine=stint.machine,
            order_id=order_id,
            operator=stint.operator,
            step=usual_step + 1 if self._style.steps and usual_step is not None else None,
            at=at if self._style.dated else None,
            **fields,
        )
        return TimedEvent(at, event, stint, mistake=None if order_id == stint.order_id else "wrong_ticket")

    def _deliver(self, message: TimedEvent) -> Iterator[TimedEvent]:
        """Yield a report as it arrives: perhaps late, perhaps twice."""
        rng = self._rng
        if rng.random() < self._rates.late:
            # Delays of minutes, hours and days are about equally common.
            delay_ms = round(MINUTE_MS * (MAX_DELAY_MS / MINUTE_MS) ** rng.random())
            message = replace(message, arrival=message.arrival + delay_ms, mistake=message.mistake or "late")
        yield message
        if rng.random() < self._rates.doubled:
            again = replace(message, arrival=message.arrival + rng.randint(1, 30) * SECOND_MS, mistake="resent")
            if rng.random() < 0.5:
                event = message.event.model_copy(update={"event_id": f"{message.event.event_id}-again"})
                again = replace(again, event=event, mistake="entered_twice")
            yield again
