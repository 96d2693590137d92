"""Describes a made-up sheet-metal plant with two shifts, and its morning, for the board's benchmark and pictures."""

import random
from zoneinfo import ZoneInfo

from flowdispatch.shop.events import CalendarEvent, MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS, parse_instant
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api

ZONE = "Europe/Berlin"
MIDNIGHT = parse_instant("2030-03-05T00:00", ZoneInfo(ZONE))
SHIFT_START = MIDNIGHT + 6 * HOUR_MS
NOW = MIDNIGHT + 10 * HOUR_MS + 40 * MINUTE_MS
MACHINES = {
    "Laser": ["Laser 1", "Laser 2", "Laser 3"],
    "Bending": ["Brake 1", "Brake 2", "Brake 3"],
    "Welding": ["Weld 1", "Weld 2", "Weld 3", "Weld 4"],
    "Grinding": ["Grinder 1", "Grinder 2"],
    "Coating": ["Powder line"],
    "Assembly": ["Bench 1", "Bench 2"],
}
# The colour, and the minutes per piece at each stage. A product skips a stage with none.
PRODUCTS = {
    "Enclosure": ("grey", 3.1, 3.4, 4.6, 1.7, 0.8, 2.6),
    "Cabinet door": ("grey", 2.4, 2.9, 2.8, 1.5, 0.7, 1.8),
    "Base frame": ("blue", 2.9, 2.2, 6.1, 2.6, 0.9, 1.4),
    "Guard panel": ("yellow", 2.7, 2.5, 3.2, 1.6, 0.7, 1.6),
    "Cable tray": ("grey", 2.2, 3.1, 0, 1.4, 0.6, 1.3),
    "Wall bracket": ("blue", 2.0, 2.3, 3.6, 1.3, 0.5, 0),
}
CUSTOMERS = ["Nordwind Lifts", "Alpen Cooling", "Delta Switchgear", "Harbour Conveyors", "Vega Robotics"]
SIZES_MM = (400, 600, 800)
ORDERS_PER_DAY = 18
OVERDUE_ORDERS = (13, 22, 31)


def product_name(kind, size_mm):
    return f"{kind[:3].upper()}-{size_mm + len(kind)}"


def shop_text():
    """Return the text of the shop file."""
    lines = ['name = "Sheet metal plant"', f"timezone = {ZONE!r}"]
    for start, end in (("06:00", "14:00"), ("14:00", "22:00")):
        lines += ["[[shifts]]", f"start = {start!r}", f"end = {end!r}"]
    for stage, machines in MACHINES.items():
        lines += ["[[stages]]", f"name = {stage!r}", f"machines = {machines!r}"]
    for kind, (colour, *times) in PRODUCTS.items():
        for size_mm in SIZES_MM:
            steps = (
                f"{{ stage = {stage!r}, setup = 10, per_unit = {time * (0.6 + size_mm / 1500):.2f} }}"
                for stage, time in zip(MACHINES, times, strict=True)
                if time
            )
            lines += ["[[products]]", f"name = {product_name(kind, size_mm)!r}", f"family = {colour!r}"]
            lines += [f"description = '{kind}, {size_mm} mm'", f"route = [{', '.join(steps)}]"]
    return "\n".join([*lines, "[[changeovers]]", 'stage = "Coating"', "time = 15", ""])


def build_orders(shop, count):
    """Return so many orders. The first are under way, and have come the further the sooner they are due."""
    rng = random.Random(5)
    orders = []
    for number in range(count):
        product = rng.choice(list(shop.product.values()))
        steps_left = min(len(product.route), 1 + number // 6)
        days = 1 + max(0, number + rng.randint(-25, 35)) // ORDERS_PER_DAY
        orders.append(
            OrderEvent(
                order_id=f"WO-{2301 + number}",
                product=product.name,
                quantity=rng.choice([20, 30, 40, 50, 60, 80]),
                due=MIDNIGHT + (0 if number in OVERDUE_ORDERS else days) * DAY_MS,
                customer=rng.choice(CUSTOMERS),
                reference=f"SO-{7100 + number // 2}",
                current_stage=product.route[-steps_left].stage,
                at=SHIFT_START - HOUR_MS,
            )
        )
    return orders


def build_morning(shop, orders):
    """Return the reports of a morning that went as planned until `NOW`, then a breakdown and planned maintenance."""
    workload = Workload.from_floor(build_floor(shop, orders, SHIFT_START), SHIFT_START)
    plan = api.solve(workload, SolverOptions(iterations=100, threads=1)).plan
    reports = []
    for operation in plan.operations:
        place = {"machine": operation.machine, "order_id": operation.order_id}
        if operation.start < NOW:
            reports.append(ProgressEvent(**place, action="start", at=operation.start))
        if operation.end < NOW:
            quantity = plan.task(operation).quantity
            reports.append(ProgressEvent(**place, action="finish", done=quantity, at=operation.end - 1))
    hours = {"start": MIDNIGHT + 16 * HOUR_MS, "end": MIDNIGHT + 18 * HOUR_MS}
    return [
        *sorted(reports, key=lambda report: report.at),
        MachineEvent(machine="Brake 2", state="down", reason="oil leak", expected_up=MIDNIGHT + 13 * HOUR_MS),
        CalendarEvent(entry_id="m-1", type="maintenance", machine="Laser 3", reason="new lens", **hours),
    ]
