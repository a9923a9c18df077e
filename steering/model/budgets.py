"""What has been used of each contract, and what the next plan may spend. It is stored with each plan."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from steering.model.contracts import Account, Contract, Kind


class Tally(NamedTuple):
    """The usage of one period."""

    start: float
    end: float
    since: float
    """When metering began. What was used before that is unknown, until the operator sets it."""
    volume: float = 0.0
    """Bytes."""
    estimated: float = 0.0
    """The part of `volume` that no report has given."""
    peaks: tuple[float, ...] = ()
    """For a percentile: the highest samples in Mbit/s, in descending order, down to the one to be billed."""

    def usage(self, contract: Contract, at: float) -> float:
        """Bytes; or for a percentile, that of the samples up to `at`, in Mbit/s."""
        if not contract.percentile:
            return self.volume
        free = contract.free_samples(max(0.0, min(at, self.end) - self.since))
        return self.peaks[min(free, len(self.peaks) - 1)] if self.peaks else 0.0

    def free_samples(self, contract: Contract) -> int:
        """Those of the whole period, but for the share of the time before metering began."""
        return contract.free_samples(self.end - self.since)

    def certain(self, contract: Contract) -> float:
        """The usage that the period will end with at least."""
        if not contract.percentile:
            return self.volume
        free = self.free_samples(contract)
        return self.peaks[free] if free < len(self.peaks) else 0.0


class Meter(NamedTuple):
    tally: Tally
    until: float
    """All traffic up to this Unix time is counted, and none after it. So nothing is counted twice."""
    mbps: float = 0.0
    is_estimated: bool = False
    """Like `mbps`, as of `until`."""
    sample: tuple[float, float] = (0.0, 0.0)
    """The Mbit and the seconds of the sample that is still open."""
    today: tuple[float, float] = (0.0, 0.0)
    """The bytes and their cost, since midnight in UTC."""
    last: Tally | None = None
    """Of the period before."""
    left: Tally | None = None
    """Of the period that a jump of the clock has left. It goes on counting, as the clock may come back."""
    corrected: int = 0
    """The version of the last entry by which the operator set the usage."""


class History(NamedTuple):
    """The bandwidths that a forecast goes by. See `controller.budget.forecast`."""

    slots: "array[float]"
    open_slot: int = 0
    sums: tuple[float, ...] = ()
    """The seconds of the open slot so far, and then the Mbit of each series."""


class Budget(NamedTuple):
    kind: Kind
    """Of the contract that it was worked out for, which a reload may have changed since."""
    meter: Meter
    history: History
    mbps_per_load: float
    """Of the traffic that it has."""
    allowed_mbps: float
    """What it can carry now at no further cost."""
    limit: float | None = None
    """The load that a plan may give its caches. None if the plan may go beyond `allowed_mbps`."""
    price: float = 0.0
    """What its load costs while there is no `limit`, in the unit of a cache's `price`. 0 in a burst."""
    is_tight: bool = False
    """Whether the contract keeps load away that would otherwise come."""
    expected: float = 0.0
    """The usage at the period's end."""
    runs_out_at: float | None = None
    """When the volume would be used up if it were not paced; None if it would last."""
    free_samples: int = 0
    """For a percentile: how many more samples may go above `allowed_mbps` for nothing."""
    arrears_mbps: float = 0.0
    """For a quota: what it may carry beyond `allowed_mbps`, as it has been unable to use all of that."""

    def is_spent(self, contract: Contract) -> bool:
        """Of a quota or a commit. Pacing never quite empties one, so a thousandth may be left."""
        return self.meter.tally.volume >= 0.999 * contract.included


@dataclass(frozen=True)
class Budgets:
    accounts: Mapping[Account, Budget] = field(default_factory=dict)
    """In the order in which to lift their limits, if not all load can be served within them."""
    mbps_per_load: Mapping[str, float] = field(default_factory=dict)
    """By domain, and under "" for all load. Empty until a report has carried a bandwidth."""
    reported: Mapping[str, float] = field(default_factory=dict)
    """By cache that has reported: its last bandwidth, which fades while it is silent."""
    clock: tuple[float, float] = (0.0, 0.0)
    """The leader's term, and the store's clock less the leader's own. Within a term, a change is a jump."""

    def __bool__(self) -> bool:
        return bool(self.accounts)

    def limit(self, section: str, name: str) -> float | None:
        """The lowest of a cache's or a site's own limits."""
        limits = (budget.limit for budget in self.of(section, name).values())
        return min((limit for limit in limits if limit is not None), default=None)

    def price(self, cache: str, site: str | None) -> float:
        return sum(b.price for b in self.of_cache(cache, site).values() if b.limit is None)

    def of(self, section: str, name: str) -> dict[Account, Budget]:
        accounts = (Account._make((section, name, key)) for key in ("quota", "billing"))
        return {account: self.accounts[account] for account in accounts if account in self.accounts}

    def of_cache(self, cache: str, site: str | None) -> dict[Account, Budget]:
        """Its own, and its site's."""
        return self.of("caches", cache) | self.of("sites", site or "") if self.accounts else {}
