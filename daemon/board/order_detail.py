"""Builds the board's detail of one order: its own route, with what was reported apart from what was concluded."""

from typing import Any

from ...shop.alarms import standing_alarms
from ...shop.floor import Floor
from ...shop.order import MachineWork, Order, StepProgress, round_pieces
from ...shop.values import tidy_number


def order_detail(floor: Floor, order: Order) -> dict[str, Any]:
    """Return an order's steps, the steps that have left its route, and its standing alarms."""
    return {
        "id": order.id,
        "steps": [_step_view(order, step) for step in range(len(order.steps))],
        "removed_steps": [
            {"stage": progress.stage, "work": [_work_view(work) for work in progress.work]}
            for progress in order.removed_steps
        ],
        "alarms": list(standing_alarms(floor.shop, order).values()),
    }


def _step_view(order: Order, step: int) -> dict[str, Any]:
    """Return one step. Its `done` is the good pieces of its `work`, less `sent_back`, plus `adjusted` and `concluded`.

    Its `scrap` is that of its `work`, plus `adjusted_scrap` and `concluded_scrap`.
    """
    progress = order.steps[step]
    done = order.pieces_passed(step)
    reported_scrap = sum(work.scrap for work in progress.work)
    pieces = {
        "done": done,
        "scrap": progress.scrap,
        "left": order.quantity_left(step),
        "sent_back": progress.sent_back,
        "adjusted": progress.counted + progress.sent_back - progress.reported,
        "adjusted_scrap": progress.counted_scrap - reported_scrap,
        "concluded": done - progress.counted,
        "concluded_scrap": progress.scrap - progress.counted_scrap,
    }
    return {
        "id": progress.id,
        "stage": progress.stage,
        "status": progress.status,
        "added": _how_added(progress),
        "finish": progress.finish,
        "finish_is_concluded": progress.finish_is_concluded,
        "doubtful": progress.doubtful,
        "not_before": progress.not_before,
        "work": [_work_view(work) for work in progress.work],
        **{name: tidy_number(round_pieces(count)) for name, count in pieces.items()},
    }


def _how_added(progress: StepProgress) -> str | None:
    """Return `report` or `other` for a step that is not on the route which the order came with."""
    if progress.origin is not None:
        return None
    return "report" if progress.added_by_report else "other"


def _work_view(work: MachineWork) -> dict[str, Any]:
    return {
        "machine": work.machine,
        "status": work.status,
        "good": tidy_number(work.good),
        "scrap": tidy_number(work.scrap),
        "operator": work.operator,
        "reported_at": work.timestamp,
        "taken_over": work.taken_over,
    }
