"""Reads and checks the certificates, keys, passwords and users that the OPC UA settings name.

Every function raises InputError for a file that is not usable. `setting` is the shop file's key for that message.
"""

import re
import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from pydantic import Field, ValidationError

from ...shop.errors import InputError, StrictModel, quote_value

DER = serialization.Encoding.DER
_PEM_MARKER = b"-----BEGIN"


@dataclass(frozen=True)
class Identity:
    """The daemon's certificate and key in DER, and the application URI that the certificate names."""

    certificate: bytes
    key: bytes
    uri: str


class Account(StrictModel):
    """One user of the server, as the users file describes it."""

    password: str = Field(min_length=8, repr=False)
    read_only: bool = False


def _read_file(setting: str, file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{setting}: {file}: {getattr(error, 'strerror', error)}") from None


def read_password(setting: str, file: str) -> str:
    """Return the password in a file, without its line break."""
    try:
        password = _read_file(setting, file).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{setting}: {file}: not UTF-8 text") from None
    if not password:
        raise InputError(f"{setting}: {file}: the file is empty")
    return password


def read_certificates(setting: str, file: str) -> list[bytes]:
    """Return the certificates in a PEM or DER file, each in DER. There is at least one."""
    data = _read_file(setting, file)
    try:
        if _PEM_MARKER in data:
            certificates = x509.load_pem_x509_certificates(data)
        else:
            certificates = [x509.load_der_x509_certificate(data)]
    except ValueError, x509.InvalidVersion:
        raise InputError(f"{setting}: {file}: not a certificate in PEM or DER") from None
    return [certificate.public_bytes(DER) for certificate in certificates]


def read_identity(cert_file: str, key_file: str) -> Identity:
    """Return the daemon's identity, after checking that the key belongs to the certificate."""
    certificate_der = read_certificates("opcua.cert_file", cert_file)[0]
    certificate = x509.load_der_x509_certificate(certificate_der)
    key_data = _read_file("opcua.key_file", key_file)
    load_key = serialization.load_pem_private_key if _PEM_MARKER in key_data else serialization.load_der_private_key
    try:
        key = load_key(key_data, None)
    except ValueError, TypeError, UnsupportedAlgorithm:
        raise InputError(f"opcua.key_file: {key_file}: not a key in PEM or DER with no passphrase") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"opcua.key_file: {key_file}: not the RSA key of {cert_file}")
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except x509.ExtensionNotFound, IndexError, ValueError:
        raise InputError(f"opcua.cert_file: {cert_file}: OPC UA needs a URI in its subjectAltName") from None
    key_der = key.private_bytes(DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(certificate_der, key_der, uri)


def read_users(file: str) -> dict[str, Account]:
    """Return the accounts in a users file, by user name. No error quotes a value, because any may be a password."""
    data = _read_file("opcua.users_file", file)
    encoding = "utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    error_prefix = f"opcua.users_file: {file}"
    try:
        tables = tomllib.loads(data.decode(encoding))
    except (ValueError, RecursionError) as error:
        position = re.search(r" \(at line \d+, column \d+\)$", str(error))
        raise InputError(f"{error_prefix}: not valid TOML in UTF-8{position[0] if position else ''}") from None
    users = {}
    for name, table in tables.items():
        try:
            users[name] = Account.model_validate(table)
        except ValidationError:
            cause = "expected a password of at least 8 characters under its heading, and at most read_only"
            raise InputError(f"{error_prefix}: user {quote_value(name)}: {cause}") from None
    if not users:
        raise InputError(f"{error_prefix}: it names no user")
    return users
