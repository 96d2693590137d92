"""Access control for the OPC UA server: who may open a session, and who may call methods."""

import hmac
from collections.abc import Mapping
from typing import Any

import structlog
from asyncua import ua
from asyncua.crypto.permission_rules import SimpleRoleRuleset, User, UserRole
from asyncua.server.user_managers import UserManager

from .credentials import Account

log = structlog.get_logger(__name__)

_CALL_REQUEST = ua.NodeId(ua.Int32(ua.ObjectIds.CallRequest_Encoding_DefaultBinary))


class SessionAuthenticator(UserManager):
    """Checks the encryption, the certificate and the password of each new session.

    Without `users` no password is needed, and without `trusted_certificates` any certificate is accepted. Nobody
    becomes an administrator, because an administrator could change the address space.
    """

    def __init__(
        self, users: Mapping[str, Account], trusted_certificates: list[bytes], *, require_encryption: bool
    ) -> None:
        self._users = users
        self._trusted_certificates = trusted_certificates
        self._require_encryption = require_encryption

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        """Return the session's user, or None to refuse the session."""
        # asyncua keeps an unencrypted channel open for discovery, and would let a session use it.
        if self._require_encryption and not certificate:
            cause = "the connection is not encrypted"
        elif self._trusted_certificates and not self._is_trusted(certificate):
            cause = "its certificate is not in opcua.trusted_file"
        elif self._users and not self._is_valid_login(username or "", password or ""):
            cause = "wrong user name or password"
        else:
            return User(UserRole.User, username)
        log.warning("an OPC UA client was refused", cause=cause)
        return None

    def _is_trusted(self, certificate: bytes) -> bool:
        return any(certificate.startswith(trusted) for trusted in self._trusted_certificates)

    def _is_valid_login(self, username: str, password: str) -> bool:
        account = self._users.get(username)
        return account is not None and hmac.compare_digest(account.password.encode(), password.encode())


class PermissionRules(SimpleRoleRuleset):
    """asyncua's standard permissions, except that a read-only user may not call methods."""

    def __init__(self, users: Mapping[str, Account]) -> None:
        super().__init__()
        self._read_only_users = {name for name, account in users.items() if account.read_only}

    def check_validity(self, user: User, action_type_id: ua.NodeId, body: object) -> bool:
        if action_type_id == _CALL_REQUEST and user.name in self._read_only_users:
            return False
        return bool(super().check_validity(user, action_type_id, body))
