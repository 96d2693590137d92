"""Builds the protobuf class for the part of the Sparkplug B payload that this adapter uses.

The class is built at import, in a descriptor pool of its own. It therefore needs no protobuf compiler, and does not
clash with any other Sparkplug library.
"""

from typing import Any, NamedTuple

from google.protobuf.descriptor_pb2 import DescriptorProto, FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass


class _Field(NamedTuple):
    """A protobuf field. Its type is a scalar type of protobuf, or the name of a message in `MESSAGES`."""

    number: int
    type: str
    repeated: bool = False


def _value_fields(first_number: int) -> dict[str, _Field]:
    """Return the six consecutive fields that every message with a value has."""
    types = {
        "int_value": "uint32",
        "long_value": "uint64",
        "float_value": "float",
        "double_value": "double",
        "boolean_value": "bool",
        "string_value": "string",
    }
    return {name: _Field(number, types[name]) for number, name in enumerate(types, first_number)}


# In each message, at most one of the fields whose names end in `_value` is set.
MESSAGES: dict[str, dict[str, _Field]] = {
    "Payload": {
        "timestamp": _Field(1, "uint64"),
        "metrics": _Field(2, "Metric", repeated=True),
        "seq": _Field(3, "uint64"),
        "uuid": _Field(4, "string"),
        "body": _Field(5, "bytes"),
    },
    "Metric": {
        "name": _Field(1, "string"),
        "alias": _Field(2, "uint64"),
        "timestamp": _Field(3, "uint64"),
        "datatype": _Field(4, "uint32"),
        "is_historical": _Field(5, "bool"),
        "is_null": _Field(7, "bool"),
        "properties": _Field(9, "Properties"),
        **_value_fields(10),
        "dataset_value": _Field(17, "DataSet"),
        "template_value": _Field(18, "Template"),
    },
    "Properties": {"keys": _Field(1, "string", repeated=True), "values": _Field(2, "Property", repeated=True)},
    "Property": {"type": _Field(1, "uint32"), **_value_fields(3)},
    "DataSet": {
        "num_of_columns": _Field(1, "uint64"),
        "columns": _Field(2, "string", repeated=True),
        "types": _Field(3, "uint32", repeated=True),
        "rows": _Field(4, "Row", repeated=True),
    },
    "Row": {"elements": _Field(1, "Cell", repeated=True)},
    "Cell": _value_fields(1),
    "Template": {"metrics": _Field(2, "Metric", repeated=True), "is_definition": _Field(5, "bool")},
}


def _add_field(message: DescriptorProto, name: str, field: _Field) -> None:
    descriptor = message.field.add(name=name, number=field.number)
    descriptor.label = descriptor.LABEL_REPEATED if field.repeated else descriptor.LABEL_OPTIONAL
    if field.type in MESSAGES:
        descriptor.type = descriptor.TYPE_MESSAGE
        descriptor.type_name = f".sparkplug.{field.type}"
    else:
        descriptor.type = FieldDescriptorProto.Type.Value(f"TYPE_{field.type.upper()}")
    if name.endswith("_value"):
        descriptor.oneof_index = 0


def _build_payload_class() -> Any:
    file = FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for message_name, fields in MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, field in fields.items():
            _add_field(message, name, field)
        if "int_value" in fields:
            message.oneof_decl.add(name="value")
    pool: Any = DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


PayloadMessage = _build_payload_class()
