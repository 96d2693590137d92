"""Finds what is valid in a shop file but probably not intended."""

import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import BaseModel

from ..adapters.broker.endpoint import Endpoint
from ..adapters.web.config import WebConfig, is_loopback
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..shop.values import DAY_MS, to_datetime

HORIZON_DAYS = 28
_SECRET_FILE_KEYS = (".password_file", ".key_file", ".keys_file", ".users_file")


def find_shop_warnings(
    shop: Shop, settings: Settings, endpoint: Endpoint | None, web: WebConfig | None, now: int
) -> Iterator[str]:
    """Yield a warning for each doubtful setting, with its place in the shop file first.

    `endpoint` is None if no broker is named, and `web` is None if no HTTP server is configured.
    """
    yield from _route_warnings(shop)
    yield from _changeover_warnings(shop)
    yield from _calendar_warnings(shop, now)
    yield from _network_warnings(settings, endpoint, web)
    yield from _permission_warnings(settings, "")


def _route_warnings(shop: Shop) -> Iterator[str]:
    """Yield warnings about stages and machines that no product uses, and about steps that take no time."""
    used = {
        machine
        for product in shop.products
        for step in product.route
        for machine in shop.eligible_machines(step, product.name)
    }
    for stage in shop.stages:
        unused = [machine for machine in stage.machines if machine not in used]
        if len(unused) == len(stage.machines):
            yield f"stages[{stage.name!r}]: no product's route visits it"
        elif unused:
            yield f"stages[{stage.name!r}]: no product can use {', '.join(map(repr, unused))}"
    for product in shop.products:
        for number, step in enumerate(product.route, 1):
            if not (step.per_unit or step.setup or step.per_load or step.wait_after):
                yield f"products[{product.name!r}].route[{number}]: the step takes no time"


def _changeover_warnings(shop: Shop) -> Iterator[str]:
    """Yield a warning for each machine that a changeover entry covers, although it runs several orders at once."""
    for machine, stage in shop.stage_of.items():
        if shop.machine[machine].concurrent > 1 and any(entry.covers(stage, machine) for entry in shop.changeovers):
            yield f"machines[{machine!r}]: it runs several orders at once, so the changeovers do not apply to it"


def _calendar_warnings(shop: Shop, now: int) -> Iterator[str]:
    """Yield warnings about working hours that look wrong, or that leave no room for work in the near future."""
    if not shop.has_closed_time:
        return
    if "timezone" not in shop.model_fields_set:
        yield "timezone: none is given, so the shifts and dates count in UTC"
    if shop.holidays and max(shop.holidays) < to_datetime(now, shop.zone).date():
        yield "holidays: all of them are in the past"
    until = now + HORIZON_DAYS * DAY_MS
    for machine in shop.stage_of:
        if not shop.calendar_of(machine).open_time(now, until):
            yield f"machines[{machine!r}]: it has no open time in the next {HORIZON_DAYS} days"
    for product in shop.products:
        for number, step in enumerate(product.route, 1):
            machines = () if step.pausable else shop.eligible_machines(step, product.name)
            never_fits = all(
                shop.duration(step, 1, machine) > shop.calendar_of(machine).longest_window(now, until)
                for machine in machines
            )
            if machines and never_fits:
                yield (
                    f"products[{product.name!r}].route[{number}]: the step may not pause, and even one piece fits "
                    f"no stretch of open time in the next {HORIZON_DAYS} days"
                )


def _network_warnings(settings: Settings, endpoint: Endpoint | None, web: WebConfig | None) -> Iterator[str]:
    """Yield warnings about a missing broker, and about passwords and keys that others could see."""
    if endpoint is None:
        yield "mqtt.broker: none is named; without --broker the daemon starts its own, which keeps nothing"
    elif endpoint.password and not endpoint.tls and not is_loopback(endpoint.host):
        yield "mqtt.broker: the password crosses the network unencrypted; use mqtts://"
    with suppress(ValueError):
        if urlsplit(settings.mqtt.broker or "").password:
            yield "mqtt.broker: the shop file holds a password; move it to mqtt.password_file"
    if web and not web.tls and not is_loopback(web.host):
        yield "http.listen: access keys cross the network unencrypted; give a certificate in http.cert_file"


def _permission_warnings(value: object, place: str) -> Iterator[str]:
    """Yield a warning for each file of secrets that all users may read. `place` is the key path of `value`."""
    if isinstance(value, BaseModel):
        for key, inner in value:
            yield from _permission_warnings(inner, f"{place}.{key}")
    elif isinstance(value, tuple):
        for number, inner in enumerate(value, 1):
            yield from _permission_warnings(inner, f"{place}[{number}]")
    elif isinstance(value, str) and place.endswith(_SECRET_FILE_KEYS):
        with suppress(OSError, ValueError):
            if Path(value).stat().st_mode & stat.S_IROTH:
                yield f"{place.removeprefix('.')}: every user of this computer may read {value}; chmod o-r it"
