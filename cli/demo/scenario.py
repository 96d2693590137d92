"""The demo's random inputs. They are the virtual factory's, made to look like the orders of a real plant."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.values import HOUR_MS
from ...sim.scenario import Lot, Scenario, random_stream

SCRAP_CHANCE = 0.01
"""The share of steps that spoil any pieces. Each raises an alarm, because its order falls short."""
MAX_SCRAP_PIECES = 3
MIN_QUANTITY_FOR_SCRAP = 10
_LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9]*$)")
_SERIAL_NUMBER = re.compile(r"[0-9]{4}$")


@dataclass(frozen=True)
class DemoScenario(Scenario):
    """A scenario whose orders come evenly, and take their numbers and texts from the `rows` of the shop's orders."""

    rows: Sequence[OrderEvent] = ()

    def draw_gap(self, rng: Random, mean: float) -> float:
        """Return a gap near its mean, so that the floor is neither empty nor flooded while someone watches."""
        return mean * rng.uniform(0.5, 1.5)

    def draw_lot(self, rng: Random, number: int) -> Lot:
        """Return each lot once in a random order before any comes again, so that no stage is flooded by chance."""
        cycle, position = divmod(number - 1, len(self.lots))
        return random_stream(self.seed, "lots", cycle).sample(self.lots, len(self.lots))[position]

    def draw_scrap(self, order_id: str, step: int, quantity: float) -> float:
        """Return a few whole pieces now and then, and otherwise 0."""
        rng = random_stream(self.seed, "scrap", order_id, step)
        is_spoilt = quantity >= MIN_QUANTITY_FOR_SCRAP and rng.random() < SCRAP_CHANCE
        return rng.randint(1, MAX_SCRAP_PIECES) if is_spoilt else 0

    def orders(self, shop: Shop, start: int) -> Iterator[tuple[int, OrderEvent]]:
        """Yield the arrival time and the event of each order, with the texts of a row for the same lot."""
        rng = random_stream(self.seed, "rows")
        has_serial_numbers = bool(self.rows and _SERIAL_NUMBER.search(self.rows[0].order_id))
        for index, (arrival, order) in enumerate(super().orders(shop, start)):
            fields: dict[str, object] = {}
            if has_serial_numbers:
                fields["order_id"] = _advance_number(self.rows[0].order_id, index)
            if order.due and self.slack > HOUR_MS:
                fields["due"] = order.due + -order.due % HOUR_MS
            if rows := [row for row in self.rows if (row.product, row.quantity) == (order.product, order.quantity)]:
                row = rng.choice(rows)
                reference = row.reference and _advance_number(row.reference, index)
                fields |= {"customer": row.customer, "reference": reference, "note": row.note}
            yield arrival, order.model_copy(update=fields)


def _advance_number(text: str, steps: int) -> str:
    """Return the text with `steps` added to the last number in it. Leading zeros stay."""
    return _LAST_NUMBER.sub(lambda number: str(int(number[0]) + steps).zfill(len(number[0])), text)
