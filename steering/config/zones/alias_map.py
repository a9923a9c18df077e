"""`Topology.aliases`, worked out name by name, since zones may have millions of CNAMEs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from steering.config.names import domain_name
from steering.config.zones.cnames import Cnames
from steering.model.topology import Topology


@dataclass(frozen=True, eq=False)
class AliasMap(Mapping[str, str | None]):
    """Each alias maps to its domain.

    A name maps to None if a wildcard alias seems to cover it, but it leads elsewhere: with the alias
    *.example.org, the origin origin.example.org is such a name.
    """

    listed: Topology
    """With only the aliases that the config lists."""
    cnames: Cnames

    def leads_to(self, host: str) -> str | None:
        end = self.cnames.follow(host)
        return self.listed.aliased_domain(end.outside) if end.outside else end.domain

    def __getitem__(self, name: str) -> str | None:
        if domain := self._implied(name):
            return domain
        if name in self.listed.aliases:
            return self.listed.aliases[name]
        # A DNS wildcard does not answer for a name that exists, or for the names below that (RFC 4592). So
        # each such name gets an entry of its own, with the domain that it really leads to. But one that leads
        # out of our zones cannot be followed. If the config's wildcard covers that, it stays covered.
        if (
            self._may_be_alias(name)
            and self.cnames.exists(name.removeprefix("*."))
            and self._is_covered(name)
            and not (self.cnames.follow(name).outside and self.listed.aliased_domain(name))
        ):
            return self.leads_to(name)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        names = [name.removesuffix(".") for name in self.cnames.names()]
        if any(name.startswith("*.") and self.get(name) for name in chain(names, self.listed.aliases)):
            names += [f"*.{name}" for name in names]
        return filter(self.__contains__, dict.fromkeys(chain(self.listed.aliases, names)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, AliasMap):
            return (self.listed, self.cnames) == (other.listed, other.cnames)
        return False

    def _may_be_alias(self, name: str) -> bool:
        """Only valid host names are. A zone may hold others, which must not reach an nginx config."""
        with suppress(ValueError):
            return name not in self.listed.domains and domain_name(name) == name
        return False

    def _implied(self, name: str) -> str | None:
        return self.leads_to(name) if self._may_be_alias(name) and self.cnames.is_owner(name) else None

    def _is_covered(self, name: str) -> bool:
        """Whether the closest wildcard above it is an alias, and not a steered domain."""
        while name := name.partition(".")[2]:
            if (wildcard := f"*.{name}") in self.listed.domains:
                break
            if self.listed.aliases.get(wildcard) or self._implied(wildcard):
                return True
        return False
