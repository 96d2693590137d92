"""Shows and edits the shop file for the board. An edit ends up both on disk and in force, or neither."""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...adapters.files.saving import save_file
from ...adapters.files.text import read_input_file
from ...adapters.shop_file.encoding import change_text
from ...adapters.shop_file.reader import parse_shop_file
from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.model import Shop
from ..shop_change import check_open_orders_fit


class ShopFileEditor:
    """Edits the shop file at `path`, one edit at a time. Any thread may use it.

    `reload` must put the file in force and wait for the daemon's answer. A *version* is a hash of the file's content.
    An edit names the version that it is based on, so that it cannot overwrite someone else's change.
    """

    def __init__(self, path: Path | None, reload: Callable[[], Ack]) -> None:
        self._path = path
        self._reload = reload
        self._lock = threading.Lock()

    def view(self, in_force: Shop) -> dict[str, Any]:
        """Return the shop as the file has it, or else the shop in force.

        If no edit can be saved, `version` is None and `notice` says why.
        """
        shop = in_force
        version = None
        notice = None
        if self._path is None:
            notice = "This daemon runs without a shop file, so the shop can be viewed but not changed."
        else:
            try:
                with self._lock:
                    data = read_input_file(self._path)
                shop, _ = parse_shop_file(data, self._path.name)
                version = _version_of(data)
            except InputError:
                # The cause may quote any line of the file, which is not for every viewer.
                notice = f"{self._path.name} cannot be read as it is now. This is the shop in force; reload to see why."
            if shop != in_force:
                notice = f"{self._path.name} was changed by hand and is not yet in force. Reload it, or save an edit."
        machine_fields = {"name", "speed", "repair_time", "capacity", "concurrent"}
        return {
            "file": self._path.name if self._path else None,
            "version": version,
            "notice": notice,
            "time_unit": shop.time_unit,
            "stages": [{"name": stage.name, "machines": stage.machines} for stage in shop.stages],
            "machines": [
                {"stage": shop.stage_of[name], **machine.model_dump(include=machine_fields)}
                for name, machine in shop.machine.items()
            ],
            "products": [product.model_dump() for product in shop.products],
        }

    def version(self) -> str | None:
        """Return the version of the file on disk, or None if there is no file or it cannot be read."""
        if self._path is None:
            return None
        try:
            with self._lock:
                return _version_of(read_input_file(self._path))
        except InputError:
            return None

    def edit(self, version: str | None, change: Callable[[str], str], floor: Floor, now: int) -> None:
        """Apply `change` to the text of the file, save it and put it in force, or raise InputError.

        If a `version` is given, the file must still have it.
        """
        path = self._path
        if path is None:
            raise InputError("this daemon runs without a shop file")
        with self._lock:
            old_data = read_input_file(path)
            if version is not None:
                _check_version(path, old_data, version)
            new_data = change_text(old_data, path.name, change)
            new_shop, _ = parse_shop_file(new_data, path.name)
            check_open_orders_fit(floor, new_shop, now)
            # The lock does not keep out a text editor.
            _check_version(path, read_input_file(path), _version_of(old_data))
            save_file(path, new_data)
            # The daemon may still refuse, because the floor may have moved on since the check above.
            error = self._reload()["error"]
            if error:
                if read_input_file(path) == new_data:
                    save_file(path, old_data)
                raise InputError(error)

    def reload(self) -> Ack:
        """Put the file on disk in force, once no edit is under way, and return the daemon's answer."""
        with self._lock:
            return self._reload()


def _version_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _check_version(path: Path, data: bytes, expected_version: str) -> None:
    if _version_of(data) != expected_version:
        raise InputError(f"{path.name} has changed since you opened it, so nothing was saved; open the entry again")
