"""A shop made ready to be watched: its pace, its orders and its breakdowns scaled to a viewer's seconds."""

from dataclasses import dataclass
from statistics import fmean

from ...daemon.clock import Clock
from ...shop.errors import InputError
from ...shop.model import Shop
from ...shop.settings.sections import MqttOptions, Settings
from ...shop.values import SECOND
from ...sim.scenario import Scenario, bottleneck_time, standard_step_times
from ..experiment.shops import load_shop_and_lots

# Real seconds at the default speed: a mean step, a repair, and from one breakdown anywhere in the shop to the next.
STEP, REPAIR, BETWEEN_BREAKDOWNS = 2.2, 4, 6
SEARCH = 0.15
FASTEST = 50
"""Times the default speed. Beyond it a step is over before its list can arrive."""
LOAD = 0.85
DRIFT = 1.4


@dataclass(frozen=True)
class DemoConfig:
    shop: Shop
    settings: Settings
    scenario: Scenario
    speed: float

    @classmethod
    def of(cls, name: str, speed: float | None, seed: int) -> "DemoConfig":
        shop, settings, lots = load_shop_and_lots(name)
        if shop.calendar.next_window(Clock().now()) is None:
            raise InputError(f"{name}: the calendar has no open time")
        times = [time for lot in lots for time in standard_step_times(shop, lot) if time]
        if not times:
            raise InputError(f"{name}: no step takes any time, so there is nothing to watch")
        usual = max(1.0, float(f"{fmean(times) / SECOND / STEP:.2g}"))
        if speed is not None and not speed <= FASTEST * usual:
            raise InputError(f"--speed: at most {FASTEST * usual:.0f} for this shop, whose default is {usual:.0f}")

        second = usual * SECOND
        backlog = min(60, 8 + len(shop.stage_of))
        gap = max(bottleneck_time(shop, lots, Clock().now()) / LOAD, second / 2)
        scenario = Scenario(
            seed=seed,
            lots=lots,
            backlog=backlog,
            order_gap=gap,
            slack=backlog * gap * 0.9,
            rush_share=0.15,
            noise=None,
            downtime=None,
        )
        # A viewer cannot wait for real breakdowns. The daemon gets the same rates, so that its risk is the factory's.
        keys, between = shop.model_dump(), BETWEEN_BREAKDOWNS * max(5, len(shop.stage_of))
        keys |= {
            "repair_time": REPAIR * second / shop.unit_ms,
            "time_between_failures": between * second / shop.unit_ms,
        }
        keys["machines"] = [each | {"repair_time": None, "time_between_failures": None} for each in keys["machines"]]
        shop = Shop.model_validate(keys)
        # The file's broker and credentials are the real plant's, and its search budget suits the real clock.
        solver = settings.solver.model_copy(update={"time_limit": SEARCH, "iterations": None})
        mqtt = MqttOptions(prefix=settings.mqtt.prefix)
        settings = Settings(mqtt=mqtt, solver=solver, dispatch=settings.dispatch, foresight=settings.foresight)
        return cls(shop, settings, scenario, speed or usual)

    def busiest_machine(self) -> str:
        """The one whose breakdown shows most."""
        work = self._work()
        return max(work, key=work.__getitem__)

    def as_it_really_is(self) -> Shop:
        """One stage is slower than the shop file says, for the daemon to find out. It is one with time to spare."""
        work, keys = self._work(), self.shop.model_dump()
        loads = {stage: max(map(work.__getitem__, machines)) for stage, machines in self.shop.machines_of.items()}
        spare = [stage for stage, load in loads.items() if 0 < load * DRIFT < max(loads.values())]
        slow = min(spare, key=loads.__getitem__, default=None)
        for step in (step for product in keys["products"] for step in product["route"] if step["stage"] == slow):
            # Work that must not pause might no longer fit a shift.
            if step["pausable"]:
                step["per_unit"] *= DRIFT
        return Shop.model_validate(keys)

    def _work(self) -> dict[str, float]:
        work = dict.fromkeys(self.shop.stage_of, 0.0)
        for product, quantity in self.scenario.lots:
            for step in self.shop.product[product].route:
                for machine in (eligible := self.shop.eligible_machines(step, product)):
                    work[machine] += self.shop.duration(step, quantity, machine) / len(eligible)
        return work
