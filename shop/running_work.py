"""Works out the running work that a plan cannot give an operation of its own.

A plan has one operation for each open step. That is not enough for three kinds of running work, which become
`FixedRun`s. They occupy their machines from now on, and the solver plans around them:

- A step runs on several machines. The part that ends last is its operation, and the other parts are fixed runs.
- A step runs while an earlier step stands still. The pieces that have arrived are a fixed run, and the rest is its
  operation, which waits for the earlier step.
- A machine works on a step that has nothing left to do, such as unplanned rework.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .calendar import after_open_time
from .floor import Floor
from .order import MachineWork, OperationId, Order, round_pieces


class FixedRun(NamedTuple):
    """Running work that needs `work_ms` more open time for `quantity` pieces, and is expected to be over at `end`."""

    order_id: str
    step: int
    machine: str
    quantity: float
    work_ms: int
    end: int

    @property
    def id(self) -> OperationId:
        return self.order_id, self.step


def split_among_machines(floor: Floor, order: Order, step: int, quantity: float, now: int) -> list[FixedRun]:
    """Divide a quantity among the machines that run a step, so that they need the same time. Sort the parts by end.

    A machine that is down gets no pieces while another one is up.
    """
    progress = order.steps[step]
    running = progress.running_work
    working = [work for work in running if not floor.machines[work.machine].down] or running
    pieces = dict(
        zip((work.machine for work in working), _divide(floor, order, step, working, quantity, now), strict=True)
    )
    parts = [_build_run(floor, order, step, work, pieces.get(work.machine, 0), now) for work in running]
    return sorted(parts, key=lambda part: (part.machine in pieces, part.end))


def _divide(
    floor: Floor, order: Order, step: int, working: Sequence[MachineWork], total: float, now: int
) -> list[float]:
    """Return each machine's part of a quantity. A whole quantity gets whole parts."""
    if len(working) == 1:
        return [total]
    definition = order.route[step]
    # On its own, a machine would need `alone_ms` for all pieces. Its head start is the share that it has worked off.
    alone_ms = [max(1, floor.shop.duration(definition, total, work.machine, setup=False)) for work in working]
    head_starts = [floor.worked_time(work, now) / time for work, time in zip(working, alone_ms, strict=True)]
    common_ms = (1 - sum(head_starts)) / sum(1 / time for time in alone_ms)
    shares = [max(0, start + common_ms / time) for start, time in zip(head_starts, alone_ms, strict=True)]
    parts = []
    assigned: float = 0
    for count in range(1, len(shares) + 1):
        so_far = total * sum(shares[:count]) / sum(shares)
        so_far = round(so_far) if total % 1 == 0 else round_pieces(so_far)
        parts.append(round_pieces(so_far - assigned))
        assigned = so_far
    return parts


def _build_run(floor: Floor, order: Order, step: int, work: MachineWork, quantity: float, now: int) -> FixedRun:
    progress = order.steps[step]
    needs_setup = not (progress.done or progress.scrap)
    standard_ms = floor.shop.duration(order.route[step], quantity, work.machine, setup=needs_setup)
    work_ms = max(0, standard_ms - floor.worked_time(work, now)) if quantity else 0
    begin = floor.expected_up_at(work.machine, now)
    end = after_open_time(floor.calendar(work.machine), begin, work_ms - 1) + 1 if work_ms else now
    return FixedRun(order.id, step, work.machine, quantity, work_ms, end)


def count_arrived_pieces(order: Order, step: int) -> float:
    """Return the pieces that the step before has passed on, and that an open step has not processed yet."""
    progress = order.steps[step]
    waiting = round_pieces(order.steps[step - 1].done - progress.done - progress.scrap)
    return max(0, min(waiting, order.quantity_left(step)))


def runs_on_finished_steps(floor: Floor, order: Order, now: int) -> list[FixedRun]:
    """Return the work that machines are doing on an order's steps that are done."""
    return [
        _build_run(floor, order, step, work, work.assumed_quantity, now)
        for step, progress in enumerate(order.steps)
        if progress.status == "done"
        for work in progress.running_work
    ]
