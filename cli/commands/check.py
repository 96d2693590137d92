"""`flowdispatch check`: whether a shop file would run, and whether its broker would let it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ...adapters.mqtt.endpoint import Endpoint
    from ...adapters.mqtt.topics import Topics
    from ...shop.settings.opcua import OpcuaOptions


def check(
    shop_file: Annotated[Path, typer.Argument(metavar="SHOP.toml", help="The shop file.")],
    connect: Annotated[bool, typer.Option("--connect", help="Also try the broker: login and access rules.")] = False,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="Try this broker instead of mqtt.broker.")] = None,
) -> None:
    """Check a shop file and the files that it names, and on request the broker. A running daemon is left alone."""
    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.files.shop_warnings import find_shop_warnings
    from ...adapters.mqtt.endpoint import Endpoint
    from ...adapters.mqtt.topics import Topics
    from ...adapters.web.config import WebConfig
    from ...daemon.clock import Clock
    from ...shop.errors import InputError

    warnings: list[str] = []
    shop, settings = read_shop_file(shop_file, warnings.append)
    url = settings.mqtt.broker if broker is None else broker
    try:
        if connect and url is None:
            raise InputError("mqtt.broker: there is no broker to connect to; name one there or with --broker")
        _check_method(settings.solver.method)
        if settings.opcua:
            _check_opcua(settings.opcua)
        endpoint = None if url is None or broker else Endpoint.from_url(url, settings.mqtt)
        site = WebConfig.from_options(None, settings.http, shop.stage_of)
    except InputError as error:
        raise InputError(f"{shop_file}: {error}") from None
    endpoint = Endpoint.from_url(broker, settings.mqtt) if broker else endpoint
    warnings += (f"{shop_file}: {each}" for each in find_shop_warnings(shop, settings, endpoint, site, Clock().now()))
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    counts = f"stages: {len(shop.stages)}, machines: {len(shop.stage_of)}, products: {len(shop.products)}"
    print(f"ok: {shop_file} is valid ({counts})")
    if endpoint and (connect or broker):
        _try_broker(endpoint, Topics.for_shop(shop, settings))


def _check_method(name: str) -> None:
    from ...shop.errors import InputError

    # Any other name costs loading the solver.
    if name != "auto":
        from ...solver.api import check_method

        try:
            check_method(name)
        except InputError as error:
            raise InputError(f"solver.method: {error}") from None


def _check_opcua(options: "OpcuaOptions") -> None:
    """Read what the server and the clients would, without listening or connecting."""
    from ...daemon.integrations import require_asyncua

    require_asyncua()
    from ...adapters.opcua import security
    from ...adapters.opcua.server import PlanServer

    certificate, key = options.cert_file, options.key_file
    identity = security.read_identity(certificate, key) if certificate and key else None
    if options.listen:
        PlanServer(options.listen, options, identity)
    for plc in options.plcs:
        if plc.password_file:
            security.read_password("opcua.plcs.password_file", plc.password_file)
        if plc.server_cert_file:
            security.read_certificates("opcua.plcs.server_cert_file", plc.server_cert_file)


def _try_broker(endpoint: "Endpoint", topics: "Topics") -> None:
    from ...adapters.mqtt.blocking_client import BrokerError
    from ...adapters.mqtt.permissions import check_permissions

    try:
        for finding in check_permissions(endpoint, topics):
            print(f"ok: {finding}", flush=True)
    except BrokerError as fault:
        print(f"error: {endpoint}: {fault}", file=sys.stderr)
        raise typer.Exit(1) from None
