"""flowdispatch: checked dispatch lists for shops whose work flows through stages of parallel machines.

The names in `__all__` are the Python API. They load on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowdispatch.cli.api import Comparison, Problem, Result, compare, from_times, load, solve
    from flowdispatch.shop.errors import InputError

__all__ = ["Comparison", "InputError", "Problem", "Result", "compare", "from_times", "load", "solve"]


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "shop.errors" if name == "InputError" else "cli.api"
        return getattr(import_module(f"{__name__}.{home}"), name)
