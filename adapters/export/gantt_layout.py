"""Lays out the bars of a Gantt chart in rows. A machine that runs several orders at once gets sub-rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from ...shop.plan import Operation, Plan
from .bars import assign_sub_rows, find_past_work, list_fixed_runs

_MAX_ROWS_PER_MACHINE = 8
"""A machine with more sub-rows than this gets thinner bars."""

BarKind = Literal["planned", "fixed", "past"]


class Bar(NamedTuple):
    """A planned operation, a fixed run or past work, in one sub-row of its machine."""

    operation: Operation
    kind: BarKind
    sub_row: int = 0


class MachineRows(NamedTuple):
    """The rows of one machine. Row 0 is the chart's first, and a row's number is the position of its middle."""

    first: int
    height: int
    sub_row_count: int

    @property
    def top(self) -> float:
        return self.first - 0.5

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def sub_row_height(self) -> float:
        return self.height / self.sub_row_count

    def middle_of(self, sub_row: int) -> float:
        return self.top + (sub_row + 0.5) * self.sub_row_height


def list_bars(plan: Plan, shown_from: int) -> list[Bar]:
    """Return a plan's bars, with the past work that reaches beyond the instant `shown_from`."""
    bars = [
        Bar(Operation(past.order_id, past.step, past.work.machine, max(past.start, shown_from), past.end), "past")
        for past in find_past_work(plan)
        if past.end > shown_from
    ]
    for run in list_fixed_runs(plan):
        bars.append(Bar(Operation(run.order_id, run.step, run.machine, plan.workload.now, run.end), "fixed"))
    bars += [Bar(operation, "planned") for operation in plan.operations]

    machines = plan.workload.floor.shop.machine
    indexes_by_machine = defaultdict(list)
    for index, bar in enumerate(bars):
        if machines[bar.operation.machine].concurrent > 1:
            indexes_by_machine[bar.operation.machine].append(index)
    for indexes in indexes_by_machine.values():
        sub_rows = assign_sub_rows([(bars[index].operation.start, bars[index].operation.end) for index in indexes])
        for index, sub_row in zip(indexes, sub_rows, strict=True):
            bars[index] = bars[index]._replace(sub_row=sub_row)
    return bars


def arrange_rows(machines: Sequence[str], bars: Sequence[Bar]) -> Mapping[str, MachineRows]:
    """Return the rows of each machine, with room for these bars."""
    sub_row_counts = dict.fromkeys(machines, 1)
    for bar in bars:
        if bar.sub_row >= sub_row_counts[bar.operation.machine]:
            sub_row_counts[bar.operation.machine] = bar.sub_row + 1
    rows = {}
    first = 0
    for machine, count in sub_row_counts.items():
        rows[machine] = MachineRows(first, min(count, _MAX_ROWS_PER_MACHINE), count)
        first += rows[machine].height
    return rows
