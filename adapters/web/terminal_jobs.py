"""Describes one step of one order as a job on a machine's terminal, whether or not it is on that machine's list.

A job has the fields of a dispatch item, but its `quantity` is what the whole step has left. It may also have the status
`done`, and it has no times if it is not planned. Its other fields are those of `_describe_counts` and `describe_job`.
"""

from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import DispatchItem, add_order_details, build_list_items
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.running_work import count_arrived_pieces
from ...shop.scan_codes import resolve_scan_code, scan_code
from ...shop.transitions import routes
from ...shop.transitions.lookup import candidate_steps, require_order, visits_to_stage
from ...shop.values import format_instant, tidy_number

TerminalJob = dict[str, object]


class ScanError(InputError):
    """A scanned order on which a machine cannot report. The page words the `code` in its own language."""

    def __init__(self, code: str, cause: InputError) -> None:
        super().__init__(str(cause))
        self.code = code


def describe_listed_job(plan: Plan, machine: str, item: DispatchItem) -> TerminalJob:
    """Return the job for an item of the machine's own list. `share` is the part that the plan expects from it."""
    order = plan.workload.floor.orders[item["order_id"]]
    step = item["step"] - 1
    job = {**describe_job(plan, machine, order, step), **item, **_describe_counts(machine, order, step)}
    if job["others"]:
        job["share"] = item["quantity"]
    if item["status"] == "waiting" and (arrives := _material_arrival(plan, order, step)):
        job["arrives"] = format_instant(arrives, plan.workload.floor.shop.zone)
    return job


def describe_job(plan: Plan, machine: str, order: Order, step: int) -> TerminalJob:
    """Return the job for any step, without what only a list says about it.

    - `running_here`: whether the machine has the work in hand, even if it is down.
    - `others`: the other machines that run the step now.
    - `arrived`: the pieces that wait for this step while the step before is still open, and otherwise None.
    - `route`: this step and those before it, each with the pieces that have passed it and so can go back to it.
    - `scan_code`: the text of the order's barcode on a printed list.
    - `is_last_step`: whether the route ends here.
    """
    progress = order.steps[step]
    is_supply_open = step > 0 and order.steps[step - 1].status != "done"
    if progress.status == "done":
        status = "done"
    else:
        status = "waiting" if is_supply_open and progress.status == "waiting" else "ready"
    job: TerminalJob = {
        "order_id": order.id,
        "product": order.product,
        "step": step + 1,
        "stage": progress.stage,
        "status": status,
        "start": None,
        "end": None,
        "changeover": None,
        "rush": order.rush,
        "held": order.hold_in_effect,
        "late": order.id in plan.tardiness,
        "due": None if order.due is None else format_instant(order.due, plan.workload.floor.shop.zone),
        "from_stage": order.steps[step - 1].stage if step else None,
        "running_here": progress.work_on(machine).status == "running",
        "others": [work.machine for work in progress.running_work if work.machine != machine],
        "arrived": tidy_number(count_arrived_pieces(order, step)) if is_supply_open else None,
        "route": [
            {"stage": each.stage, "passed": tidy_number(_count_passed_pieces(order, index))}
            for index, each in enumerate(order.steps[: step + 1])
        ],
        "scan_code": scan_code(order.id),
        "is_last_step": step + 1 == len(order.steps),
        **_describe_counts(machine, order, step),
    }
    # The plan knows nothing of a step that a report has yet to add, so the machines of the later steps may change.
    is_route_planned = order is plan.workload.floor.orders[order.id]
    add_order_details(job, plan.routes.get(order.id) if is_route_planned else None, order, step)
    return job


