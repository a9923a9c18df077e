"""Finds a table's header, and the columns in it."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from steering.config.errors import ConfigError, Place, shown, suggestion
from steering.config.tables.field_names import names_of
from steering.config.tables.rows import DELIMITERS, cells_of, looks_like_data

HEADER_WITHIN = 100
"""The header must be among this many first lines of a file."""

Told = Mapping[str, str]
"""By column: what the user says that a log calls it. A table that is no log has None."""


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: Sequence[str]


class Layout(NamedTuple):
    header: Header
    picks: Sequence[int | None]
    """The position in the file of each column that the reader wants. None if the file lacks that column."""
    numeric: Collection[int | None]
    """The positions of the columns of numbers, from which `NumberStyle` learns the decimal mark."""


def candidates(head: Sequence[str]) -> Iterator[Header]:
    """Every possible header: each of a file's first lines, split once by each of the separators."""
    return (Header(line, d, cells_of(text, d)) for line, text in enumerate(head, 1) for d in DELIMITERS)


def positions(
    cells: Sequence[str], columns: Sequence[str], told: Told | None = None
) -> Mapping[str, Sequence[int]]:
    """For each of `columns` that a header has, the positions of the cells that name it."""
    keys, found = list(map(_key, cells)), {}
    for column in columns:
        for names in (
            [[_key(told[column])]] if told and column in told else names_of(column, told is not None)
        ):
            if matches := [position for position, key in enumerate(keys) if key in names]:
                found[column] = matches
                break
    return found


def pick(
    place: Place, cells: Sequence[str], columns: Sequence[str], told: Told | None = None
) -> list[int | None]:
    """The position of each column. It is a mistake if there is more than one."""
    found = positions(cells, columns, told)
    for column, matches in found.items():
        if len(matches) > 1:
            one, other = (shown(cells[position]) for position in matches[:2])
            if _key(one) == column:
                raise ConfigError(place.says(f"two columns are called {column}; keep one"))
            raise ConfigError(
                place.says(f"{one} and {other} may both be the {column}; rename one to {column}")
            )
    return [found[column][0] if column in found else None for column in columns]


def named_columns(
    name: str,
    head: Sequence[str],
    columns: Sequence[str],
    optional: Sequence[str],
    numeric: Sequence[str],
    other_forms: str = "",
    told: Told | None = None,
) -> Layout:
    """The header is the line that names most of `columns`. Rows above it are titles.

    `other_forms` ends the message for a file that has no header.
    """
    if not any(map(str.strip, head)):
        raise ConfigError(Place(name).says(f"is empty; it needs the header {','.join(columns)}"))
    header = max(candidates(head), key=lambda candidate: len(positions(candidate.cells, columns, told)))
    place, found = Place(name, header.line), positions(header.cells, columns, told)
    if not found:
        raise ConfigError(
            Place(name, 1).says(f"has no header; start it with the line {','.join(columns)}{other_forms}")
        )
    if missing := [column for column in columns if column not in found]:
        hints = (suggestion(key, missing) for key in map(_key, header.cells) if key not in columns)
        problem = f"the header has {shown(', '.join(header.cells))}, but no {' or '.join(missing)}"
        raise ConfigError(place.says(problem + next(filter(None, hints), "")))
    check_titles(name, head, header, len(columns))
    picks = pick(place, header.cells, [*columns, *optional], told)
    return Layout(
        header, picks, {p for p, c in zip(picks, [*columns, *optional], strict=True) if c in numeric}
    )


def check_titles(name: str, head: Sequence[str], header: Header, width: int) -> None:
    """Lines above the header are skipped as titles, so refuse any that looks like a row of data."""
    for line, text in enumerate(head[: header.line - 1], 1):
        if looks_like_data(cells_of(text, header.delimiter), width):
            problem = f"may be data or a title, as it is above the header on line {header.line}"
            raise ConfigError(Place(name, line).says(f"{problem}; move it below, or start it with #"))


def _key(cell: str) -> str:
    """`RTT (ms)` and `rtt_ms # measured in May` are both `rtt_ms`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower().partition(" # ")[0]))
