"""A study's charts and sheets. matplotlib is loaded only when a chart is asked for."""

from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from ..adapters.export import sheets
from ..adapters.files.saving import save_file
from ..adapters.files.text import NoteCallback
from ..analysis.comparison.results import (
    CRITERION_LABELS,
    MethodResults,
    changeover_columns,
    format_number,
    to_shop_unit,
)
from ..shop.values import tidy_number, to_datetime
from ..solver.api import SolveResult

Pairs = list[tuple[float, float]]


def write_export(study: MethodResults, kind: str, path: Path, note: NoteCallback) -> None:
    save_file(path, render_export(study, kind, path.suffix.lower(), note))


def render_export(study: MethodResults, kind: str, suffix: str, note: NoteCallback) -> bytes:
    """`kind` is one of `targets.SUFFIXES`."""
    return {"gantt": _gantt, "convergence": _convergence, "export": _sheets}[kind](study, suffix, note)


def _gantt(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    """In a comparison, the best plan stands below first come."""
    from ..adapters.export.charts import render_chart
    from ..adapters.export.gantt import draw_gantt

    before = [study.first_come()] if len(study.results) > 1 and study.best.method != "fcfs" else []
    panels = [(_caption(result), result.plan) for result in (*before, study.best)]
    name = study.problem.workload.floor.shop.name
    return render_chart(lambda: draw_gantt(name, panels, study.problem.shown_zone), suffix, note)


def _caption(result: SolveResult) -> str:
    plan = result.plan
    unit, orders = plan.workload.floor.shop.time_unit, len(plan.ends)
    parts = [
        f"{orders:,} order{'s' * (orders != 1)}",
        f"makespan {format_number(to_shop_unit(plan, plan.makespan), 2)} {unit}",
        f"mean flow time {format_number(to_shop_unit(plan, plan.mean_flow_time), 2)} {unit}",
    ]
    parts += [f"{len(plan.tardiness):,} late"] * bool(plan.tardiness)
    parts += [f"{len(plan.workload.unplanned):,} more not planned"] * bool(plan.workload.unplanned)
    return f"{'first come' if result.method == 'fcfs' else result.method}: {', '.join(parts)}"


def _convergence(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    from ..adapters.export.charts import render_chart
    from ..adapters.export.convergence import ReferenceLine, SearchCurve, draw_convergence

    shop, history = study.problem.workload.floor.shop, study.best.history
    alone = len(study.results) == 1
    along = "seconds"
    if alone and study.best.method == "cds":
        along = "k"
    elif alone and study.best.method != "auto" and len(history) > 1:
        along = "iteration" if all(a.iteration <= b.iteration for a, b in pairwise(history)) else along
    curves = []
    for result in study.results:
        places = [point.seconds if along == "seconds" else point.iteration for point in result.history]
        points = list(zip(places, result.history, strict=True))
        values = [(place, point.best) for place, point in points]
        end = result.seconds if along == "seconds" else max(places, default=0)
        means = [(place, point.mean) for place, point in points if alone and point.mean is not None]
        # The result stands apart, since Pour's method may pass a better order on its way.
        best = [*_falling(values if len(values) > 1 else []), (end, result.value)]
        curves.append(
            SearchCurve(f"{result.method}: {format_number(result.value, 2)}", best, means, values * (along == "k"))
        )
    return render_chart(
        lambda: draw_convergence(
            shop.name,
            curves,
            along=along,
            measure=f"{CRITERION_LABELS[study.best.criterion]} ({shop.time_unit})",
            first_come=ReferenceLine(
                f"first come: {format_number(study.first_come().value, 2)}", study.first_come().value
            ),
            bound=ReferenceLine(f"lower bound: {format_number(study.bound, 2)}", study.bound),
        ),
        suffix,
        note,
    )


def _falling(points: Pairs) -> Pairs:
    """The best so far: threads report out of turn, and CDS reports trials that are worse."""
    points = sorted(points, key=lambda point: point[0])
    return list(zip((place for place, _ in points), accumulate((value for _, value in points), min), strict=True))


def _sheets(study: MethodResults, suffix: str, note: NoteCallback) -> bytes:
    if suffix == ".csv":
        return sheets.as_csv(_operations(study))
    # A cell holds 32,767 characters, and the best plan's whole sequence is on the sheet of orders.
    methods = [row | {"sequence": _shortened(row["sequence"])} for row in study.rows]
    unit = {"time_unit": study.problem.workload.floor.shop.time_unit}
    return sheets.as_xlsx(
        {"Plan": _operations(study), "Orders": _orders(study), "Figures": [{**row, **unit} for row in methods]}
    )


def _shortened(sequence: Sequence[str]) -> str:
    text = ", ".join(sequence)
    return text if len(text) <= 30_000 else f"{text[:30_000].rpartition(', ')[0]}, ..."


def _operations(study: MethodResults) -> list[dict[str, Any]]:
    plan, now = study.best.plan, study.problem.workload.now
    return [
        {
            "order_id": operation.order_id,
            "product": plan.workload.jobs[operation.order_id].order.product,
            "quantity": tidy_number(plan.task(operation).quantity),
            "stage": plan.task(operation).stage,
            "machine": operation.machine,
            "start": to_shop_unit(plan, operation.start - now),
            "end": to_shop_unit(plan, operation.end - now),
            **_dates(study, start_at=operation.start, end_at=operation.end),
            **changeover_columns(plan, operation),
        }
        for operation in plan.operations
    ]


def _orders(study: MethodResults) -> list[dict[str, Any]]:
    plan, rows = study.best.plan, []
    for name in (*study.best.sequence, *plan.workload.unplanned):
        order, end = plan.workload.floor.orders[name], plan.ends.get(name)
        rows.append(
            {
                "order_id": name,
                "product": order.product,
                "quantity": tidy_number(order.quantity),
                "end": None if end is None else to_shop_unit(plan, end - plan.workload.now),
                **_dates(study, end_at=end, due_at=order.due),
                "late_by": None if end is None else to_shop_unit(plan, plan.tardiness.get(name, 0)),
                "unplanned": plan.workload.unplanned.get(name),
            }
        )
    return rows


def _dates(study: MethodResults, **instants: int | None) -> dict[str, datetime | None]:
    zone = study.problem.shown_zone
    return {key: None if at is None else to_datetime(at, zone) for key, at in instants.items()} if zone else {}