def _describe_counts(machine: str, order: Order, step: int) -> TerminalJob:
    """Return a step's counts, with all that the page needs to work out what a further report leaves.

    - `counted`: the part of `done` that is not concluded. New pieces are added to this.
    - `own_good`, `own_scrap`: what this machine has reported.
    - `needed`, `supply`: the step is complete with `needed` good pieces, or with `supply` less its scrap.
    - `has_finish`: whether the step stays finished even if its count is lowered.
    - `increments`: whether the machine's totals are not the step's, so that the page asks for new pieces instead.
    """
    progress = order.steps[step]
    own = progress.work_on(machine)
    is_shared = any(work.good or work.scrap or work.status == "running" for work in progress.work if work is not own)
    is_adjusted = (own.good, own.scrap) != (progress.counted, progress.counted_scrap)
    counts = {
        "quantity": order.quantity_left(step),
        "done": _count_good_pieces(order, step),
        "scrap": progress.scrap,
        "counted": progress.counted,
        "own_good": own.good,
        "own_scrap": own.scrap,
        "needed": max(order.quantity, order.target(step)),
        "supply": order.supply(step),
    }
    return {
        **{name: tidy_number(count) for name, count in counts.items()},
        "has_finish": progress.finish is not None,
        "increments": is_shared or is_adjusted or bool(progress.reopened_with or own.assumed_quantity),
    }


def _count_good_pieces(order: Order, step: int) -> float:
    """Return a step's good pieces, including those that follow from a finish without a count."""
    progress = order.steps[step]
    return max(progress.done, order.quantity_reaching(step + 1)) if progress.finish else progress.done


def _count_passed_pieces(order: Order, step: int) -> float:
    good = _count_good_pieces(order, step)
    return good and min(good, order.target(step))


def _material_arrival(plan: Plan, order: Order, step: int) -> int | None:
    """Return when the material for a step is planned to arrive, or None if the plan does not say."""
    route = plan.routes[order.id]
    first_step = route[0].step
    if step <= first_step:
        return plan.workload.jobs[order.id].ready
    if order.transfer_batch:
        return None  # The plan has no time for the first transfer batch.
    return max(route[step - 1 - first_step].end, order.steps[step].not_before or 0)


def _has_reported(floor: Floor, operator: str) -> bool:
    """Return whether any machine's work on a known order names this operator."""
    steps = (progress for order in floor.orders.values() for progress in order.steps)
    return any(work.operator == operator for progress in steps for work in progress.work)


def find_scanned_job(plan: Plan, machine: str, order_id: str) -> TerminalJob:
    """Return the job that a machine would report on for an order. Raise ScanError if it cannot report on the order.

    That is the first open step that the machine can do, or else the last finished one. If the shop follows unexpected
    reports, it may also be a step that the first report will add to the route. The error's code is `operator` if
    the text is no order's id, but reports have named an operator so.
    """
    floor = plan.workload.floor
    order_id = resolve_scan_code(order_id, floor.orders)
    try:
        order = require_order(floor, order_id)
    except InputError as error:
        if order_id in floor.orders:
            raise ScanError("cancelled", error) from None
        raise ScanError("operator" if _has_reported(floor, order_id) else "unknown", error) from None
    stage = floor.shop.stage_of[machine]
    is_expected = True
    try:
        steps = candidate_steps(floor, order, machine, None)
    except InputError as error:
        steps = visits_to_stage(order, stage, None)
        if floor.shop.floor.unexpected == "reject":
            raise ScanError("wrong_machine" if steps else "off_route", error) from None
        is_expected = False
    if not steps:
        step = routes.position_after_begun_steps(order)
        extended = routes.insert_step(order, step, routes.estimate_step(floor.shop, order, stage), by_report=True)
        return describe_job(plan, machine, extended, step) | {"off_route": True, "route": []}

    step = next((step for step in steps if order.steps[step].status != "done"), steps[-1])
    job = describe_job(plan, machine, order, step) | {"wrong_machine": not is_expected}
    for operation in plan.routes.get(order_id, ()):
        if operation.step == step:
            items = build_list_items(plan, operation.machine)
            item = next(each for each in items if (each["order_id"], each["step"] - 1) == operation.id)
            job |= describe_listed_job(plan, machine, item) | {"changeover": None, "planned_on": operation.machine}
            if operation.machine != machine and item["status"] in ("running", "paused"):
                job |= {"status": "ready", "share": None}
    return job
