"""Sends the command line's requests to a running daemon, and turns its error responses into messages."""

import json
import os
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode, urlsplit

from ...shop.errors import InputError
from ...shop.model import Shop
from ...shop.settings.sections import HttpOptions
from ..broker.endpoint import create_client_tls_context
from ..files.text import NoteCallback, escape_control_characters, read_input_file
from ..ports.queries import WorkerError
from .config import DEFAULT_HTTP_HOST, DEFAULT_HTTP_PORT, OFF, format_url
from .keys import KEY_VARIABLES, read_keys

URL_VARIABLE = "FLOWDISPATCH_URL"
CONNECT_TIMEOUT_S = 5
RESPONSE_TIMEOUT_S = 130
# How long a request is repeated while the daemon answers that it is busy.
RETRY_FOR_S = 180
# A daemon that listens on all interfaces is reached through loopback.
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": DEFAULT_HTTP_HOST, "::": "::1"}


@dataclass(frozen=True)
class DaemonHttpClient:
    """An HTTP client for one daemon. `note` receives a message for the user when the daemon makes it wait.

    It follows no redirect and uses no proxy, so the key goes to this address only.
    """

    host: str
    port: int
    tls: ssl.SSLContext | None
    note: NoteCallback
    key: str | None = field(repr=False)

    @classmethod
    def from_options(
        cls,
        url: str | None,
        key: str | None,
        shop_and_options: tuple[Shop, HttpOptions] | None,
        note: NoteCallback,
        environment: Mapping[str, str] = os.environ,
    ) -> Self:
        """Return a client whose address and key each come from the argument, else the environment, else the shop file.

        `shop_and_options` is what the shop file says, or None if no shop file was given.
        """
        shop, options = shop_and_options or (None, HttpOptions())
        address, source = _choose_address(url, options, environment)
        if "://" not in address:
            address = ("https://" if options.cert_file else "http://") + address
        secure, host, port = _parse_url(address, source)
        key = key or _find_key(shop, options, environment)
        if key is not None and not (key.isascii() and key.isprintable()):
            raise InputError("the access key may hold only ASCII letters, digits and signs")
        tls = _create_tls_context(options.cert_file) if secure else None
        return cls(_LOOPBACK_FOR_WILDCARD.get(host, host), port, tls, note, key)

    def __str__(self) -> str:
        return format_url(self.host, self.port, secure=self.tls is not None)

    def fetch_json(self, path: str, body: Mapping[str, object] | None = None, **query: object) -> Any:
        """Send a request as `fetch` does, and return the parsed JSON of the response."""
        try:
            return json.loads(self.fetch(path, body, **query))
        except json.JSONDecodeError, UnicodeDecodeError:
            raise self.not_a_daemon_error() from None

    def fetch(self, path: str, body: Mapping[str, object] | None = None, **query: object) -> bytes:
        """POST `body` as JSON, or GET if there is none, and return the body of the response.

        Query parameters that are None are left out. The request is repeated while the daemon is busy or starting.
        Raises WorkerError if the daemon fails, and InputError for any other error.
        """
        parameters = {name: value for name, value in query.items() if value is not None}
        query_string = urlencode(parameters, doseq=True, errors="replace")
        target = f"{path}?{query_string}" if query_string else path
        deadline = time.monotonic() + RETRY_FOR_S
        wait_reported = False
        while True:
            status, data = self._send_once(target, body)
            if status == 200:
                return data
            try:
                cause = escape_control_characters(json.loads(data)["error"])
            except ValueError, LookupError, TypeError, AttributeError:
                raise self.not_a_daemon_error() from None
            if status not in (429, 503) or time.monotonic() > deadline:
                raise self._error_for_status(status, cause)
            if not wait_reported:
                self.note(f"waiting for the daemon: {cause.partition(';')[0]}")
                wait_reported = True
            time.sleep(1)

    def _send_once(self, target: str, body: Mapping[str, object] | None) -> tuple[int, bytes]:
        """Send one request on a new connection, and return the status and the body of the response."""
        headers = {"content-type": "application/json"}
        if self.key:
            headers["authorization"] = f"Bearer {self.key}"
        method = "GET" if body is None else "POST"
        payload = None if body is None else json.dumps(body)
        connection = HTTPConnection(self.host, self.port, CONNECT_TIMEOUT_S)
        if self.tls:
            connection = HTTPSConnection(self.host, self.port, timeout=CONNECT_TIMEOUT_S, context=self.tls)
        try:
            with closing(connection):
                connection.connect()
                connection.sock.settimeout(RESPONSE_TIMEOUT_S)
                connection.request(method, target, payload, headers)
                response = connection.getresponse()
                return response.status, response.read()
        except ConnectionRefusedError:
            raise InputError(
                f"no daemon is running at {self}; start one with `flowdispatch run`, or give the address of its board "
                "with --url"
            ) from None
        except ssl.SSLCertVerificationError as error:
            raise InputError(f"{self}: its certificate is not trusted: {error.verify_message}; give --shop") from None
        except (OSError, HTTPException) as error:
            cause = "it took too long" if isinstance(error, TimeoutError) else getattr(error, "strerror", None)
            raise InputError(f"{self}: no answer: {cause or 'it hung up, or speaks another protocol'}") from None

    def not_a_daemon_error(self) -> InputError:
        """Return the error for a response that no flowdispatch daemon would send."""
        return InputError(f"what answers at {self} is no flowdispatch daemon; give the address of its board with --url")

    def _error_for_status(self, status: int, cause: str) -> Exception:
        """Return the exception for an error response with this status and message."""
        if status == 401 and not self.key:
            cause = "the daemon asks for an access key"
        if status in (401, 403):
            return InputError(f"{self}: {cause}; give --key, or set {' or '.join(KEY_VARIABLES.values())}")
        return WorkerError(cause) if status == 500 else InputError(cause)


