"""Writes nginx's syntax. Whatever comes from a user goes through here, and stays text."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote_to_bytes

from steering.model.errors import SteeringError


def block(head: str, statements: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"    {statement};" for statement in statements), "}"]


def file_name(path: Path) -> str:
    text = str(path)
    # In the name of a certificate, nginx takes a $ for a variable, and has no way to escape it.
    if "$" in text or not text.isprintable():
        raise SteeringError(f"{text!r}: nginx takes no file name with a $ or a control character")
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def host_key(name: str) -> str:
    """A checked host name as a map's key. `default` and `include` are keywords there, even in quotes."""
    return f'"\\{name}"' if name in ("default", "include") else f'"{name}"'


def path_pattern(path: str) -> str:
    """A regular expression for exactly this path, with its percent escapes resolved."""
    plain = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/_-"
    return "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in unquote_to_bytes(path))
