"""Writes a config as a person would: one line for a short entry, and one for each key of a long one."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

WIDTH = 120

_PLAIN = re.compile(r"[A-Za-z_/][\w./-]*|\d[\w./-]*[A-Za-z]|\d+(\.\d+){3}(/\d+)?", re.ASCII)
_NOT_TEXT = re.compile(r"y|n|yes|no|on|off|true|false|null|0[xob].*|[\d_.]+e", re.IGNORECASE)
"""What other readers of YAML would not take for text, such as Norway's code."""
_UNBROKEN = "\0"


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value) and not _NOT_TEXT.fullmatch(value):
        return value
    return json.dumps(value)


def _lines(key: str, value: Any, indent: str, may_be_short: bool = True) -> Iterator[str]:
    head = f"{indent}{_flow(key)}:"
    if len(line := f"{head} {_flow(value)}") <= WIDTH and (may_be_short or not isinstance(value, Mapping)):
        yield line
    elif isinstance(value, Mapping):
        yield head
        for own_key, own in value.items():
            yield from _lines(own_key, own, indent + "  ")
    elif isinstance(value, list):
        items = " ".join(f"{_flow(item)},".replace(" ", _UNBROKEN) for item in value)
        rows = textwrap.wrap(items, WIDTH - len(indent) - 2, break_long_words=False, break_on_hyphens=False)
        yield from [f"{head} [", *(f"{indent}  {row.replace(_UNBROKEN, ' ')}" for row in rows), f"{indent}]"]
    else:
        yield line


def as_yaml(sections: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """Empty sections are left out. `comments` are by section, and the one for "" heads the file."""
    blocks = []
    for key, value in {"": True, **sections}.items():
        if value:
            lines = textwrap.wrap(comments.get(key, ""), WIDTH, initial_indent="# ", subsequent_indent="# ")
            blocks.append("\n".join([*lines, *(_lines(key, value, "", may_be_short=False) if key else ())]))
    return "\n\n".join(blocks) + "\n"
