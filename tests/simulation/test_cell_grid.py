import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from controller.simulation.comparison import compare
from controller.simulation.cooperation import cell_grid
from controller.simulation.cooperation.annealing import anneal
from controller.simulation.scenarios.placement import GridPlacement
from controller.simulation.workload import zipf
from steering.model.errors import SteeringError

RANKED = zipf(1000, 0.8)


def best_hit_ratio(popularity, storage):
    """By integer programming. The variables say what each station holds, then what each cell can get."""
    side, _, objects = popularity.shape
    cells, size = side**2, popularity.size
    line = np.abs(np.subtract.outer(range(side), range(side))) <= 1
    in_range = sparse.kron(np.kron(line, line), sparse.eye(objects))
    stored = sparse.kron(sparse.eye(cells), np.ones((1, objects)))
    limits = LinearConstraint(
        sparse.bmat([[-in_range, sparse.eye(size)], [stored, None]]), ub=[0] * size + [storage] * cells
    )
    costs = np.append(np.zeros(size), -popularity.ravel())
    return -milp(costs, constraints=limits, integrality=[1] * size + [0] * size, bounds=(0, 1)).fun / cells


def results(**options):
    scenario = GridPlacement(**options)
    rows = compare("placement", scenario, scenario.policies, [1]).to_json()["results"]
    return {row["policy"]: {key: of["mean"] for key, of in row["metrics"].items()} for row in rows}


def test_a_station_serves_its_own_cell_and_those_around_it():
    popularity = np.full((4, 4, 2), 0.5)
    # Station 0 is in a corner, and covers four of the nine cells that station 5 does.
    for held, cells in [({"0": [0]}, 4), ({"5": [0]}, 9), ({"0": [0], "5": [0]}, 9), ({"0": [0, 1]}, 8)]:
        assert cell_grid.hit_ratio(popularity, cell_grid.as_array(held, popularity)) == 0.5 * cells / 16


def test_cells_swap_popularity_only_within_sections():
    popularity = cell_grid.local_popularity(2, RANKED, 10, 1, seed=1)
    for cell in popularity.reshape(4, 3, 10):
        assert np.sort(cell)[:, ::-1].ravel().tolist() == RANKED[:30].tolist()
    assert len(np.unique(popularity.reshape(4, -1), axis=0)) == 4


def test_leaving_out_the_rare_objects_costs_no_hits():
    kept = cell_grid.local_popularity(4, RANKED, 5, 1, seed=1)
    whole = np.concatenate([kept, np.tile(RANKED[25:60], (4, 4, 1))], axis=2)
    assert best_hit_ratio(kept, 1) == pytest.approx(best_hit_ratio(whole, 1), rel=1e-4)


@pytest.mark.parametrize(("side", "section", "storage"), [(5, 1, 2), (5, 50, 2), (4, 250, 10)])
@pytest.mark.slow
def test_annealing_comes_within_one_percent_of_the_exact_optimum(side, section, storage):
    popularity = cell_grid.local_popularity(side, RANKED, section, storage, seed=1)
    held = anneal(popularity, storage, 300, 1, lambda _: None)
    assert (held.sum(axis=2) == storage).all()
    assert cell_grid.hit_ratio(popularity, held) == pytest.approx(
        best_hit_ratio(popularity, storage), rel=0.01
    )


def test_every_move_of_the_controllers_placement_raises_the_grids_hit_ratio():
    popularity = cell_grid.local_popularity(6, RANKED, 10, 3, seed=1)
    placement = cell_grid.empty_placement(popularity, 3)
    ratios = [
        cell_grid.hit_ratio(popularity, cell_grid.as_array(placement.held(), popularity))
        for _ in placement.moves()
    ]
    assert len(ratios) > 36
    assert (np.diff(ratios) > 0).all()


def test_a_lone_station_keeps_the_top_ten_under_every_policy():
    top_ten = sum(n**-0.8 for n in range(1, 11)) / sum(n**-0.8 for n in range(1, 100_001))
    for figures in results(side=1, section=[50], sweeps=5).values():
        assert figures == pytest.approx({"hit_ratio": top_ten, "below_annealing": 0, "objects_in_range": 10})


@pytest.mark.slow
def test_best_response_beats_popularity_and_comes_within_two_percent_of_annealing():
    found = results(side=9, section=[250], sweeps=100)
    hits = {policy: figures["hit_ratio"] for policy, figures in found.items()}
    assert 1.1 * max(hits["cell-popularity"], hits["range-popularity"]) < hits["best-response"]
    assert hits["best-response"] > 0.98 * hits["annealing"]


def test_an_allocation_policy_is_refused_with_the_choices():
    with pytest.raises(SteeringError, match="best-response, annealing"):
        compare("placement", GridPlacement(), ["greedy"], [1])
