"""Finds a client's grant from its access key, or from the session cookie that a browser received for a key."""

import hmac
import os
import secrets
from pathlib import Path

from ...shop.errors import InputError
from ..files.saving import sync_file_and_folder
from .keys import AccessKeys, Grant

_SECRET_BYTES = 32


class Authenticator:
    """Maps access keys and session tokens to grants. If there are no keys, it `is_open`: every client is a planner.

    A session token is an HMAC of the key, with a secret that is kept in the state folder. So it survives a restart,
    reveals nothing about the key, and stops working when the key is removed.
    """

    def __init__(self, keys: AccessKeys, state: Path) -> None:
        self.is_open = not keys
        self._secret = b"" if self.is_open else _load_or_create_secret(state / "web-secret")
        # Browsers share cookies among the ports of a host, so each daemon needs a name of its own.
        self.cookie_name = f"flowdispatch-{self._hash('name', '')[:8]}"
        # Grants are looked up by hash, so that the duration of a lookup reveals nothing about a token.
        self._grants = {self._hash("lookup", self.token_for_key(key)): grant for key, grant in keys.grants.items()}

    def token_for_key(self, key: str) -> str:
        """Return the session token that a browser stores in place of this key."""
        return self._hash("token", key)

    def grant_for_key(self, key: str) -> Grant | None:
        """Return what this access key allows, or None if it is unknown."""
        return self.grant_for_token(self.token_for_key(key))

    def grant_for_token(self, token: str) -> Grant | None:
        """Return what this session token allows, or None if it is unknown."""
        return Grant("planner") if self.is_open else self._grants.get(self._hash("lookup", token))

    def _hash(self, purpose: str, text: str) -> str:
        return hmac.new(self._secret, f"{purpose} {text}".encode(errors="replace"), "sha256").hexdigest()


def _load_or_create_secret(path: Path) -> bytes:
    """Return the secret in this file. A missing or short one is completed; a new file is private to its owner."""
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            secret = file.read()
            if len(secret) < _SECRET_BYTES:
                random_bytes = secrets.token_bytes(_SECRET_BYTES)
                file.write(random_bytes)
                file.flush()
                sync_file_and_folder(path)
                secret += random_bytes
            return secret
    except OSError as error:
        raise InputError(f"{path}: cannot keep the secret for sign-ins here: {error.strerror}") from None
