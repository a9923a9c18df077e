import pytest

from controller.demand.query_rates import QueryRates
from steering.model.grid import Flow, Grid
from steering.model.report import QueryCounts

FLOW = Flow("berlin", "video.cdn.example.com")
GRID = Grid.covering([FLOW])


def test_a_nodes_batches_are_averaged_and_nodes_are_summed():
    batches = [
        QueryCounts("a", 2, {FLOW: 10}),
        QueryCounts("a", 3, {FLOW: 40}),
        QueryCounts("b", 2, {FLOW: 2}),
    ]
    assert QueryRates().update(batches, GRID, now=0) == {FLOW: 11}


@pytest.mark.parametrize(("window", "kept_until"), [(2, 10), (20, 60)])
def test_a_node_is_forgotten_after_ten_seconds_or_three_of_its_batches(window, kept_until):
    rates = QueryRates()
    rates.update([QueryCounts("a", window, {FLOW: window})], GRID, now=0)
    assert (rates.update([], GRID, kept_until), rates.update([], GRID, kept_until + 1)) == ({FLOW: 1}, {})
