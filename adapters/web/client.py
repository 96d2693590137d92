"""The command line's way to a running daemon: where it listens, with which key, and what its refusals mean."""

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
from ..files.text import NoteCallback, printable, read_input_file
from ..ports.queries import WorkerError
from .config import DEFAULT_HTTP_HOST, DEFAULT_HTTP_PORT, OFF
from .keys import KEY_VARIABLES, read_keys

URL_VARIABLE = "FLOWDISPATCH_URL"
# Seconds: to connect, for one answer, and for which a daemon that says "ask again" is asked again.
CONNECT, ANSWER, PATIENCE = 5, 130, 180
_EVERYWHERE = {"0.0.0.0": DEFAULT_HTTP_HOST, "::": "::1"}


@dataclass(frozen=True)
class DaemonHttpClient:
    """It follows no redirect and uses no proxy, so the key goes to this address only."""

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
        described: tuple[Shop, HttpOptions] | None,
        note: NoteCallback,
        environment: Mapping[str, str] = os.environ,
    ) -> Self:
        """Address and key are each taken from the option, else the environment, else the shop file."""
        options = described[1] if described else HttpOptions()
        place, address = ("--url", url) if url is not None else (URL_VARIABLE, environment.get(URL_VARIABLE) or None)
        if address is None:
            if options.listen == OFF:
                raise InputError("http.listen: it is off; if the daemon was started with --http, give --url")
            place, address = "http.listen", options.listen or f"{DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}"
        scheme = "" if "://" in address else "https://" if options.cert_file else "http://"
        secure, host, port = _split(scheme + address, place)
        key = key or next(filter(None, map(environment.get, KEY_VARIABLES.values())), None)
        if key is None and described and options.keys_file:
            grants = read_keys(options.keys_file, described[0].stage_of, {}).grants
            key = min(grants, key=lambda each: grants[each].role != "planner")
        if key is not None and not (key.isascii() and key.isprintable()):
            raise InputError("the access key may hold only ASCII letters, digits and signs")
        return cls(_EVERYWHERE.get(host, host), port, _tls(options.cert_file) if secure else None, note, key)

    def __str__(self) -> str:
        return f"{'https' if self.tls else 'http'}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def fetch_json(self, path: str, body: Mapping[str, object] | None = None, **query: object) -> Any:
        """POST the `body`, or GET if there is none."""
        try:
            return json.loads(self.fetch(path, body, **query))
        except (json.JSONDecodeError, UnicodeDecodeError):
            raise self.not_a_daemon_error() from None

    def fetch(self, path: str, body: Mapping[str, object] | None = None, **query: object) -> bytes:
        given = urlencode({name: value for name, value in query.items() if value is not None}, True, errors="replace")
        deadline, told = time.monotonic() + PATIENCE, False
        while True:
            status, data = self._exchange(f"{path}?{given}" if given else path, body)
            if status == 200:
                return data
            try:
                cause = printable(json.loads(data)["error"])
            except (ValueError, LookupError, TypeError, AttributeError):
                raise self.not_a_daemon_error() from None
            if status not in (429, 503) or time.monotonic() > deadline:
                raise self._refusal(status, cause)
            if not told:
                self.note(f"waiting for the daemon: {cause.partition(';')[0]}")
                told = True
            time.sleep(1)

    def _exchange(self, target: str, body: Mapping[str, object] | None) -> tuple[int, bytes]:
        headers = {"content-type": "application/json"} | ({"authorization": f"Bearer {self.key}"} if self.key else {})
        method, payload = ("GET", None) if body is None else ("POST", json.dumps(body))
        link = HTTPConnection(self.host, self.port, CONNECT)
        if self.tls:
            link = HTTPSConnection(self.host, self.port, timeout=CONNECT, context=self.tls)
        try:
            with closing(link):
                link.connect()
                link.sock.settimeout(ANSWER)
                link.request(method, target, payload, headers)
                answer = link.getresponse()
                return answer.status, answer.read()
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
        return InputError(f"what answers at {self} is no flowdispatch daemon; give the address of its board with --url")

    def _refusal(self, status: int, cause: str) -> Exception:
        if status == 401 and not self.key:
            cause = "the daemon asks for an access key"
        if status in (401, 403):
            return InputError(f"{self}: {cause}; give --key, or set {' or '.join(KEY_VARIABLES.values())}")
        return WorkerError(cause) if status == 500 else InputError(cause)


def _split(address: str, place: str) -> tuple[bool, str, int]:
    try:
        parts = urlsplit(address)
        port = {"http": 80, "https": 443}[parts.scheme] if parts.port is None else parts.port
        bare = parts.path in ("", "/") and not (parts.query or parts.username) and parts.scheme in ("http", "https")
        if (
            bare
            and port
            and (host := parts.hostname)
            and host.encode("idna")
            and host.isprintable()
            and " " not in host
        ):
            return parts.scheme == "https", host, port
    except (ValueError, KeyError):
        pass
    raise InputError(
        f"{place}: expected the address of the daemon's board, such as http://{DEFAULT_HTTP_HOST}:{DEFAULT_HTTP_PORT}"
    )


def _tls(certificate: str | None) -> ssl.SSLContext:
    """The shop file's own certificate is trusted under any host name, and no other is then."""
    if certificate is None:
        return ssl.create_default_context()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        own = re.search(rb"-+BEGIN CERTIFICATE-.*?-END CERTIFICATE-+", read_input_file(Path(certificate)), re.DOTALL)
        context.load_verify_locations(cadata=own[0].decode() if own else "none")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"http.cert_file: {certificate}: no PEM certificate in it") from None
    return context
