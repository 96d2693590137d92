"""Builds the dispatch lists that the board prints, with a Code 128 barcode for each order."""

from typing import Any

from barcode.codex import Code128

from ...shop.messages.dispatch import DispatchItem, build_list_items
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.scan_codes import scan_code

ITEMS_PER_PAGE = 13
"""So many rows fit on both A4 and Letter paper."""


class _Code128(Code128):  # type: ignore[misc]
    """Code 128 that keeps the digits 99 at the start of a text.

    python-barcode 0.16 takes their value for the symbol "switch to code set C", and leaves them out.
    """

    def _try_to_optimize(self, encoded: list[int]) -> list[int]:
        return encoded if self.code.startswith("99") else list(super()._try_to_optimize(encoded))


def encode_barcode(text: str) -> str:
    """Return the modules of a text's barcode, as 1 for black and 0 for white, without the quiet zones."""
    return "".join(_Code128(text).build())


def build_print_lists(plan: Plan, plan_id: int) -> dict[str, Any]:
    """Return the first page of each machine's list, and how many `more` items follow it."""
    floor = plan.workload.floor
    lists = []
    for machine, stage in floor.shop.stage_of.items():
        items = build_list_items(plan, machine, ITEMS_PER_PAGE)
        # A fixed run and the planned rest of its step are one item.
        listed = {operation.id for operation in plan.lists[machine]}
        listed.update(run.id for run in plan.workload.fixed_runs.get(machine, ()))
        lists.append(
            {
                "machine": machine,
                "stage": stage,
                "state": floor.machines[machine].published_state,
                "items": [_describe_item(item, floor.orders[item["order_id"]]) for item in items],
                "more": len(listed) - len(items),
            }
        )
    return {"plan_id": plan_id, "generated_at": plan.workload.now, "lists": lists}


def _describe_item(item: DispatchItem, order: Order) -> dict[str, Any]:
    return {**item, "due": order.due, "rush": order.rush, "barcode": encode_barcode(scan_code(order.id))}
