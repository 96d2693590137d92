"""Who is asking: a program shows its key, and a browser the cookie that it got for one."""

import hmac
import os
import secrets
from pathlib import Path

from ...shop.errors import InputError
from ..files.saving import sync_file_and_folder
from .keys import AccessKeys, Grant

_SECRET_BYTES = 32


class Authenticator:
    """A cookie is a keyed hash of the key. So it outlives a restart, tells nothing of the key, and ends with it."""

    def __init__(self, keys: AccessKeys, state: Path) -> None:
        self.open = not keys
        self._secret = b"" if self.open else _secret(state / "web-secret")
        # Browsers share cookies among the ports of a host, so each daemon needs a name of its own.
        self.cookie = f"flowdispatch-{self._hash('name', '')[:8]}"
        # Looked up by hash, so the time that a lookup takes gives nothing away.
        self._grants = {self._hash("lookup", self.token(key)): grant for key, grant in keys.grants.items()}

    def token(self, key: str) -> str:
        return self._hash("token", key)

    def of_key(self, key: str) -> Grant | None:
        return self.of_token(self.token(key))

    def of_token(self, token: str) -> Grant | None:
        return Grant("planner") if self.open else self._grants.get(self._hash("lookup", token))

    def _hash(self, purpose: str, text: str) -> str:
        return hmac.new(self._secret, f"{purpose} {text}".encode(errors="replace"), "sha256").hexdigest()


def _secret(path: Path) -> bytes:
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            secret = file.read()
            if len(secret) < _SECRET_BYTES:
                file.write(more := secrets.token_bytes(_SECRET_BYTES))
                file.flush()
                sync_file_and_folder(path)
                secret += more
            return secret
    except OSError as error:
        raise InputError(f"{path}: cannot keep the secret for sign-ins here: {error.strerror}") from None
