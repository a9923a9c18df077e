"""Splits a table's lines into cells and joins them again, minding quotes, comments and formulas."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from steering.config.errors import ConfigError, Place
from steering.config.text import normalized

Row = tuple[int, list[str]]
"""A line number, and cells without the spaces around them."""

DELIMITERS = ",;\t|"
_END = "\0"
"""Fed to the CSV reader after the last line. If it turns up inside a cell, a quote was never closed."""
_DATA = re.compile(
    r"[\d.,]*\d( ?ms)?|[\da-f.]*:[\da-f.:]*:[\da-f.]*|[\da-f.:]+/\d+|\d.*\d:\d\d.*", re.IGNORECASE
)
# A # with a space on both sides. "Shop # 12" is a name.
_COMMENT = re.compile(r"\s#(?=\s)(?! \d+\s*$)")
# A spreadsheet runs a cell such as =1+2 as a formula. So we write it as '=1+2, and drop the ' on reading.
# The same goes for text after a semicolon, which some spreadsheets take for the start of a cell.
_FORMULA = r"(?=['\" ]*[-+=@－＋＝＠])"
_TO_GUARD, _GUARDED = re.compile(f"(^|;){_FORMULA}"), re.compile(f"(^|;)'{_FORMULA}")


def format_row(cells: Iterable[str]) -> str:
    """A line that `split_rows` reads back the same, and in which a spreadsheet finds no formula."""
    texts = (_TO_GUARD.sub(r"\1'", cell) for cell in cells)
    return ",".join('"' + t.replace('"', '""') + '"' if re.search('[,"#]', t) else t for t in texts) + "\n"


def cells_of(line: str, delimiter: str) -> list[str]:
    """A header's cells. "Total # of users" may be one, so here a comment needs two spaces before it."""
    text = re.split(rf"(?<=[^\s{delimiter}])  +#\s", normalized(line[:100_000]))[0]
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [] if line.lstrip().startswith("#") else _unguarded(cell.strip() for cell in row)


def looks_like_data(cells: Iterable[str], width: int) -> bool:
    """Whether at least `width` cells are filled, one of them with a number, a network or a time."""
    filled = [cell for cell in cells if cell]
    return len(filled) >= width and any(_DATA.fullmatch(cell[:100]) for cell in filled)


def split_rows(name: str, lines: Iterable[str], delimiter: str, width: int, skipped: int) -> Iterator[Row]:
    """Cut lines into cells, leaving out empty rows and `#` comments. `skipped` lines came before these."""
    quoted = re.compile(rf'(?:^|(?<=[{delimiter}])) *+"(?:[^"]|"")*+"?')
    row_lines: list[str] = []

    def uncommented() -> Iterator[str]:
        for text in lines:
            text = text if text.isascii() else normalized(text)
            # A quote in a comment must not open a cell; but inside a quoted cell, `#` is plain text.
            if "#" in text and not row_lines:
                text = _without_comment(text, quoted, delimiter, width)
            row_lines.append(text)
            yield text
        yield _END

    line = skipped + 1
    try:
        for cells in csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True):
            if not row_lines:
                return
            if len(row_lines) > 1 or _END in "".join(cells[-1:]):
                _check_quotes(Place(name, line), cells, "".join(row_lines), quoted, delimiter)
            cells = _unguarded(map(str.strip, cells)) if "'" in row_lines[0] else list(map(str.strip, cells))
            if any(cells):
                yield line, cells
            line += len(row_lines)
            row_lines.clear()
    except csv.Error:
        raise ConfigError(Place(name, line).says("a cell is too long; is a quote left open?")) from None


def _unguarded(cells: Iterable[str]) -> list[str]:
    return [_GUARDED.sub(r"\1", cell) for cell in cells]


def _without_comment(text: str, quoted: re.Pattern[str], delimiter: str, width: int) -> str:
    """Cut off a line's comment.

    Only a # in the line's last cell, or in the header's last column or later, starts one. So a # in an
    earlier cell never hides the cells after it.
    """
    if text.lstrip().startswith("#"):
        return ""
    bare = quoted.sub(lambda cell: "_" * len(cell[0]), text)
    last_cell = len(bare) - len(bare.split(delimiter, width - 1)[-1])
    comment = _COMMENT.search(bare, last_cell)
    return text[: comment.start()] + "\n" if comment else text


def _check_quotes(
    place: Place, cells: Sequence[str], text: str, quoted: re.Pattern[str], delimiter: str
) -> None:
    """Tell a quoted cell with line breaks from a stray quote, which swallows the rows up to the next quote.

    The quote is stray if the closing one does not end a cell, or if a line between them looks like a row.
    """
    for cell in quoted.finditer(text):
        _, *later = cell[0].split("\n")
        if not later:
            continue
        start = place._replace(line=place.line + text.count("\n", 0, cell.start()))
        if cell.end() == len(text) and cells[-1].endswith(_END):
            raise ConfigError(start.says("a quote is never closed"))
        ends_cell = text[cell.end() :].lstrip(" ")[:1] in (delimiter, "\n", "#")
        if not ends_cell or any(looks_like_data(re.split(f'[{delimiter}"] *', t), 2) for t in later):
            problem = (
                f"a quote is left open, and would make one cell of all up to line {start.line + len(later)}"
            )
            raise ConfigError(start.says(f"{problem}; close it on this line, or remove it"))
