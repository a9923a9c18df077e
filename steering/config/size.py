"""The largest network that the controller is known to keep up with."""

from steering.config.document import Document
from steering.model.network import Network
from steering.model.topology import DEFAULT_GROUP

MAX_FLOWS = 1_000_000
"""Groups × domains, without the group `default`."""
MAX_CACHE_DOMAINS = 2_000_000
"""Caches × domains."""
MAX_GROUP_KINDS = 200_000
"""Groups × kinds of domain, where domains are of one kind if the same caches serve them.

The planner stays fast by moving a group's small flows together, which it can do only within one kind.
"""
MAX_PAIRS = 2_000_000
"""Pairs of a group and a cache that it reaches, or nearly reaches."""


def check_size(document: Document, network: Network) -> None:
    """Raises at once if the network is too large, since the remaining checks would be slow on it."""
    groups, domains, caches = len(network.groups) - 1, len(network.domains), len(network.caches)
    if groups * domains > MAX_FLOWS:
        problem = f"{groups:,} groups × {domains:,} domains make {groups * domains:,} flows"
        advice = "merge groups, steer several hosts as one domain with `aliases`, or run several deployments"
        document.error(("domains",), f"{problem}, and at most {MAX_FLOWS:,} are supported; {advice}")
    elif caches * domains > MAX_CACHE_DOMAINS:
        problem = f"{caches:,} caches × {domains:,} domains make {caches * domains:,}"
        advice = "list a site's servers as the addresses of one cache, or run several deployments"
        document.error(("caches",), f"{problem}, and at most {MAX_CACHE_DOMAINS:,} are supported; {advice}")
    elif groups * (kinds := len(network.kinds.examples)) > MAX_GROUP_KINDS:
        problem = f"{groups:,} groups × {kinds:,} different sets of serving caches make {groups * kinds:,}"
        advice = "give more domains the same caches in their `domains` lists, or merge groups"
        document.error(("caches",), f"{problem}, and at most {MAX_GROUP_KINDS:,} are supported; {advice}")
    elif groups * caches > MAX_PAIRS and _has_too_many_pairs(network):
        problem = (
            f"over {MAX_PAIRS:,} pairs of a group and a cache are in or near reach, which is not supported"
        )
        document.error(("caches",), f"{problem}; set or lower radius_km or allocation.max_latency_ms")
    else:
        return
    document.findings.raise_errors()


def _has_too_many_pairs(network: Network) -> bool:
    pairs = 0
    for group in network.groups.keys() - {DEFAULT_GROUP}:
        if (pairs := pairs + len(network.within_sight(group))) > MAX_PAIRS:
            return True
    return False
