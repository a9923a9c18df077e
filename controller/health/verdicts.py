"""Turns the results of single checks into a verdict on each address.

A failed check shows only that something between the checker and the cache is broken. If another address of
the same family passes between two failures, it is the cache. If several caches fail and nothing passes, it
may be the checker, and their verdict is `doubted`.
"""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from steering.config.sections.edge import CheckSettings
from steering.model.fleet import Cache, Target

Verdict = Literal["passes", "fails", "doubted"]
Verdicts = Mapping[str, Verdict]
"""By `verdict_key`. One is absent until it has passed `rise` checks in a row, or failed `fall`."""
MAX_DEPARTED = 10_000


FIRST_VERDICT_AFTER = 3
"""The most results in a row that an address needs for its first verdict. A high `rise` or `fall` is meant to
keep a verdict from flapping, and not to have an address served that was dead from the start."""


def verdict_key(check: str, address: str) -> str:
    return f"{address}/{check}" if check else address


def worst(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """An address must pass all its checks."""
    return min(verdicts, key=("fails", "doubted", None, "passes").index)


def has_too_few(cache: Cache, dead: Container[str]) -> bool:
    """Whether it falls short of its `min_live` in either IP version."""
    for version in cache.versions if cache.min_live else ():
        lives = [str(address) not in dead for address in cache.addresses if address.version == version]
        if sum(lives) < (cache.min_live or 0) * len(lives) - 1e-9:
            return True
    return False


def checked_targets(cache: Cache, check: CheckSettings) -> list[Target]:
    return [target for target in cache.targets if isinstance(target, str) or check.covers(target.version)]


@dataclass
class _Tally:
    """One address's current run of passes or of failures."""

    passes: int = 0
    failures: int = 0
    failing_since: float = math.inf
    outlived: bool = False
    """Whether another address of its family had passed since `failing_since`, when this one last failed."""
    confirmed: bool = False
    """Whether a check that started after such a pass has failed too. Then the fault is not the checker's."""


class _Family:
    """Evidence on whether the checker itself works for one *family*: IPv4, IPv6 or host names."""

    def __init__(self) -> None:
        self.last_pass = (-math.inf, -math.inf)
        """When the family's latest passing check started and ended."""
        self.lost: set[str] = set()
        """The caches that have begun to fail since then."""


class Tallies:
    def __init__(self) -> None:
        self.verdicts: Verdicts = {}
        """Replaced, never changed, so that another thread can read it."""
        self._owners: Mapping[Target, str] = {}
        self._tallies: dict[Target, _Tally] = {}
        self._families = {4: _Family(), 6: _Family(), None: _Family()}
        self._rise = self._fall = 1

    def use(self, owners: Mapping[Target, str], rise: int, fall: int) -> None:
        """Switch to the addresses in `owners`, which maps each to its cache. Known ones keep their counts.

        So do the latest that have left while failing, since some names give other addresses at each look-up.
        """
        self._owners, self._rise, self._fall = owners, rise, fall
        left = [
            (address, tally)
            for address, tally in self._tallies.items()
            if address not in owners
            and (tally.failures or self.verdicts.get(str(address), "passes") != "passes")
        ]
        self._tallies = dict(left[-MAX_DEPARTED:]) | {a: self._tallies.get(a) or _Tally() for a in owners}
        kept = set(map(str, self._tallies))
        self.verdicts = {address: verdict for address, verdict in self.verdicts.items() if address in kept}
        for family in self._families.values():
            family.lost.intersection_update(owners.values())

    def passed(self, address: Target, started: float, ended: float, whole: bool = True) -> Verdict | None:
        """Count a pass, and return the verdict if it is new.

        A check is not `whole` if it only connected, in place of a request. That does not show that the
        checker works.
        """
        if whole:
            family = self._family(address)
            family.last_pass = started, ended
            family.lost.clear()
        tally = self._tallies[address] = _Tally(passes=self._tallies[address].passes + 1)
        return self._rule(address, "passes") if tally.passes >= self._needed(address, self._rise) else None

    def failed(self, address: Target, started: float, ended: float, no_route: bool = False) -> Verdict | None:
        """Returns the verdict if it is new. With `no_route`, one cache is enough to doubt the checker."""
        tally, family = self._tallies[address], self._family(address)
        tally.passes, tally.failures = 0, tally.failures + 1
        tally.failing_since = min(tally.failing_since, ended)
        pass_started, pass_ended = family.last_pass
        alone = pass_started < tally.failing_since
        tally.confirmed |= tally.outlived or (not alone and pass_ended <= started)
        tally.outlived = not alone
        if alone:
            family.lost.add(self._owners[address])
        if tally.failures < self._needed(address, self._fall):
            return None
        suspect = alone and (no_route or len(family.lost) > 1)
        # When the checker recovers, one address passes first. That alone must not condemn the others.
        doubted = not tally.confirmed and (suspect or self.verdicts.get(str(address)) == "doubted")
        return self._rule(address, "doubted" if doubted else "fails")

    def _needed(self, address: Target, count: int) -> int:
        return count if str(address) in self.verdicts else min(count, FIRST_VERDICT_AFTER)

    def _family(self, address: Target) -> _Family:
        return self._families[None if isinstance(address, str) else address.version]

    def _rule(self, address: Target, verdict: Verdict) -> Verdict | None:
        if self.verdicts.get(key := str(address)) == verdict:
            return None
        self.verdicts = {**self.verdicts, key: verdict}
        return verdict
