"""Defines the `[opcua]` section: the daemon's own OPC UA server, and the PLCs that it reads."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from ..errors import StrictModel, quote_value
from .signals import MachineSignals

DEFAULT_PORT = 4840
NODE_ID = re.compile(
    r"(?:ns=(\d{1,4});|nsu=(.+?);)?(i=\d{1,9}|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=.+)"
)


def _validate_url(url: str) -> str:
    """Return an OPC UA address, with the default port added if it has none."""
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.hostname.encode("idna") and "@" not in parts.netloc:
            return url if parts.port is not None else parts._replace(netloc=f"{parts.netloc}:{DEFAULT_PORT}").geturl()
    except ValueError:
        pass
    # The address is not repeated, since it may hold a password.
    raise ValueError("expected opc.tcp://HOST:PORT, with no user or password in it")


Url = Annotated[str, AfterValidator(_validate_url)]
_FilePath = Annotated[str, Field(min_length=1)]


class PlcMachine(MachineSignals):
    """The signals of one machine on a PLC. `state`, `count` and `scrap` are node ids, such as `ns=3;s=Saw.State`."""

    @model_validator(mode="after")
    def _check_node_ids(self) -> Self:
        for key in ("state", "count", "scrap"):
            node = getattr(self, key)
            if node and not NODE_ID.fullmatch(node):
                raise ValueError(f"{key}: {quote_value(node)} is no node id such as ns=3;s=Saw.State or nsu=URI;i=1001")
        if self.timeout:
            raise ValueError("timeout: a PLC sends only changes, so its session is watched instead; leave this out")
        return self


class PlcOptions(StrictModel):
    """A PLC from which the daemon reads machine states and counters over OPC UA."""

    url: Url
    username: str | None = None
    password_file: _FilePath | None = None
    server_cert_file: _FilePath | None = None
    machines: tuple[PlcMachine, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if bool(self.username) != bool(self.password_file):
            raise ValueError("username and password_file go together")
        return self


class OpcuaOptions(StrictModel):
    """OPC UA: the daemon's own server at `listen`, the PLCs that it reads, or both."""

    listen: Url | None = None
    cert_file: _FilePath | None = None
    key_file: _FilePath | None = None
    users_file: _FilePath | None = None
    trusted_file: _FilePath | None = None
    plcs: tuple[PlcOptions, ...] = ()

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (self.listen or self.plcs):
            raise ValueError("give listen for a server, or [[opcua.plcs]] to read PLCs")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file go together")
        needs_certificate = self.users_file or self.trusted_file or any(plc.server_cert_file for plc in self.plcs)
        if needs_certificate and not self.cert_file:
            raise ValueError("users_file, trusted_file and server_cert_file need cert_file and key_file")
        return self
