"""The shop file: one TOML document that holds the shop and the settings."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...shop.errors import InputError, describe_unknown, describe_validation_error, quote_value
from ...shop.model import Shop
from ...shop.settings.mappings import to_topic_filter, validate_mapped_topics
from ...shop.settings.sections import Settings
from ...shop.settings.signals import validate_signal_machines
from ..mqtt.channels import OUTBOUND
from ..mqtt.topics import Topics
from .text import NoteCallback, decode_text, ignore_note, read_input_file

Model = TypeVar("Model", bound=BaseModel)


def read_shop_file(path: Path, note: NoteCallback = ignore_note) -> tuple[Shop, Settings]:
    """The shop and its settings. File names in the settings count from its folder and come back absolute."""
    shop, settings = parse_shop_file(read_input_file(path), str(path), note)
    located: Settings = _located(settings, path, "")
    return shop, located


def _located(value: Any, path: Path, place: str) -> Any:
    if isinstance(value, BaseModel):
        return value.model_copy(update={key: _located(inner, path, f"{place}.{key}") for key, inner in value})
    if isinstance(value, tuple):
        return tuple(_located(inner, path, place) for inner in value)
    return _beside(path, place[1:], value) if value and place.endswith("_file") else value


def parse_shop_file(data: bytes, name: str, note: NoteCallback = ignore_note) -> tuple[Shop, Settings]:
    text, guess = decode_text(data, name)
    if guess:
        note(f"{name}: not UTF-8, so read as {guess}; if names look wrong, save the file as UTF-8")
    document = _toml(text, name)
    for key in document:
        if key not in Shop.model_fields and key not in Settings.model_fields:
            raise InputError(f"{name}: {_unknown_key(key)}")
    _no_stray_shop_keys(document, name)
    shop, settings = _validated(Shop, document, name), _validated(Settings, document, name)
    try:
        validate_signal_machines(settings, shop)
        validate_mapped_topics(settings.signals, settings.mappings, shop.stage_of, _own_topics(shop, settings))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return shop, settings


def _own_topics(shop: Shop, settings: Settings) -> list[str]:
    topics = Topics.for_shop(shop, settings)
    own = [topics.inbound, *(f"{topics.prefix}/{to_topic_filter(channel.address)}" for channel in OUTBOUND)]
    return [*own, "spBv1.0/+/NDATA/+", "spBv1.0/+/DDATA/+/+"] if settings.sparkplug else own


def _toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at (line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{name}: not valid TOML: {error}") from None
        line = text.split("\n")[int(found[3]) - 1].strip() if found[3] else ""
        cause = found[1][0].lower() + found[1][1:]
        raise InputError(f"{name}: {found[2]}: not valid TOML: {cause}{_advice(line)}") from None


def _advice(line: str) -> str:
    if "\xa0" in line:
        return "; the line holds a no-break space, where a plain one is needed"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return '; use straight quotes (")'
    if re.search(r'"[^"]*\\', line):
        return "; write a Windows path in single quotes"
    if re.search(r"=\s*\d+,\d", line):
        return "; write decimals with a point"
    return f" in {quote_value(line)}" if line else ""


def _unknown_key(key: str) -> str:
    for section, options in Settings():
        if isinstance(options, BaseModel) and key in type(options).model_fields:
            return f"the key {key!r} belongs under [{section}]"
    return describe_unknown("key", key, [*Shop.model_fields, *Settings.model_fields])


def _no_stray_shop_keys(document: dict[str, Any], name: str) -> None:
    """TOML gives a key to the heading above it, which catches out whoever adds `holidays` further down."""
    for section, value in document.items():
        for table in value if isinstance(value, list) else [value]:
            for key in ("timezone", "time_unit", "holidays"):
                if isinstance(table, dict) and key in table:
                    raise InputError(f"{name}: {section}: move the key {key!r} up, above the first [heading]")


def _validated(model: type[Model], document: dict[str, Any], name: str) -> Model:
    part = {key: value for key, value in document.items() if key in model.model_fields}
    try:
        return model.model_validate(part)
    except ValidationError as error:
        raise InputError(f"{name}: {describe_validation_error(error, part)}") from None
    except RecursionError:
        raise InputError(f"{name}: a value is nested too deeply") from None


def _beside(shop_file: Path, key: str, name: str) -> str:
    """A credential that systemd hands over under that name goes before a file beside the shop file."""
    if (credentials := os.environ.get("CREDENTIALS_DIRECTORY")) and os.path.isfile(Path(credentials, name)):  # noqa: PTH113
        return str(Path(credentials, name).absolute())
    try:
        return str(shop_file.absolute().parent / Path(name).expanduser())
    except RuntimeError:
        raise InputError(f"{shop_file}: {key}: {quote_value(name)} names no known home folder") from None
