from collections import Counter

import pytest

from controller.simulation.comparison import compare
from controller.simulation.scenarios.coordinated import Coordinated, place
from controller.simulation.workload import zipf
from steering.model.errors import SteeringError


def results(**options):
    scenario = Coordinated(storage=[0.15], **options)
    rows = compare("coordinated", scenario, scenario.policies, [1]).to_json()["results"]
    return [{key: figures["mean"] for key, figures in row["metrics"].items()} for row in rows]


def beyond_rank(rank):
    return sum(n**-0.9 for n in range(rank + 1, 2001)) / sum(n**-0.9 for n in range(1, 2001))


def test_best_response_finds_the_papers_layout():
    copies = Counter(key for held in place(zipf(2000, 0.9), 30, 25) for key in held)
    assert copies == dict.fromkeys(range(5), 10) | dict.fromkeys(range(5, 255), 1)


def test_the_default_split_is_the_one_that_a_search_finds_fastest():
    def latency(shared):
        missed_here, missed_everywhere = beyond_rank(100 - shared), beyond_rank(100 + 9 * shared)
        return 1 + (10 - 1) * missed_here + (50 - 10) * missed_everywhere

    assert Coordinated().shared_objects(zipf(2000, 0.9), 100) == min(range(101), key=latency)


def test_the_origin_gets_what_zipfs_law_leaves_beyond_the_stored_objects():
    alone, coordinated, filtered = results(shared=5 / 6)
    assert alone["origin_share"] == pytest.approx(beyond_rank(30), abs=0.007)
    assert coordinated["origin_share"] == pytest.approx(beyond_rank(255), abs=0.007)
    assert alone["hops"] == pytest.approx(4 * alone["origin_share"])
    assert all(filtered[key] < coordinated[key] for key in ("origin_share", "hops", "gateway_share"))


def test_sharing_more_than_the_link_carries_is_worse_than_not_sharing():
    alone, coordinated, filtered = results(shared=5 / 6, window=300, link=2)
    assert filtered["hops"] < alone["hops"] < coordinated["hops"]


def test_the_controllers_split_shrinks_to_a_narrow_link():
    alone, coordinated, _ = results(window=300, link=2)
    assert coordinated["hops"] < alone["hops"]
    assert coordinated["link_full_share"] < 0.01


def test_devices_take_load_off_the_origin():
    for without, helped in zip(results(), results(device_storage=100), strict=True):
        assert helped["origin_share"] < without["origin_share"] - 0.01


def test_an_allocation_policy_is_refused_with_the_choices():
    with pytest.raises(SteeringError, match="non-coordinated, coordinated, filtration"):
        compare("coordinated", Coordinated(), ["greedy"], [1])
