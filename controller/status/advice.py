"""Feedback in words: where clients are not following the plan, and what to do about it.

Status, explain and the console all take their sentences from here.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from controller.status.latency import warn_of_paths
from controller.status.usage import warn_of_budgets
from steering.config.errors import escaped, some
from steering.model.budgets import Budgets
from steering.model.conditions import Conditions, Feedback
from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.network import Network
from steering.model.paths import Paths
from steering.model.plan import CacheState
from steering.model.topology import AnswerStyle

NOT_FOLLOWING = "clients are not following the plan"
DISBELIEVED = "reports load that it cannot have had"
FAR_BEYOND = "reports several times its capacity"
NOTABLE_EXCESS = 0.01
"""Of a cache's capacity. The alert in deploy/prometheus has the same threshold."""

_REMEDIES: Mapping[AnswerStyle, str] = {
    "repeated": "some resolvers remove repeated addresses, and some clients sort their list. "
    "Set `answer: weighted`, or else `answer: single`",
    "weighted": "they do not spread over the addresses of an answer. Set `answer: single`",
}


@dataclass(frozen=True)
class Advice:
    excess_caches: list[str] = field(default_factory=list)
    """The live caches whose load stays notably above what the plan explains."""
    unruly_domains: list[str] = field(default_factory=list)
    """Those whose clients do not spread over an answer's addresses."""
    unlisted_hosts: dict[str, float] = field(default_factory=dict)
    """The load of the busiest hosts that are neither steered nor an alias, the busiest first."""
    warnings: list[str] = field(default_factory=list)
    """As sentences: those caches and domains, caches that are not believed, broken paths and spent quotas."""
    notices: list[str] = field(default_factory=list)
    """The same for the unlisted hosts."""


def advise(
    network: Network,
    feedback: Feedback,
    states: Mapping[str, CacheState],
    paths: Paths | None = None,
    budgets: Budgets | None = None,
) -> Advice:
    """The feedback may be older than the config, so what has been mended or removed since is left out."""
    caches = [n for n, cache in network.caches.items() if states[n] == "up" and has_excess(cache, feedback)]
    domains = domains_ignoring_weights(network, feedback)
    ranked = sorted(feedback.unlisted.items(), key=lambda item: -item[1])
    hosts = {host: load for host, load in ranked if load > 0 and not network.topology.steered_domain(host)}
    warnings = list(_warnings(network, caches, domains, list(network.domains)))
    if doubted := [name for name in feedback.disbelieved if name in network.caches]:
        warnings.append(
            f"Reporting load that they cannot have had, which moves no traffic: {some(doubted)}. Check their "
            "`capacity`, `domains` and unit of load; or drain them, and revoke their tokens."
        )
    warnings += warn_of_paths(network, paths) if paths else ()
    warnings += warn_of_budgets(network, budgets) if budgets else ()
    return Advice(caches, domains, hosts, warnings, [_suggest_aliases(network, hosts)] if hosts else [])


def advise_on_flow(network: Network, conditions: Conditions, flow: Flow) -> list[str]:
    """The warnings that concern the flow's domain, and the caches that it may use."""
    reach = network.for_domain(flow.domain).reach(flow.group)
    usable = (network.caches[name] for name in reach if conditions.state(name) == "up")
    caches = [c.name for c in usable if c.serves(flow.domain) and has_excess(c, conditions.feedback)]
    return list(
        _warnings(network, caches, domains_ignoring_weights(network, conditions.feedback), [flow.domain])
    )


def has_excess(cache: Cache, feedback: Feedback) -> bool:
    return feedback.excess.get(cache.name, 0.0) >= NOTABLE_EXCESS * cache.capacity


def domains_ignoring_weights(network: Network, feedback: Feedback) -> list[str]:
    """Without those that now answer with a single address, which leaves clients no list to ignore."""
    known = feedback.weights_ignored & network.domains.keys()
    return sorted(name for name in known if network.domains[name].answer in _REMEDIES)


def _warnings(
    network: Network, caches: Sequence[str], ignoring: Sequence[str], asked: Sequence[str]
) -> Iterator[str]:
    """About these caches, and about the domains `ignoring` weights among those `asked` about."""
    opening = NOT_FOLLOWING.capitalize()

    def served(domains: Sequence[str]) -> list[str]:
        return [name for name in domains if any(network.caches[cache].serves(name) for cache in caches)]

    if caches:
        text = f"{opening} on {some(caches)}: load stays above the plan, so less is planned there."
        if suspects := served(ignoring):
            yield f"{text} The likely cause is the clients of {some(suspects)}."
        else:
            has_lists = any(network.domains[name].answer != "single" for name in served(asked))
            yield (
                f"{text} They may ignore DNS answers, or keep addresses for very long. "
                f"{'Try `answer: single`, and check' if has_lists else 'Check'} "
                "that every public name is listed under `aliases`."
            )
    concerned = sorted(set(ignoring).intersection(asked))
    for style, remedy in _REMEDIES.items():
        if names := [name for name in concerned if network.domains[name].answer == style]:
            yield f"{opening} for {some(names)}: {remedy}."


def _suggest_aliases(network: Network, hosts: Mapping[str, float]) -> str:
    loads = ", ".join(
        f"{escaped(host)} ({load:{',.0f' if load >= 100 else '.3g'}})" for host, load in hosts.items()
    )
    domain = next(iter(network.domains)) if len(network.domains) == 1 else "a steered name"
    # Only the busiest is written out: anyone can send a Host header, so the list is not one to paste whole.
    return (
        f"Load arrives under names that are neither steered nor an alias: {loads}. "
        f"List each one that is a CNAME of {domain} under that domain, "
        f"as in `aliases: {json.dumps(list(hosts)[:1])}`."
    )
