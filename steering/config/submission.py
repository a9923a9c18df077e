"""A cache's entry that comes over the API, put through the checks of the config file."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from steering.config.document import Document, Key
from steering.config.entries import at_its_site, check_cache, make_cache
from steering.config.errors import ConfigError, Findings, Place, escaped, shown
from steering.config.fleet_checks import check_domains, check_host
from steering.config.names import cache_name
from steering.config.rule_checks import check_names_in, labels_of
from steering.config.sections.fleet import CacheEntry
from steering.config.size import check_size
from steering.config.zones.cnames import Cnames
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.topology import DEFAULT_GROUP


class Submission(Document):
    """Takes the place of the config file in the checks. It lists mistakes by JSON field, not by line."""

    def __init__(self, network: Network, checks: Collection[str] = ()) -> None:
        self.mistakes: dict[str, str] = {}
        self.warnings: list[str] = []
        self.cache: Cache | None = None
        self.findings, self._flawed = Findings(), set()
        self.context = {"caches": network.caches, "domains": network.domains, "checks": checks}

    def place(self, *path: Key) -> Place:
        """A domain's mistake is put down to `addresses`: it can only be that they lack IPv4 or IPv6."""
        keys = [escaped(shown(key)) for key in path[2:] if isinstance(key, str)]
        return Place("", key="addresses" if path[0] == "domains" else ".".join(keys) or "body")

    def error(self, path: tuple[Key, ...], text: str) -> None:
        super().error(path, text)
        self.mistakes.setdefault(self.place(*path).key, _worded(path, text))

    def warn(self, path: tuple[Key, ...], text: str) -> None:
        self.warnings.append(_worded(path, text))


def _worded(path: tuple[Key, ...], text: str) -> str:
    return escaped(f"{path[1]}: {text}" if path[0] == "domains" and path[1:] else text)


def as_written(value: Any, depth: int = 3) -> Any:
    """JSON as the YAML reader gives it, with every scalar as text. No entry is nested deeper than `depth`."""
    if isinstance(value, dict):
        return {key: as_written(item, depth - 1) for key, item in value.items()} if depth else {}
    if isinstance(value, list):
        return [as_written(item, depth - 1) for item in value] if depth else []
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # JSON can hold half a surrogate pair.
    return None if value is None else str(value).lower()


def check_submission(
    network: Network, cnames: Cnames, name: str, written: Mapping[str, Any], checks: Collection[str] = ()
) -> Submission:
    """What is wrong with `network` if it gets this cache, in place of any that has the name."""
    submission = Submission(network, checks)
    try:
        cache_name(name)
    except ValueError as error:
        submission.mistakes["name"] = str(error)
    if (entry := submission.validate(CacheEntry, written, "caches", name)) is None:
        return submission
    cache = submission.cache = at_its_site(make_cache(name, entry), network.fleet.sites)
    if name in network.fleet.sites and cache.site != name:
        submission.mistakes["name"] = f"{name} is also a site; give the cache that site, or another name"
    check_names_in(submission, ("caches", name), written, labels_of(network), network.fleet.sites)
    owners = {target: c.name for c in network.caches.values() if c.name != name for target in c.targets}
    after = network.with_caches({**network.caches, name: cache})
    check_cache(submission, name, entry, after.caches, owners)
    if submission.mistakes:
        return submission
    with suppress(ConfigError):  # The submission has noted it.
        check_size(submission, after)
        if cache.host:
            check_host(submission, after, cache, cnames)
        _check_domains_anew(submission, network, after)
    if not (cache.location or cache.host or cache.site or cache.allow) and len(network.groups) > 1:
        submission.warnings.append(f"{name} has no location, so only the group {DEFAULT_GROUP} reaches it")
    return submission


def _check_domains_anew(submission: Submission, before: Network, after: Network) -> None:
    """Check the domains with the new cache, and drop the warnings that they had without it too."""
    keys, old = {name: name for name in after.domains}, Submission(before)
    check_domains(old, before, keys)
    check_domains(submission, after, keys)
    submission.warnings = [text for text in submission.warnings if text not in old.warnings]
