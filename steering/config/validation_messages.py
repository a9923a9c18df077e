"""Pydantic's validation errors, put in the words of the config file. No secret is ever repeated."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, SecretStr
from pydantic_core import ErrorDetails

from steering.config.errors import shown, suggestion

Location = tuple[str | int, ...]

_WORDING = {
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "finite_number": "must be a finite number",
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length}",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
    "string_pattern_mismatch": "must match {pattern}",
    "int_from_float": "must be a whole number",
    "float": "must be a number",
    "int": "must be a whole number",
    "bool": "must be true or false",
    "string": "must be text",
    "path": "must be a file name",
    "tuple": "must be a list",
    "list": "must be a list",
    "dict": "must be a mapping of keys to values",
    "model": "must be a mapping of keys to values",
}


class Explained(ValueError):
    """A validator's message that already shows the value, so that ", got VALUE" is not added to it."""


def describe(model: type[BaseModel], errors: Sequence[ErrorDetails]) -> Iterator[tuple[Location, str]]:
    misspelt: set[Location] = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            parent, key = error["loc"][:-1], str(error["loc"][-1])
            keys = [name for kind in _kinds(model, parent) for name in _fields(kind)]
            has_secret = any(SecretStr in _kinds(model, (*parent, name)) for name in keys)
            joined = re.match(r"[^:= ]*(?=[:= ])", key)
            if joined and (joined[0] in keys or not has_secret):
                # What follows the key is its value, which may be a secret.
                yield (*parent, joined[0]), "needs a colon and a space between the key and its value"
            elif joined:
                yield parent, "has an unknown key, which is not shown since it may be a secret"
            elif hint := suggestion(key, keys):
                misspelt.update((*parent, name) for name in keys if hint == suggestion(key, [name]))
                yield error["loc"], f"unknown key{hint}"
            elif error["input"] is None and has_secret:
                # In {password: a,b} the rest of the secret is read as a key.
                yield parent, "has an unknown key with no value; put a value that holds a comma in quotes"
            elif error["input"] is None and key[:1].isdigit():
                yield parent, f"a comma cuts a number before {shown(key)}; write numbers as 1000 or 0.5"
            else:
                yield error["loc"], f"unknown key; the keys here are {', '.join(keys)}"
    for error in errors:
        location = error["loc"]
        if error["type"] == "missing":
            if location not in misspelt:
                yield location, "is required"
        elif error["type"] != "extra_forbidden" and not _follows_from_item(error, errors):
            yield location, _problem(error) + _got(error, SecretStr in _kinds(model, location))


def _follows_from_item(error: ErrorDetails, errors: Sequence[ErrorDetails]) -> bool:
    """Pydantic drops a list's bad items, and then finds the list too short."""
    return error["type"] == "too_short" and any(other["loc"][:-1] == error["loc"] for other in errors)


def _problem(error: ErrorDetails) -> str:
    wording = _WORDING.get(error["type"])
    if wording is None and error["type"].endswith(("_type", "_parsing")):
        wording = _WORDING.get(error["type"].partition("_")[0])
    if wording is None:
        return re.sub(r"^\w+ should", "must", error["msg"])
    details = {k: f"{v:.12g}" if isinstance(v, float) else v for k, v in error.get("ctx", {}).items()}
    text = wording.format(**details)
    return text.replace("'", "") if error["type"] == "literal_error" else text


def _got(error: ErrorDetails, is_secret: bool) -> str:
    value, details = error["input"], error.get("ctx", {})
    if isinstance(details.get("error"), Explained):
        return ""
    if error["type"].endswith("_type") and not isinstance(value, str):
        return ", got " + ("a list" if isinstance(value, list) else "a mapping" if value else "nothing")
    # Text in place of a whole section, or with credentials in it, may be a secret in the wrong place.
    if is_secret or not isinstance(value, str) or error["type"] == "model_type" or "@" in value:
        return ""
    choices = re.findall("'(.*?)'", details.get("expected", ""))
    return f", got {shown(value) or 'nothing'}{suggestion(value, choices)}"


def _kinds(model: type[BaseModel], location: Location) -> list[Any]:
    """The types that a key may hold, with unions and lists opened up."""
    kinds: list[Any] = [model]
    for key in location:
        if isinstance(key, str):
            fields = [_fields(kind).get(key) for kind in kinds]
            kinds = [kind for field in fields if field for kind in _opened(field.annotation)]
    return kinds


def _fields(kind: Any) -> dict[str, Any]:
    """A section's fields, by their keys in the file."""
    return {field.alias or name: field for name, field in getattr(kind, "model_fields", {}).items()}


def _opened(annotation: Any) -> list[Any]:
    return [kind for argument in get_args(annotation) for kind in _opened(argument)] or [annotation]
