"""What DNS answers one client, and why. Names and addresses are looked up by the DNS node's own code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any, Literal, NamedTuple

from controller.allocation.candidates import explain_flow
from controller.status.advice import advise_on_flow
from controller.status.latency import RttSource, rtt_sources
from steering.config.clients.reasons import matched_rule
from steering.config.config import Config
from steering.dns.protocol import wire
from steering.dns.protocol.scope import locate
from steering.dns.table.local_plan import LocalPlan, network_in_force
from steering.dns.table.weights import address_shares
from steering.dns.table.worker_setup import make_authority
from steering.model.clients import unmapped_address
from steering.model.conditions import Conditions
from steering.model.dns_names import parse_name
from steering.model.drains import Drain
from steering.model.families import as_planned
from steering.model.fleet import Address
from steering.model.grid import IPV6_ROW, Flow
from steering.model.learnt import as_learnt
from steering.model.network import Network
from steering.model.permissions import Rule
from steering.model.plan import FlowPlan, Plan
from steering.model.report import weighted_mean
from steering.model.topology import DEFAULT_GROUP, AnswerStyle

Subnet = IPv4Network | IPv6Network
RecordType = Literal["A", "AAAA", "CNAME"]

_TYPES: dict[int, RecordType] = {4: "A", 6: "AAAA"}
_USUAL_PREFIXES = {4: 24, 6: 56}
"""How much of a client's address a resolver should send (RFC 7871 §11.1)."""
DRAINS_NOTED = 10
_UNKNOWN_RESOLVER = bytes([127, 0, 0, 1])


class Asker(NamedTuple):
    """The group that a query counts as coming from, the rule that says so, and the answer's ECS scope."""

    group: str
    rule: str | None = None
    scope: int | None = None
    scope_network: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class AddressShare:
    type: RecordType
    """The type of the records that hold it."""
    address: str
    """An address, or the target of a CNAME."""
    cache: str | None
    """None for the origin."""
    share: float
    """Of the traffic over one IP version."""


@dataclass(frozen=True)
class CandidateCache:
    cache: str
    units: int
    """How many of the flow's mapping units it has."""
    share: float
    """Its part of the flow's traffic."""
    rtt_ms: float | None
    """The round trip from the group; null if it is not known."""
    room: float
    """How much more load it could take."""
    warmth: float
    """Its hit ratio for the domain; without one, 1 if it has any of the domain's load, or else 0."""
    reason: str
    """Why it was chosen, or why not."""
    reserve: float
    """The room kept free for the cache's excess. It is not part of `room`."""
    rule: str | None = None
    """The `allow` or `deny` that excludes it, or else the `prefer` that ranks it, with its file and line."""
    preference: int | None = None
    """1 if it is a first choice of the group, and so on."""
    ipv6_share: float | None = None
    """In a fleet that mixes IP versions: its share of the IPv6 clients. `share` is then that of IPv4."""
    rtt_source: RttSource | None = None
    """Whether `rtt_ms` is measured by caches, given in the latency table, or guessed from distance."""


@dataclass(frozen=True)
class Explanation:
    domain: str
    group: str
    rule: str | None
    """Why the client belongs to that group; null if the group was named."""
    scope: int | None
    """The ECS scope prefix length of the answer."""
    scope_network: str | None
    """The clients that a resolver may give the same answer to."""
    version: int
    policy: str
    ttl: int
    """Of the answer, in seconds."""
    answer: AnswerStyle
    demand: float
    origin_share: float
    addresses: list[AddressShare]
    """What the answers hold."""
    candidates: list[CandidateCache]
    """The caches that were chosen, and then those that were not."""
    notes: list[str]


