"""A square grid of cells. Each has a station, which covers that cell and the eight around it.

Arrays are indexed by row, column and object.
"""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np

from controller.allocation.arrays import Bools, Floats
from controller.placement.best_response import Placement, Region
from controller.simulation.workload import shuffle_sections

SPAN = 3
"""The side of the square of cells that a station covers."""


def local_popularity(side: int, ranked: Floats, section: int, storage: int, seed: int) -> Floats:
    """Each cell's popularity of objects: `ranked`, after its own `shuffle_sections`.

    The unpopular tail is cut off. A station and the 24 that share a cell with it hold at most 25 × `storage`
    objects, so the best choice is always among that many of the most popular, rounded up to whole sections.
    """
    random = np.random.default_rng(seed)
    useful = ranked[: -(-((2 * SPAN - 1) ** 2) * storage // section) * section]
    cells = [shuffle_sections(useful, section, random) for _ in range(side * side)]
    return np.reshape(cells, (side, side, -1))


def sum_in_range(values: Floats | Bools) -> Floats:
    """For each cell, the sum over itself and the cells around it."""
    side = len(values)
    padded = np.pad(values.astype(float), ((1, 1), (1, 1), (0, 0)))
    rows = sum(padded[shift : shift + side] for shift in range(SPAN))
    return np.asarray(sum(np.asarray(rows)[:, shift : shift + side] for shift in range(SPAN)))


def hit_ratio(popularity: Floats, held: Bools) -> float:
    """The chance that some station in range holds what is asked for. All cells ask equally often."""
    return float(popularity[sum_in_range(held) > 0].sum() / len(popularity) ** 2)


def top(worth: Floats, storage: int) -> Bools:
    """Each station's `storage` objects of most worth."""
    held = np.zeros(worth.shape, bool)
    np.put_along_axis(held, np.argpartition(worth, -storage)[..., -storage:], True, axis=-1)
    return held


def empty_placement(popularity: Floats, storage: int) -> Placement[int]:
    """The grid, as the controller's placement sees it. A station is named by its number, row after row."""
    side = len(popularity)
    near = [range(max(0, line - 1), min(side, line + 2)) for line in range(side)]
    regions = [
        Region(
            dict(enumerate(popularity[row, column].tolist())),
            [str(r * side + c) for r, c in product(near[row], near[column])],
        )
        for row, column in product(range(side), repeat=2)
    ]
    return Placement(regions, {str(number): storage for number in range(side**2)})


def as_array(held: Mapping[str, Collection[int]], popularity: Floats) -> Bools:
    result = np.zeros(popularity.shape, bool)
    for station, objects in held.items():
        result[divmod(int(station), len(popularity))][list(objects)] = True
    return result
