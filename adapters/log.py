"""Sets up logging to standard error: readable lines on a terminal, and otherwise one JSON object per line."""

import logging
import sys

import structlog
from structlog.typing import Processor


def configure_logging(level: str = "info") -> None:
    """Configure logging for the whole process. `level` is debug, info, warning, error or critical.

    The records of libraries get the same format, but only their errors are shown.
    """
    is_terminal = sys.stderr.isatty()
    shared_processors: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if is_terminal else "iso", utc=not is_terminal),
    ]
    renderers: list[Processor]
    if is_terminal:
        # A plain traceback shows no local variables, which may hold a password.
        console = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback, sort_keys=False)
        renderers = [console]
    else:
        renderers = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared_processors,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    own_level = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(own_level, logging.ERROR), force=True)
    logging.getLogger("flowdispatch").setLevel(own_level)
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared_processors,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        # This class drops a record below the level before any processor runs, so a debug line costs next to nothing.
        wrapper_class=structlog.make_filtering_bound_logger(own_level),
    )
