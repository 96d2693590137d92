"""flowdispatch: checked dispatch lists for shops whose work flows through stages of parallel machines.

The names in `__all__` are the Python API. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowdispatch.cli.api import Comparison, Problem, Result, compare, from_times, load, solve
    from flowdispatch.shop.errors import InputError

__all__ = ["Comparison", "InputError", "Problem", "Result", "compare", "from_times", "load", "solve"]


def __dir__() -> list[str]:
    return list(__all__)


# A type checker that saw `__getattr__` would accept any name, even a misspelt one.
if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "shop.errors" if name == "InputError" else "cli.api"
        return getattr(import_module(f"{__name__}.{module}"), name)
