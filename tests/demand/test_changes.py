"""A change of fleet, or a reload, makes the estimator forget nothing about what has not changed."""

from dataclasses import replace

import pytest
from pytest import approx

from controller.demand.ignored_weights import PROBATION
from steering.model.conditions import Feedback
from steering.model.grid import Flow
from steering.model.report import FlowReport, Report
from steering.model.topology import Domain, Group
from tests.control.bench import Bench, cache, network
from tests.demand import field

slow = pytest.mark.slow


def shuffled(old, more):
    """With everything in another order; and if `more`, behind an idle cache, a group and a domain."""
    extra = ({"x": Domain("x")}, {"x": Group("x")}, {"x": cache(99, "x", domains=frozenset({"x"}))})
    domains, groups, caches = (
        (new | dict(reversed(known.items())) if more else dict(reversed(known.items())))
        for new, known in zip(extra, (old.domains, old.groups, old.caches), strict=True)
    )
    return old.with_topology(domains=domains, groups=groups).with_caches(caches)


@pytest.mark.parametrize("by_flow", [True, False])
@slow
@pytest.mark.parametrize("seed", range(4))
def test_estimates_are_the_same_with_and_without_reloads_that_renumber_everything(seed, by_flow):
    still, stirred = (field.world_of(seed, by_flow=by_flow, stay=6) for _ in range(2))
    first = still.control.view.network
    # Both get the reports of one world, and make its plans, so only the reloads differ.
    report = still.control.report
    still.control.report = lambda *arguments: (report(*arguments), stirred.control.report(*arguments))
    for second in range(1, 301):
        if second % 40 == 0:
            view = stirred.control.view
            stirred.control.view = replace(view, network=shuffled(first, second % 80 == 0))
        still.tick(field.demand_of(still, factor=1.8 if second > 120 else 1))
        stirred.control.queries = still.control.queries
        stirred.control.tick(second)
        ours, theirs = (dict(world.control.edition.conditions.demand) for world in (still, stirred))
        assert theirs == approx(ours, rel=1e-3), second


@slow
@pytest.mark.parametrize("by_flow", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_an_idle_cache_that_comes_and_goes_in_a_surge_sends_nothing_to_the_origin(seed, by_flow):
    outcome = field.surge(seed, factor=2.1, stay=15, by_flow=by_flow, flapping=6)
    # Totals alone leave the estimate a few percent off, with or without that cache, in a fleet this full.
    assert outcome.origin < (0.01 if by_flow else 0.02)
    assert outcome.highest_estimate < 1.2


@slow
def test_corrections_and_hit_ratios_outlast_joins_and_probation_runs_on():
    bench = Bench(network([cache(0), cache(1)]))
    edition, feedback = bench.view.edition, Feedback({"c0": 200}, weights_ignored=frozenset({"d0"}))
    conditions = replace(edition.conditions, feedback=feedback)
    bench.control.view = replace(bench.view, edition=replace(edition, conditions=conditions))
    bench.control.restart()
    bench.tick()
    for turn in range(round(PROBATION) + 2):
        bench.join("m", addresses=["198.18.0.1"], capacity="1") if turn % 2 else bench.leave("m")
        flows = [FlowReport("d0", "g0", 100 + turn % 2, 0.8)]
        bench.control.report(Report("c0", flows[0].load, 0.8, flows), bench.now + 1)
        bench.tick(5), bench.tick(5)
        conditions = bench.view.edition.conditions
        assert (conditions.hit_ratios, conditions.domain_hit_ratios) == (
            {"c0": 0.8},
            {("c0", "d0"): approx(0.8)},
        )
        assert conditions.demand == {Flow("g0", "d0"): approx(100, rel=0.03)}
        if turn == 9:
            assert conditions.feedback.excess["c0"] == approx(100, rel=0.15)
        if abs(turn - PROBATION) > 1:
            assert conditions.feedback.weights_ignored == {"d0"}
    assert not conditions.feedback.weights_ignored
