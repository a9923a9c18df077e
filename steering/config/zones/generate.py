"""BIND's $GENERATE: a range of numbers, and a record in which each `$` stands for the number."""

import re
from collections.abc import Iterator
from functools import partial

from steering.config.errors import shown

MAX_NUMBER = 2**31 - 1
MAX_WIDTH = 127

_DIRECTIVE = re.compile(r"\S+\s+(\S+)\s+(\S.*)", re.DOTALL)
_RANGE = re.compile(r"(\d{1,10})-(\d{1,10})(?:/(\d{1,10}))?")
_QUOTED_DATA = re.compile(r'([^"]*\s)"((?:\\.|[^"\\])*)"')
_MARK = re.compile(r"\\.|\$\$|\$(?:\{([^}]*)\}?)?")
_MODIFIERS = re.compile(r"([+-]?\d{1,10})(?:,(\d{1,3})(?:,([doxXnN]))?)?")


class Generate:
    def __init__(self, entry: str) -> None:
        if not (parts := _DIRECTIVE.fullmatch(entry)):
            raise ValueError("$GENERATE needs a range and a record, as in: $GENERATE 1-9 host$ A 192.0.2.$")
        bounds = _RANGE.fullmatch(parts[1])
        first, last, step = map(int, bounds.groups("1")) if bounds else (0, 0, 0)
        if not (step and first <= last <= MAX_NUMBER):
            raise ValueError(f"expected a rising range such as 1-9 or 0-30/2, got {shown(parts[1])}")
        self.numbers = range(first, last + 1, step)
        # Quotes only hold the data together. BIND drops them, and reads what is inside.
        quoted = _QUOTED_DATA.fullmatch(record := parts[2].strip())
        self._record = quoted[1] + _escaped(quoted[2].replace('\\"', '"')) if quoted else record

    def records(self) -> Iterator[str]:
        return (_MARK.sub(partial(_filled, number), self._record) for number in self.numbers)


def _escaped(text: str) -> str:
    return "".join(chr(byte) if byte < 128 else f"\\{byte}" for byte in text.encode())


def _filled(number: int, mark: re.Match[str]) -> str:
    if mark[0].startswith("\\"):
        return mark[0]
    if mark[1] is None:
        return r"\$" if mark[0] == "$$" else str(number)
    modifiers = _MODIFIERS.fullmatch(mark[1])
    if not modifiers or not mark[0].endswith("}") or int(modifiers[2] or 0) > MAX_WIDTH:
        example = f"such as ${{-1,3,d}}, with a width of at most {MAX_WIDTH} and a base of d, o, x, X, n or N"
        raise ValueError(f"expected ${{offset,width,base}}, {example}; got {shown(mark[0])}")
    value, width, base = number + int(modifiers[1]), int(modifiers[2] or 0), modifiers[3] or "d"
    if value < 0 and base != "d":
        raise ValueError(f"{shown(mark[0])} is below zero for {number}")
    if base not in "nN":
        return format(value, f"0{width}{base}")
    # Nibbles, the lowest first, as in ip6.arpa. The width counts the dots.
    dotted = ".".join(reversed(format(value, "x" if base == "n" else "X")))
    return (dotted + ".0" * width)[: max(width, len(dotted))]
