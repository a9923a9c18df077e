"""Response rate limiting by source prefix, in a fixed table that all of a node's workers share."""

from enum import Enum
from typing import NamedTuple

BUCKET_BITS = 18
BUCKETS = 1 << BUCKET_BITS


class Verdict(Enum):
    ANSWER = "answer"
    SLIP = "slip"
    """Send an empty, truncated reply, so that a real client can come back over TCP or with a cookie."""
    DROP = "drop"


class RateLimit(NamedTuple):
    responses_per_second: int
    slip: int
    ipv4_prefix: int
    ipv6_prefix: int
    multiplier: int
    """The key of the hash from prefix to bucket: odd and 64 bits long.

    It is secret, so that nobody can choose a prefix that shares another's bucket.
    """

    def judge(self, buckets: memoryview, source: bytes, now: int) -> Verdict:
        """Count one response to `source`, and decide whether it may be sent.

        A bucket has the current Unix second in its upper 32 bits, and that second's count in the lower 32.
        Workers take no lock: a race loses one count, which lets one more response through.
        """
        if len(source) == 4:
            prefix = ~(int.from_bytes(source) >> 32 - self.ipv4_prefix)
        else:
            prefix = int.from_bytes(source[:8]) >> 64 - self.ipv6_prefix
        index = prefix * self.multiplier % 2**64 >> 64 - BUCKET_BITS
        second, count = divmod(buckets[index], 2**32)
        count = count + 1 if second == now % 2**32 else 1
        buckets[index] = now % 2**32 << 32 | count
        excess = count - self.responses_per_second
        if excess <= 0:
            return Verdict.ANSWER
        return Verdict.SLIP if self.slip and excess % self.slip == 0 else Verdict.DROP
