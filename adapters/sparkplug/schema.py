"""The part of the Sparkplug B payload that is used here, described to protobuf by its field numbers.

The description lives in a pool of its own, so it needs no compiler and clashes with no other Sparkplug library.
"""

from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

Fields = dict[str, tuple[int, str]]


def _scalars(first: int) -> Fields:
    """Every message that holds a value has these six fields in a row."""
    kinds = {"int": "uint32", "long": "uint64", "float": "float", "double": "double", "boolean": "bool"}
    kinds["string"] = "string"
    return {f"{name}_value": (number, kind) for number, (name, kind) in enumerate(kinds.items(), first)}


# Each field's number and type; `*` repeats it. Of a message's fields that end in `_value`, at most one is set.
MESSAGES: dict[str, Fields] = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "*Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "string"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "string"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "Properties"),
        **_scalars(10),
        "dataset_value": (17, "DataSet"),
        "template_value": (18, "Template"),
    },
    "Properties": {"keys": (1, "*string"), "values": (2, "*Property")},
    "Property": {"type": (1, "uint32"), **_scalars(3)},
    "DataSet": {
        "num_of_columns": (1, "uint64"),
        "columns": (2, "*string"),
        "types": (3, "*uint32"),
        "rows": (4, "*Row"),
    },
    "Row": {"elements": (1, "*Cell")},
    "Cell": _scalars(1),
    "Template": {"metrics": (2, "*Metric"), "is_definition": (5, "bool")},
}


def _payload_class() -> Any:
    file = FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for title, fields in MESSAGES.items():
        message = file.message_type.add(name=title)
        for name, (number, declared) in fields.items():
            kind = declared.removeprefix("*")
            field = message.field.add(name=name, number=number)
            field.label = field.LABEL_OPTIONAL if kind == declared else field.LABEL_REPEATED
            if kind in MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = FieldDescriptorProto.Type.Value(f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                field.oneof_index = 0
        if "int_value" in fields:
            message.oneof_decl.add(name="value")
    pool: Any = DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


PayloadMessage = _payload_class()
