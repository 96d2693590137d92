"""Builds a broker's address, login and TLS settings from its URL, the shop file and the environment.

It also words the errors of connecting. In those texts, "it" is the broker.
"""

import os
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt.reasoncodes import ReasonCode

from ...shop.errors import InputError
from ...shop.settings.sections import MqttOptions

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LOGIN_REFUSED_CODES = (134, 135)
"""The MQTT reason codes "Bad user name or password" and "Not authorized"."""


@dataclass(frozen=True)
class Endpoint:
    """Where a broker is and how to log in. `str` gives its URL without the credentials."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @classmethod
    def from_url(cls, url: str, options: MqttOptions, environment: Mapping[str, str] = os.environ) -> Endpoint:
        """Return the endpoint for a URL, or raise InputError if the settings cannot work.

        Credentials come from the URL, else from the options, else from the environment.
        """
        parts, host, port = _parse_url(url)
        username = unquote(parts.username or "") or options.username or environment.get("FLOWDISPATCH_MQTT_USERNAME")
        password = (
            unquote(parts.password or "")
            or _read_password_file(options)
            or environment.get("FLOWDISPATCH_MQTT_PASSWORD")
        )
        if password and not username:
            raise InputError("mqtt.username: required with a password")
        if parts.scheme == "mqtt" and (options.ca_file or options.cert_file):
            raise InputError("broker: the shop file names certificates, so the broker's URL must begin with mqtts://")
        tls = _create_tls_context(options) if parts.scheme == "mqtts" else None
        return cls(host, port, username or None, password or None, tls)


def _parse_url(url: str) -> tuple[SplitResult, str, int]:
    """Return the parts of a broker's URL, its host and its port, or raise InputError."""
    try:
        parts = urlsplit(url)
        default_port = DEFAULT_PORTS[parts.scheme]
        host = parts.hostname
        port = default_port if parts.port is None else parts.port
        has_extra_parts = parts.path.strip("/") or parts.query or parts.fragment
        # The encoding raises a ValueError for a host name that cannot be looked up.
        if host and host.encode("idna") and port and not has_extra_parts:
            return parts, host, port
    except ValueError, KeyError:
        pass
    # The message does not repeat the URL, because that may hold a password.
    raise InputError("broker: expected mqtt://HOST:PORT or mqtts://HOST:PORT, with any USER:PASSWORD@ percent-encoded")


def describe_connect_error(error: OSError) -> str:
    """Return why a TCP or TLS connection could not be opened, and what to try."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}; check the host name and mqtt.ca_file"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; is the broker running?"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"the TLS handshake failed: {error}; does that port speak TLS?"
    return error.strerror or str(error)


def describe_refusal(code: ReasonCode) -> str:
    """Return why the broker refused a connection, given the code of its CONNACK packet."""
    hint = "; check the user name and password" if code.value in _LOGIN_REFUSED_CODES else ""
    return f"it refuses the connection: {str(code).lower()}{hint}"


def describe_early_close(endpoint: Endpoint) -> str:
    """Return the likely reason why the broker closed a connection before it answered."""
    needs = "a client certificate" if endpoint.tls else "TLS (mqtts://)"
    return f"it closed the connection without an answer; it may need {needs}"


def _read_password_file(options: MqttOptions) -> str | None:
    if options.password_file is None:
        return None
    try:
        password = Path(options.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"mqtt.password_file: {options.password_file}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"mqtt.password_file: {options.password_file}: not UTF-8 text") from None
    if not password:
        raise InputError(f"mqtt.password_file: {options.password_file}: the file is empty")
    return password


def create_client_tls_context(ca_file: str | None = None) -> ssl.SSLContext:
    """Return a context that verifies a server's chain and host name. Raises OSError.

    It does not insist on every extension that RFC 5280 asks for, because plants' own authorities often lack some.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _create_tls_context(options: MqttOptions) -> ssl.SSLContext:
    try:
        context = create_client_tls_context(options.ca_file)
    except OSError as error:
        cause = _describe_file_error(error, "no PEM certificate in it")
        raise InputError(f"mqtt.ca_file: {options.ca_file}: {cause}") from None
    if options.cert_file:
        load_certificate(context, "mqtt", options.cert_file, options.key_file)
    return context


def load_certificate(context: ssl.SSLContext, section: str, cert_file: str, key_file: str | None) -> None:
    """Load a certificate and its key into the context. An InputError names `section` of the shop file."""

    def refuse_passphrase() -> str:
        raise InputError(f"{section}.key_file: {key_file or cert_file}: the key has a passphrase; remove it")

    try:
        context.load_cert_chain(cert_file, key_file, refuse_passphrase)
    except OSError as error:
        files = " and ".join(filter(None, (cert_file, key_file)))
        cause = _describe_file_error(error, "not a PEM certificate and its key")
        raise InputError(f"{section}.cert_file: {files}: {cause}") from None


def _describe_file_error(error: OSError, bad_content_text: str) -> str | None:
    """Return `bad_content_text` if the file was read but is not valid, and otherwise the system's message."""
    return bad_content_text if isinstance(error, ssl.SSLError) else error.strerror
