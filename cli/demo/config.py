"""Adapts a shop to the demo: scales its speed, orders and breakdowns so that something happens every few seconds."""

from dataclasses import dataclass
from statistics import fmean

from ...daemon.clock import Clock
from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.settings.sections import MqttOptions, Settings
from ...shop.values import SECOND_MS
from ...sim.scenario import Scenario, bottleneck_time, standard_step_times
from ..experiment.shops import list_lots, load_shop_and_orders
from .scenario import DemoScenario

# These four are in real seconds at the default speed.
MEAN_STEP_S = 8
REPAIR_S = 7
BREAKDOWN_INTERVAL_S = 30
"""The mean time from one breakdown anywhere in the shop to the next."""
HISTORY_S = 180
"""How long the shop has been at work when the demo begins."""
MAX_HISTORY_ORDERS = 60
"""The history is shorter if more orders than this would arrive in it, because each takes a plan."""

SEARCH_TIME_LIMIT_S = 0.15
MAX_SPEED_FACTOR = 200
"""The highest speed, as a multiple of the default. Any faster, and a step would end before its list arrives."""
BOTTLENECK_LOAD = 0.87
SLACK_FACTOR = 1.8
"""An order's mean slack, over the time in which the first orders would have arrived. Most orders are then on time."""
DRIFT_FACTOR = 1.4
"""How much longer one stage really takes than the shop file says."""


@dataclass(frozen=True)
class DemoConfig:
    """What the demo runs. The daemon gets `shop` and `settings`, and the virtual factory gets `scenario`.

    `history_ms` is the open time that the factory has worked before the demo begins.
    """

    shop: Shop
    settings: Settings
    scenario: Scenario
    speed: float
    history_ms: int

    @classmethod
    def load(cls, name: str, speed: float | None, seed: int) -> DemoConfig:
        """Read an example or a shop file, and adapt it. Without a `speed`, choose one that suits the shop."""
        shop, settings, rows = load_shop_and_orders(name)
        lots = list_lots(shop, rows)
        if shop.calendar.next_window(Clock().now()) is None:
            raise InputError(f"{name}: the calendar has no open time")
        step_times = [time for lot in lots for time in standard_step_times(shop, lot) if time]
        if not step_times:
            raise InputError(f"{name}: no step takes any time, so there is nothing to watch")
        # Two significant digits make a number that is easy to read.
        default_speed = max(1.0, float(f"{fmean(step_times) / SECOND_MS / MEAN_STEP_S:.2g}"))
        max_speed = MAX_SPEED_FACTOR * default_speed
        if speed is not None and not speed <= max_speed:  # Written this way, the test also refuses NaN.
            raise InputError(f"--speed: at most {max_speed:.0f} for this shop, whose default is {default_speed:.0f}")

        ms_per_real_second = default_speed * SECOND_MS
        demo_shop = _with_frequent_breakdowns(shop, ms_per_real_second)
        scenario = _build_scenario(demo_shop, rows, seed, ms_per_real_second)
        history_ms = min(HISTORY_S * ms_per_real_second, MAX_HISTORY_ORDERS * (scenario.order_gap or 0))
        return cls(demo_shop, _adapt_settings(settings), scenario, speed or default_speed, round(history_ms))

    def busiest_machine(self) -> str:
        """Return the machine with the most work. Its breakdown has the most visible effect."""
        work = self._work_by_machine()
        return max(work, key=work.__getitem__)

    def shop_with_drift(self) -> Shop:
        """Return the shop as the virtual factory runs it: one stage is slower, for the daemon to detect.

        That is the least loaded stage, provided that it does not become the bottleneck.
        """
        work = self._work_by_machine()
        loads = {stage: max(work[name] for name in machines) for stage, machines in self.shop.machines_of.items()}
        candidates = [stage for stage, load in loads.items() if 0 < load * DRIFT_FACTOR < max(loads.values())]
        slow_stage = min(candidates, key=loads.__getitem__, default=None)
        fields = self.shop.model_dump()
        for product in fields["products"]:
            for step in product["route"]:
                # A step that must not pause is left alone, because it might no longer fit into a shift.
                if step["stage"] == slow_stage and step["pausable"]:
                    step["per_unit"] *= DRIFT_FACTOR
        return Shop.model_validate(fields)

    def _work_by_machine(self) -> dict[str, float]:
        """Return each machine's time for one of every lot, if the eligible machines' places share each step."""
        work = dict.fromkeys(self.shop.stage_of, 0.0)
        for lot in self.scenario.lots:
            for step in self.shop.product[lot.product].route:
                eligible = self.shop.eligible_machines(step, lot.product)
                places = sum(self.shop.machine[machine].concurrent for machine in eligible)
                for machine in eligible:
                    work[machine] += self.shop.duration(step, lot.quantity, machine) / places
        return work


def _build_scenario(shop: Shop, rows: list[OrderEvent], seed: int, ms_per_real_second: float) -> Scenario:
    """Return a scenario that keeps the shop busy, with at most about two new orders in a real second."""
    lots = list_lots(shop, rows)
    backlog = min(60, 8 + len(shop.stage_of))
    work_per_order = bottleneck_time(shop, lots, Clock().now(), failing=True)
    order_gap = max(work_per_order / BOTTLENECK_LOAD, ms_per_real_second / 2)
    return DemoScenario(
        seed=seed,
        rows=rows,
        whole_pieces=True,
        lots=lots,
        backlog=backlog,
        order_gap=order_gap,
        slack=backlog * order_gap * SLACK_FACTOR,
        rush_share=0.1,
        noise=None,
        downtime=None,
    )


def _with_frequent_breakdowns(shop: Shop, ms_per_real_second: float) -> Shop:
    """Return the shop with a breakdown about twice in a real minute, because a viewer cannot wait for realistic ones.

    The rates go into the shop itself, so that the daemon's risk forecast matches the virtual factory.
    """
    machine_uptime_s = BREAKDOWN_INTERVAL_S * max(5, len(shop.stage_of))
    fields = shop.model_dump()
    fields["repair_time"] = REPAIR_S * ms_per_real_second / shop.unit_ms
    fields["time_between_failures"] = machine_uptime_s * ms_per_real_second / shop.unit_ms
    for machine in fields["machines"]:
        machine["repair_time"] = None
        machine["time_between_failures"] = None
    return Shop.model_validate(fields)


def _adapt_settings(settings: Settings) -> Settings:
    """Drop the real plant's broker, credentials and integrations, and shorten the search to suit the fast clock."""
    return Settings(
        mqtt=MqttOptions(prefix=settings.mqtt.prefix),
        solver=settings.solver.model_copy(update={"time_limit": SEARCH_TIME_LIMIT_S, "iterations": None}),
        dispatch=settings.dispatch,
        foresight=settings.foresight,
    )
