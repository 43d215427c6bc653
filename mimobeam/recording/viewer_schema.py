"""JSON schemas in the small part of the standard that MCAP viewers understand."""

from typing import Any

from pydantic import BaseModel

Schema = dict[str, Any]

_PLAIN = ("boolean", "string", "number", "integer")


def viewer_schema(model: type[BaseModel]) -> Schema:
    """A model's schema, as Lichtblick's `parseJsonSchema.ts` accepts it.

    That drops a whole topic unless every field has one `type`, so there is no `$ref` and no
    `anyOf`. A field that may be null is marked `nullable`, as in OpenAPI. One that has no such
    form, such as a list of lists, is left out of the schema, and stays in the messages.
    """
    schema = model.model_json_schema()
    return _simplified(schema, schema.pop("$defs", {})) or {}


def _simplified(schema: Schema, definitions: dict[str, Schema]) -> Schema | None:
    schema = dict(schema)
    if reference := schema.pop("$ref", None):
        return _simplified(definitions[reference.rpartition("/")[2]] | schema, definitions)
    if forms := schema.pop("anyOf", None):
        form, *others = (form for form in forms if form.get("type") != "null")
        return None if others else _simplified(form | schema | {"nullable": True}, definitions)
    if schema.get("type") == "array":
        items = _simplified(schema.get("items", {}), definitions)
        return schema | {"items": items} if items and items["type"] != "array" else None
    if schema.get("type") == "object":
        schema.pop("additionalProperties", None)
        fields = schema.get("properties", {}).items()
        kept = {key: simple for key, field in fields if (simple := _simplified(field, definitions))}
        return schema | {"properties": kept}
    return schema if schema.get("type") in _PLAIN else None
