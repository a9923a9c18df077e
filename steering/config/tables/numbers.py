"""Numbers in tables, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from steering.config.errors import shown

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*([.,])?\d*(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([.,'’ \u2009\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII
)


class NumberStyle:
    """How one table writes its numbers.

    Most numbers can be read only one way. `1.234` and `1,234` cannot, so the table's other numbers settle
    them; failing that its separator does, since spreadsheets pair semicolons with decimal commas.
    """

    def __init__(self, delimiter: str, sample: Iterable[str]) -> None:
        decimal, grouping = set(), set()
        for text in sample:
            if _EITHER.fullmatch(text):
                continue
            if plain := _PLAIN.fullmatch(text):
                decimal.add(plain[1])
            elif grouped := _GROUPED.fullmatch(text):
                grouping.add(grouped[1])
                decimal.add(grouped[2])
        if delimiter == "," and decimal - {None} == {"."}:
            # Here "1,234" had to be quoted, as a spreadsheet does. So it is 1234, not a mistyped 1.234.
            grouping.add(",")
        marks = decimal - {None} or {"," if delimiter == ";" else "."} - grouping
        self._decimal = marks - grouping if len(marks) == 1 else set()
        self._grouping = grouping - marks

    def parse(self, text: str) -> float:
        """A finite number, or a ValueError that says why not."""
        either = _EITHER.fullmatch(text)
        if either and either[1] not in self._decimal:
            whole, fraction = text.replace(either[1], ""), text.replace(",", ".")
            if either[1] not in self._grouping:
                raise ValueError(f"{text} may mean {fraction} or {whole}; write {text}0 or {whole}")
            return float(whole)
        if _PLAIN.fullmatch(text):
            value = float(text.replace(",", "."))
        elif grouped := _GROUPED.fullmatch(text):
            value = float(text.replace(grouped[1], "").replace(",", "."))
        else:
            raise ValueError(f"must be a number, got {shown(text)}" if text else "is empty")
        if not math.isfinite(value):
            raise ValueError(f"{shown(text)} is too large")
        return value
