"""The little that Sparkplug keeps across restarts, each part in a JSON file of the state folder."""

from pathlib import Path
from typing import Generic, TypeVar

import structlog
from pydantic import TypeAdapter, ValidationError

from ...shop.errors import InputError
from ..files.saving import save_file

log = structlog.get_logger(__name__)

Value = TypeVar("Value")


class JsonStore(Generic[Value]):
    """The protocol recovers by itself from the loss of any of it, so a bad file or a full disk is only logged."""

    def __init__(self, path: Path, shape: TypeAdapter[Value], default: Value) -> None:
        self._path, self._shape, self.value = path, shape, default
        try:
            self.value = shape.validate_json(path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("a file of the state cannot be read, and is started afresh", file=str(path))

    def keep(self, value: Value) -> None:
        if value != self.value:
            self.value = value
            try:
                save_file(self._path, self._shape.dump_json(value))
            except InputError as error:
                log.warning("a file of the state is not kept", cause=str(error))
