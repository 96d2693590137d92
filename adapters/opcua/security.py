"""Certificates and users: read and checked before anything listens or connects."""

import hmac
import re
import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog
from asyncua import ua
from asyncua.crypto.permission_rules import SimpleRoleRuleset, User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.user_managers import UserManager
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from pydantic import Field, ValidationError

from ...shop.errors import InputError, StrictModel, quote_value

log = structlog.get_logger(__name__)

DER = serialization.Encoding.DER
_CALL = ua.NodeId(ua.Int32(ua.ObjectIds.CallRequest_Encoding_DefaultBinary))


@dataclass(frozen=True)
class Identity:
    """The daemon's certificate and key in DER, and the application URI that the certificate names."""

    certificate: bytes
    key: bytes
    uri: str


class Account(StrictModel):
    password: str = Field(min_length=8, repr=False)
    read_only: bool = False


def _read(place: str, file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{place}: {file}: {getattr(error, 'strerror', error)}") from None


def read_password(place: str, file: str) -> str:
    try:
        password = _read(place, file).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{place}: {file}: not UTF-8 text") from None
    if not password:
        raise InputError(f"{place}: {file}: the file is empty")
    return password


def read_certificates(place: str, file: str) -> list[bytes]:
    data = _read(place, file)
    try:
        found = (
            x509.load_pem_x509_certificates(data) if b"-----BEGIN" in data else [x509.load_der_x509_certificate(data)]
        )
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{place}: {file}: not a certificate in PEM or DER") from None
    return [each.public_bytes(DER) for each in found]


def read_identity(cert_file: str, key_file: str) -> Identity:
    der = read_certificates("opcua.cert_file", cert_file)[0]
    certificate, data = x509.load_der_x509_certificate(der), _read("opcua.key_file", key_file)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"opcua.key_file: {key_file}: not a key in PEM or DER with no passphrase") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"opcua.key_file: {key_file}: not the RSA key of {cert_file}")
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError, ValueError):
        raise InputError(f"opcua.cert_file: {cert_file}: OPC UA needs a URI in its subjectAltName") from None
    return Identity(der, key.private_bytes(DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()), uri)


def read_users(file: str) -> dict[str, Account]:
    """No error repeats a value, since any may be a password."""
    place, data = f"opcua.users_file: {file}", _read("opcua.users_file", file)
    try:
        tables = tomllib.loads(data.decode("utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"))
    except (ValueError, RecursionError) as error:
        where = re.search(r" \(at line \d+, column \d+\)$", str(error))
        raise InputError(f"{place}: not valid TOML in UTF-8{where[0] if where else ''}") from None
    users = {}
    for name, table in tables.items():
        try:
            users[name] = Account.model_validate(table)
        except ValidationError:
            cause = "expected a password of at least 8 characters under its heading, and at most read_only"
            raise InputError(f"{place}: user {quote_value(name)}: {cause}") from None
    if not users:
        raise InputError(f"{place}: it names no user")
    return users


class Doorman(UserManager):
    """With no users anyone may enter. Nobody is an administrator, who could change the address space."""

    def __init__(self, users: Mapping[str, Account], trusted: list[bytes], *, encrypted: bool) -> None:
        self._users, self._trusted, self._encrypted = users, trusted, encrypted

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        account = self._users.get(username or "")
        # asyncua keeps a plain channel open for discovery, and would let a session use it.
        if self._encrypted and not certificate:
            cause = "the connection is not encrypted"
        elif self._trusted and not any(certificate.startswith(each) for each in self._trusted):
            cause = "its certificate is not in opcua.trusted_file"
        elif self._users and not (
            account and hmac.compare_digest(account.password.encode(), (password or "").encode())
        ):
            cause = "wrong user name or password"
        else:
            return User(UserRole.User, username)
        log.warning("an OPC UA client was refused", cause=cause)
        return None


class Rules(SimpleRoleRuleset):
    def __init__(self, users: Mapping[str, Account]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._readers = {name for name, account in users.items() if account.read_only}

    def check_validity(self, user: User, action_type_id: ua.NodeId, body: object) -> bool:
        if action_type_id == _CALL and user.name in self._readers:
            return False
        return bool(super().check_validity(user, action_type_id, body))  # type: ignore[no-untyped-call]


class Sessions(InternalServer):
    """A session stays with its connection. asyncua would hand it to a new one before checking who that is."""

    def lookup_external_session(self, *_: object) -> None:
        return None
