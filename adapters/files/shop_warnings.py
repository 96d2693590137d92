"""What is valid in a shop file, but probably not meant. Each warning names its place."""

import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import BaseModel

from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ...shop.values import DAY, to_datetime
from ..mqtt.endpoint import Endpoint
from ..web.config import WebConfig, is_loopback

HORIZON_DAYS = 28
_SECRETS = (".password_file", ".key_file", ".keys_file", ".users_file")


def find_shop_warnings(
    shop: Shop, settings: Settings, endpoint: Endpoint | None, site: WebConfig | None, now: int
) -> Iterator[str]:
    yield from _routes(shop)
    yield from _hours(shop, now)
    yield from _network(settings, endpoint, site)
    yield from _secrets(settings, "")


def _routes(shop: Shop) -> Iterator[str]:
    used = {
        machine for each in shop.products for step in each.route for machine in shop.eligible_machines(step, each.name)
    }
    for stage in shop.stages:
        idle = [machine for machine in stage.machines if machine not in used]
        if len(idle) == len(stage.machines):
            yield f"stages[{stage.name!r}]: no product's route visits it"
        elif idle:
            yield f"stages[{stage.name!r}]: no product can use {', '.join(map(repr, idle))}"
    for product in shop.products:
        for number, step in enumerate(product.route, 1):
            if not (step.per_unit or step.setup or step.per_load or step.wait_after):
                yield f"products[{product.name!r}].route[{number}]: the step takes no time"


def _hours(shop: Shop, now: int) -> Iterator[str]:
    if not shop.has_closed_time:
        return
    if "timezone" not in shop.model_fields_set:
        yield "timezone: none is given, so the shifts and dates count in UTC"
    if shop.holidays and max(shop.holidays) < to_datetime(now, shop.zone).date():
        yield "holidays: all of them are in the past"
    until = now + HORIZON_DAYS * DAY
    for machine in shop.stage_of:
        if not shop.calendar_of(machine).open_time(now, until):
            yield f"machines[{machine!r}]: it has no open time in the next {HORIZON_DAYS} days"
    for product in shop.products:
        for number, step in enumerate(product.route, 1):
            machines = () if step.pausable else shop.eligible_machines(step, product.name)
            if machines and all(
                shop.duration(step, 1, m) > shop.calendar_of(m).longest_window(now, until) for m in machines
            ):
                yield (
                    f"products[{product.name!r}].route[{number}]: the step may not pause, and even one piece fits "
                    f"no stretch of open time in the next {HORIZON_DAYS} days"
                )


def _network(settings: Settings, endpoint: Endpoint | None, site: WebConfig | None) -> Iterator[str]:
    if endpoint is None:
        yield "mqtt.broker: none is named; without --broker the daemon starts its own, which keeps nothing"
    elif endpoint.password and not endpoint.tls and not is_loopback(endpoint.host):
        yield "mqtt.broker: the password crosses the network unencrypted; use mqtts://"
    with suppress(ValueError):
        if urlsplit(settings.mqtt.broker or "").password:
            yield "mqtt.broker: the shop file holds a password; move it to mqtt.password_file"
    if site and not site.tls and not is_loopback(site.host):
        yield "http.listen: access keys cross the network unencrypted; give a certificate in http.cert_file"


def _secrets(value: object, place: str) -> Iterator[str]:
    if isinstance(value, BaseModel):
        for key, inner in value:
            yield from _secrets(inner, f"{place}.{key}")
    elif isinstance(value, tuple):
        for number, inner in enumerate(value, 1):
            yield from _secrets(inner, f"{place}[{number}]")
    elif isinstance(value, str) and place.endswith(_SECRETS):
        with suppress(OSError, ValueError):
            if Path(value).stat().st_mode & stat.S_IROTH:
                yield f"{place[1:]}: every user of this computer may read {value}; chmod o-r it"
