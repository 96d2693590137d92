"""JSON Schemas of the messages and of the shop file, made from the models that read and write them."""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from ...shop.errors import InputError, describe_unknown
from ...shop.events import PLANNER_FIELD_COUNTS, PLANNER_FIELDS
from ...shop.model import Shop
from ...shop.settings.sections import Settings
from ..mqtt.channels import INBOUND, OUTBOUND, QUERIES, Channel

Schema = dict[str, Any]

SHOP_FILE = "shop"
CHANNEL_BY_NAME = {each.name: each for each in (*INBOUND, *QUERIES, *OUTBOUND)}
SCHEMA_NAMES = (*CHANNEL_BY_NAME, SHOP_FILE)
_TIMES = ("start", "end", "generated_at", "expected_up", "expected_end", "planned_end", "end_50", "end_90")


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def build_schema(name: str) -> Schema:
    """A schema that stands alone."""
    if name not in SCHEMA_NAMES:
        raise InputError(describe_unknown("schema", name, SCHEMA_NAMES))
    schema = _shop_file() if name == SHOP_FILE else payload_schema(CHANNEL_BY_NAME[name])
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}


def payload_schema(channel: Channel) -> Schema:
    """It has no references, and only keywords that mean the same in draft 7, which AsyncAPI builds on."""
    schema = inline_schema(channel.model)
    schema |= {"title": channel.name, "description": channel.summary}
    if channel in OUTBOUND:
        _mark_times(schema)
        return schema
    if channel.parameter:
        schema["required"].remove(channel.parameter)
        schema["properties"][channel.parameter]["description"] = "The topic names it; if given, it must be the same."
    if rules := _rules(channel.name):
        schema["allOf"] = rules
    return schema


def inline_schema(model: type) -> Schema:
    """With its definitions written out where they are used."""
    generated = _generated(model)
    schema: Schema = _inlined(generated, generated.pop("$defs", {}))
    return schema


def _generated(model: type) -> Schema:
    return TypeAdapter(model).json_schema(schema_generator=_Generator)


def _inlined(part: Any, definitions: Schema) -> Any:
    if isinstance(part, list):
        return [_inlined(each, definitions) for each in part]
    if not isinstance(part, dict):
        return part
    target = definitions[part["$ref"].rpartition("/")[2]] if "$ref" in part else {}
    return {key: _inlined(value, definitions) for key, value in (target | part).items() if key != "$ref"}


def _mark_times(part: Any) -> None:
    if isinstance(part, dict):
        for name in part.get("properties", {}).keys() & _TIMES:
            field = part["properties"][name]
            field.get("anyOf", [field])[0]["format"] = "date-time"
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        _mark_times(inner)


def _rules(name: str) -> list[Schema]:
    """What the models' validators ask of several fields together, which pydantic cannot put in a schema."""
    upsert = {"properties": {"action": {"const": "upsert"}}}
    match name:
        case "order":
            return [{"if": upsert, "then": _given("product", "quantity")}]
        case "machine":
            return [{"if": _is("state", "up", "down"), "then": {"properties": {"assume": {"const": "last"}}}}]
        case "progress":
            nothing = {"enum": [0, None]}
            return [{"if": _is("action", "changeover"), "then": {"properties": {"done": nothing, "scrap": nothing}}}]
        case "calendar":
            whole_day = {"properties": {"start": {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d$"}}}
            timed = _given("type", "start") | {"anyOf": [_given("end"), whole_day]}
            return [{"if": upsert, "then": timed}, {"not": _given("machine", "stage")}]
        case "planner":
            return [
                {"if": _is("action", action), "then": _given(*PLANNER_FIELDS[:least], absent=PLANNER_FIELDS[most:])}
                for action, (least, most) in PLANNER_FIELD_COUNTS.items()
            ]
    return []


def _is(field: str, *values: str) -> Schema:
    return {"required": [field], "properties": {field: {"enum": list(values)}}}


def _given(*fields: str, absent: tuple[str, ...] = ()) -> Schema:
    """A null counts as left out."""
    there: Schema = {field: {"not": {"type": "null"}} for field in fields}
    return {"required": list(fields), "properties": there | {field: {"type": "null"} for field in absent}}


def _shop_file() -> Schema:
    shop, settings = _generated(Shop), _generated(Settings)
    # A section's default is that of each of its keys.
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
