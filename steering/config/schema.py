"""The config file's JSON Schema, by which editors complete and check it.

It is made from the models, but describes what people write, such as `10s` for a number of seconds. What
it cannot express, such as a peer that does not exist, is left to `steering check`.
"""

import ast
import inspect
from itertools import pairwise
from typing import Any, get_args

from pydantic import SecretStr
from pydantic.json_schema import GenerateJsonSchema

from steering.config.sections import fleet
from steering.config.sections.root import Root
from steering.config.sections.values import Endpoint

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_NAME: Schema = {"type": ["string", "number"]}
"""An editor takes a name or a password such as 007 for a number."""
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_LATITUDE, _LONGITUDE = ({"type": "number", "minimum": -limit, "maximum": limit} for limit in (90, 180))
_LOCATION: Schema = {
    "type": ["array", "object", "string"],
    "items": [_LATITUDE, _LONGITUDE],
    "minItems": 2,
    "maxItems": 2,
    "properties": {"latitude": _LATITUDE, "longitude": _LONGITUDE},
}
_WRITTEN: dict[str, Schema] = {
    "parse_endpoint": _TEXT | {"pattern": r":\d+\s*$"},
    "parse_location": _LOCATION,
    "_block": _TEXT,
    "_block_or_host": _TEXT,
    "_network": _TEXT,
    "parse_volume": {
        "type": ["string", "integer"],
        "pattern": r"^\s*(0|[\d.]+ *[A-Za-z]+)\s*$",
        "maximum": 0,
    },
    "_period": _TEXT | {"pattern": r"^\s*(month|([\d.]+ *(ms|s|m|h|d) *)+)$"},
    "_percentile": {"type": "number", "minimum": 50, "maximum": 100},
    "_asn": {"type": ["integer", "string"]},
}
"""The schema of what each parser accepts, by the name of the parser's function."""
_WITH_UNIT = {
    "parse_duration": r"^\s*([\d.]+ *|([\d.]+ *(ms|s|m|h|d) *)+)$",
    "parse_size": r"^\s*[\d.]+ *[A-Za-z]*\s*$",
}
"""For the parsers that accept a plain number or text with a unit: the pattern of that text."""


def _either(*choices: Schema) -> Schema:
    nested = (choice["anyOf"] if choice.keys() == {"anyOf"} else [choice] for choice in choices)
    return {"anyOf": [choice for each in nested for choice in each]}


class _AsWritten(GenerateJsonSchema):
    def generate_inner(self, schema: Any) -> Schema:
        written = super().generate_inner(schema)
        if written.get("format") == "password":
            return dict(_NAME)
        # Where a field has a parser, Pydantic writes `ge` and the like, which JSON Schema does not know.
        return {_BOUNDS.get(key, key): value for key, value in written.items()}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}

    def function_plain_schema(self, schema: Any) -> Schema:
        return dict(_WRITTEN.get(schema["function"]["function"].__name__, {}))

    def function_before_schema(self, schema: Any) -> Schema:
        parser = schema["function"]["function"].__name__
        if parser in _WRITTEN:
            return dict(_WRITTEN[parser])
        parsed = self.generate_inner(schema["schema"])
        return _either(parsed, _TEXT | {"pattern": _WITH_UNIT[parser]}) if parser in _WITH_UNIT else parsed

    def str_schema(self, schema: Any) -> Schema:
        return dict(_NAME)

    def tuple_schema(self, schema: Any) -> Schema:
        """One value may stand for a list of one."""
        listed = super().tuple_schema(schema)
        return _either(listed, listed["items"]) if "items" in listed else listed

    def default_schema(self, schema: Any) -> Schema:
        """A key with no value counts as left out."""
        inner = schema["schema"]["schema"] if schema["schema"]["type"] == "nullable" else schema["schema"]
        written, default = _either(self.generate_inner(inner), {"type": "null"}), schema.get("default")
        if isinstance(default, Endpoint | str | int | float):
            written["default"] = str(default) if isinstance(default, Endpoint) else default
        return written

    def model_schema(self, schema: Any) -> Schema:
        written, model = super().model_schema(schema), schema["cls"]
        own = (base for base in reversed(model.__mro__) if base.__module__.startswith("steering."))
        found = {name: text for base in own for name, text in meanings(base).items()}
        for name, field in model.model_fields.items():
            if name in found:
                written["properties"][field.alias or name]["description"] = found[name]
            if field.is_required() and SecretStr in (field.annotation, *get_args(field.annotation)):
                written["required"].remove(name)  # It may come from the environment.
        return written


def meanings(model: type) -> dict[str, str]:
    """The docstring below each field. Pydantic could read them, but would do so at every process's start."""
    try:
        (source,) = ast.parse(inspect.getsource(model)).body
    except OSError:
        return {}
    return {
        ast.unparse(field.target): inspect.cleandoc(str(below.value.value))
        for field, below in pairwise(ast.iter_child_nodes(source))
        if isinstance(field, ast.AnnAssign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
    }


class _File(Root):
    """The config of steering, a DNS traffic steering service."""

    zones: dict[str, fleet.ZoneEntry]
    domains: dict[str, fleet.DomainEntry | None] = {}  # noqa: RUF012
    sites: dict[str, fleet.SiteEntry | None] = {}  # noqa: RUF012
    caches: dict[str, fleet.CacheEntry] = {}  # noqa: RUF012
    groups: dict[str, fleet.GroupEntry | None] = {}  # noqa: RUF012


def config_schema() -> Schema:
    """In draft 7, which editors know best."""
    schema = _File.model_json_schema(ref_template="#/definitions/{model}", schema_generator=_AsWritten)
    sections = schema.pop("$defs")
    # Two short forms: `redis` as a URL, and name servers as names without addresses.
    schema["properties"]["redis"]["anyOf"].append(_TEXT)
    names = {"type": ["array", "string", "object", "null"], "items": _TEXT}
    sections["ZoneEntry"]["properties"]["nameservers"] = names | {
        "additionalProperties": {"type": ["array", "string", "null"], "items": _TEXT}
    }
    # Unlike other keys, `dnssec` may not be left without a value.
    sections["ZoneEntry"]["properties"]["dnssec"] = {"$ref": "#/definitions/DnssecSettings"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **schema,
        "title": "steering.yaml",
        "patternProperties": {"^x-": {}},
        "definitions": sections,
    }
