"""Tables with a header, streamed row by row, however a spreadsheet or a person saved them."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path

from steering.config.errors import MAX_LISTED, ConfigError, Findings, Place, shown, some, suggestion, unknown
from steering.config.numbers import NumberStyle
from steering.config.text import normalized, read_lines

Row = tuple[int, list[str]]
"""A line number, and cells without the spaces around them."""

DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
_NUMBER_SAMPLE = 2000
_END = "\0"
_LOOKS_LIKE_DATA = re.compile(r"[\d.,]*\d|[\da-f.:]+/\d+", re.IGNORECASE)


class Table:
    """Iterate for each row's line and its cells, in the order in which the columns were asked for."""

    def __init__(
        self,
        name: str,
        lines: Iterator[str],
        columns: Sequence[str],
        optional: Sequence[str],
        numeric: Sequence[str],
    ) -> None:
        self.name = name
        self._mistakes: dict[tuple[str, str], array[int]] = {}
        self._unknown: dict[tuple[str, str], str] = {}
        head = list(islice(lines, _HEADER_WITHIN))
        start, delimiter, self._header = _find_header(name, head, columns)
        keys = _keys(self._header)
        for column in (*columns, *optional):
            if keys.count(column) > 1:
                raise ConfigError(Place(name, start).says(f"two columns are called {column}; keep one"))
        self._width = max(index for index, key in enumerate(keys) if key) + 1
        self._picks = [keys.index(c) if c in keys else self._width for c in (*columns, *optional)]
        rows = split_rows(name, chain(head[start:], lines), delimiter, start)
        sample = list(islice(rows, _NUMBER_SAMPLE))
        self._rows = chain(sample, rows)
        self._style = NumberStyle(
            delimiter,
            (cell for _, row in sample for key, cell in zip(keys, row, strict=False) if key in numeric),
        )

    def __iter__(self) -> Iterator[Row]:
        width, header, picks = self._width, self._header, self._picks
        as_asked = picks == list(range(width))
        for line, cells in self._rows:
            if cells == header:
                continue
            if as_asked and len(cells) == width:
                yield line, cells
            elif any(cells[width:]):
                hint = "put quotes around a value that holds the separator"
                self.refuse(line, "", f"has {len(cells)} cells, but the header has {width}; {hint}")
            else:
                cells += [""] * (width + 1 - len(cells))
                yield line, [cells[index] for index in picks]

    def number(self, line: int, column: str, text: str) -> float | None:
        """A cell's number, 0 or more. Anything else is refused, and gives None."""
        try:
            value = self._style.parse(text)
        except ValueError as error:
            self.refuse(line, column, str(error))
            return None
        if value < 0:
            self.refuse(line, column, f"must be at least 0, got {shown(text)}")
            return None
        return value

    def refuse(self, line: int, column: str, text: str) -> None:
        """Note a mistake. They are all raised together, when the table is closed."""
        if (column, text) not in self._mistakes and len(self._mistakes) == MAX_LISTED:
            raise ConfigError(Place(self.name, line).says(f"stopped here, after {MAX_LISTED} mistakes"))
        self._mistakes.setdefault((column, text), array("Q")).append(line)

    def refuse_unknown(self, line: int, column: str, name: str, names: Iterable[str]) -> None:
        """Refuse a cell that is none of `names`, and suggest the nearest."""
        if (column, name) not in self._unknown:
            self._unknown[column, name] = unknown(column, name, names)
        self.refuse(line, column, self._unknown[column, name])

    def report(self, findings: Findings) -> None:
        """Each mistake once, however many rows have it."""
        for (column, text), lines in self._mistakes.items():
            also = f" (also on line{'s' * (len(lines) > 2)} {some(lines[1:])})" if len(lines) > 1 else ""
            findings.error(Place(self.name, lines[0], column), text + also)


@contextmanager
def open_table(
    path: Path, columns: Sequence[str], optional: Sequence[str] = (), numeric: Sequence[str] = ()
) -> Iterator[Table]:
    """Open a table that has `columns`; raise a ConfigError with all its mistakes on the way out.

    A missing `optional` column reads as empty. The `numeric` columns tell how the table writes numbers.
    """
    findings = Findings()
    with findings.absorbing(), closing(read_lines(path)) as lines:
        table = Table(str(path), lines, columns, optional, numeric)
        with findings.absorbing():
            yield table
        table.report(findings)
    findings.raise_errors()


def split_rows(name: str, lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    """Cut lines into cells, leaving out empty rows and `#` comments."""
    ended = skipped

    def uncommented() -> Iterator[str]:
        for number, text in enumerate(lines, skipped + 1):
            # A quote in a comment must not open a cell; but inside a quoted cell, `#` is plain text.
            is_comment = "#" in text and number == ended + 1 and text.lstrip().startswith("#")
            yield "" if is_comment else text if text.isascii() else normalized(text)
        yield _END

    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            line, ended = ended + 1, skipped + reader.line_num
            if cells == [_END]:
                return
            if ended > line and cells[-1].endswith(_END):
                break
            cells = list(map(str.strip, cells))
            if any(cells):
                yield line, cells
    except csv.Error:
        problem = "a cell is too long; is a quote left open?"
        raise ConfigError(Place(name, ended + 1).says(problem)) from None
    raise ConfigError(Place(name, line).says("a quote is never closed"))


def _keys(header: Iterable[str]) -> list[str]:
    return ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in header]


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([normalized(line[:10_000])], delimiter=delimiter, skipinitialspace=True))
    return [] if line.lstrip().startswith("#") else [cell.strip() for cell in row]


def _find_header(name: str, lines: Sequence[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line, separator and cells. Rows above it are titles."""
    if not any(map(str.strip, lines)):
        raise ConfigError(Place(name).says(f"is empty; it needs the header {','.join(columns)}"))
    line, delimiter, header = max(
        ((number, d, _cells(text, d)) for number, text in enumerate(lines, 1) for d in DELIMITERS),
        key=lambda candidate: len(set(columns).intersection(_keys(candidate[2]))),
    )
    missing = [column for column in columns if column not in _keys(header)]
    if len(missing) == len(columns):
        raise ConfigError(Place(name, 1).says(f"has no header; start it with the line {','.join(columns)}"))
    if missing:
        hints = (suggestion(key, missing) for key in _keys(header) if key not in columns)
        problem = f"the header has {shown(', '.join(header))}, but no {' or '.join(missing)}"
        raise ConfigError(Place(name, line).says(problem + next(filter(None, hints), "")))
    for number, text in enumerate(lines[: line - 1], 1):
        filled = list(filter(None, _cells(text, delimiter)))
        if len(filled) >= len(columns) and any(map(_LOOKS_LIKE_DATA.fullmatch, filled)):
            problem = f"may be data or a title, as it is above the header on line {line}"
            raise ConfigError(Place(name, number).says(f"{problem}; move it below, or start it with #"))
    return line, delimiter, header
