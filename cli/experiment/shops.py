"""A shop for the virtual factory, by name or from a file, and what its customers order."""

from importlib.resources import as_file, files
from pathlib import Path

from ...adapters.files.shop_file import read_shop_file
from ...adapters.tables.orders import read_orders
from ...shop.errors import InputError, describe_unknown
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...sim.scenario import Lot

_ORDERS = "-orders.csv"


def load_shop_and_lots(name: str, orders: Path | None = None) -> tuple[Shop, Settings, list[Lot]]:
    shipped = {each.name: each for each in files("flowdispatch.config").iterdir()}
    if name + _ORDERS in shipped:
        with as_file(shipped[f"{name}.toml"]) as path, as_file(shipped[name + _ORDERS]) as table:
            return _read_files(path, orders or table)
    path = Path(name)
    if not (path.suffix or path.is_file()):
        examples = sorted(each.removesuffix(_ORDERS) for each in shipped if each.endswith(_ORDERS))
        raise InputError(describe_unknown("shop", name, examples))
    beside = path.parent / (path.stem + _ORDERS)
    return _read_files(path, orders or (beside if beside.is_file() else None))


def _read_files(path: Path, orders: Path | None) -> tuple[Shop, Settings, list[Lot]]:
    """Customers order what the table holds, or else one of any product."""
    shop, settings = read_shop_file(path)
    rows = read_orders(orders, shop) if orders else []
    lots = [Lot(row.product, row.quantity) for row in rows if row.product and row.quantity]
    return shop, settings, lots or [Lot(product, 1) for product in shop.product]
