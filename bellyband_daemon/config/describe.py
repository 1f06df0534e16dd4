"""Puts a setting's type and range into words, for error messages and the example config."""

import json
from collections.abc import Mapping
from enum import Enum
from typing import Annotated, Any, get_args

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}
_NOUNS = {
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number",
    "string": "text in quotes",
    "object": "a table",
}


def section_type(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a field that is a section, an optional one, or a list of them."""
    for candidate in (field.annotation, *get_args(field.annotation)):
        if isinstance(candidate, type) and issubclass(candidate, BaseModel):
            return candidate
    return None


def allowed(field: FieldInfo) -> str:
    """Such as "a number from 10 to 40"."""
    constrained: Any = Annotated[field.annotation, None, *field.metadata]
    schema = TypeAdapter(constrained).json_schema()
    if section_type(field):
        return f"at most {schema['maxItems']}" if "maxItems" in schema else ""
    return _words(schema, schema.get("$defs", {}))


def toml_value(value: object) -> str:
    match value:
        case Enum():
            return toml_value(value.value)
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value).removesuffix(".0")
        case list() | tuple():
            return f"[{', '.join(map(toml_value, value))}]"
        case set() | frozenset():
            return toml_value(sorted(value))
        case dict():
            pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
            return f"{{ {', '.join(pairs)} }}"
        case _:
            return json.dumps(str(value), ensure_ascii=False)


def _words(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> str:
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "anyOf" in schema:
        options = (option for option in schema["anyOf"] if option.get("type") != "null")
        return " or ".join(_words(option, definitions) for option in options)
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return f"one of {', '.join(map(toml_value, choices))}"
    if schema.get("type") == "array":
        item = schema.get("items") or schema["prefixItems"][0]
        return f"a list{_count(schema, 'Items', 'item')}, each {_words(item, definitions)}"
    return _NOUNS[schema["type"]] + _range(schema) + _count(schema, "Length", "character")


def _range(schema: Mapping[str, Any]) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f" from {toml_value(schema['minimum'])} to {toml_value(schema['maximum'])}"
    bounds = [
        f" {words} {toml_value(schema[key])}" for key, words in _BOUNDS.items() if key in schema
    ]
    return " and".join(bounds)


def _count(schema: Mapping[str, Any], keyword: str, unit: str) -> str:
    least, most = schema.get(f"min{keyword}", 0), schema.get(f"max{keyword}")
    if most is None:
        return f" of {least} or more {unit}s" if least else ""
    return f" of {most} {unit}s" if least == most else f" of {least} to {most} {unit}s"