def _choose_address(url: str | None, options: HttpOptions, environment: Mapping[str, str]) -> tuple[str, str]:
    """Return the daemon's address, and the name of the option or variable that gave it."""
    if url is not None:
        return url, "--url"
    if environment.get(URL_VARIABLE):
        return environment[URL_VARIABLE], URL_VARIABLE
    if options.listen == OFF:
        raise InputError("http.listen: it is off; if the daemon was started with --http, give --url")
    return options.listen or f"{DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}", "http.listen"


def _find_key(shop: Shop | None, options: HttpOptions, environment: Mapping[str, str]) -> str | None:
    """Return an access key from the environment, else from the keys file. A planner's key is preferred."""
    for variable in KEY_VARIABLES.values():
        if environment.get(variable):
            return environment[variable]
    if shop is None or not options.keys_file:
        return None
    grants = read_keys(options.keys_file, shop.stage_of, {}).grants
    return min(grants, key=lambda key: grants[key].role != "planner")


def _parse_url(url: str, source: str) -> tuple[bool, str, int]:
    """Return whether a URL uses TLS, its host and its port. A path, query or user name in it is an error."""
    try:
        parts = urlsplit(url)
        host = parts.hostname
        default_port = {"http": 80, "https": 443}[parts.scheme]
        port = default_port if parts.port is None else parts.port
        has_extras = parts.path not in ("", "/") or parts.query or parts.username
        if not has_extras and port and host and host.encode("idna") and host.isprintable() and " " not in host:
            return parts.scheme == "https", host, port
    except ValueError, KeyError:
        pass
    raise InputError(
        f"{source}: expected the address of the daemon's board, such as http://{DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}"
    )


def _create_tls_context(certificate: str | None) -> ssl.SSLContext:
    """Return a TLS context that trusts the system's authorities, or only the given certificate file.

    The shop file's own certificate is trusted under any host name.
    """
    if certificate is None:
        return create_client_tls_context()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        first_pem = re.search(
            rb"-+BEGIN CERTIFICATE-.*?-END CERTIFICATE-+", read_input_file(Path(certificate)), re.DOTALL
        )
        context.load_verify_locations(cadata=first_pem[0].decode() if first_pem else "none")
    except OSError, UnicodeDecodeError:
        raise InputError(f"http.cert_file: {certificate}: no PEM certificate in it") from None
    return context
