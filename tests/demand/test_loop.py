"""The estimator and the planner together, with clients that follow the plans."""

import pytest

from tests.demand.live import CAPACITY, LIMIT, Live, network


def surged(live):
    live.spread(0.5 * 3 * CAPACITY)
    live.run(5.4)
    live.spread(1.5 * 3 * CAPACITY)
    live.run(10)
    return live


@pytest.mark.parametrize("by_flow", [True, False])
@pytest.mark.parametrize(("ttl", "lag"), [(20, 0), (1, 1), (2, 2), (1, 2)])
def test_within_ten_intervals_of_a_surge_caches_are_at_their_limits_and_the_plan_is_still(ttl, lag, by_flow):
    live = surged(Live(network(ttl=ttl), lag, by_flow))
    assert max(live.loads.values()) <= LIMIT * 1.05
    assert live.loads.total() >= 3 * LIMIT * 0.9
    assert live.run(10) <= (0 if by_flow else 0.04)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("group", ["g0", "g1", "g2"])
def test_a_group_that_turns_late_leaves_no_lasting_overestimate(group, seed):
    live = Live(network(domains=1, ttl=2), seed=seed)
    live.late = {group: 1}
    assert surged(live).estimate == pytest.approx(1.5 * 3 * CAPACITY, rel=0.05)
    assert max(live.loads.values()) <= LIMIT * 1.05


def test_noisy_reports_at_the_limit_do_not_make_the_plan_flap():
    live = surged(Live(network(ttl=1), lag=1, noise=0.03))
    assert live.run(30) / 30 < 0.005
    assert max(live.loads.values()) <= LIMIT * 1.03


def test_flows_come_back_from_the_origin_when_demand_falls():
    live = surged(Live(network(ttl=1), lag=1, asked=False))
    live.spread(0.5 * 3 * CAPACITY)
    live.run(40)
    assert live.loads.total() == pytest.approx(0.5 * 3 * CAPACITY)
    assert live.estimate == pytest.approx(0.5 * 3 * CAPACITY, rel=0.06)


def test_one_wild_report_does_not_keep_a_flow_at_the_origin_for_ever():
    live = Live(network(1, 1, 1, ttl=1), asked=False)
    live.spread(1e7)
    live.run(8)
    assert live.estimate > 10 * CAPACITY
    live.spread(300)
    live.run(110)
    assert live.loads.total() == pytest.approx(300)
