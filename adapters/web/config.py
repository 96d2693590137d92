"""Checks the web server's address, certificate and access keys before any socket is opened."""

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
from ..broker.endpoint import load_certificate
from .keys import AccessKeys, read_keys

DEFAULT_HTTP_HOST = "127.0.0.1"
DEFAULT_HTTP_PORT = 8080
OFF = "off"


def is_loopback(host: str) -> bool:
    """Return whether only this computer can reach the host."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def format_url(host: str, port: int, *, secure: bool) -> str:
    """Return the base URL of a server, with an IPv6 address in brackets."""
    scheme = "https" if secure else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


@dataclass(frozen=True)
class WebConfig:
    """Where the web server listens, with which certificate, and which access keys it accepts.

    A `port` of None means `default_port`, or any free port if that is taken. A `port` of 0 means any free port.
    """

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
        """Return the configuration for `address`, or else for the shop file's address, or None if that is "off".

        Raises InputError if other computers could reach the server and there are no access keys.
        """
        source = "http.listen" if address is None else "--http"
        address = options.listen if address is None else address
        if address == OFF:
            return None
        host, port = (DEFAULT_HTTP_HOST, None) if address is None else _parse_address(address, source)
        keys = read_keys(options.keys_file, machines, environment)
        if not keys and not is_loopback(host):
            raise InputError(
                f"{source}: {host} can be reached from other computers, so it needs credentials. Make access keys with "
                "`flowdispatch keys` and name their file in http.keys_file, or set FLOWDISPATCH_PLANNER_KEY"
            )
        tls = None
        if options.cert_file:
            tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            load_certificate(tls, "http", options.cert_file, options.key_file)
        return cls(host, port, keys, options, tls)

    def open_listener(self) -> socket.socket:
        """Return a listening socket, or raise InputError with the reason why there is none."""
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
        """Return the URL to show to users. `port` is the one that the listener really got."""
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return format_url(host, port, secure=self.tls is not None)


def _parse_address(address: str, source: str) -> tuple[str, int]:
    """Return the host and port in `HOST:PORT`. `source` names the option in an error message."""
    try:
        parts = urlsplit(f"//{address}")
        is_host_and_port = parts.netloc == address and "@" not in address
        if is_host_and_port and parts.hostname and parts.hostname.encode("idna") and parts.port is not None:
            return parts.hostname, parts.port
    except ValueError:
        pass
    # An address with an "@" may hold a password, so it is not repeated.
    given = "" if "@" in address else f", not {quote_value(address)}"
    raise InputError(f"{source}: expected HOST:PORT, such as {DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}, or {OFF}{given}")
