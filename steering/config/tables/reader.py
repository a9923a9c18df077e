"""Tables with a header, streamed row by row, however a spreadsheet or a person saved them."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path

from steering.config.errors import MAX_LISTED, ConfigError, Findings, Place, shown, some, unknown
from steering.config.tables.headers import HEADER_WITHIN, Layout, named_columns
from steering.config.tables.numbers import NumberStyle
from steering.config.tables.rows import Row, split_rows
from steering.config.text import read_lines

_NUMBER_SAMPLE = 2000


class Table:
    """Iterate for each row's line and its cells, in the order in which the columns were asked for."""

    def __init__(self, name: str, lines: Iterator[str], layout: Layout) -> None:
        self.name = name
        self._mistakes: dict[tuple[str, str], array[int]] = {}
        self._unknown: dict[tuple[str, str], str] = {}
        start, delimiter, self._header = layout.header
        self._width = max(index for index, cell in enumerate(self._header) if cell) + 1
        self._picks = [self._width if pick is None else pick for pick in layout.picks]
        rows = split_rows(name, islice(lines, start, None), delimiter, self._width, start)
        sample = list(islice(rows, _NUMBER_SAMPLE))
        self._rows = chain(sample, rows)
        numbers = (cell for _, row in sample for index, cell in enumerate(row) if index in layout.numeric)
        self.style = NumberStyle(delimiter, numbers)

    def __iter__(self) -> Iterator[Row]:
        width, header, picks = self._width, self._header, self._picks
        as_asked = picks == list(range(width))
        for line, cells in self._rows:
            if cells == header:
                continue
            if as_asked and len(cells) == width:
                yield line, cells
            elif not next(filter(None, cells[width:]), "#").startswith("#"):
                hint = "put quotes around a value that holds the separator"
                self.refuse(line, "", f"has {len(cells)} cells, but the header has {width}; {hint}")
            else:
                cells[width:] = [""] * (width + 1 - min(width, len(cells)))
                yield line, [cells[index] for index in picks]

    def number(self, line: int, column: str, text: str) -> float | None:
        """A cell's number, 0 or more. Anything else is refused, and gives None."""
        try:
            value = self.style.parse(text)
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
        lines = self._mistakes.setdefault((column, text), array("Q"))
        if line not in lines[-1:]:
            lines.append(line)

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
    with closing(read_lines(path)) as stream:
        head, lines = peek(stream)
        with read_table(
            str(path), lines, named_columns(str(path), head, columns, optional, numeric)
        ) as table:
            yield table


def peek(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """The lines among which a header may be, and all the lines."""
    head = list(islice(lines, HEADER_WITHIN))
    return head, chain(head, lines)


@contextmanager
def read_table(name: str, lines: Iterator[str], layout: Layout) -> Iterator[Table]:
    """Like `open_table`, for a reader that has looked at the first lines itself."""
    findings, table = Findings(), Table(name, lines, layout)
    with findings.absorbing():
        yield table
    table.report(findings)
    findings.raise_errors()
