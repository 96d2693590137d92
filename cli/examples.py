"""Finds the example shops that are installed with the package.

The example NAME consists of the files `NAME.toml` and `NAME-orders.csv` in `config/`.
"""

from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

ORDERS_SUFFIX = "-orders.csv"


def example_names() -> list[str]:
    """Return the names of the examples in alphabetical order."""
    file_names = [file.name for file in files("flowdispatch.config").iterdir()]
    return sorted(name.removesuffix(ORDERS_SUFFIX) for name in file_names if name.endswith(ORDERS_SUFFIX))


def packaged_file(name: str) -> Traversable:
    """Return the installed copy of a file in `config/`."""
    return files("flowdispatch.config") / name


def orders_path_beside(shop_file: Path) -> Path:
    """Return the conventional path of a shop file's table of orders: `NAME-orders.csv` for `NAME.toml`."""
    return shop_file.parent / (shop_file.stem + ORDERS_SUFFIX)
