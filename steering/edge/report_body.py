"""Turns a window's counts into a report that is within the API's limits, whatever the traffic."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

from steering.edge.access_log import network_text
from steering.edge.tally import FlowKey, parent_wildcard
from steering.model.report import MAX_OBJECTS, ObjectReport

# The API takes 1 MiB, 10,000 flows and 5,000 objects.
MAX_FLOW_BYTES = 500_000
MAX_OBJECT_BYTES = 500_000
# The most JSON that a flow takes, apart from its host name. So a report has fewer than 5,000 flows.
_FLOW_BYTES = 118

Flows = Mapping[FlowKey, Sequence[int]]
"""Each flow's requests, hits and bytes."""


class Load(StrEnum):
    """What a cache's load counts each second. It must be what its capacity counts."""

    REQUESTS = "requests"
    BITS = "bits"
    MEGABITS = "megabits"
    GIGABITS = "gigabits"

    def of(self, counts: Sequence[int]) -> float:
        return counts[0] if self is Load.REQUESTS else counts[2] * 8 / _BITS[self]


_BITS = {Load.BITS: 1, Load.MEGABITS: 1e6, Load.GIGABITS: 1e9}


def encode(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def make_report(
    flows: Flows,
    objects: Iterable[ObjectReport],
    load: Load,
    seconds: float,
    scale: float = 1.0,
    rtts_ms: Mapping[bytes, float] | None = None,
) -> dict[str, Any]:
    """The body of a report, but for the cache's name. `scale` makes up for lines that were not read.

    `rtts_ms` is by client prefix.
    """

    def clients(prefix: bytes) -> dict[str, str | float]:
        rtt = {"rtt_ms": rtts_ms[prefix]} if rtts_ms and prefix in rtts_ms else {}
        return {"client": network_text(prefix), **rtt} if prefix else {}

    def measures(counts: Sequence[int]) -> dict[str, float]:
        measured = {"load": _rounded(load.of(counts) * scale / seconds)}
        return measured | {"hit_ratio": round(counts[1] / counts[0], 4)} if counts[0] else measured

    listed = [
        {"domain": host, **clients(prefix), **measures(counts)}
        for (host, prefix), counts in _fold(flows, load).items()
    ]
    total = [sum(counts[column] for counts in flows.values()) for column in range(3)]
    whole = {**measures(total), "bandwidth_mbps": _rounded(Load.MEGABITS.of(total) * scale / seconds)}
    return {**whole, "window_s": round(seconds, 6), "flows": listed, "objects": _fit(objects)}


def _fold(flows: Flows, load: Load) -> Flows:
    """Fit the flows into `MAX_FLOW_BYTES`, by merging the small ones.

    The largest stay as they are, in up to 80% of the room. The others lose their client prefix and are merged
    by host, up to 95%. The rest are merged by parent wildcard. What still does not fit is counted only in the
    report's total.
    """
    steps: tuple[Callable[[FlowKey], FlowKey], ...] = (
        lambda key: key,
        lambda key: (key[0], b""),
        lambda key: (parent_wildcard(key[0]), b""),
    )
    kept: dict[FlowKey, list[int]] = {}
    rest, used = dict(flows), 0
    for coarser, share in zip(steps, (0.8, 0.95, 1.0), strict=True):
        merged: dict[FlowKey, list[int]] = {}
        for key, counts in rest.items():
            target = coarser(key)
            if target[0]:
                sums = kept.get(target) or merged.setdefault(target, [0, 0, 0])
                sums[:] = [a + b for a, b in zip(sums, counts, strict=True)]
        rest = {}
        for key, counts in sorted(merged.items(), key=lambda item: load.of(item[1]), reverse=True):
            cost = _FLOW_BYTES + len(key[0])
            if used + cost <= MAX_FLOW_BYTES * share:
                kept[key] = counts
                used += cost
            else:
                rest[key] = counts
    return kept


def _fit(objects: Iterable[ObjectReport]) -> list[dict[str, Any]]:
    listed: list[dict[str, Any]] = []
    used = 0
    for host, path, rate, size in objects:
        item = {"host": host, "path": path, "rate": _rounded(rate), "size": size}
        used += len(encode(item)) + 1
        if used > MAX_OBJECT_BYTES or len(listed) == MAX_OBJECTS:
            break
        listed.append(item)
    return listed


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
