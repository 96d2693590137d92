"""Builds the JSON Schemas of the messages and of the shop file from the models that read and write them."""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from ...shop.errors import InputError, describe_unknown
from ...shop.events import FIELDS_BY_PLANNER_ACTION, PLANNER_FIELDS
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ..mqtt.channels import INBOUND_CHANNELS, OUTBOUND_CHANNELS, REQUEST_CHANNELS, Channel

Schema = dict[str, Any]

SHOP_FILE = "shop"
CHANNEL_BY_NAME = {channel.name: channel for channel in (*INBOUND_CHANNELS, *REQUEST_CHANNELS, *OUTBOUND_CHANNELS)}
SCHEMA_NAMES = (*CHANNEL_BY_NAME, SHOP_FILE)
_TIMESTAMP_FIELDS = ("start", "end", "generated_at", "expected_up", "expected_end", "planned_end", "end_50", "end_90")


class _SchemaGenerator(GenerateJsonSchema):
    """pydantic's generator, without the titles that only repeat a field's name."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def build_schema(name: str) -> Schema:
    """Return the complete schema of a message or of the shop file. Raises InputError for an unknown name."""
    if name not in SCHEMA_NAMES:
        raise InputError(describe_unknown("schema", name, SCHEMA_NAMES))
    schema = _shop_file_schema() if name == SHOP_FILE else payload_schema(CHANNEL_BY_NAME[name])
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}


def payload_schema(channel: Channel) -> Schema:
    """Return the schema of a channel's payload, for use inside another document.

    It has no references, and only keywords that mean the same in draft 7, which AsyncAPI builds on.
    """
    schema = inline_schema(channel.model)
    schema |= {"title": channel.name, "description": channel.summary}
    if channel in OUTBOUND_CHANNELS:
        _add_timestamp_formats(schema)
        return schema
    if channel.parameter:
        schema["required"].remove(channel.parameter)
        schema["properties"][channel.parameter]["description"] = "The topic names it; if given, it must be the same."
    if rules := _cross_field_rules(channel.name):
        schema["allOf"] = rules
    return schema


def inline_schema(model: type) -> Schema:
    """Return a model's schema, with each definition written out where it is used."""
    generated = _generate_schema(model)
    schema: Schema = _inline_references(generated, generated.pop("$defs", {}))
    return schema


def _generate_schema(model: type) -> Schema:
    return TypeAdapter(model).json_schema(schema_generator=_SchemaGenerator)


def _inline_references(part: Any, definitions: Schema) -> Any:
    """Return a copy of a part of a schema, with each `$ref` replaced by its definition."""
    if isinstance(part, list):
        return [_inline_references(element, definitions) for element in part]
    if not isinstance(part, dict):
        return part
    target = definitions[part["$ref"].rpartition("/")[2]] if "$ref" in part else {}
    return {key: _inline_references(value, definitions) for key, value in (target | part).items() if key != "$ref"}


def _add_timestamp_formats(part: Any) -> None:
    """Give the format `date-time` to the timestamp fields of a schema, in place and at any depth."""
    if isinstance(part, dict):
        for name in part.get("properties", {}).keys() & _TIMESTAMP_FIELDS:
            field = part["properties"][name]
            # An optional field is a choice between a string and null, with the string first.
            string_schema = field["anyOf"][0] if "anyOf" in field else field
            string_schema["format"] = "date-time"
        for inner in part.values():
            _add_timestamp_formats(inner)
    elif isinstance(part, list):
        for inner in part:
            _add_timestamp_formats(inner)


def _cross_field_rules(name: str) -> list[Schema]:
    """Return a message's rules that involve several fields. pydantic cannot derive them from the validators."""
    upsert = {"properties": {"action": {"const": "upsert"}}}
    match name:
        case "order":
            required_pairs = (("product", "route"), ("quantity", "remaining"))
            return [{"if": upsert, "then": {"anyOf": list(map(_fields_given, pair))}} for pair in required_pairs]
        case "machine":
            return [{"if": _field_is("state", "up", "down"), "then": {"properties": {"assume": {"const": "last"}}}}]
        case "progress":
            zero_or_null = {"enum": [0, None]}
            return [
                {
                    "if": _field_is("action", "changeover"),
                    "then": {"properties": dict.fromkeys(("done", "scrap", "made", "scrapped"), zero_or_null)},
                },
                {"not": _fields_given("done", "made")},
                {"not": _fields_given("scrap", "scrapped")},
            ]
        case "calendar":
            whole_day = {"properties": {"start": {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d$"}}}
            has_period = _fields_given("type", "start") | {"anyOf": [_fields_given("end"), whole_day]}
            return [{"if": upsert, "then": has_period}, {"not": _fields_given("machine", "stage")}]
        case "planner":
            either_or = {"correct_count": ("done", "scrap"), "add_step": ("stage", "machine")}
            one_of_two = [
                {"if": _field_is("action", action), "then": {"anyOf": list(map(_fields_given, fields))}}
                for action, fields in either_or.items()
            ]
            return one_of_two + [
                {
                    "if": _field_is("action", action),
                    "then": _fields_given(
                        *required, absent=tuple(name for name in PLANNER_FIELDS if name not in required + optional)
                    ),
                }
                for action, (required, optional) in FIELDS_BY_PLANNER_ACTION.items()
            ]
    return []


def _field_is(field: str, *values: str) -> Schema:
    """Return a schema that requires a field to have one of the values."""
    return {"required": [field], "properties": {field: {"enum": list(values)}}}


def _fields_given(*fields: str, absent: tuple[str, ...] = ()) -> Schema:
    """Return a schema that requires `fields` and forbids `absent`. A field that is null counts as left out."""
    not_null: Schema = {field: {"not": {"type": "null"}} for field in fields}
    return {"required": list(fields), "properties": not_null | {field: {"type": "null"} for field in absent}}


def _shop_file_schema() -> Schema:
    """Return the schema of the shop file, whose top level has the keys of both the shop and the settings."""
    shop = _generate_schema(Shop)
    settings = _generate_schema(Settings)
    # A section's default is left out, because it only repeats the defaults of its keys.
    sections = {name: _without_default(section) for name, section in settings["properties"].items()}
    step = shop["$defs"]["Step"]
    step["required"].remove("per_unit")
    step["anyOf"] = [{"required": ["per_unit"]}, {"required": ["per_load"]}]
    return shop | {
        "title": SHOP_FILE,
        "description": "A shop file. TOML's dates and times count as strings.",
        "properties": shop["properties"] | sections,
        "$defs": settings["$defs"] | shop["$defs"],
    }


def _without_default(schema: Schema) -> Schema:
    return {key: value for key, value in schema.items() if key != "default"}
