"""Adds traffic to a contract's usage, over the ends of periods and the jumps of a clock."""

from heapq import nlargest

from steering.model.budgets import Meter, Tally
from steering.model.contracts import BYTES_PER_MBIT, DAY_S, Contract


def new_meter(contract: Contract, now: float) -> Meter:
    return Meter(Tally(*contract.period(now), since=now), now)


def rebased(meter: Meter, contract: Contract, at: float) -> Meter:
    """The meter with `at` as its present time, after the clock or the contract's period has changed.

    Usage starts from zero only in a later period. If the clock comes back, so does the usage that it left.
    """
    tally, period = meter.tally, contract.period(at)
    if period == tally[:2]:
        return meter._replace(until=at)
    if meter.left and period == meter.left[:2]:
        return meter._replace(until=at, tally=meter.left, left=None)
    if period[0] >= tally.end:
        return meter._replace(until=at, tally=Tally(*period, period[0]), last=tally, left=meter.left or tally)
    since = period[0] if tally.since == tally.start else max(period[0], min(tally.since, at))
    # Of a period that now starts later, only the traffic since then counts. It is taken to have been even.
    share = (at - since) / (at - tally.since) if tally.since < since <= at else 1.0
    volume = share * tally.volume
    kept = Tally(*period, since, volume, tally.estimated if share == 1 else volume, tally.peaks)
    return meter._replace(until=at, tally=kept, left=meter.left or tally)


def advanced(meter: Meter, contract: Contract, mbps: float, is_estimated: bool, now: float) -> Meter:
    """With this bandwidth counted from the meter's present time until `now`."""
    meter = meter._replace(mbps=mbps, is_estimated=is_estimated)
    if now >= meter.tally.end:
        meter = _counted(meter, contract, meter.tally.end)
        start, end = contract.period(now)
        if meter.left and (start, end) == meter.left[:2]:
            meter = meter._replace(tally=meter.left, left=None)
        else:
            meter = meter._replace(tally=Tally(start, end, start), last=meter.tally, left=None, until=start)
    return _counted(meter, contract, now)


def corrected(meter: Meter, contract: Contract, usage: float, at: float) -> Meter:
    """With the usage that the provider's meter showed at the time `at`, and with the traffic since."""
    tally = meter.tally._replace(since=meter.tally.start)
    if contract.percentile:
        # This says only that the free samples so far were at least so high. Higher ones of ours stay.
        count = contract.free_samples(at - tally.start)
        higher = [peak for peak in tally.peaks if peak > usage][:count]
        lower = [peak for peak in tally.peaks if peak < usage]
        peaks = [*higher, *[usage] * (count + 1 - len(higher)), *lower]
        return meter._replace(tally=tally._replace(peaks=tuple(peaks[: tally.free_samples(contract) + 1])))
    volume = usage + meter.mbps * BYTES_PER_MBIT * max(0.0, meter.until - at)
    return meter._replace(tally=tally._replace(volume=volume, estimated=0.0))


def _counted(meter: Meter, contract: Contract, until: float) -> Meter:
    seconds, (closed, sample) = until - meter.until, _samples(meter, contract, until)
    volume = meter.mbps * BYTES_PER_MBIT * seconds

    def added(tally: Tally) -> Tally:
        kept = contract.free_samples(tally.end - tally.start) + 1
        return tally._replace(
            volume=tally.volume + volume,
            estimated=tally.estimated + volume * meter.is_estimated,
            peaks=tuple(nlargest(kept, (*tally.peaks, *closed))) if closed else tally.peaks,
        )

    tally = added(meter.tally)
    cost = contract.bill(tally.certain(contract)) - contract.bill(meter.tally.certain(contract))
    today = meter.today[0] + volume, meter.today[1] + cost
    if (of_today := until % DAY_S) < seconds:
        today = volume * of_today / seconds, cost * of_today / seconds
    left = added(meter.left) if meter.left else None
    return meter._replace(tally=tally, left=left, until=until, sample=sample, today=today)


def _samples(meter: Meter, contract: Contract, until: float) -> tuple[list[float], tuple[float, float]]:
    """The samples that close up to `until`, and the one that is then open."""
    if not contract.percentile:
        return [], (0.0, 0.0)
    length, mbps, (mbit, seconds) = contract.sample_s, meter.mbps, meter.sample
    first, last = int(meter.until // length), int(until // length)
    part = min(until, (first + 1) * length) - meter.until
    mbit, seconds = mbit + mbps * part, seconds + part
    if first == last:
        return [], (mbit, seconds)
    whole, rest = min(last - first - 1, meter.tally.free_samples(contract) + 1), until - last * length
    return [mbit / seconds if seconds > 0 else mbps, *[mbps] * whole], (mbps * rest, rest)
