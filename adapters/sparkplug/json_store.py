"""Keeps a small value across restarts, in a JSON file of the state folder."""

from pathlib import Path

import structlog
from pydantic import TypeAdapter, ValidationError

from ...shop.errors import InputError
from ..files.saving import save_file

log = structlog.get_logger(__name__)


class JsonStore[Value]:
    """A `value` that is read from a file at the start, and written to it whenever it changes.

    A damaged file or a full disk is only logged, because Sparkplug recovers by itself from the loss of such a value.
    """

    def __init__(self, path: Path, adapter: TypeAdapter[Value], default: Value) -> None:
        self._path = path
        self._adapter = adapter
        self.value = default
        try:
            self.value = adapter.validate_json(path.read_bytes())
        except FileNotFoundError:
            pass
        except OSError, ValidationError:
            log.warning("a file of the state cannot be read, and is started afresh", file=str(path))

    def save(self, value: Value) -> None:
        """Set the value, and write the file if it has changed."""
        if value != self.value:
            self.value = value
            try:
                save_file(self._path, self._adapter.dump_json(value))
            except InputError as error:
                log.warning("a file of the state is not kept", cause=str(error))
