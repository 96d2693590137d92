"""The daemon's OPC UA server: who may connect, and what they find."""

import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from urllib.parse import quote, urlsplit

import structlog
from asyncua import Server, ua

from ...shop.errors import InputError
from ...shop.settings.opcua import OpcuaOptions
from ..ports.integration import IntegrationHost
from ..web.config import is_loopback
from .address_space import NAMESPACE, AddressSpace
from .methods import add_methods
from .security import Doorman, Identity, Rules, Sessions, read_certificates, read_users

log = structlog.get_logger(__name__)

ENCRYPTED = [
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
]
LARGEST_REQUEST = 4 * 1024 * 1024


class PlanServer:
    """Making one checks its settings and reads its files; it binds nothing."""

    def __init__(self, url: str, options: OpcuaOptions, identity: Identity | None) -> None:
        self._url, self._identity = urlsplit(url), identity
        if not is_loopback(self._url.hostname or "") and not (identity and options.users_file):
            raise InputError(
                f"opcua.listen: {self._url.hostname} can be reached from other computers, so it needs a certificate "
                "and users: give opcua.cert_file, opcua.key_file and opcua.users_file"
            )
        self._users = read_users(options.users_file) if options.users_file else {}
        self._trusted = read_certificates("opcua.trusted_file", options.trusted_file) if options.trusted_file else []

    @asynccontextmanager
    async def serving(self, host: IntegrationHost) -> AsyncIterator[AddressSpace]:
        server = await self._new_server(host.floor.shop.name)
        space = AddressSpace(server, await server.register_namespace(NAMESPACE))
        await space.build(list(host.floor.machines))
        await add_methods(server, space, host)
        try:
            await server.start()
        except OSError as error:
            cause = (
                error.strerror if isinstance(error, socket.gaierror) or not error.errno else os.strerror(error.errno)
            )
            raise InputError(f"opcua.listen: cannot listen on {self._url.netloc}: {cause or error}") from None
        assert server.bserver
        url = self._url._replace(netloc=f"{self._url.netloc.rpartition(':')[0]}:{server.bserver.port}").geturl()
        log.info("serving OPC UA", url=url, encrypted=bool(self._identity))
        try:
            yield space
        finally:
            await server.stop()

    async def _new_server(self, shop: str) -> Server:
        identity = self._identity
        server = Server(Sessions(Doorman(self._users, self._trusted, encrypted=bool(identity))))
        server.name, server.product_uri = f"flowdispatch {shop}", NAMESPACE
        server.application_type = ua.ApplicationType.Server
        server.limits.max_message_size = LARGEST_REQUEST
        await server.init()
        await server.set_application_uri(identity.uri if identity else f"{NAMESPACE}:{quote(shop)}")
        await server.set_build_info(NAMESPACE, "", "flowdispatch", version("flowdispatch"), "", datetime.now(UTC))
        server.set_endpoint(self._url.geturl())
        server.set_security_policy(ENCRYPTED if identity else [ua.SecurityPolicyType.NoSecurity], Rules(self._users))
        server.set_identity_tokens([ua.UserNameIdentityToken if self._users else ua.AnonymousIdentityToken])
        if identity:
            await server.load_certificate(identity.certificate, "der")
            await server.load_private_key(identity.key, format="der")
        return server
