"""The shop file as the board shows and saves it. An edit is in force and on disk, or neither."""

import codecs
import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tomlkit.exceptions import TOMLKitError

from ...adapters.files.saving import save_file
from ...adapters.files.shop_file import parse_shop_file
from ...adapters.files.text import decode_text, read_input_file
from ...shop.errors import MAX_FAULTS_SHOWN, InputError
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.model import Shop
from ...shop.transitions.shop_change import find_shop_change_conflicts


class ShopFileEditor:
    """`reload` puts the file in force and waits for the answer."""

    def __init__(self, path: Path | None, reload: Callable[[], Ack]) -> None:
        self._path, self._reload, self._lock = path, reload, threading.Lock()

    def view(self, in_force: Shop) -> dict[str, Any]:
        """`version` is what an edit must name. There is none, and `notice` says why, if no edit can be saved."""
        shop, version, notice = in_force, None, None
        if self._path is None:
            notice = "This daemon runs without a shop file, so the shop can be viewed but not changed."
        else:
            try:
                with self._lock:
                    data = read_input_file(self._path)
                shop, version = parse_shop_file(data, self._path.name)[0], _version(data)
            except InputError:
                # The cause may quote any line of the file, which is not for every viewer.
                notice = f"{self._path.name} cannot be read as it is now. This is the shop in force; reload to see why."
            if shop != in_force:
                notice = f"{self._path.name} was changed by hand and is not yet in force. Reload it, or save an edit."
        return {
            "file": self._path and self._path.name,
            "version": version,
            "notice": notice,
            "time_unit": shop.time_unit,
            "stages": [{"name": stage.name, "machines": stage.machines} for stage in shop.stages],
            "machines": [
                {"stage": shop.stage_of[name], **each.model_dump(include={"name", "speed", "repair_time", "capacity"})}
                for name, each in shop.machine.items()
            ],
            "products": [product.model_dump() for product in shop.products],
        }

    def version(self) -> str | None:
        with self._lock, suppress(InputError):
            return _version(read_input_file(self._path)) if self._path else None
        return None

    def edit(self, version: str | None, change: Callable[[str], str], floor: Floor, now: int) -> None:
        """Apply `change` to the text of the file, which must still be `version` if given, or raise InputError."""
        if (path := self._path) is None:
            raise InputError("this daemon runs without a shop file")
        with self._lock:
            old = read_input_file(path) if version is None else _unchanged(path, version)
            try:
                new = _encoded_like(old, change(decode_text(old, path.name)[0]))
            except TOMLKitError:
                raise InputError(
                    f"{path.name} is laid out in a way that the board cannot edit; edit it by hand"
                ) from None
            if causes := list(find_shop_change_conflicts(floor, parse_shop_file(new, path.name)[0], now)):
                more = f"; and {len(causes) - MAX_FAULTS_SHOWN} more" if len(causes) > MAX_FAULTS_SHOWN else ""
                raise InputError(f"it would strand open orders: {'; '.join(causes[:MAX_FAULTS_SHOWN])}{more}")
            _unchanged(path, _version(old))
            save_file(path, new)
            # The floor may have moved on since the check above.
            if error := self._reload()["error"]:
                if read_input_file(path) == new:
                    save_file(path, old)
                raise InputError(error)

    def reload(self) -> Ack:
        with self._lock:
            return self._reload()


def _version(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _unchanged(path: Path, version: str) -> bytes:
    data = read_input_file(path)
    if _version(data) != version:
        raise InputError(f"{path.name} has changed since you opened it, so nothing was saved; open the entry again")
    return data


def _encoded_like(old: bytes, text: str) -> bytes:
    """UTF-8, with the line ends that the file had, and its byte-order mark."""
    if b"\r\n" in old.replace(b"\0", b""):
        text = text.replace("\n", "\r\n")
    return text.encode("utf-8-sig" if old.startswith(codecs.BOM_UTF8) else "utf-8")
