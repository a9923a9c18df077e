"""Tables with a cell for each pair of names, kept as one flat array. To a reader they are mappings."""

from abc import abstractmethod
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, count, product
from typing import ClassVar, NamedTuple, Self, TypeVar

Cell = TypeVar("Cell", int, float)
Key = TypeVar("Key", bound=tuple[str, str])


IPV6_ROW = "#ipv6 "
"""Before a group's name, which never starts with #: the row of its IPv6 clients. See `families.py`."""


class Flow(NamedTuple):
    """One group's demand for one domain."""

    group: str
    domain: str


@dataclass(frozen=True)
class Grid:
    """Numbers the cells row by row. For flows, the rows are groups and the columns are domains."""

    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    @classmethod
    def covering(cls, pairs: Iterable[tuple[str, str]]) -> Self:
        return cls(*(tuple(dict.fromkeys(names)) for names in zip(*pairs, strict=True)))

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return product(self.rows, self.columns)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.rows, self.columns)

    @cached_property
    def row_numbers(self) -> Mapping[str, int]:
        return dict(zip(self.rows, count()))

    @cached_property
    def column_numbers(self) -> Mapping[str, int]:
        return dict(zip(self.columns, count()))

    @cached_property
    def plain(self) -> "Grid":
        """Without any rows of IPv6 clients."""
        rows = tuple(row for row in self.rows if not row.startswith(IPV6_ROW))
        return self if len(rows) == len(self.rows) else Grid(rows, self.columns)

    @cached_property
    def ipv6(self) -> "Grid":
        """The rows of these groups' IPv6 clients."""
        return Grid(tuple(IPV6_ROW + row for row in self.rows), self.columns)

    def number(self, pair: tuple[str, str]) -> int | None:
        row, column = self.row_numbers.get(pair[0]), self.column_numbers.get(pair[1])
        return None if row is None or column is None else row * len(self.columns) + column

    def pair(self, number: int) -> tuple[str, str]:
        row, column = divmod(number, len(self.columns))
        return self.rows[row], self.columns[column]

    def row(self, number: int) -> slice:
        return slice(number * len(self.columns), (number + 1) * len(self.columns))

    def rows_of(self, group: str) -> list[slice]:
        """The group's own row and that of its IPv6 clients, as far as the grid has them."""
        return [
            self.row(self.row_numbers[row]) for row in (group, IPV6_ROW + group) if row in self.row_numbers
        ]

    def moved(self, cells: "array[Cell]", onto: "Grid", blank: Cell) -> "array[Cell]":
        """Rearrange `cells` from this grid's layout to that of `onto`. Cells that only it has are `blank`."""
        if onto == self:
            return cells
        result = array(cells.typecode, [blank]) * len(onto)
        sources = [self.column_numbers.get(name, -1) for name in onto.columns]
        for number, name in enumerate(onto.rows):
            if name in self.row_numbers:
                row = cells[self.row(self.row_numbers[name])]
                if onto.columns != self.columns:
                    row.append(blank)
                    row = array(cells.typecode, map(row.__getitem__, sources))
                result[onto.row(number)] = row
        return result


class _Figures(Mapping[Key, float]):
    """A read-only mapping from pairs to numbers, held as a grid's cells. `BLANK` marks a missing key."""

    BLANK: ClassVar[float]

    def __init__(self, grid: Grid, cells: "array[float]") -> None:
        self.grid, self.cells = grid, cells

    @classmethod
    def of(cls, figures: Mapping[Key, float], grid: Grid | None = None) -> Self:
        """Convert a mapping. With `grid`, lay it out on that one, and drop the pairs that it lacks.

        Nothing is copied if the figures are on that grid already.
        """
        if isinstance(figures, cls):
            return figures if grid is None else cls(grid, figures.grid.moved(figures.cells, grid, cls.BLANK))
        grid = Grid.covering(figures) if grid is None else grid
        cells = array("d", [cls.BLANK]) * len(grid)
        for pair, figure in figures.items():
            if (number := grid.number(pair)) is not None:
                cells[number] = figure
        return cls(grid, cells)

    def __getitem__(self, pair: Key) -> float:
        if (number := self.grid.number(pair)) is None or self.cells[number] == self.BLANK:
            raise KeyError(pair)
        return self.cells[number]

    def __len__(self) -> int:
        return len(self.cells) - self.cells.count(self.BLANK)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, type(self)) and other.grid == self.grid:
            return other.cells == self.cells
        return super().__eq__(other)

    def __repr__(self) -> str:
        return repr(dict(self))

    @abstractmethod
    def __iter__(self) -> Iterator[Key]: ...


class Loads(_Figures[Flow]):
    """A figure for each flow, such as its demand. Flows at zero are left out."""

    BLANK = 0.0

    def __iter__(self) -> Iterator[Flow]:
        return map(Flow._make, compress(self.grid, self.cells))


class HitRatios(_Figures[tuple[str, str]]):
    """By cache and domain, where one is known."""

    BLANK = -1.0

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return compress(self.grid, map(self.BLANK.__ne__, self.cells))
