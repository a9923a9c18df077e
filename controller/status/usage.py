"""Each quota and bill as an operator sees it: so far, and as it is expected to end."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from controller.status.drain_status import utc_time
from steering.config.errors import some
from steering.model.budgets import Budget, Budgets
from steering.model.contracts import Account, Contract, Kind
from steering.model.network import Network

State = Literal["free", "paced", "spent", "paying", "bursting"]


@dataclass(frozen=True)
class Usage:
    """`included`, `used`, `expected` and `last_period` are in `unit`. A bill leaves out what is included."""

    name: str
    scope: Literal["cache", "site"]
    """Whether `name` is that of a cache or of a site."""
    kind: Kind
    """The kind of contract."""
    state: State
    """`paced` while a limit keeps load away, and `paying` while load goes beyond a commit."""
    unit: Literal["bytes", "mbps"]
    """Bytes for a volume, and Mbit/s for a percentile."""
    included: float
    """The quota, or the commit."""
    used: float
    """The volume so far, or the percentile of the samples so far."""
    expected: float
    """At the period's end."""
    last_period: float | None
    """What was used in the period before this one."""
    bill: float | None
    """For `used`; None for a quota."""
    expected_bill: float | None
    """For `expected`; None for a quota."""
    runs_out_at: datetime | None
    """When the volume would be used up if it were not paced; None if it would last."""
    period_start: datetime
    """When the present period began."""
    period_end: datetime
    """When it ends."""
    metered_since: datetime
    """Later than `period_start` if metering began in mid-period, and the usage has not been set."""
    metered_until: datetime
    """The time up to which traffic has been counted."""
    volume_bytes: float
    """All that was sent in this period."""
    estimated_bytes: float
    """The part of `volume_bytes` that no report has given."""
    today_bytes: float
    """What was sent since midnight in UTC."""
    today_bill: float | None
    """What the traffic since midnight in UTC has added to the bill for certain."""
    mbps: float
    """The bandwidth now."""
    estimated: bool
    """Whether `mbps` is an estimate."""
    allowed_mbps: float
    """What it can carry now at no further cost."""
    free_samples: int | None
    """For a percentile: how many more samples may go above its level for nothing."""


def usages(network: Network, budgets: Budgets) -> list[Usage]:
    """Of the contracts that have been metered, in the order of the config."""
    return [
        _usage(account, contract, budget)
        for account, contract in network.fleet.contracts.items()
        if (budget := budgets.accounts.get(account)) and budget.kind == contract.kind
    ]


def warn_of_budgets(network: Network, budgets: Budgets) -> Iterator[str]:
    found = usages(network, budgets)
    if spent := [f"{usage.scope} {usage.name}" for usage in found if usage.state == "spent"]:
        yield f"Quota spent: {some(spent)}. Until the period ends, it serves only what nothing else can."
    if not budgets.mbps_per_load and any(usage.mbps for usage in found):
        yield "No report has had `bandwidth_mbps`, so quotas and bills take a load of 1 for 1 Mbit/s."


def _usage(account: Account, contract: Contract, budget: Budget) -> Usage:
    meter, tally, is_billed = budget.meter, budget.meter.tally, contract.kind != "quota"
    used = tally.usage(contract, meter.until)
    return Usage(
        name=account.name,
        scope="cache" if account.section == "caches" else "site",
        kind=contract.kind,
        state=_state(contract, budget),
        unit="mbps" if contract.percentile else "bytes",
        included=contract.included,
        used=used,
        expected=budget.expected,
        last_period=meter.last.usage(contract, meter.last.end) if meter.last else None,
        bill=contract.bill(used) if is_billed else None,
        expected_bill=contract.bill(budget.expected) if is_billed else None,
        runs_out_at=None if budget.runs_out_at is None else utc_time(budget.runs_out_at),
        period_start=utc_time(tally.start),
        period_end=utc_time(tally.end),
        metered_since=utc_time(tally.since),
        metered_until=utc_time(meter.until),
        volume_bytes=tally.volume,
        estimated_bytes=tally.estimated,
        today_bytes=meter.today[0],
        today_bill=meter.today[1] if is_billed else None,
        mbps=meter.mbps,
        estimated=meter.is_estimated,
        allowed_mbps=budget.allowed_mbps,
        free_samples=budget.free_samples if contract.percentile else None,
    )


def _state(contract: Contract, budget: Budget) -> State:
    if contract.kind == "quota" and budget.is_spent(contract):
        return "spent"
    if budget.limit is not None:
        return "paced" if budget.is_tight else "free"
    if budget.price or (contract.kind == "commit" and budget.meter.mbps and budget.is_spent(contract)):
        return "paying"
    return "bursting" if contract.percentile and budget.meter.mbps > budget.allowed_mbps else "free"
