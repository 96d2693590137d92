"""Where the web server listens, with which certificate, and for whom: checked before anything is bound."""

import errno
import ipaddress
import os
import socket
import ssl
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from ...shop.errors import InputError, quote_value
from ...shop.settings.sections import HttpOptions
from ..mqtt.endpoint import load_certificate
from .keys import AccessKeys, read_keys

DEFAULT_HTTP_HOST, DEFAULT_HTTP_PORT = "127.0.0.1", 8080
OFF = "off"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class WebConfig:
    """With no `port` it takes the usual one, or a free one if that is taken; 0 is a free one."""

    host: str
    port: int | None
    keys: AccessKeys
    options: HttpOptions
    tls: ssl.SSLContext | None = None
    default_port: int = DEFAULT_HTTP_PORT

    @classmethod
    def from_options(
        cls,
        address: str | None,
        options: HttpOptions,
        machines: Collection[str],
        environment: Mapping[str, str] = os.environ,
    ) -> Self | None:
        """The site at `address`, or else where the options say. None if it is switched off."""
        place = "http.listen" if address is None else "--http"
        address = options.listen if address is None else address
        if address == OFF:
            return None
        host, port = (DEFAULT_HTTP_HOST, None) if address is None else _split(address, place)
        keys = read_keys(options.keys_file, machines, environment)
        if not keys and not is_loopback(host):
            raise InputError(
                f"{place}: {host} can be reached from other computers, so it needs credentials. Make access keys with "
                "`flowdispatch keys` and name their file in http.keys_file, or set FLOWDISPATCH_PLANNER_KEY"
            )
        tls = None
        if options.cert_file:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            load_certificate(tls, "http", options.cert_file, options.key_file)
        return cls(host, port, keys, options, tls)

    def open_listener(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        port = self.default_port if self.port is None else self.port
        try:
            return socket.create_server((self.host, port), family=family)
        except OSError as error:
            if self.port is None and error.errno == errno.EADDRINUSE:
                return socket.create_server((self.host, 0), family=family)
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise InputError(f"http: cannot listen on {self.host}, port {port}: {cause}") from None

    def url(self, port: int) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"{'https' if self.tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _split(address: str, place: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        bare = parts.netloc == address and "@" not in address
        if bare and parts.hostname and parts.hostname.encode("idna") and parts.port is not None:
            return parts.hostname, parts.port
    except ValueError:
        pass
    given = "" if "@" in address else f", not {quote_value(address)}"
    raise InputError(f"{place}: expected HOST:PORT, such as {DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}, or {OFF}{given}")
