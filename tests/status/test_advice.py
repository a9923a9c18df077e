"""What the operator is told when reports differ from the plan."""

import pytest

from controller.status.advice import Advice, advise, advise_on_flow
from steering.model.conditions import Conditions, Feedback
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.topology import Domain, Group

NETWORK = Network.of(
    {
        f"{style}.example": Domain(f"{style}.example", answer=style)
        for style in ("weighted", "repeated", "single")
    },
    {
        "any": Cache("any", (), 1000),
        "choosy": Cache("choosy", (), 1000, domains=frozenset({"single.example"})),
    },
    {"west": Group("west"), "east": Group("east")},
    {("west", "any"): 10.0, ("east", "choosy"): 10.0},
    aliases={"www.example.org": "single.example"},
)


def advice(network=NETWORK, states=None, **feedback):
    return advise(network, Feedback(**feedback), dict.fromkeys(network.caches, "up") | (states or {}))


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"excess": {"any": 9}},
        {"excess": {"any": 300}, "states": {"any": "drained"}},
        {"excess": {"removed": 300}, "weights_ignored": frozenset({"removed.example"})},
        {"weights_ignored": frozenset({"single.example"})},
        {"unlisted": {"www.example.org": 50, "idle.example.org": 0}},
    ],
    ids=["none", "crumbs", "drained", "removed", "now single", "now listed"],
)
def test_there_is_nothing_to_say_of_what_is_harmless_or_mended(case):
    assert advice(**case) == Advice()


@pytest.mark.parametrize(
    ("domain", "remedy"),
    [("weighted.example", "Set `answer: single`."), ("repeated.example", "Set `answer: weighted`, or else")],
)
def test_a_domain_whose_weights_are_ignored_gets_the_remedy_for_its_answer_style(domain, remedy):
    (warning,) = advice(weights_ignored=frozenset({domain})).warnings
    assert warning.startswith(f"Clients are not following the plan for {domain}: ")
    assert remedy in warning


def test_excess_is_blamed_on_a_domain_whose_weights_are_ignored_only_at_a_cache_that_serves_it():
    ignored = frozenset({"weighted.example"})
    assert "clients of weighted.example" in advice(excess={"any": 10}, weights_ignored=ignored).warnings[0]
    assert "weighted.example" not in advice(excess={"choosy": 10}, weights_ignored=ignored).warnings[0]


def test_excess_of_unknown_cause_suggests_single_answers_only_where_there_are_lists():
    (with_lists,), (without,) = (advice(excess={cache: 300}).warnings for cache in ("any", "choosy"))
    assert "`answer: single`" in with_lists and "`aliases`" in with_lists
    assert "`answer: single`" not in without and "`aliases`" in without


def test_unlisted_hosts_are_named_busiest_first_with_the_alias_to_add():
    alone = NETWORK.with_topology(domains={"single.example": NETWORK.domains["single.example"]})
    (notice,) = advice(alone, unlisted={"b.example.net": 0.25, "a.example.net": 1400}).notices
    assert "a.example.net (1,400), b.example.net (0.25)" in notice
    assert "CNAME of single.example" in notice and 'aliases: ["a.example.net"]' in notice


def test_a_flow_is_told_only_of_its_own_domain_and_of_the_caches_that_it_may_use():
    conditions = Conditions(feedback=Feedback({"any": 300}, weights_ignored=frozenset({"weighted.example"})))

    def told(*flow):
        return [text.partition(":")[0] for text in advise_on_flow(NETWORK, conditions, Flow(*flow))]

    assert told("east", "single.example") == []
    assert told("west", "single.example") == ["Clients are not following the plan on any"]
    assert told("east", "weighted.example") == ["Clients are not following the plan for weighted.example"]