class Explainer:
    """Explains answers under one config."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._authority = make_authority(config, {}, {})

    def steered_domain(self, host: str) -> str | None:
        """The domain that answers for a checked host name, itself or through a wildcard or an alias."""
        for type_ in (wire.A, wire.AAAA):
            if steered := self._authority.resolve(parse_name(host), type_).steered:
                return list(self.config.network.domains)[steered.domain]
        return self.config.network.topology.aliased_domain(host)

    def identify(self, client: Subnet | None, resolver: Address | None) -> Asker:
        """Who a query counts as coming from, given its client subnet and its sender."""
        subnet = client if client and client.prefixlen else None
        address = subnet.network_address if subnet else None
        decider = (
            address if address and self.config.clients.is_routable(unmapped_address(address)) else resolver
        )
        clients, source = self.config.clients, resolver.packed if resolver else _UNKNOWN_RESOLVER
        index, scope = locate(clients, clients.names.index(DEFAULT_GROUP), _option(subnet), source)
        group = clients.names[index]
        around = str(ip_network((address, scope), strict=False)) if address and scope else None
        if decider is None:
            why = "is private and in no group" if subnet else "is empty"
            note = f"The client subnet {why}, so DNS goes by the resolver's address. Give that to be sure."
            return Asker(DEFAULT_GROUP, "if the resolver is in no group either", scope, around, (note,))
        rule, notes = matched_rule(self.config, unmapped_address(decider)), []
        if decider is resolver:
            rule = f"by the resolver's address: {rule}"
            if subnet:
                notes.append(
                    "The client subnet is private and in no group, so the resolver's address decides."
                )
        elif subnet and scope > subnet.prefixlen:
            notes.append(f"{subnet} holds more than one group; DNS goes by its first address.")
        elif subnet and subnet.prefixlen > (usual := _USUAL_PREFIXES[subnet.version]) and scope > usual:
            cut = subnet.supernet(new_prefix=usual)
            if (
                unmapped_address(decider) is decider
                and (other := self.identify(cut, resolver).group) != group
            ):
                notes.append(f"Most resolvers send only {cut}, which gets the answer of {other}.")
        return Asker(group, rule, scope, around, tuple(notes))

    def explain(
        self,
        network: Network,
        conditions: Conditions,
        plan: Plan,
        domain: str,
        asker: Asker,
        host: str | None = None,
        drains: Sequence[Drain] = (),
    ) -> Explanation:
        """`network` has the fleet in force. `host` is the name asked for, if it is not the domain's own."""
        flow = Flow(asker.group, domain)
        local = LocalPlan(network_in_force(network, plan), plan)
        rows = as_planned(as_learnt(network, conditions.paths), conditions.dead_addresses, local.is_by_family)
        flows = {4: flow, 6: Flow(IPV6_ROW * local.is_by_family + flow.group, domain)}
        planned = {version: local.flow_plan(own) for version, own in flows.items()}
        distinct = [planned[version] for version in ((4, 6) if local.is_by_family else (4,))]
        demand, sources = (
            sum(own.demand for own in distinct),
            rtt_sources(network, conditions.paths, flow.group),
        )
        alias = [f"{host} is an alias of {domain}."] if host and network.topology.aliased_domain(host) else []
        return Explanation(
            domain=domain,
            group=asker.group,
            rule=asker.rule,
            scope=asker.scope,
            scope_network=asker.scope_network,
            version=plan.version,
            policy=plan.policy,
            ttl=network.domains[domain].ttl,
            answer=network.domains[domain].answer,
            demand=demand,
            origin_share=weighted_mean(
                [(own.origin_share, own.demand) for own in distinct if own.total_units]
            )
            or 0.0,
            addresses=_addresses(local.network, domain, planned),
            candidates=self._candidates(rows, conditions, plan, flows, planned, sources),
            notes=[
                *alias,
                *asker.notes,
                *_notes(local.network, domain, distinct),
                *self._origin_note(network, flow),
                *_drain_notes(network, flow, drains),
                *advise_on_flow(network, conditions, flow),
            ],
        )

    def _candidates(
        self,
        rows: Network,
        conditions: Conditions,
        plan: Plan,
        flows: dict[int, Flow],
        planned: dict[int, FlowPlan],
        sources: Mapping[str, RttSource],
    ) -> list[CandidateCache]:
        """In a mixed fleet, the reasons are for IPv4, but for a cache that gets only the IPv6 clients."""
        found = {
            own: {c.cache: c for c in explain_flow(rows, self.config.allocation, conditions, plan, own)}
            for own in set(flows.values())
        }
        shares, result = {version: own.shares() for version, own in planned.items()}, []
        for name, candidate in found[flows[4]].items():
            if (other := found[flows[6]][name]).units and not candidate.units:
                candidate = other._replace(reason=f"for IPv6 clients, {other.reason}")
            rule = self._written(candidate.rule) if candidate.rule else None
            explained: dict[str, Any] = {
                "reason": f"{candidate.reason} ({rule})" if rule else candidate.reason,
                "rule": rule,
            }
            result.append(
                CandidateCache(
                    **candidate._asdict() | explained,
                    share=shares[4].get(name, 0.0),
                    reserve=conditions.feedback.excess.get(name, 0.0),
                    ipv6_share=shares[6].get(name, 0.0) if len(found) > 1 else None,
                    rtt_source=sources.get(name),
                )
            )
        return result

    def _written(self, rule: Rule) -> str:
        """Where a rule stands, as in `steering.yaml:14: sites.baku.deny`."""
        if place := self.config.rule_places.get(rule):
            return f"{Path(place.source).name}:{place.line}: {place.key}"
        return f"the {rule.key} that {rule.name} joined with"

    def _origin_note(self, network: Network, flow: Flow) -> list[str]:
        if network.has_origin(flow) or not network.domains[flow.domain].has_origin:
            return []
        return [
            f"The group is kept off the origin ({self._written(Rule('groups', flow.group, 'use_origin'))})."
        ]


