"""The measures that several scenarios report. Shares are of all requests unless they say otherwise."""

from controller.simulation.scenario import Metric

UNSERVED = Metric("unserved_share", "Unserved")
"""Planned to the origin, or turned away by a full cache."""
MISS_RATIO = Metric("miss_ratio", "Miss ratio")
"""Of the requests that caches served."""
TO_ORIGIN = Metric("origin_share", "To origin")
"""Unserved, or fetched from the origin by a cache. Prefetches count too."""
PREFETCH = Metric("prefetch_share", "Of it, prefetch")
"""The part of `TO_ORIGIN` that no client waited for."""
TO_PEERS = Metric("peer_share", "To peers")
"""Fetches from one cache by another, prefetches included."""
PEER_BYTES = Metric("peer_byte_share", "Peer bytes")
"""The bytes of those fetches, as a part of the bytes that caches served to clients."""
QUALITY = Metric("quality", "Quality", "number")
LATENCY = Metric("latency_ms", "Latency ms", "number")
COLD = Metric("cold_share", "Cold")
MOVED = Metric("moved_share", "Moved")
HIT_DROP = Metric("hit_ratio_drop", "Hit drop")
"""How far a replan lowers the hit ratio: its value at an interval's end, less that at its start."""
UTILIZATION_SD = Metric("utilization_sd", "Util. spread")
HIT_RATIO = Metric("hit_ratio", "Hit ratio")
SPENDING = Metric("spending", "Spending", "number")
"""Each cache's price times its load, summed, as a mean over time."""

COOPERATION = (PREFETCH, TO_PEERS, PEER_BYTES)
AFTER_LATENCY = (COLD, MOVED, HIT_DROP, UTILIZATION_SD)
WITH_LATENCY = (UNSERVED, MISS_RATIO, TO_ORIGIN, LATENCY, *AFTER_LATENCY)
WITH_QUALITY = (UNSERVED, MISS_RATIO, TO_ORIGIN, QUALITY, *AFTER_LATENCY)
