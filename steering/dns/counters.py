"""The index of each metric in a block of counters.

A block is an array in shared memory. Each answering thread has its own, so counting takes no lock.
"""

from steering.dns.protocol import wire

TYPES = {
    1: "A",
    28: "AAAA",
    65: "HTTPS",
    2: "NS",
    5: "CNAME",
    6: "SOA",
    12: "PTR",
    15: "MX",
    16: "TXT",
    33: "SRV",
    43: "DS",
    48: "DNSKEY",
    64: "SVCB",
    255: "ANY",
    257: "CAA",
    0: "other",
}
RCODES = {
    wire.NOERROR: "NOERROR",
    wire.FORMERR: "FORMERR",
    wire.SERVFAIL: "SERVFAIL",
    wire.NXDOMAIN: "NXDOMAIN",
    wire.NOTIMP: "NOTIMP",
    wire.REFUSED: "REFUSED",
    wire.YXDOMAIN: "YXDOMAIN",
    wire.BADVERS: "BADVERS",
    wire.BADCOOKIE: "BADCOOKIE",
}

(
    MALFORMED,
    DROPPED_SHORT,
    DROPPED_RESPONSE,
    DROPPED_BUSY,
    DROPPED_UNSENT,
    DROPPED_ERROR,
    LIMITED_DROPS,
    LIMITED_SLIPS,
    TRUNCATED,
    COMPILED,
    TCP_QUERIES,
    TCP_CONNECTIONS,
    TCP_EVICTIONS,
    SIGNINGS,
    UPDATES_STORED,
    UPDATES_REFUSED,
    UPDATES_UNAUTHORIZED,
    UPDATES_FAILED,
    LOG_DROPPED,
    _FIRST_QUERY,
) = range(20)

QUERIES = {
    pair: _FIRST_QUERY + index
    for index, pair in enumerate((type_, rcode) for type_ in TYPES for rcode in RCODES)
}
BLOCK_SIZE = _FIRST_QUERY + len(QUERIES)


def query_counter(type_: int, rcode: int) -> int:
    return QUERIES[type_ if type_ in TYPES else 0, rcode]
