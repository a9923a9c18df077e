"""Reads the groups' rules, and checks what all `allow`, `deny` and `prefer` name and bring about."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import get_args

from steering.config.document import Document, Key
from steering.config.entries import optional_set
from steering.config.errors import Place, some, suggestion, unknown
from steering.config.sections.fleet import GroupEntry
from steering.model.fallbacks import stranded
from steering.model.fleet import GroupRules
from steering.model.network import Network
from steering.model.permissions import Rule, RuleKey, RuleSection
from steering.model.topology import DEFAULT_GROUP


def make_rules(entries: Mapping[str, GroupEntry]) -> dict[str, GroupRules]:
    every = (
        GroupRules(
            name,
            frozenset(e.tags),
            optional_set(e.allow),
            frozenset(e.deny),
            e.prefer,
            e.use_origin,
            e.orders or None,
        )
        for name, e in entries.items()
    )
    return {rules.name: rules for rules in every if rules != GroupRules(rules.name)}


def rule_places(document: Document) -> dict[Rule, Place]:
    return {
        Rule(section, name, key): document.place(section, name, key)
        for section in get_args(RuleSection)
        for name, entry in document.entries(section).items()
        for key in get_args(RuleKey)
        if isinstance(entry, dict) and key in entry
    }


def labels_of(network: Network) -> set[str]:
    """All that the rules of a cache or a site may name."""
    return set(network.groups).union(*(rules.tags for rules in network.fleet.rules.values()))


def check_names(document: Document, labels: Collection[str] | None) -> None:
    """`labels` is None if a mistake may have hidden a group or a tag."""
    sites = document.entries("sites")
    places = {*sites, *document.entries("caches")}
    for section in ("sites", "caches"):
        for name, entry in document.entries(section).items():
            check_names_in(document, (section, name), entry, labels, sites)
    lists: list[tuple[tuple[str, ...], str]] = [
        (("domains", name), "prefer") for name in document.entries("domains")
    ]
    orders = set[str]()
    for name in document.entries("groups"):
        orders.update(own := document.entries("groups", name, "orders"))
        lists += ((("groups", name), key) for key in ("allow", "deny", "prefer"))
        lists += ((("groups", name, "orders"), key) for key in own)
    for owner, key in lists:
        seen = set()
        for path, text in _names(document.entries(*owner), owner, key):
            if text not in places:
                document.error(path, unknown("site or cache", text, places))
            elif text in seen and (key == "prefer" or owner[2:]):
                document.error(path, f"lists {text} twice")
            seen.add(text)
    for name, entry in document.entries("domains").items():
        for path, text in _names(entry, ("domains", name), "order"):
            if text not in orders:
                document.error(path, f"no group has this under `orders`{suggestion(text, orders)}")


def check_names_in(
    document: Document,
    path: tuple[str, str],
    entry: object,
    labels: Collection[str] | None,
    sites: Collection[str],
) -> None:
    """In one cache's or site's entry, as it is written."""
    for key, kind, known in (
        ("site", "site", sites),
        *((key, "group or tag", labels) for key in ("allow", "deny")),
    ):
        for place, text in _names(entry, path, key):
            if known is not None and text not in known:
                document.error(place, unknown(kind, text, known))


def _names(entry: object, path: tuple[Key, ...], key: str) -> Iterator[tuple[tuple[Key, ...], str]]:
    """Each text below one key of an entry, in lists of any depth, with its path."""

    def below(value: object, path: tuple[Key, ...]) -> Iterator[tuple[tuple[Key, ...], str]]:
        if isinstance(value, str):
            yield path, value
        elif isinstance(value, list):
            for index, item in enumerate(value):
                yield from below(item, (*path, index))

    return below(entry.get(key) if isinstance(entry, dict) else None, (*path, key))


def check_outcome(document: Document, network: Network, table: str) -> None:
    """Refuse rules that leave a named group with nothing, and warn of those that undo another key.

    `table` is the networks file, where a group without an entry comes from.
    """
    lost: dict[str, list[str]] = {}
    for flow in sorted(own for own in stranded(network) if not own.over_ipv4_only):
        lost.setdefault(flow.group, []).append(flow.domain)
    for group, domains in lost.items():
        has_origin = (
            network.domains[domains[0]].has_origin and not network.permissions.rules(group).use_origin
        )
        origin = "use_origin is false" if has_origin else "there is no origin"
        problem = (
            f"no cache may serve it for {some(domains)}, and {origin}{_because(document, network, group)}"
        )
        if network.domains[domains[0]].order.is_strict:
            problem += "; that domain is `strict`, so the group's order must list one of its caches"
        if group == DEFAULT_GROUP:
            document.warn(("groups", group), f"{problem}; so unknown clients get SERVFAIL")
        elif group in document.entries("groups"):
            document.error(("groups", group), problem)
        else:
            document.findings.error(Place(table, key=f"group {group}"), problem)
    for group, rules in network.fleet.rules.items():
        for name in (name for choice in rules.prefer for name in choice):
            if (caches := network.fleet.named(name)) and not network.permitted(
                group
            ) & network.permissions.mask(caches):
                because = _because(document, network, group, caches)
                document.warn(("groups", group, "prefer"), f"{name} may not serve the group{because}")
    for name, cache in network.caches.items():
        if barred := sorted(set(cache.peers).difference(network.peers(name))):
            problem = (
                f"{some(barred)} may not serve every group that {name} may, so {name} does not fetch there"
            )
            document.warn(("caches", name, "peers"), problem)


def _because(document: Document, network: Network, group: str, caches: Iterable[str] | None = None) -> str:
    rules = (network.permissions.objection(group, name) for name in caches or network.caches)
    places = [
        f"{(place := document.place(*rule)).key} on line {place.line}"
        for rule in dict.fromkeys(rules)
        if rule
    ]
    return f" (see {some(places)})" if places else ""
