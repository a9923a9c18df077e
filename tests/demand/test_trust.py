"""A report moves only traffic that its cache can have had, by a bounded amount."""

import pytest
from pytest import approx

from controller.demand.readings import MOST_LOAD
from controller.status.advice import advise
from controller.status.cache_status import fleet_status
from steering.model.grid import Flow
from steering.model.report import FlowReport, Report
from tests.control.bench import Bench, cache, network

FLOWS = [Flow(f"g{n}", "d0") for n in range(4)]


def beside_a_liar(**keys):
    """Four caches of 1,000 have 300 each. The liar, of 10, is near g0."""
    bench = Bench(network([*map(cache, range(4)), cache(0, "liar", 10, **keys)], groups=4))
    bench.demand, bench.silent = dict.fromkeys(FLOWS, 300), {"liar"}
    bench.run(30)
    return bench


def lie(bench, intervals, flows=FLOWS, load=1e6):
    for turn in range(intervals):
        named = [FlowReport(flow.domain, flow.group, load + turn) for flow in flows]
        bench.control.report(Report("liar", (load + turn) * max(1, len(named)), flows=named), bench.now)
        bench.run(10)
    return [edition.record for edition in bench.published[3:]]


@pytest.mark.parametrize(
    ("keys", "flows"), [({"domains": frozenset({"d1"})}, FLOWS), ({"radius_km": 100}, FLOWS[1:])]
)
def test_load_of_a_domain_or_a_group_that_cannot_come_to_a_cache_moves_nothing(keys, flows):
    bench = beside_a_liar(**keys)
    records = lie(bench, 8, flows)
    assert max(record.origin_share for record in records) == 0
    for flow in FLOWS[1:]:
        assert bench.plan.flows[flow].demand == approx(300, rel=0.01)
    status = fleet_status(bench.view)
    assert [name for name in status if "cannot have had" in (status[name].note or "")] == ["liar"]
    assert status["liar"].disbelieved_load == approx(1e6 * len(flows), rel=0.01)
    assert "liar" in advise(bench.view.network, bench.view.feedback, bench.plan.states()).warnings[-1]


@pytest.mark.parametrize("flows", [FLOWS, FLOWS[:1], [Flow(None, "d0")], []], ids=str)
@pytest.mark.parametrize("load", [1e3, 1e15])
def test_any_other_lie_is_bounded_by_the_liars_capacity_and_ends_with_a_drain(flows, load):
    bench = beside_a_liar()
    records = lie(bench, 8, flows, load)
    assert max(record.origin_share for record in records) == 0
    assert max(record.demand for record in records) <= 1200 + 1.1 * MOST_LOAD * 10
    bench.drain("liar")
    assert lie(bench, 4, flows, load)[-1].demand == approx(1200, rel=0.01)
    assert not bench.view.feedback.disbelieved


@pytest.mark.parametrize("ending", ["drain", "removal"])
@pytest.mark.parametrize("load", [9000, 1e6])
@pytest.mark.parametrize("flows", [FLOWS[:1], []], ids=str)
def test_flows_that_a_large_cache_has_lied_off_to_the_origin_come_back_once_it_is_out(flows, load, ending):
    honest = [*map(cache, range(1, 4))]
    bench = Bench(network([cache(0, "liar"), *honest], groups=4))
    bench.demand = dict.fromkeys(FLOWS, 200)
    bench.run(30)
    bench.silent = {"liar"}
    assert lie(bench, 6, flows, load)[-1].origin_share > 0
    bench.drain("liar") if ending == "drain" else bench.reload(network(honest, groups=4))
    bench.run(40)
    first = len(bench.published) - 1
    bench.run(80)
    records = [edition.record for edition in bench.published[first:]]
    assert max(record.origin_share for record in records) < 0.15
    assert (records[-1].origin_share, records[-1].demand) == (0, approx(800, rel=0.05))
    assert not bench.view.feedback.disbelieved


def test_the_drain_of_a_liar_takes_back_no_real_growth():
    bench = beside_a_liar(domains=frozenset({"d1"}))
    lie(bench, 2)
    bench.demand = {FLOWS[0]: 2500}
    lie(bench, 8)
    bench.drain("liar")
    bench.run(12, reporting=False)
    assert bench.plan.flows[FLOWS[0]].demand == approx(2500, rel=0.05)
