"""What logs and other programs call a column: one table for tables, JSON lines and W3C logs.

A name is in lower case, with an underscore for each run of other signs. So `cs(Host)` is `cs_host`, and
Caddy's `"request": {"uri": ...}` is `request_uri`.
"""

_ALIKE = {
    "network": "prefix cidr subnet ip_prefix",
    "rtt_ms": "latency_ms ping_ms",
    "requests": "count hits request_count",
}
"""A file that has two of these for one column is ambiguous."""

_RANKED = {
    "time": "timestamp_ms timestamp msec ts time_iso8601 time_local datetime date_time time_start"
    " edgestarttimestamp edgeendtimestamp startutc startlocal",
    "client": "client_ip clientip request_client_ip ip c_ip cs_ip client_address remote_addr remote_ip"
    " request_remote_ip clienthost clientaddr request_remote_addr",
    "domain": "x_host_header host http_host clientrequesthost request_host requesthost cs_host vhost"
    " server_name host_name hostname",
    "object": "request_uri clientrequesturi url uri cs_uri path request_path requestpath clientrequestpath"
    " cs_uri_stem",
    "query": "cs_uri_query query_string args",
    "method": "request_method cs_method clientrequestmethod requestmethod http_method",
    "size": "body_bytes_sent response_body_size edgeresponsebodybytes downstreamcontentsize bytes size_bytes"
    " bytes_sent edgeresponsebytes sc_bytes response_size content_length",
}
"""Logs often have several of these for one column. The first is the most exact, as a body's size is."""


def names_of(column: str, is_log: bool) -> list[list[str]]:
    """Sets of names, the best first. Outside a log, two names for one column are a mistake."""
    ranked = _RANKED.get(column, "").split()
    others = [[name] for name in ranked] if is_log else [ranked]
    # Beside a column for the time, `date` has only the day. Without one, it has both.
    return [[column], _ALIKE.get(column, "").split(), *others, ["date"] * (column == "time")]
