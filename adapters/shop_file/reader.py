"""Reads the shop file: one TOML document that holds the shop and the daemon's settings."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ...shop.errors import InputError, describe_unknown, describe_validation_error, quote_value
from ...shop.model import Shop
from ...shop.settings.mappings import to_topic_filter, validate_mapped_topics
from ...shop.settings.sections import Settings
from ...shop.settings.signals import validate_signal_machines
from ..broker.topics import Topics
from ..files.text import NoteCallback, decode_text, ignore_note, read_input_file
from ..mqtt.channels import OUTBOUND_CHANNELS
from .toml_editing import load_toml

_TOML_ERROR = re.compile(r"(?P<cause>.*) \(at (?P<place>line (?P<line>\d+), column \d+|end of document)\)", re.DOTALL)


def read_shop_file(path: Path, note: NoteCallback = ignore_note) -> tuple[Shop, Settings]:
    """Return the shop and the settings in a file. Raises InputError.

    File names in the settings are relative to the shop file's folder, and are returned as absolute paths.
    """
    shop, settings = parse_shop_file(read_input_file(path), str(path), note)
    resolved: Settings = _resolve_file_names(settings, path, "")
    return shop, resolved


def parse_shop_file(data: bytes, name: str, note: NoteCallback = ignore_note) -> tuple[Shop, Settings]:
    """Return the shop and the settings in the content of the file `name`. File names in it are left as written.

    A shop that has no name, stages or products yet is named after the file. Raises InputError with the file's name,
    the place and the cause.
    """
    text, guessed_code_page = decode_text(data, name)
    if guessed_code_page:
        note(f"{name}: not UTF-8, so read as {guessed_code_page}; if names look wrong, save the file as UTF-8")
    document = _parse_toml(text, name)
    for key in document:
        if key not in Shop.model_fields and key not in Settings.model_fields:
            raise InputError(f"{name}: {_describe_unknown_key(key)}")
    _check_misplaced_shop_keys(document, name)
    if not (document.get("stages") or document.get("products")):
        document.setdefault("name", Path(name).stem)
    shop = _validate_part(Shop, document, name)
    settings = _validate_part(Settings, document, name)
    try:
        validate_signal_machines(settings, shop)
        validate_mapped_topics(settings.signals, settings.mappings, shop.stage_of, _reserved_topics(shop, settings))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return shop, settings


def _reserved_topics(shop: Shop, settings: Settings) -> list[str]:
    """Return the filters of the topics that the daemon itself uses, which no signal or mapping may overlap."""
    topics = Topics.for_shop(shop, settings)
    filters = [
        topics.inbound,
        *(f"{topics.prefix}/{to_topic_filter(channel.address)}" for channel in OUTBOUND_CHANNELS),
    ]
    if settings.sparkplug:
        filters += ["spBv1.0/+/NDATA/+", "spBv1.0/+/DDATA/+/+"]
    return filters


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse TOML, and reword a syntax error so that it starts with its place and ends with advice."""
    try:
        return dict(load_toml(text))
    except RecursionError:
        raise InputError(f"{name}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        match = _TOML_ERROR.fullmatch(str(error))
        if not match:
            raise InputError(f"{name}: not valid TOML: {error}") from None
        line = text.split("\n")[int(match["line"]) - 1].strip() if match["line"] else ""
        cause = match["cause"][0].lower() + match["cause"][1:]
        raise InputError(f"{name}: {match['place']}: not valid TOML: {cause}{_syntax_advice(line)}") from None


def _syntax_advice(line: str) -> str:
    """Return the end of the message about a line that is not TOML: a likely fix, or else the line itself."""
    if "\xa0" in line:
        return "; the line holds a no-break space, where a plain one is needed"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return '; use straight quotes (")'
    if re.search(r'"[^"]*\\', line):
        return "; write a Windows path in single quotes"
    if re.search(r"=\s*\d+,\d", line):
        return "; write decimals with a point"
    return f" in {quote_value(line)}" if line else ""


def _describe_unknown_key(key: str) -> str:
    """Return the message for an unknown top-level key, with the section that has such a key if there is one."""
    for section, options in Settings():
        if isinstance(options, BaseModel) and key in type(options).model_fields:
            return f"the key {key!r} belongs under [{section}]"
    return describe_unknown("key", key, [*Shop.model_fields, *Settings.model_fields])


def _check_misplaced_shop_keys(document: dict[str, Any], name: str) -> None:
    """Raise InputError for a top-level key that stands below a heading.

    TOML assigns a key to the heading above it, which surprises people who add `holidays` at the end of the file.
    """
    for section, value in document.items():
        tables = value if isinstance(value, list) else [value]
        for table in tables:
            for key in ("timezone", "time_unit", "holidays"):
                if isinstance(table, dict) and key in table:
                    raise InputError(f"{name}: {section}: move the key {key!r} up, above the first [heading]")


def _validate_part[Model: BaseModel](model: type[Model], document: dict[str, Any], name: str) -> Model:
    """Build a model from those top-level keys of the document that are its fields."""
    part = {key: value for key, value in document.items() if key in model.model_fields}
    try:
        return model.model_validate(part)
    except ValidationError as error:
        raise InputError(f"{name}: {describe_validation_error(error, part)}") from None
    except RecursionError:
        raise InputError(f"{name}: a value is nested too deeply") from None


def _resolve_file_names(value: Any, shop_file: Path, place: str) -> Any:
    """Return a copy of a setting in which each `*_file` key, at any depth, holds an absolute path.

    `place` is the path of keys that leads to `value`, with a dot before each.
    """
    if isinstance(value, BaseModel):
        fields = {key: _resolve_file_names(inner, shop_file, f"{place}.{key}") for key, inner in value}
        return value.model_copy(update=fields)
    if isinstance(value, tuple):
        return tuple(_resolve_file_names(inner, shop_file, place) for inner in value)
    if value and place.endswith(("_file", "_folder")):
        return _resolve_file_name(value, shop_file, place.removeprefix("."))
    return value


def _resolve_file_name(name: str, shop_file: Path, key: str) -> str:
    """Return the path of the systemd credential of that name if there is one, or else of a file by the shop file."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and Path(credentials, name).is_file():
        return str(Path(credentials, name).absolute())
    try:
        return str(shop_file.absolute().parent / Path(name).expanduser())
    except RuntimeError:
        raise InputError(f"{shop_file}: {key}: {quote_value(name)} names no known home folder") from None
