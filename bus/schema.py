"""Each topic's JSON Schema, in the plain subset that Foxglove reads: no references, no unions.

That subset has no arrays of arrays, or free keys, either, so such fields are left undescribed.
"""

from typing import Any

import msgspec
from msgspec import inspect

from grouser.bus import topics
from grouser.bus.messages import Message

Schema = dict[str, Any]


def schema_of(topic: str) -> tuple[str, bytes]:
    """The schema's name, and the schema. A topic that is not ours gets the common keys."""
    row = topics.lookup(topic)
    kind = row.type if row else Message
    return f"grouser.{kind.__name__}", msgspec.json.encode(_describe(inspect.type_info(kind)))


def _describe(kind: inspect.Type) -> Schema | None:
    match kind:
        case inspect.Metadata():
            return _describe(kind.type)
        case inspect.UnionType():  # something or nothing
            return _describe(next(t for t in kind.types if not isinstance(t, inspect.NoneType)))
        case inspect.StructType():
            fields = {field.encode_name: _describe(field.type) for field in kind.fields}
            properties = {name: schema for name, schema in fields.items() if schema}
            description = " ".join((kind.cls.__doc__ or "").split())
            return {"type": "object", "description": description, "properties": properties}
        case inspect.ListType() | inspect.TupleType():
            members = kind.item_types if isinstance(kind, inspect.TupleType) else [kind.item_type]
            first, *rest = map(_describe, members)
            alike = first and first["type"] != "array" and all(item == first for item in rest)
            return {"type": "array", "items": first} if alike else None
        case inspect.DictType():
            return None
        case inspect.LiteralType():
            return {"type": "string", "enum": list(kind.values)}
        case inspect.BytesType():
            return {"type": "string", "contentEncoding": "base64"}
    names = {inspect.FloatType: "number", inspect.IntType: "integer", inspect.BoolType: "boolean"}
    return {"type": names.get(type(kind), "string")}
