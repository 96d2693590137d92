"""Renders the results of solving as a Gantt chart, a convergence chart or a spreadsheet.

The command line and the board share it. matplotlib is loaded only when a chart is asked for.
"""

from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..adapters.export import sheets
from ..adapters.export.bars import find_past_work, list_fixed_runs
from ..adapters.files.saving import save_file
from ..adapters.files.text import NoteCallback
from ..analysis.comparison.results import (
    CRITERION_LABELS,
    MethodResults,
    changeover_columns,
    format_number,
    to_shop_unit,
)
from ..shop.plan import Operation
from ..shop.values import tidy_number, to_datetime
from ..solver.api import SolveResult

if TYPE_CHECKING:
    from ..adapters.export.convergence import SearchCurve

# A cell of a workbook holds 32,767 characters.
MAX_SEQUENCE_CHARS = 30_000

Points = list[tuple[float, float]]


def write_export(study: MethodResults, kind: str, path: Path, note: NoteCallback) -> None:
    """Save an export in the format that the path's suffix names. `render_export` lists the kinds."""
    save_file(path, render_export(study, kind, path.suffix.lower(), note))


def render_export(study: MethodResults, kind: str, suffix: str, note: NoteCallback) -> bytes:
    """Return the content of a file with this suffix. `kind` is `gantt`, `convergence`, or `export` for sheets."""
    renderers = {"gantt": _render_gantt, "convergence": _render_convergence, "export": _render_sheets}
    return renderers[kind](study, suffix, note)


