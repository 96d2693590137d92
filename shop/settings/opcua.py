"""The `[opcua]` section: the daemon's own server, and the PLCs that it reads."""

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


def _url(url: str) -> str:
    """The same address with its port spelt out."""
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.hostname.encode("idna") and "@" not in parts.netloc:
            return url if parts.port is not None else parts._replace(netloc=f"{parts.netloc}:{DEFAULT_PORT}").geturl()
    except ValueError:
        pass
    # The address is not repeated, since it may hold a password.
    raise ValueError("expected opc.tcp://HOST:PORT, with no user or password in it")


Url = Annotated[str, AfterValidator(_url)]
File = Annotated[str, Field(min_length=1)]


class PlcMachine(MachineSignals):
    """`state`, `count` and `scrap` are node ids."""

    @model_validator(mode="after")
    def _nodes(self) -> Self:
        for key in ("state", "count", "scrap"):
            if (node := getattr(self, key)) and not NODE_ID.fullmatch(node):
                raise ValueError(f"{key}: {quote_value(node)} is no node id such as ns=3;s=Saw.State or nsu=URI;i=1001")
        if self.timeout:
            raise ValueError("timeout: a PLC sends only changes, so its session is watched instead; leave this out")
        return self


class PlcOptions(StrictModel):
    url: Url
    username: str | None = None
    password_file: File | None = None
    server_cert_file: File | None = None
    machines: tuple[PlcMachine, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if bool(self.username) != bool(self.password_file):
            raise ValueError("username and password_file go together")
        return self


class OpcuaOptions(StrictModel):
    listen: Url | None = None
    cert_file: File | None = None
    key_file: File | None = None
    users_file: File | None = None
    trusted_file: File | None = None
    plcs: tuple[PlcOptions, ...] = ()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.listen or self.plcs):
            raise ValueError("give listen for a server, or [[opcua.plcs]] to read PLCs")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file go together")
        if not self.cert_file and (self.users_file or self.trusted_file or any(p.server_cert_file for p in self.plcs)):
            raise ValueError("users_file, trusted_file and server_cert_file need cert_file and key_file")
        return self
