"""Loads a shop for the virtual factory, together with the lots from which its random orders are drawn."""

from importlib.resources import as_file
from pathlib import Path

from ...adapters.shop_file.reader import read_shop_file
from ...adapters.tables.orders import read_orders
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError, describe_unknown
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...sim.scenario import Lot
from ..examples import ORDERS_SUFFIX, example_names, orders_path_beside, packaged_file


def load_shop_and_lots(name: str, orders: Path | None = None) -> tuple[Shop, Settings, list[Lot]]:
    """Do what `load_shop_and_orders` does, but return the lots of the orders."""
    shop, settings, rows = load_shop_and_orders(name, orders)
    return shop, settings, list_lots(shop, rows)


def list_lots(shop: Shop, rows: list[OrderEvent]) -> list[Lot]:
    """Return the lot of each order. Without any, there is one lot of quantity 1 for each product."""
    lots = [Lot(row.product, size) for row in rows if row.product and (size := row.quantity or row.remaining)]
    return lots or [Lot(product, 1) for product in shop.product]


def load_shop_and_orders(name: str, orders: Path | None = None) -> tuple[Shop, Settings, list[OrderEvent]]:
    """Load the example called `name`, or else the shop file at that path.

    The orders come from the table `orders`, or by default from the table beside the shop file, if there is one.
    """
    if name in example_names():
        with (
            as_file(packaged_file(f"{name}.toml")) as shop_file,
            as_file(packaged_file(name + ORDERS_SUFFIX)) as example_orders,
        ):
            return _read_files(shop_file, orders or example_orders)
    shop_file = Path(name)
    if not (shop_file.suffix or shop_file.is_file()):
        raise InputError(describe_unknown("shop", name, example_names()))
    if orders is None and orders_path_beside(shop_file).is_file():
        orders = orders_path_beside(shop_file)
    return _read_files(shop_file, orders)


def _read_files(shop_file: Path, orders: Path | None) -> tuple[Shop, Settings, list[OrderEvent]]:
    shop, settings = read_shop_file(shop_file)
    options = TableOptions().with_remembered(settings.tables.orders)
    return shop, settings, read_orders(orders, shop, options) if orders else []
