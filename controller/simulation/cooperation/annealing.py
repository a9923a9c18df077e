"""Simulated annealing of a grid's placement, as a baseline for the controller's best-response placement.

The two share no code. There are two moves: a station draws a whole new set of objects, or two neighbours
redistribute theirs. Both are heat-bath moves: the odds of a result grow as exp(hits / T), so none is
rejected, and a move can give up hits to leave a local optimum. Stations that share no cell move at once.
"""

from itertools import product

import numpy as np

from controller.allocation.arrays import Bools, Floats
from controller.simulation.cooperation.cell_grid import SPAN, top
from controller.simulation.scenario import Progress

# Temperatures, in units of the popularity of the last object that a cell's stations have room for.
HOT, COLD = 3.0, 0.05
FROZEN_SWEEPS = 6


def anneal(popularity: Floats, storage: int, sweeps: int, seed: int, progress: Progress) -> Bools:
    """What each station holds after `sweeps` of geometric cooling, and a few more at zero temperature."""
    state = _State(popularity, storage, np.random.default_rng([seed, 2]))
    temperatures = [*np.geomspace(HOT, COLD, sweeps).tolist(), *[0.0] * FROZEN_SWEEPS]
    for sweep, temperature in enumerate(temperatures):
        state.draw(temperature)
        state.deal(temperature, across=sweep % 2 == 0)
        progress(sweep / len(temperatures))
    return state.held


class _State:
    def __init__(self, popularity: Floats, storage: int, random: np.random.Generator) -> None:
        self._storage, self._random = storage, random
        unit = np.sort(popularity)[..., -min(popularity.shape[2], SPAN**2 * storage)].mean()
        # A border of cells without demand gives the stations at the edge a whole square too.
        self._wanted = np.pad(popularity / unit, ((1, 1), (1, 1), (0, 0))).astype(np.float32)
        self._copies = np.zeros(self._wanted.shape, np.int8)
        self.held = np.zeros(popularity.shape, bool)

    def draw(self, temperature: float) -> None:
        """Every station draws a new set."""
        for row, column in product(range(min(SPAN, len(self.held))), repeat=2):
            stations = self.held[row::SPAN, column::SPAN]
            rows, columns, objects = stations.shape
            area = np.s_[row : row + SPAN * rows, column : column + SPAN * columns]
            squares = (rows, SPAN, columns, SPAN, objects)
            copies = self._copies[area].reshape(squares)
            copies -= stations[:, None, :, None]
            gains = np.einsum("aibjk,aibjk->abk", self._wanted[area].reshape(squares), copies == 0)
            stations[:] = top(gains + temperature * self._noise(gains.shape), self._storage)
            copies += stations[:, None, :, None]

    def deal(self, temperature: float, across: bool) -> None:
        """Every station and the next one, across the grid or down it, share out what the two hold."""
        axes = (0, 1, 2) if across else (1, 0, 2)
        held, wanted = self.held.transpose(axes), self._wanted.transpose(axes)
        all_copies = self._copies.transpose(axes)
        width = SPAN + 1
        for row, column in product(range(min(SPAN, len(held))), range(min(width, len(held) - 1))):
            left, right = held[row::SPAN, column:-1:width], held[row::SPAN, column + 1 :: width]
            rows, columns, objects = left.shape
            area = np.s_[row : row + SPAN * rows, column : column + width * columns]
            blocks = (rows, SPAN, columns, width, objects)
            # Only a pair's first and last columns of cells care which of the two holds an object.
            copies = all_copies[area].reshape(blocks)[:, :, :, ::SPAN]
            copies -= np.stack([left, right], axis=2)[:, None]
            gains = np.einsum("aibjk,aibjk->jabk", wanted[area].reshape(blocks)[:, :, :, ::SPAN], copies == 0)
            both, single = left & right, left ^ right
            leftward = np.where(both, np.inf, -np.inf)
            leftward[single] = (gains[0] - gains[1])[single] + temperature * self._noise((single.sum(),))
            left[:] = top(leftward, self._storage)
            right[:] = both | (single & ~left)
            copies += np.stack([left, right], axis=2)[:, None]

    def _noise(self, shape: tuple[int, ...]) -> Floats:
        """Logistic noise. Adding it and taking the top objects approximates a Boltzmann draw among sets.

        The method is known as Pareto sampling.
        """
        chance = self._random.random(shape, np.float32).clip(min=1e-9)
        return np.asarray(np.log(chance / (1 - chance)))
