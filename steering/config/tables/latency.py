"""The latency table: rows of `group,cache,rtt_ms`, or a matrix of groups and caches, either way round."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from steering.config.errors import ConfigError, Place
from steering.config.tables.headers import Header, Layout, candidates, check_titles, named_columns, positions
from steering.config.tables.reader import Table, peek, read_table
from steering.config.tables.rows import Row, looks_like_data
from steering.config.text import read_lines

COLUMNS = ("group", "cache", "rtt_ms")
_MATRIX = ". It may also be a matrix, with the names of caches or groups across the top"
_NOT_MEASURED = {"", "-", "–", "—", "n/a", "na", "#n/a", "nan", "null"}

Latency = dict[tuple[str, str], float]


def read_latency(path: Path, groups: Collection[str] | None, caches: Collection[str]) -> Latency:
    """Round trips by (group, cache). `groups` is None if some may be missing; then any name passes."""
    name = str(path)
    with closing(read_lines(path)) as stream:
        head, lines = peek(stream)
        if header := _matrix_header(head, groups, caches):
            check_titles(name, head, header, max(2, len(header.cells)))
            _check_corner(name, header, groups or (), caches)
            everything = range(max(n for n, cell in enumerate(header.cells) if cell) + 1)
            layout = Layout(header, everything, everything[1:])
        else:
            layout = named_columns(name, head, COLUMNS, (), ("rtt_ms",), _MATRIX)
        with read_table(name, lines, layout) as table:
            rows = _pairs_of_matrix(table, header, groups, caches) if header else table
            return _read_pairs(table, rows, groups, caches)


def _read_pairs(
    table: Table, rows: Iterable[Row], groups: Collection[str] | None, caches: Collection[str]
) -> Latency:
    latency: Latency = {}
    lines: dict[tuple[str, str], int] = {}
    for line, (group, cache, text) in rows:
        if groups is not None and group not in groups:
            table.refuse_unknown(line, "group", group, groups)
        if cache not in caches:
            table.refuse_unknown(line, "cache", cache, caches)
        pair = sys.intern(group), sys.intern(cache)
        if pair in lines and group and cache:
            table.refuse(line, "", f"{group} and {cache} are already on line {lines[pair]}; keep one row")
        lines.setdefault(pair, line)
        if (rtt := table.number(line, "rtt_ms", text.removesuffix("ms").rstrip())) is not None:
            latency[pair] = rtt
    return latency


def _matrix_header(
    head: Sequence[str], groups: Collection[str] | None, caches: Collection[str]
) -> Header | None:
    """The first line with names of groups or caches after its first cell. None if it is not a matrix."""
    known = {name.casefold() for name in chain(caches, groups or ())}
    for header in candidates(head):
        if len({p[0] for p in positions(header.cells, COLUMNS).values()}) > 1:
            return None
        names = [cell for cell in header.cells[1:] if cell]
        others = [name for name in names if name.casefold() not in known]
        if names and (len(others) < len(names) or groups is None):
            return None if looks_like_data(others, 1) else header
    return None


def _check_corner(name: str, header: Header, groups: Collection[str], caches: Collection[str]) -> None:
    """R leaves out the cell above the rows' names. Each number would then go to the next column's name."""
    corner, *across = header.cells
    if corner not in across and any(corner in names and across[0] in names for names in (groups, caches)):
        problem = f"starts with {corner}, but the first column is for the rows' names"
        raise ConfigError(Place(name, header.line).says(f"{problem}; put an empty cell before it"))


def _pairs_of_matrix(
    table: Table, header: Header, groups: Collection[str] | None, caches: Collection[str]
) -> Iterator[Row]:
    """A row of group, cache and round trip for each filled cell."""
    corner, *across = header.cells
    rows = list(table)
    down = [cells[0] for _, cells in rows]
    measured = [
        (line, cells[0], name, text)
        for line, cells in rows
        for name, text in zip(across, cells[1:], strict=False)
        if text.lower() not in _NOT_MEASURED
    ]

    def known(as_groups: Sequence[str], as_caches: Sequence[str]) -> int:
        return sum(name in (groups or ()) for name in as_groups) + sum(name in caches for name in as_caches)

    # Above 0 if the groups run down the side, and below if the caches do.
    lead = known(down, across) - known(across, down)
    lead = lead or {"group": 1, "cache": -1}.get(corner.lower().removesuffix("s"), 0)
    if not lead and {cell[1:] for cell in measured} != {(b, a, text) for _, a, b, text in measured}:
        problem = "the rows may be groups or caches, as both have these names"
        raise ConfigError(
            Place(table.name, header.line).says(f"{problem}; write group or cache in the first cell")
        )
    column, names = ("cache", caches) if lead >= 0 else ("group", groups)
    unknown = {name for name in across if name and names is not None and name not in names}
    for name in sorted(unknown):
        table.refuse_unknown(header.line, column, name, names or ())
    for line, side, top, text in measured:
        if top not in unknown:
            yield line, [side, top, text] if lead >= 0 else [top, side, text]
