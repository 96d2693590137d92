"""Shows and edits the shop file for the board. An edit ends up both on disk and in force, or neither."""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ...adapters.files.saving import save_file
from ...adapters.files.text import decode_text, encode_as_before, read_input_file
from ...adapters.shop_file.reader import parse_shop_file
from ...shop.errors import InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.model import Shop
from ..shop_change import check_open_orders_fit
from .shop_view import describe_shop


class ShopFileText(NamedTuple):
    """The name of the shop file, with its text and version at one moment."""

    name: str
    text: str
    version: str


class ShopFileEditor:
    """Edits the shop file at `path`, one edit at a time. Any thread may use it.

    `reload` must put the file in force and wait for the daemon's answer. A *version* is a hash of the file's content.
    An edit names the version that it is based on, so that it cannot overwrite someone else's change.
    """

    def __init__(self, path: Path | None, reload: Callable[[], Ack]) -> None:
        self._path = path
        self._reload = reload
        self._lock = threading.Lock()
        self._last_parsed: tuple[bytes, Shop | None] = (b"", None)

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
                shop = self._parse(data, self._path)
                version = _version_of(data)
            except InputError:
                # The cause may quote any line of the file, which is not for every viewer.
                notice = f"{self._path.name} cannot be read as it is now. This is the shop in force; reload to see why."
            if shop != in_force:
                notice = f"{self._path.name} was changed by hand and is not yet in force. Reload it, or save an edit."
        return {
            "file": self._path.name if self._path else None,
            "version": version,
            "notice": notice,
            **describe_shop(shop),
        }

    def read(self) -> ShopFileText:
        """Return the file as it is on disk. Raises InputError."""
        path = self._require_path()
        with self._lock:
            data = read_input_file(path)
        return ShopFileText(path.name, decode_text(data, path.name).text, _version_of(data))

    def shop_on_disk(self, in_force: Shop) -> Shop:
        """Return the shop that `view` shows."""
        try:
            path = self._require_path()
            with self._lock:
                data = read_input_file(path)
            return self._parse(data, path)
        except InputError:
            return in_force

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
        path = self._require_path()
        with self._lock:
            old_data = read_input_file(path)
            if version is not None:
                _check_version(path, old_data, version)
            new_data = encode_as_before(change(decode_text(old_data, path.name).text), old_data, path.name)
            new_shop = self._parse(new_data, path)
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

    def _require_path(self) -> Path:
        if self._path is None:
            raise InputError("this daemon runs without a shop file")
        return self._path

    def _parse(self, data: bytes, path: Path) -> Shop:
        """Return the shop in a file's content. The last one is kept, since a large shop is slow to validate."""
        last_data, shop = self._last_parsed
        if shop is None or last_data != data:
            shop, _ = parse_shop_file(data, path.name)
            self._last_parsed = (data, shop)
        return shop


def _version_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _check_version(path: Path, data: bytes, expected_version: str) -> None:
    if _version_of(data) != expected_version:
        raise InputError(f"{path.name} has changed since you opened it, so nothing was saved; open the entry again")
