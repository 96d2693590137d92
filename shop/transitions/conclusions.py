"""Concludes from an order's reports how far each step has come, and stores the order in the floor state.

Conclusions are drawn afresh after every change, so they give way to later reports. Every transition that changes an
order's reports, route or quantity ends with `store_order`.
"""

from collections.abc import Sequence

from ..copying import replace
from ..floor import Floor
from ..order import MachineWork, OperationId, Order, StepProgress, round_pieces, step_target
from ..plan import Placement


def store_order(floor: Floor, order: Order, at: int, *, end_complete_work: bool = True) -> Floor:
    """Return the floor with a changed order, its conclusions drawn, and its machines' states brought into line.

    `at` is when the change happened. Without `end_complete_work`, work whose count is complete runs until its finish.
    """
    before = floor.orders.get(order.id)
    order = conclude(order, at, end_complete_work=end_complete_work)
    if before is None:
        return floor.with_order(order)
    order = _deduct_concluded_pieces(floor, before, order, at)
    if order.closed is not None and before.closed is None and order.is_running:
        # Whatever was being done again at an earlier step is over, now that the last step has all its pieces.
        order = replace(order, steps=tuple(progress.without_machines() for progress in order.steps))
    if [progress.id for progress in before.steps] != [progress.id for progress in order.steps]:
        floor = _renumber_operations(floor, before, order)
    floor = _update_running(floor.with_order(order), before, order)
    if order.closed is not None and before.closed is None:
        floor = detach_changeovers(floor, order.id)
    return floor


def conclude(order: Order, at: int, *, end_complete_work: bool = True) -> Order:
    """Return the order with each step's status and counts, and with `closed`, following from its reports."""
    scrap_counts = [progress.counted_scrap for progress in order.steps]
    good_counts = [progress.counted for progress in order.steps]
    used_counts = _count_used_pieces(order, good_counts, scrap_counts)
    later_scrap = sum(scrap_counts)
    supply = order.quantity
    supply_is_counted = False
    earlier_steps_done = True
    steps = []
    for progress, good, scrap, used in zip(order.steps, good_counts, scrap_counts, used_counts, strict=True):
        if not (earlier_steps_done or good or scrap or used or progress.finish) and _is_untouched(progress):
            steps.append(progress)
            continue
        later_scrap -= scrap
        done = good
        possible = max(0, round_pieces(supply - scrap)) if good or used else 0
        if good > possible and supply_is_counted and progress is not order.steps[-1] and _has_only_increments(progress):
            # A step cannot make more pieces than it gets. The rest has passed it twice, as samples or rework do.
            done = possible
        elif used > good and progress.finish in (None, "count"):
            done = max(good, min(used, possible))
        supply_is_counted = supply_is_counted or good > 0
        if earlier_steps_done and progress.finish is None:
            complete = round_pieces(step_target(order.quantity, supply, scrap, later_scrap) - done) <= 0
            earlier_steps_done = complete and (end_complete_work or not _has_open_work(progress))
        if progress.finish == "count":
            scrap = max(scrap, round_pieces(min(order.quantity, supply) - done))
        concluded = _as_done(progress, done, scrap) if earlier_steps_done else _as_open(progress, done, scrap)
        steps.append(concluded)
        supply = concluded.output(supply)

    closed = order.closed
    if not order.cancelled:
        closed = (at if closed is None else closed) if earlier_steps_done else None
    return replace(order, steps=tuple(steps), closed=closed)


def _count_used_pieces(order: Order, good_counts: list[float], scrap_counts: list[float]) -> list[float]:
    """Return, for each step, the good pieces that it must have passed on for the later steps to have their counts."""
    batch_size = order.transfer_batch or 0
    counts = []
    used: float = 0
    for step in reversed(range(len(order.steps))):
        counts.append(used)
        if good_counts[step] > used:
            used = good_counts[step]
        if scrap_counts[step]:
            used = round_pieces(used + scrap_counts[step])
        if batch_size and (used or any(work.status != "ended" for work in order.steps[step].work)):
            used = max(used, batch_size)
    return counts[::-1]


def _is_untouched(progress: StepProgress) -> bool:
    """Return whether a step has no reports, and nothing has been concluded about it."""
    return progress.status == "waiting" and not (progress.work or progress.done or progress.scrap)


def _has_only_increments(progress: StepProgress) -> bool:
    """Return whether a step's count is a sum of increments, and not a total that somebody has stated."""
    return not progress.good_adjustment and not any(work.counted_at for work in progress.work)


def _has_open_work(progress: StepProgress) -> bool:
    """Return whether a machine runs or has paused a step that had work left when that machine began."""
    for work in progress.work:  # noqa: SIM110
        if work.status != "ended" and not work.assumed_quantity:
            return True
    return False


def _as_done(progress: StepProgress, done: float, scrap: float) -> StepProgress:
    """Return a step as done. Its work ends, unless that work was begun when nothing was left to do."""
    last = None
    for work in progress.work:
        if last is None or work.timestamp >= last.timestamp:
            last = work
    machine = last.machine if last else None
    started = last.started if last else None
    derived = (progress.status, progress.done, progress.scrap, progress.machine, progress.started)
    if derived == ("done", done, scrap, machine, started) and not (progress.reopened_with or _has_open_work(progress)):
        return progress
    return replace(
        progress,
        work=tuple([work if work.assumed_quantity else work.as_ended() for work in progress.work]),
        pinned_machine=None,
        position_pinned=False,
        not_before=None,
        reopened_with=0,
        status="done",
        done=done,
        scrap=scrap,
        machine=machine,
        started=started,
    )


