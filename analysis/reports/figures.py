"""Adds up the facts of a ledger to the figures of each period."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Protocol

from ...shop.messages.production import (
    NO_REASON,
    Figures,
    FinishedOrder,
    MachineFigures,
    MachineReasonFigures,
    PieceFigures,
    ProductFigures,
    ReasonFigures,
    StageFigures,
    StartFigures,
    StopFigures,
)
from ...shop.values import format_instant, tidy_number
from .adherence import Start
from .ledger import Completion, ProductionLedger
from .periods import ReportPeriod
from .pieces import Booking


class _Dated(Protocol):
    @property
    def at(self) -> int: ...


_instant_of = attrgetter("at")


@dataclass
class _Totals:
    """The sums for one machine, stage or reason, or for the whole shop. A stop is its machine and its start."""

    pieces: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    downtime_ms: int = 0
    stops: set[tuple[str, int]] = field(default_factory=set)
    starts: int = 0
    starts_in_sequence: int = 0


@dataclass
class _Breakdown:
    """The sums of one span of time, for the whole shop and by each subject."""

    shop: _Totals = field(default_factory=_Totals)
    machines: defaultdict[tuple[str | None, str], _Totals] = field(default_factory=lambda: defaultdict(_Totals))
    stages: defaultdict[str, _Totals] = field(default_factory=lambda: defaultdict(_Totals))
    products: defaultdict[str, _Totals] = field(default_factory=lambda: defaultdict(_Totals))
    reasons: defaultdict[str, _Totals] = field(default_factory=lambda: defaultdict(_Totals))
    machine_reasons: defaultdict[tuple[str, str], _Totals] = field(default_factory=lambda: defaultdict(_Totals))


class FigureCalculator:
    """Works out figures from a ledger as it is at the instant `now`. Nothing after that instant counts."""

    def __init__(self, ledger: ProductionLedger, now: int) -> None:
        self._ledger = ledger
        self._now = now
        self._zone = ledger.working_time.zone
        self._bookings = sorted((each for each in ledger.pieces.bookings if each.pieces), key=_instant_of)
        self._completions = sorted(ledger.completions.values(), key=_instant_of)
        self._starts = sorted(ledger.starts.values(), key=_instant_of)
        self._stop_parts = list(ledger.stops)
        self._machine_rank = {machine: rank for rank, machine in enumerate(ledger.stage_of)}
        self._stage_rank = {stage: rank for rank, stage in enumerate(dict.fromkeys(ledger.stage_of.values()))}

    def earliest_fact(self) -> int | None:
        """Return when the first thing happened that the ledger knows of."""
        instants = [facts[0].at for facts in (self._bookings, self._completions, self._starts) if facts]
        return min([*instants, *(part.start for part in self._stop_parts)], default=None)

    def figures(self, start: int, end: int, periods: Sequence[ReportPeriod], *, all_machines: bool = False) -> Figures:
        """Return the figures of a span that consists of these periods. `all_machines` includes the idle ones."""
        sums = _Breakdown()
        if all_machines:
            for place in self._ledger.floor.shop.stage_of.items():
                sums.machines[place] = _Totals()
        self._add_pieces(sums, _between(self._bookings, start, end))
        self._add_starts(sums, _between(self._starts, start, end))
        self._add_stops(sums, start, min(end, self._now))
        completions = _between(self._completions, start, end)
        delays = [max(0, each.at - each.due) for each in completions if each.due is not None]
        on_time_count = delays.count(0)
        attained = [is_attained for period in periods for is_attained in self._judge_planned_steps(period)]
        return Figures(
            start=format_instant(start, self._zone),
            end=format_instant(end, self._zone),
            finished_pieces=tidy_number(sums.shop.pieces["finished"]),
            finished_orders=len(completions),
            on_time_orders=on_time_count,
            late_orders=len(delays) - on_time_count,
            on_time_share=_share(on_time_count, len(delays)),
            mean_tardiness=self._in_time_unit(sum(delays) / len(delays)) if delays else None,
            overdue_orders=self._count_overdue(end),
            **_piece_figures(sums.shop),
            **self._stop_figures(sums.shop),
            **_start_figures(sums.shop),
            planned_steps=len(attained),
            attained_steps=sum(attained),
            schedule_attainment=_share(sum(attained), len(attained)),
            machines=self._list_machines(sums, start, min(end, self._now)),
            stages=[
                StageFigures(stage=stage, **_piece_figures(sums.stages[stage]))
                for stage in sorted(sums.stages, key=lambda stage: self._stage_rank.get(stage, 0))
            ],
            products=_list_products(sums, completions),
            reasons=[
                ReasonFigures(reason=reason, **self._stop_figures(totals))
                for reason, totals in _by_downtime(sums.reasons)
            ],
            machine_reasons=[
                MachineReasonFigures(machine=machine, reason=reason, **self._stop_figures(totals))
                for (machine, reason), totals in _by_downtime(sums.machine_reasons)
            ],
        )

    def finished_orders(self, start: int, end: int) -> list[FinishedOrder]:
        """Return the orders that were finished in a span, by falling tardiness and then by time."""
        orders = [
            FinishedOrder(
                order_id=each.order_id,
                product=each.product,
                quantity=tidy_number(each.quantity),
                customer=each.customer,
                reference=each.reference,
                due=None if each.due is None else format_instant(each.due, self._zone),
                finished=format_instant(each.at, self._zone),
                tardiness=None if each.due is None else self._in_time_unit(max(0, each.at - each.due)),
            )
            for each in _between(self._completions, start, end)
        ]
        return sorted(orders, key=lambda order: -(order["tardiness"] or 0))

    def _add_pieces(self, sums: _Breakdown, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            sums.shop.pieces[booking.kind] += booking.pieces
            if booking.product is not None and booking.kind in ("finished", "scrap"):
                sums.products[booking.product].pieces[booking.kind] += booking.pieces
            if booking.kind != "finished":
                sums.machines[booking.machine, booking.stage].pieces[booking.kind] += booking.pieces
                sums.stages[booking.stage].pieces[booking.kind] += booking.pieces

    def _add_starts(self, sums: _Breakdown, starts: Iterable[Start]) -> None:
        for start in starts:
            for totals in sums.shop, sums.machines[start.machine, self._ledger.stage_of[start.machine]]:
                totals.starts += 1
                totals.starts_in_sequence += start.in_sequence

    def _add_stops(self, sums: _Breakdown, start: int, end: int) -> None:
        for part in self._stop_parts:
            part_end = end if part.end is None else min(end, part.end)
            if part.start >= part_end or part_end <= start:
                continue
            lost_ms = self._ledger.working_time.open_time(part.machine, max(start, part.start), part_end)
            if lost_ms:
                reason = part.reason or NO_REASON
                of_machine = sums.machines[part.machine, self._ledger.stage_of[part.machine]]
                for totals in sums.shop, of_machine, sums.reasons[reason], sums.machine_reasons[part.machine, reason]:
                    totals.downtime_ms += lost_ms
                    totals.stops.add((part.machine, part.began))

    def _judge_planned_steps(self, period: ReportPeriod) -> list[bool]:
        """Return, for each step that was to end in the period so far, whether it was done by then."""
        boundary = self._ledger.boundaries.get(period.start)
        end = min(period.end, self._now)
        results = []
        for key, planned_end in boundary.planned_ends.items() if boundary else ():
            if planned_end <= end:
                outcome = self._ledger.step_outcomes.get(key)
                if outcome is None or outcome.at > end:
                    results.append(False)
                elif outcome.done:
                    results.append(True)
        return results

    def _count_overdue(self, instant: int) -> int | None:
        """Return how many orders were open and past their due date at the end of a period, or None if unknown."""
        if instant > self._now:
            return len(self._ledger.list_overdue(self._now))
        boundary = self._ledger.boundaries.get(instant)
        if boundary is None:
            return None
        # A report that came late may show that an order had been finished by then.
        completions = map(self._ledger.completions.get, boundary.overdue)
        return sum(completion is None or completion.at > instant for completion in completions)

    def _list_machines(self, sums: _Breakdown, start: int, end: int) -> list[MachineFigures]:
        rows = []
        for (machine, stage), totals in sums.machines.items():
            open_ms = self._ledger.working_time.open_time(machine, start, end) if machine and start < end else 0
            rows.append(
                MachineFigures(
                    machine=machine,
                    stage=stage,
                    **_piece_figures(totals),
                    **self._stop_figures(totals),
                    availability=_share(open_ms - totals.downtime_ms, open_ms),
                    **_start_figures(totals),
                )
            )
        return sorted(rows, key=lambda row: self._machine_rank.get(row["machine"] or "", len(self._machine_rank)))

    def _stop_figures(self, totals: _Totals) -> StopFigures:
        return StopFigures(downtime=self._in_time_unit(totals.downtime_ms), stops=len(totals.stops))

    def _in_time_unit(self, length_ms: float) -> float:
        return tidy_number(length_ms / self._ledger.floor.shop.unit_ms)


def _between[Fact: _Dated](facts: list[Fact], start: int, end: int) -> list[Fact]:
    """Return those of the sorted facts that happened from `start` up to, but not at, `end`."""
    return facts[bisect_left(facts, start, key=_instant_of) : bisect_left(facts, end, key=_instant_of)]


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None


def _piece_figures(totals: _Totals) -> PieceFigures:
    good = totals.pieces["good"]
    scrap = totals.pieces["scrap"]
    return PieceFigures(
        good=tidy_number(good),
        scrap=tidy_number(scrap),
        missing=tidy_number(totals.pieces["missing"]),
        scrap_share=_share(scrap, good + scrap),
    )


def _start_figures(totals: _Totals) -> StartFigures:
    return StartFigures(
        starts=totals.starts,
        starts_in_sequence=totals.starts_in_sequence,
        sequence_adherence=_share(totals.starts_in_sequence, totals.starts),
    )


def _by_downtime[Key: str | tuple[str, str]](totals: dict[Key, _Totals]) -> list[tuple[Key, _Totals]]:
    return sorted(totals.items(), key=lambda item: (-item[1].downtime_ms, item[0]))


def _list_products(sums: _Breakdown, completions: Iterable[Completion]) -> list[ProductFigures]:
    """Return the products that had output or scrap, with the most finished pieces first."""
    order_counts = Counter(each.product for each in completions)
    rows = [
        ProductFigures(
            product=product,
            finished_pieces=tidy_number(sums.products[product].pieces["finished"]),
            finished_orders=order_counts[product],
            scrap=tidy_number(sums.products[product].pieces["scrap"]),
        )
        for product in sums.products.keys() | order_counts.keys()
    ]
    return sorted(rows, key=lambda row: (-row["finished_pieces"], row["product"]))
