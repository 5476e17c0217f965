"""A model's JSON schema as Foxglove and Lichtblick take it: one plain type for each field."""

from typing import Any

from pydantic import BaseModel

Schema = dict[str, Any]


def flat_schema(model: type[BaseModel]) -> Schema:
    """A field that has no plain type, such as a list of lists, is left undescribed."""
    root = model.model_json_schema()
    return _flat(root, root.get("$defs", {})) or {}


def _flat(schema: Schema, named: dict[str, Schema]) -> Schema | None:
    if "$ref" in schema:
        return _flat(named[schema["$ref"].rpartition("/")[2]], named)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return _either([_flat(each, named) for each in choices if each.get("type") != "null"])
    if (kind := schema.get("type")) == "object":
        fields = {name: _flat(each, named) for name, each in schema.get("properties", {}).items()}
        return {"type": kind, "properties": {name: each for name, each in fields.items() if each}}
    if kind == "array":
        items = _either(
            [_flat(each, named) for each in schema.get("prefixItems") or [schema["items"]]]
        )
        return {"type": kind, "items": items} if items and items["type"] != "array" else None
    return {"type": kind} if kind else None


def _either(choices: list[Schema | None]) -> Schema | None:
    described = [each for each in choices if each]
    if len(described) < len(choices) or len({each["type"] for each in described}) != 1:
        return None
    if described[0]["type"] != "object":
        return described[0]
    fields = {name: field for each in described for name, field in each["properties"].items()}
    return {"type": "object", "properties": fields}