def _drain_notes(network: Network, flow: Flow, drains: Sequence[Drain]) -> list[str]:
    """Of the drains in force that hold for the flow, on the caches that it would otherwise reach first."""
    labels = {flow.group, *network.permissions.rules(flow.group).tags}
    reach = list(network.with_bars(()).for_domain(flow.domain).reach(flow.group)) if drains else []
    found = []
    for drain in drains:
        groups, domains, *_ = drain.terms
        places = [reach.index(name) for name in drain.caches(network.fleet) if name in reach]
        if places and labels.intersection(groups or labels) and flow.domain in (domains or [flow.domain]):
            found.append((min(places), f"{'Site ' * drain.is_site}{drain.name} is {drain.in_words()}"))
    return [text for _, text in sorted(found)[:DRAINS_NOTED]]


def _option(subnet: Subnet | None) -> bytes:
    """A client subnet as a query carries it (RFC 7871 §6)."""
    if subnet is None:
        return b""
    head = bytes([0, 1 if subnet.version == 4 else 2, subnet.prefixlen, 0])
    return head + subnet.network_address.packed[: (subnet.prefixlen + 7) // 8]


def _addresses(network: Network, domain: str, planned: dict[int, FlowPlan]) -> list[AddressShare]:
    """`planned` is by IP version."""
    owners = {
        str(a): name for own in planned.values() for name in own.units for a in network.caches[name].targets
    }
    hosts = {network.domains[domain].origin_host, *network.hosts.values()}
    found = {
        target: AddressShare("CNAME" if target in hosts else type_, target, owners.get(target), share)
        for version, type_ in _TYPES.items()
        for target, share in address_shares(network, domain, planned[version], version).items()
    }
    return sorted(found.values(), key=lambda entry: (entry.type, -round(entry.share, 9)))


def _notes(network: Network, domain: str, planned: Sequence[FlowPlan]) -> list[str]:
    """`planned` has the flow's one plan, or those of IPv4 and of IPv6."""
    if not any(own.total_units for own in planned):
        return ["Every cache that may serve it is drained, and it has no origin, so the answer is SERVFAIL."]
    notes, demand = [], sum(own.demand for own in planned)
    if not demand:
        notes.append(
            "The flow has no demand yet, and no cache in reach has room, so it goes to the origin."
            if planned[0].origin_units
            else "The flow has no demand yet, so it is placed by nearness and room alone."
        )
    if held := network.domains[domain].family:
        notes.append(f"{_TYPES[10 - held]} gets no answer, as the domain has `family: ipv{held}`.")
    elif planned[1:]:
        notes += (
            f"{_TYPES[version]} gets no answer, as no live cache for this group has IPv{version}."
            for version, own in zip(_TYPES, planned, strict=True)
            if not own.total_units
        )
        if all(own.total_units for own in planned):
            share = planned[1].demand / (demand or 1.0)
            notes.append(f"IPv4 and IPv6 are planned apart, with {share:.0%} of the demand on IPv6.")
    return notes