def _as_open(progress: StepProgress, done: float, scrap: float) -> StepProgress:
    """Return a step as waiting, running or paused, according to its machines' work."""
    if not (done or scrap) and _is_untouched(progress):
        return progress
    if progress.status == "done":
        work = tuple(replace(each, assumed_quantity=0) for each in progress.work)
        was_reported_as_done = progress.ended is not None and progress.done <= done
        reopened_with = progress.reopened_with or (progress.done if was_reported_as_done else 0)
        progress = replace(progress, work=work, reopened_with=reopened_with, ended=None, finish=None, finished_at=0)
    active = _last_with_status(progress, "running") or _last_with_status(progress, "paused")
    status = active.status if active and active.status != "ended" else "waiting"
    machine = active.machine if active else None
    started = active.started if active else None
    derived = (progress.status, progress.done, progress.scrap, progress.machine, progress.started)
    if derived == (status, done, scrap, machine, started):
        return progress
    return replace(progress, status=status, done=done, scrap=scrap, machine=machine, started=started)


def _last_with_status(progress: StepProgress, status: str) -> MachineWork | None:
    for work in reversed(progress.work):
        if work.status == status:
            return work
    return None


def _deduct_concluded_pieces(floor: Floor, before: Order, order: Order, at: int) -> Order:
    """Where a later step has raised a step's count, take the time for those pieces off the time worked since then."""
    for step, progress in enumerate(order.steps):
        if progress.status not in ("running", "paused") or progress.done <= progress.counted:
            continue
        old = next((each for each in before.steps if each.id == progress.id), progress)
        if progress.done <= old.done or old.status == "done":
            continue
        active = [work for work in progress.work if work.status == progress.status]
        pieces = (progress.done - old.done) / len(active)
        for work in active:
            spent_ms = floor.shop.duration(order.route[step], pieces, work.machine, setup=not (old.done or old.scrap))
            worked_ms = max(0, floor.worked_time(work, at) - spent_ms)
            working_since = None if work.working_since is None else max(at, work.working_since)
            progress = progress.with_work(replace(work, worked_ms=worked_ms, working_since=working_since))
        order = order.with_progress(step, progress)
    return order


def map_step_positions(before: Order, after: Order) -> dict[int, int]:
    """Return the new position of each step by its old one. A step that has left the route is left out."""
    position_by_id = {progress.id: step for step, progress in enumerate(after.steps)}
    return {step: position_by_id[old.id] for step, old in enumerate(before.steps) if old.id in position_by_id}


def renumber_placements(placements: Sequence[Placement], before: Floor, after: Floor) -> Sequence[Placement]:
    """Return the placements of a plan for `before`, with each step at its position in the routes of `after`."""
    positions = {}
    for order_id, old in before.orders.items():
        new = after.orders.get(order_id, old)
        if new.definition is not old.definition and new.product == old.product and new.received == old.received:
            positions[order_id] = map_step_positions(old, new)
    if not positions:
        return placements
    return [
        (order_id, positions[order_id][step] if order_id in positions else step, machine)
        for order_id, step, machine in placements
        if order_id not in positions or step in positions[order_id]
    ]


def _renumber_operations(floor: Floor, before: Order, after: Order) -> Floor:
    """Make the machines' states name the operations of an order by their positions in its new route."""
    positions = map_step_positions(before, after)

    def renumber(*operations: OperationId) -> tuple[OperationId, ...]:
        return tuple(
            (order_id, positions[step] if order_id == after.id else step)
            for order_id, step in operations
            if order_id != after.id or step in positions
        )

    for machine, state in floor.machines.items():
        changeover = state.changeover
        if changeover and changeover.operation:
            changeover = replace(changeover, operation=next(iter(renumber(changeover.operation)), None))
        renumbered = replace(
            state, running=renumber(*state.running), queue=renumber(*state.queue), changeover=changeover
        )
        if renumbered != state:
            floor = floor.with_machine(machine, renumbered)
    return floor


def _update_running(floor: Floor, before: Order, after: Order) -> Floor:
    """Make `MachineState.running` agree with the work of a changed order."""
    was_running = _list_running(before)
    is_running = _list_running(after)
    if was_running == is_running:
        return floor
    for machine in dict(was_running + is_running):
        state = floor.machines.get(machine)
        if state is None:
            continue
        own = [(after.id, step) for name, step in is_running if name == machine]
        kept = [operation for operation in state.running if operation[0] != after.id or operation in own]
        running = tuple(kept + [operation for operation in own if operation not in kept])
        if running != state.running:
            floor = floor.with_machine(machine, replace(state, running=running))
    return floor


def _list_running(order: Order) -> list[tuple[str, int]]:
    """Return the machine and the step of all running work of an order."""
    return [
        (work.machine, step)
        for step, progress in enumerate(order.steps)
        for work in progress.work
        if work.status == "running"
    ]


def detach_changeovers(floor: Floor, order_id: str) -> Floor:
    """Let each changeover that was begun for an order continue, but for no operation."""
    for machine, state in floor.machines.items():
        if state.changeover and state.changeover.operation and state.changeover.operation[0] == order_id:
            floor = floor.with_machine(machine, replace(state, changeover=replace(state.changeover, operation=None)))
    return floor
