"""Where a broker is and how to log in: its URL, the shop file's options and the environment, checked and combined."""

import os
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from paho.mqtt.reasoncodes import ReasonCode

from ...shop.errors import InputError
from ...shop.settings.sections import MqttOptions

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Endpoint:
    """Prints without its credentials."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @classmethod
    def from_url(cls, url: str, options: MqttOptions, environment: Mapping[str, str] = os.environ) -> "Endpoint":
        """Credentials come from the URL, else from the options, else from the environment."""
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
            if not (host and host.encode("idna") and port and parts.scheme in DEFAULT_PORTS):
                raise ValueError
            if parts.path.strip("/") or parts.query or parts.fragment:
                raise ValueError
        except (ValueError, KeyError):
            # The URL is not repeated, since it may hold a password.
            raise InputError(
                "broker: expected mqtt://HOST:PORT or mqtts://HOST:PORT, with any USER:PASSWORD@ percent-encoded"
            ) from None
        username = unquote(parts.username or "") or options.username or environment.get("FLOWDISPATCH_MQTT_USERNAME")
        password = unquote(parts.password or "") or _stored(options) or environment.get("FLOWDISPATCH_MQTT_PASSWORD")
        if password and not username:
            raise InputError("mqtt.username: required with a password")
        if parts.scheme == "mqtt" and (options.ca_file or options.cert_file):
            raise InputError("broker: the shop file names certificates, so the broker's URL must begin with mqtts://")
        return cls(host, port, username or None, password or None, _tls(options) if parts.scheme == "mqtts" else None)


def describe_connect_error(error: OSError) -> str:
    """Why no connection came about, and what to try."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}; check the host name and mqtt.ca_file"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; is the broker running?"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"the TLS handshake failed: {error}; does that port speak TLS?"
    return error.strerror or str(error)


def describe_refusal(code: ReasonCode) -> str:
    hint = "; check the user name and password" if code.value in (134, 135) else ""
    return f"it refuses the connection: {str(code).lower()}{hint}"


def describe_early_close(endpoint: Endpoint) -> str:
    needs = "a client certificate" if endpoint.tls else "TLS (mqtts://)"
    return f"it closed the connection without an answer; it may need {needs}"


def _stored(options: MqttOptions) -> str | None:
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


def _tls(options: MqttOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: {options.ca_file}: {_cause(error, 'no PEM certificate in it')}") from None
    if options.cert_file:
        load_certificate(context, "mqtt", options.cert_file, options.key_file)
    return context


def load_certificate(context: ssl.SSLContext, section: str, cert_file: str, key_file: str | None) -> None:
    """Take the certificate that a section of the shop file names."""

    def encrypted() -> str:
        raise InputError(f"{section}.key_file: {key_file or cert_file}: the key has a passphrase; remove it")

    try:
        context.load_cert_chain(cert_file, key_file, encrypted)
    except OSError as error:
        files, cause = " and ".join(filter(None, (cert_file, key_file))), "not a PEM certificate and its key"
        raise InputError(f"{section}.cert_file: {files}: {_cause(error, cause)}") from None


def _cause(error: OSError, unreadable: str) -> str | None:
    return unreadable if isinstance(error, ssl.SSLError) else error.strerror