def _render_gantt(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    """Draw the best plan. In a comparison of methods, the first-come plan stands above it."""
    from ..adapters.export.charts import render_chart
    from ..adapters.export.gantt import draw_gantt

    shown = [study.best]
    if len(study.results) > 1 and study.best.method != "fcfs":
        shown.insert(0, study.first_come())
    panels = [(_gantt_caption(result), result.plan) for result in shown]
    shop_name = study.problem.workload.floor.shop.name
    return render_chart(lambda: draw_gantt(shop_name, panels, study.problem.shown_zone), suffix, note)


def _gantt_caption(result: SolveResult) -> str:
    plan = result.plan
    unit = plan.workload.floor.shop.time_unit
    order_count = len(plan.ends)
    parts = [
        "1 order" if order_count == 1 else f"{order_count:,} orders",
        f"makespan {format_number(to_shop_unit(plan, plan.makespan), 2)} {unit}",
        f"mean flow time {format_number(to_shop_unit(plan, plan.mean_flow_time), 2)} {unit}",
    ]
    if plan.tardiness:
        parts.append(f"{len(plan.tardiness):,} late")
    if plan.workload.unplanned:
        parts.append(f"{len(plan.workload.unplanned):,} more not planned")
    method = "first come" if result.method == "fcfs" else result.method
    return f"{method}: {', '.join(parts)}"


def _render_convergence(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    """Draw how each method's best value fell, with lines for first come and the lower bound."""
    from ..adapters.export.charts import render_chart
    from ..adapters.export.convergence import ReferenceLine, draw_convergence

    shop = study.problem.workload.floor.shop
    x_axis = _choose_x_axis(study)
    curves = [_search_curve(result, x_axis, with_means=len(study.results) == 1) for result in study.results]
    first_come_value = study.first_come().value
    return render_chart(
        lambda: draw_convergence(
            shop.name,
            curves,
            along=x_axis,
            measure=f"{CRITERION_LABELS[study.best.criterion]} ({shop.time_unit})",
            first_come=ReferenceLine(f"first come: {format_number(first_come_value, 2)}", first_come_value),
            bound=ReferenceLine(f"lower bound: {format_number(study.bound, 2)}", study.bound),
        ),
        suffix,
        note,
    )


def _choose_x_axis(study: MethodResults) -> str:
    """Return `k` for CDS alone, `iteration` for one method that counts its iterations in order, or else `seconds`."""
    if len(study.results) != 1 or study.best.method == "auto":
        return "seconds"
    if study.best.method == "cds":
        return "k"
    history = study.best.history
    in_order = all(earlier.iteration <= later.iteration for earlier, later in pairwise(history))
    return "iteration" if len(history) > 1 and in_order else "seconds"


def _search_curve(result: SolveResult, x_axis: str, *, with_means: bool) -> SearchCurve:
    from ..adapters.export.convergence import SearchCurve

    values: Points = []
    means: Points = []
    for point in result.history:
        x = point.seconds if x_axis == "seconds" else point.iteration
        values.append((x, point.best))
        if with_means and point.mean is not None:
            means.append((x, point.mean))
    last_x = result.seconds if x_axis == "seconds" else max((x for x, _ in values), default=0)
    best = _running_minimum(values) if len(values) > 1 else []
    # The result is not part of the running minimum, since Pour's method may pass a better sequence on its way.
    best.append((last_x, result.value))
    trials = values if x_axis == "k" else []
    return SearchCurve(f"{result.method}: {format_number(result.value, 2)}", best, means, trials)


def _running_minimum(points: Points) -> Points:
    """Return the best value so far at each x. Threads report out of turn, and CDS reports trials that are worse."""
    points = sorted(points, key=lambda point: point[0])
    minima = accumulate((value for _, value in points), min)
    return list(zip((x for x, _ in points), minima, strict=True))


def _render_sheets(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    """Write the best plan's operations as CSV, or a workbook that also has its orders and each method's figures."""
    if suffix == ".csv":
        return sheets.encode_csv(_operation_rows(study))
    time_unit = study.problem.workload.floor.shop.time_unit
    figures = [{**row, "sequence": _format_sequence(row["sequence"]), "time_unit": time_unit} for row in study.rows]
    book = {"Plan": _operation_rows(study), "Orders": _order_rows(study), "Figures": figures}
    if past_work := _past_work_rows(study):
        book["Past work"] = past_work
    return sheets.encode_xlsx(book)


def _format_sequence(sequence: Sequence[str]) -> str:
    """Join order ids, as many as fit one cell. The best plan's whole sequence is on the sheet of orders."""
    text = ", ".join(sequence)
    if len(text) <= MAX_SEQUENCE_CHARS:
        return text
    whole_ids, _, _ = text[:MAX_SEQUENCE_CHARS].rpartition(", ")
    return f"{whole_ids}, ..."


def _operation_rows(study: MethodResults) -> list[dict[str, Any]]:
    """Return a row for each fixed run and then for each operation. Together they hold all pieces that are left."""
    plan = study.best.plan
    work = [
        (Operation(run.order_id, run.step, run.machine, plan.workload.now, run.end), run.quantity)
        for run in list_fixed_runs(plan)
    ]
    work += [(operation, plan.task(operation).quantity) for operation in plan.operations]
    return [
        _work_columns(study, operation, quantity) | changeover_columns(plan, operation) for operation, quantity in work
    ]


def _past_work_rows(study: MethodResults) -> list[dict[str, Any]]:
    """Return a row for each machine's recent work on a step. Its quantity is the good pieces that were reported."""
    return [
        _work_columns(study, Operation(order_id, step, work.machine, start, end), work.good)
        | {"scrap": tidy_number(work.scrap), "operator": work.operator}
        for order_id, step, start, end, work in sorted(find_past_work(study.best.plan), key=lambda past: past.start)
    ]


def _work_columns(study: MethodResults, operation: Operation, quantity: float) -> dict[str, Any]:
    plan = study.best.plan
    now = plan.workload.now
    order = plan.workload.floor.orders[operation.order_id]
    return {
        "order_id": order.id,
        "product": order.product,
        "quantity": tidy_number(quantity),
        "stage": order.steps[operation.step].stage,
        "machine": operation.machine,
        "start": to_shop_unit(plan, operation.start - now),
        "end": to_shop_unit(plan, operation.end - now),
        **_date_columns(study, start_at=operation.start, end_at=operation.end),
    }


def _order_rows(study: MethodResults) -> list[dict[str, Any]]:
    plan = study.best.plan
    rows = []
    for order_id in (*study.best.sequence, *plan.workload.unplanned):
        order = plan.workload.floor.orders[order_id]
        end = plan.ends.get(order_id)
        rows.append(
            {
                "order_id": order_id,
                "product": order.product,
                "quantity": tidy_number(order.quantity),
                "end": None if end is None else to_shop_unit(plan, end - plan.workload.now),
                **_date_columns(study, end_at=end, due_at=order.due),
                "late_by": None if end is None else to_shop_unit(plan, plan.tardiness.get(order_id, 0)),
                "unplanned": plan.workload.unplanned.get(order_id),
            }
        )
    return rows


def _date_columns(study: MethodResults, **instants: int | None) -> dict[str, datetime | None]:
    """Return the instants as dates by column name, or no columns if the problem is not shown with dates."""
    zone = study.problem.shown_zone
    if not zone:
        return {}
    return {column: None if at is None else to_datetime(at, zone) for column, at in instants.items()}
